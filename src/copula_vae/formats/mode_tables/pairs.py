"""Complex readings in two columns: real and imaginary parts, or a magnitude and a phase."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from copula_vae.formats.headings import Part, Role
from copula_vae.formats.mode_tables.table import Column, Table
from copula_vae.formats.surveys import Values
from copula_vae.text import fold

_SECOND = (Part.IMAGINARY, Part.PHASE)
_READINGS = (Role.SENSOR, Role.UNKNOWN_SENSOR, Role.SHAPE)


def join_pairs(table: Table) -> Table:
    """The table with one column of complex numbers for each pair."""
    columns = table.columns
    seconds = [c for c in columns if c.heading.part in _SECOND and c.is_numeric]
    seconds = seconds or _phases_by_value(columns)
    firsts = [c for c in columns if c not in seconds and (c.role in _READINGS or c.heading.number)]
    if not seconds or not firsts:
        return table
    named = {c.heading.whole or fold(c.text): c for c in firsts}
    partners = [named.get(c.heading.whole) or columns[columns.index(c) - 1] for c in seconds]
    # One phase after many sensors is not the last one's.
    unpaired = [
        column for column in firsts if column.role is Role.SENSOR and column not in partners
    ]
    if unpaired or len(set(partners) & set(firsts)) < len(seconds):
        raise table.refusal(
            seconds[0],
            "it is not clear which readings this phase or imaginary part goes with. Put it "
            "right after their column, or leave it out with --columns NAME=ignore.",
        )
    halves = zip(partners, seconds, _turns(seconds), strict=True)
    joined = {first: _join(first, second, turn) for first, second, turn in halves}
    table.notes.append(f"read in pairs, as complex numbers: {partners[0].name} and so on.")
    return replace(table, columns=[joined.get(c, c) for c in columns if c not in seconds])


def _phases_by_value(columns: list[Column]) -> list[Column]:
    """Phases under any heading: one after each sensor's magnitudes, near 0 or half a turn."""
    sensors = [column for column in columns if column.role is Role.SENSOR]
    followers = [after for column, after in pairwise(columns) if column in sensors]
    if sum(c.role is Role.OTHER and c.is_numeric for c in followers) < max(2, len(sensors)):
        return []
    turns, is_signed = _turns(followers), any((column.real < 0).any() for column in sensors)
    are_phases = (turns.real < -0.8).any() and np.nanmedian(abs(turns.imag)) < 0.35
    return followers if are_phases and not is_signed else []


def _turns(phases: list[Column]) -> Values:
    """e^(iθ), (columns, rows), from degrees or radians: as stated, or by their size."""
    angles, unit = np.array([column.real for column in phases]), phases[0].heading.unit
    in_degrees = unit == "deg" or (unit != "rad" and (abs(angles) > 6.3).any())
    return np.exp(1j * (np.radians(angles) if in_degrees else angles)).round(15)  # π is then real


def _join(first: Column, second: Column, turn: Values) -> Column:
    is_phase = second.heading.part is not Part.IMAGINARY
    values = first.real * turn if is_phase else first.real + 1j * second.real
    written = "{0.real!r}{0.imag:+}j".format
    cells = np.array(
        [written(v).replace(".", first.marks.decimal) for v in values.tolist()], object
    )
    cells[np.isnan(values)] = ""
    for column in (second, first):
        faulty = list(column.numbers.faults)
        cells[faulty] = column.cells[faulty]  # for the fault to be named in its turn
    text = first.heading.whole or first.text
    return Column(first.name, text, first.heading._replace(part=None), cells, first.marks)
