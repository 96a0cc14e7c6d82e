"""The columns of a table that hold its frequencies, and their standard deviations."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copula_vae.formats.cells import BadCell
from copula_vae.formats.frequencies import ROLES, Candidate, Choice, choose
from copula_vae.formats.headings import Role
from copula_vae.formats.healthy import fit_the_model
from copula_vae.formats.sentinels import blank_sentinels
from copula_vae.formats.tables.labels import carried_down, order_within, written_labels
from copula_vae.formats.tables.table import Column, Table
from copula_vae.formats.units import Quantity
from copula_vae.text import fold

STEADY = 0.25  # a mode's frequency varies by less, as a share, in most of a series of surveys


class FrequencyColumn(NamedTuple):
    column: Column
    quantity: Quantity
    number: int | None  # of its mode, in a table with a measurement a row
    sd: Column | None


def find_frequencies(
    table: Table, labels: Sequence[Column], mode: Column | None
) -> list[FrequencyColumn]:
    columns = [
        column
        for column in table.having(*ROLES, Role.UNKNOWN_SENSOR)
        if column is not mode and (column.is_numeric or _is_headed_as_such(column))
    ]
    has_modes = bool(table.having(Role.MODE, Role.SENSOR))
    try:
        numbered = _by_heading(columns, has_modes) or (
            {} if has_modes else _by_order(columns, table)
        )
        found = _one_for_each_mode(numbered, table)
        if not found or any(c.heading.sure and c not in numbered for c in columns):
            plain = [c for c in columns if c.role in ROLES and c not in numbered]
            found += _one_for_all_modes(plain, table, labels, mode)
    except BadCell as cause:
        raise table.refusal(None, str(cause)) from None
    if found and found[0].number is not None and found[-1].number is None:
        raise table.refusal(
            found[0].column,
            f"this heading means one row a measurement, but {found[-1].column.name} means one row "
            "a mode. Remove one.",
        )
    return found


def _is_headed_as_such(column: Column) -> bool:
    """Such a column is read even if its cells are faulty, so that the faults are named."""
    heading = column.heading
    return heading.sure or (heading.role is Role.FREQUENCY and heading.number is not None)


def _by_heading(columns: Sequence[Column], has_modes: bool) -> dict[Column, int]:
    """The columns that are headed with a mode's number, as in `f2_hz` or `Mode 2`."""
    numbered = {c: c.heading.number for c in columns if c.heading.number is not None}
    if has_modes:
        return {column: number for column, number in numbered.items() if column.heading.sure}
    # Beside f1 and f2, T1 and T2 are temperatures even on a day when they equal them.
    return {c: number for c, number in numbered.items() if c.role is Role.FREQUENCY} or numbered


def _by_order(columns: Sequence[Column], table: Table) -> dict[Column, int]:
    """Steady columns that rise from left to right, as under `First (Hz)` and `Second (Hz)`."""
    named = [column for column in columns if column.role is Role.FREQUENCY and column.is_numeric]
    values = [blank_sentinels(column.real, []) for column in named]
    if len(named) < 2 or not all((column > 0).any() for column in values):
        return {}
    low, middle, high = np.nanquantile(values, [0.2, 0.5, 0.8], axis=1)
    numbers = np.arange(1, len(named) + 1)
    in_hz = all(column.heading.quantity is Quantity.HZ for column in named)
    is_steady = (high - low < STEADY * middle).all() and (np.diff(middle) > 0).all()
    if in_hz and is_steady and fit_the_model(middle, numbers, table.vocabulary.bridge):
        return dict(zip(named, numbers.tolist(), strict=True))
    return {}


def _one_for_each_mode(numbered: dict[Column, int], table: Table) -> list[FrequencyColumn]:
    """Columns whose headings differ only in their numbers are judged together."""
    families: dict[object, dict[int, Column]] = defaultdict(dict)
    for column, number in numbered.items():
        heading = column.heading
        stem = (
            heading.quantity
            if heading.role is Role.FREQUENCY
            else re.sub(r"\d+\w*", "", fold(column.text))
        )
        first = families[heading.sure, stem].setdefault(number, column)
        if first is not column:
            raise table.refusal(column, f"a duplicate of {first.name}. Remove or rename one.")
    candidates = {}
    for family in families.values():
        numbers = sorted(family)
        values = np.array([_typical(family[number]) for number in numbers])
        first, known = family[numbers[0]], ~np.isnan(values)
        candidate = Candidate(first.name, first.heading, np.array(numbers)[known], values[known])
        candidates[first.name] = candidate, family
    found: dict[int, FrequencyColumn] = {}
    while choice := choose([candidate for candidate, _ in candidates.values()], table.vocabulary):
        for number, column in candidates.pop(choice.candidate.name)[1].items():
            found[number] = _with_sd(column, choice, number, table)
        candidates = {
            name: (candidate, family)
            for name, (candidate, family) in candidates.items()
            if candidate.heading.role is Role.FREQUENCY and not found.keys() & family.keys()
        }
    return [found[number] for number in sorted(found)]


def _typical(column: Column) -> float:
    values = blank_sentinels(column.real, [])
    if 2 * (values < 0).sum() > (values > 0).sum():
        return -1.0
    return float(values[values > 0][0]) if (values > 0).any() else np.nan


def _one_for_all_modes(
    columns: Sequence[Column], table: Table, labels: Sequence[Column], mode: Column | None
) -> list[FrequencyColumn]:
    rows = len(table.places)
    order = mode.real if mode else order_within(carried_down(written_labels(labels, rows)))
    candidates = {}
    for column in columns:
        values = blank_sentinels(column.real, [])
        usable = np.flatnonzero(~np.isnan(values) & (order >= 0) & (order < 1e6))
        numbers, firsts = np.unique(order[usable].astype(np.intp), return_index=True)
        values = values[usable[firsts]]
        candidates[column.name] = column, Candidate(column.name, column.heading, numbers, values)
    choice = choose([candidate for _, candidate in candidates.values()], table.vocabulary)
    return [_with_sd(candidates[choice.candidate.name][0], choice, None, table)] if choice else []


def _with_sd(column: Column, choice: Choice, number: int | None, table: Table) -> FrequencyColumn:
    """The standard deviations are headed as such, or follow under a bare `Std` or `±`."""
    headed = [c for c in table.having(Role.FREQUENCY_SD) if c.heading.number == number]
    following = table.columns[table.columns.index(column) + 1 :][:1]
    sds = headed or [c for c in following if c.role is Role.SD]
    return FrequencyColumn(column, choice.quantity, number, sds[0] if sds else None)
