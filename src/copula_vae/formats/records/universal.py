"""Records in universal files, as datasets 58 and 58b, through pyuff."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.bridge import Bridge
from copula_vae.file_types.registry import register
from copula_vae.formats.records.source import PIECE, BadRecord, RecordOptions, Source
from copula_vae.formats.records.stamps import moment
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.formats.uff.datasets import is_universal

FUNCTION, NODES, UNITS = 58, (15, 2411), 164  # datasets
TIME_RESPONSES = (0, 1)  # function types: general, and time response
FORCES = (9, 13)  # data types of the ordinate
VERTICAL = 3  # of the directions, from 1 for x; negative if the sensor points the other way
_UNNAMED = ("", "none")


def read_universal(
    path: Path, options: RecordOptions, bridge: Bridge | None, _files: object
) -> list[Source]:
    import pyuff

    file = pyuff.UFF(str(path))
    kinds = list(file.get_set_types())
    sets = [file.read_sets(i) for i, kind in enumerate(kinds) if kind in (*NODES, UNITS)]
    functions = [_function(file, i) for i, kind in enumerate(kinds) if kind == FUNCTION]
    responses = [function for function in functions if _is_response(function)]
    if not responses:
        raise BadRecord(
            "it holds no time responses (dataset 58 or 58b). If it holds modes, give it to "
            "`copula-vae diagnose`."
        )
    if len({(len(r["data"]), r["abscissa_inc"]) for r in responses}) > 1:
        raise BadRecord("its responses differ in length or rate. Export each set-up on its own.")

    first = responses[0]
    columns = [r["data"] for r in responses]
    names = _names(responses, _positions(sets), bridge)
    units = [r["ordinate_axis_units_lab"] for r in responses]
    units = ["" if unit.lower() in _UNNAMED else unit for unit in units]
    if first["x"] is not None:
        columns, names, units = [first["x"], *columns], ["time_s", *names], ["", *units]
    pieces = (
        np.column_stack([column[start : start + PIECE] for column in columns])
        for start in range(0, len(columns[0]), PIECE)
    )
    rate = 1 / first["abscissa_inc"] if first["abscissa_inc"] else None
    return [Source(names, pieces, units, rate, moment(first["id3"], options.date_order))]


def _function(file: Any, index: int) -> dict[str, Any]:
    """A dataset 58 without its times, if those are even, and with its sign put right."""
    function = file.read_sets(index)
    if function["abscissa_spacing"]:
        function["x"] = None
    function["data"] *= -1 if function["rsp_dir"] < 0 else 1
    return function


def _is_response(function: dict[str, Any]) -> bool:
    return (
        function["func_type"] in TIME_RESPONSES
        and function["ordinate_spec_data_type"] not in FORCES
        and np.isrealobj(function["data"])
    )


def _positions(sets: list[dict[str, Any]]) -> dict[int, float]:
    """Each node's x, in metres."""
    per_metre = next((s["length"] for s in sets if s["type"] == UNITS and s["length"] > 0), 1.0)
    return {
        int(node): x / per_metre
        for nodes in sets
        if nodes["type"] in NODES
        for node, x in zip(nodes["node_nums"], nodes["x"], strict=True)
    }


def _names(
    responses: list[dict[str, Any]], positions: dict[int, float], bridge: Bridge | None
) -> list[str]:
    """A response goes by its title, its point's name, its node's number or its node's x.

    The first of those that the bridge knows is taken, or else the first that is its own.
    """
    choices = []
    for r in responses:
        node, direction = r["rsp_node"], abs(r["rsp_dir"])
        siblings = sum(other["rsp_node"] == node for other in responses) > 1
        suffix = f" direction {direction}" if siblings and direction not in (0, VERTICAL) else ""
        of_node = [r["rsp_ent_name"], *([f"x={positions[node]:.6g}"] if node in positions else [])]
        of_node = [name + suffix for name in (*of_node, str(node)) if name.lower() not in _UNNAMED]
        choices.append([r["id1"], r["id2"], *of_node])
    names = SensorNames(bridge) if bridge else None
    every = [name for own in choices for name in set(own)]
    usable = [
        [n for n in own if n.lower() not in _UNNAMED and every.count(n) == 1] for own in choices
    ]
    return [max(own, key=lambda name: _is_sensor(name, names), default="") for own in usable]


def _is_sensor(name: str, names: SensorNames | None) -> bool:
    with suppress(UnknownSensor):
        return bool(names and names.find(name))
    return False


register("records", is_universal, read_universal, ".uff", ".unv", ".uff58", ".uf")
