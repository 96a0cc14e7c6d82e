"""Records in universal files, as datasets 58 and 58b, through pyuff."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.formats.file_types.registry import register
from copula_vae.formats.records.headings import seconds_in
from copula_vae.formats.records.remarks import read_remarks
from copula_vae.formats.records.series import Series, sources_of
from copula_vae.formats.records.source import (
    CUT_SHORT,
    BadRecord,
    Channel,
    RecordOptions,
    Remarks,
    Source,
)
from copula_vae.formats.uff.datasets import is_universal

FUNCTION, NODES, UNITS = 58, (15, 2411), 164  # datasets
TIME_RESPONSES = (0, 1)  # function types: general, and time response
# Data types of an axis:
FORCES, TEMPERATURE, FREQUENCY = (9, 13), 5, 18
QUANTITIES = {2: "stress", 3: "strain", 8: "displacement", 11: "velocity", 12: "acceleration"}
QUANTITIES |= {15: "pressure"}
_UNNAMED = ("", "none")


def read_universal(path: Path, options: RecordOptions, _files: object) -> list[Source]:
    import pyuff

    file = pyuff.UFF(str(path))
    kinds = list(file.get_set_types())
    sets = [file.read_sets(i) for i, kind in enumerate(kinds) if kind in (*NODES, UNITS)]
    functions = (_function(file, i) for i, kind in enumerate(kinds) if kind == FUNCTION)
    responses = [function for function in functions if _is_response(function)]
    if not responses:
        raise BadRecord(
            "it holds no time responses (dataset 58 or 58b). If it holds modes, give it to "
            "`copula-vae diagnose`."
        )
    positions = _positions(sets)
    every = [
        series
        for number, run in enumerate(_runs(responses), 1)
        for series in _series(run, f"run {number}", positions, options)
    ]
    sources = sources_of(every)
    with path.open("rb") as raw:
        raw.seek(max(0, path.stat().st_size - 256))
        if not raw.read().rstrip(b" \t\r\n\x00\x1a").endswith(b"  -1"):
            sources[-1].notes.insert(0, CUT_SHORT)
    return sources


def _function(file: Any, index: int) -> dict[str, Any]:
    """A dataset 58, without its times if those are even."""
    function = file.read_sets(index)
    return function | {"x": None} if function["abscissa_spacing"] else function


def _is_response(function: dict[str, Any]) -> bool:
    return (
        function["func_type"] in TIME_RESPONSES
        and function["ordinate_spec_data_type"] not in FORCES
        and function["abscissa_spec_data_type"] != FREQUENCY
        and np.isrealobj(function["data"])
    )


def _runs(responses: list[dict[str, Any]]) -> list[list[dict[str, Any]]]:
    """A new run starts where a numbered node comes again, with the same title and direction."""
    runs: list[dict[object, dict[str, Any]]] = [{}]
    for index, r in enumerate(responses):
        names = r["id1"], r["id2"], r["rsp_ent_name"], r["ordinate_spec_data_type"]
        key = *names, r["rsp_node"], r["rsp_dir"] if r["rsp_node"] else index
        if key in runs[-1]:
            runs.append({})
        runs[-1][key] = r
    # One point over and over is a writer that numbers none of them.
    is_one = all(len(run) == 1 for run in runs)
    return [responses] if is_one else [list(run.values()) for run in runs]


def _series(
    run: list[dict[str, Any]], group: str, positions: dict[int, float], options: RecordOptions
) -> list[Series]:
    every, times = [], run[0]["x"]
    # A response's date is that of its writing, to the second, and so cannot align the channels.
    stated = read_remarks([("date", run[0]["id3"])], options.date_order)
    for r, (name, *aliases) in zip(run, _names(run, positions), strict=True):
        seconds = seconds_in(r["abscissa_axis_units_lab"]) or 1.0
        kind, direction = r["ordinate_spec_data_type"], abs(r["rsp_dir"])
        unit = r["ordinate_axis_units_lab"]
        channel = Channel(
            f"temperature {name}" if kind == TEMPERATURE else name,
            "" if unit.lower() in _UNNAMED else unit,
            tuple(aliases),
            "rotation" if direction > 3 else QUANTITIES.get(kind, ""),
            " xyzxyz"[direction : direction + 1].strip(),
            scale=-1 if r["rsp_dir"] < 0 else 1,
            fault="" if np.array_equal(r["x"], times) else "has other times than the first",
        )
        remarks = Remarks(start=stated.start, zone=stated.zone, doubts=stated.doubts)
        if r["x"] is None and r["abscissa_inc"]:
            remarks.rate = 1 / (r["abscissa_inc"] * seconds)
            remarks.delay = r["abscissa_min"] * seconds
        every.append(Series(channel, r["data"], remarks, group))
    if times is not None:
        clock = Channel("time", run[0]["abscissa_axis_units_lab"])
        every.append(Series(clock, times, every[0].remarks, group))
    return every


def _positions(sets: list[dict[str, Any]]) -> dict[int, float]:
    """Each node's x, in metres."""
    per_metre = next((s["length"] for s in sets if s["type"] == UNITS and s["length"] > 0), 1.0)
    return {
        int(node): x / per_metre
        for nodes in sets
        if nodes["type"] in NODES
        for node, x in zip(nodes["node_nums"], nodes["x"], strict=True)
    }


def _names(responses: list[dict[str, Any]], positions: dict[int, float]) -> list[list[str]]:
    """Of each one's titles, point's name, node's x and node's number, those of its node alone."""
    choices = []
    for r in responses:
        node = r["rsp_node"]
        place = f"x={positions[node]:.6g}" if node in positions else ""
        names = r["id1"], r["id2"], r["rsp_ent_name"], place, str(node)
        choices.append([name for name in dict.fromkeys(names) if name.lower() not in _UNNAMED])
    axes = [abs(r["rsp_dir"]) for r in responses]
    uses = Counter((name, axis) for own, axis in zip(choices, axes, strict=True) for name in own)
    shared = {name for (name, _), count in uses.items() if count > 1}
    return [[name for name in own if name not in shared] or [""] for own in choices]


register("records", is_universal, read_universal, ".uff", ".unv", ".uff58", ".uf")
