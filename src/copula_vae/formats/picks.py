"""The two tables that an engineer may give `identify`: picks, and the sensors' positions."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from copula_vae.formats.records.axes import split_axis
from copula_vae.formats.tables.cells import BadCell, at
from copula_vae.formats.tables.entries import read_entries
from copula_vae.text import fold, parse_number, quote

Position = tuple[float, float, float]  # x along the bridge, y across it and z up, in m


class Choice(NamedTuple):
    frequency: float  # Hz
    mode: int | None  # from 0; None leaves the mode out


def read_picks(file: Path, n_modes: int, encoding: str | None) -> list[Choice]:
    entries, _ = read_entries(file, "a table of picks", ("frequency_hz", "mode"), (), encoding)
    choices: dict[float, int | None] = {}
    for number, cells in entries.items():
        with at(f"{file}, row {number}"):
            frequency, written = _number(cells, "frequency_hz"), cells.get("mode", "")
            mode = parse_number(written)
            if fold(written) != "none" and mode not in range(1, n_modes + 1):
                raise BadCell(f"{quote(written)} is no mode. Write 1 to {n_modes}, or none.")
            if frequency <= 0 or frequency in choices:
                raise BadCell("its frequency is not above 0, or is given twice. Correct it.")
            choices[frequency] = int(mode) - 1 if mode else None
    return [Choice(*pair) for pair in choices.items()]


def read_positions(file: Path, encoding: str | None) -> dict[str, Position]:
    """Each sensor's position, by its name as `fold` gives it."""
    entries, _ = read_entries(file, "a table of positions", ("sensor", "x"), ("y", "z"), encoding)
    positions: dict[str, Position] = {}
    for number, cells in entries.items():
        with at(f"{file}, row {number}"):
            if not (name := fold(cells.get("sensor", ""))) or name in positions:
                raise BadCell("its sensor has no name, or is given twice. Correct it.")
            x, y, z = (_number({"y": "0", "z": "0"} | cells, axis) for axis in "xyz")
            positions[name] = x, y, z
    return positions


def positions_of(channels: Iterable[str], table: dict[str, Position]) -> dict[str, Position]:
    """The channels' positions: from the table, by channel or point, or a name like `x=3 y=1`."""
    found = {}
    for name in channels:
        point = fold(split_axis(name)[0])
        written = re.fullmatch(r"x ?= ?(-?\d+\.?\d*)(?:[ ,]+y ?= ?(-?\d+\.?\d*))?", point)
        headed = (float(written[1]), float(written[2] or 0), 0.0) if written else None
        if position := table.get(fold(name)) or table.get(point) or headed:
            found[name] = position
    return found


def _number(cells: dict[str, str], column: str) -> float:
    """Neither table has thousands, so a comma marks decimals."""
    number = parse_number(cells.get(column, "").replace(",", "."))
    if number is None or not math.isfinite(number):
        raise BadCell(
            f"{quote(cells.get(column, ''))} under {column} is no number. Write it as 7.5."
        )
    return number
