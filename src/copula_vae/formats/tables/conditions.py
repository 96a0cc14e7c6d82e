"""A table's damping and its conditions, from the columns that nothing else has claimed."""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.headings import Role
from copula_vae.formats.sentinels import blank_gap_codes
from copula_vae.formats.tables.table import Column
from copula_vae.formats.units import to_damping_ratio


def damping_among(spare: list[Column]) -> dict[int | None, tuple[Column, Array]]:
    """The first column of damping for each mode's number, or for None, with its ratios (rows,)."""
    found: dict[int | None, tuple[Column, Array]] = {}
    for column in spare:
        if column.role is Role.DAMPING and np.isfinite(column.real).any():
            is_percent = column.heading.unit == "%" or any("%" in str(c) for c in column.cells)
            ratios = to_damping_ratio(column.real, is_percent)
            found.setdefault(column.heading.number, (column, ratios))
    return found


def conditions_among(spare: list[Column], labels: dict[int, str]) -> dict[Column, dict[str, float]]:
    """The conditions that have one value in each survey, by its label. `labels` are by row."""
    found = {}
    for column in spare:
        if column.role not in (Role.CONDITION, Role.TEMPERATURE) or not column.is_numeric:
            continue
        values = blank_gap_codes(column.real)
        pairs = {(label, values[row]) for row, label in labels.items() if np.isfinite(values[row])}
        if pairs and len(by_label := dict(pairs)) == len(pairs):
            found[column] = by_label
    return found
