"""Complex readings in two columns: real and imaginary parts, or a magnitude and a phase."""

from dataclasses import replace

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.headings import Part, Role
from copula_vae.formats.sentinels import blank_sentinels
from copula_vae.formats.tables.table import Column, Table
from copula_vae.formats.units import to_complex
from copula_vae.text import fold

_SECOND = (Part.IMAGINARY, Part.PHASE)
_READINGS = (Role.SENSOR, Role.UNKNOWN_SENSOR, Role.SHAPE)


def join_pairs(table: Table) -> Table:
    """The table with one column of complex numbers for each pair."""
    columns = _with_phases_by_value(table.columns)
    seconds = [c for c in columns if c.heading.part in _SECOND and c.is_numeric]
    firsts = [c for c in columns if c.heading.part not in _SECOND and _holds_readings(c)]
    if not seconds or not firsts:
        return table
    pairs: dict[Column, Column] = {}
    for second in seconds:
        first = _partner(second, firsts, seconds, columns)
        if first is None or pairs.setdefault(first, second) is not second:
            raise table.refusal(
                second,
                "it is not clear which readings this phase or imaginary part goes with. Put it "
                "right after their column, or leave it out with --columns NAME=ignore.",
            )
    unit = _angle_unit(seconds)
    joined = [
        _join(column, pairs[column], unit, table) if column in pairs else column
        for column in columns
        if column not in seconds
    ]
    table.notes.append(f"read in pairs, as complex numbers: {next(iter(pairs)).name} and so on.")
    return replace(table, columns=joined)


def _holds_readings(column: Column) -> bool:
    return column.role in _READINGS or (column.role is Role.OTHER and bool(column.heading.number))


def _with_phases_by_value(columns: list[Column]) -> list[Column]:
    """Phases under any heading: one after each sensor's magnitudes, near 0 or half a turn."""
    positions = [index for index, column in enumerate(columns) if column.role is Role.SENSOR]
    followers = [columns[index + 1] for index in positions if index + 1 < len(columns)]
    if len(followers) < max(2, len(positions)):
        return columns
    if any(c.role is not Role.OTHER or not c.is_numeric for c in followers):
        return columns
    magnitudes = np.array([columns[index].real for index in positions])
    angles = np.array([column.real for column in followers])
    if (magnitudes < 0).any() or not (abs(angles) > 2.5).any():
        return columns
    half_turn = 180 if _in_degrees(angles) else np.pi
    if np.nanmedian(abs(np.sin(np.pi * angles / half_turn))) > 0.35:
        return columns
    return [c.recast(c.heading._replace(part=Part.PHASE)) if c in followers else c for c in columns]


def _partner(
    second: Column, firsts: list[Column], seconds: list[Column], columns: list[Column]
) -> Column | None:
    """The column of the same name, or else the one before it, or the one at its place in line."""
    heading = second.heading
    if heading.role is Role.SENSOR:
        return next((c for c in firsts if c.heading.sensor == heading.sensor), None)
    for first in firsts if heading.whole else ():
        if (first.heading.whole or fold(first.text)) == heading.whole:
            return first
    before = [columns[columns.index(column) - 1] for column in seconds]
    sensors = {column for column in firsts if column.role is Role.SENSOR}
    # One phase after many sensors is not the last one's.
    if set(before) <= set(firsts) and (sensors <= set(before) or not sensors & set(before)):
        return before[seconds.index(second)]
    return firsts[seconds.index(second)] if len(firsts) == len(seconds) else None


def _angle_unit(seconds: list[Column]) -> str:
    stated = next((c.heading.unit for c in seconds if c.heading.unit in ("deg", "rad")), None)
    angles = blank_sentinels(np.array([column.real for column in seconds]), [])
    return stated or ("deg" if _in_degrees(angles) else "rad")


def _in_degrees(angles: Array) -> bool:
    return bool((abs(angles) > 6.3).any())


def _join(first: Column, second: Column, unit: str, table: Table) -> Column:
    a, b = (blank_sentinels(column.real, table.notes) for column in (first, second))
    is_phase = second.heading.part is Part.PHASE
    cells = to_complex(a, b, unit if is_phase else "").tolist()
    for column in (second, first):
        for index in column.parsed.faults:
            cells[index] = column.cells[index]  # for the fault to be named in its turn
    text = first.heading.whole or first.text
    return Column(first.name, text, first.heading._replace(part=None), cells, table.numbers)
