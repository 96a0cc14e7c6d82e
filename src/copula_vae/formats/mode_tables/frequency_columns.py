"""The columns of a table that hold its frequencies, and their standard deviations."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from copula_vae.formats.frequencies import ROLES, Candidate, choose, with_unit_option
from copula_vae.formats.headings import Role
from copula_vae.formats.mode_tables.labels import carried_down, order_within, written_labels
from copula_vae.formats.mode_tables.table import Column, Table
from copula_vae.formats.tables.cells import at
from copula_vae.formats.units import Quantity
from copula_vae.text import fold


class FrequencyColumn(NamedTuple):
    column: Column
    quantity: Quantity
    number: int | None  # of its mode, in a table with a measurement a row
    sd: Column | None


def find_frequencies(
    table: Table, labels: list[Column], mode: Column | None
) -> list[FrequencyColumn]:
    # A column that is headed as such is read even if it is faulty, so that the faults are named.
    columns = [
        c
        for c in table.having(*ROLES, Role.UNKNOWN_SENSOR)
        if c is not mode
        and (c.is_numeric or c.heading.sure or (c.role is Role.FREQUENCY and c.heading.number))
    ]
    numbered = [column for column in columns if column.heading.number is not None]
    if table.having(Role.MODE, Role.SENSOR):
        numbered = [column for column in numbered if column.heading.sure]
    # Beside f1 and f2, T1 and T2 are temperatures even on a day when they equal them.
    numbered = [column for column in numbered if column.role is Role.FREQUENCY] or numbered
    plain = [column for column in columns if column.role in ROLES and column not in numbered]
    with at(table.where):
        found = _one_for_each_mode(numbered, table)
        if not found or any(column.heading.sure for column in plain):
            found |= _one_for_all_modes(plain, table, labels, mode)
    return [_with_sd(*found[number], number, table) for number in found]


Found = dict[int | None, tuple[Column, Quantity]]  # by the mode's number, or None for all modes


def _one_for_each_mode(columns: list[Column], table: Table) -> Found:
    """Headings that differ only in their numbers, as `f1` and `f2`, are judged together."""
    families: dict[object, dict[int, Column]] = defaultdict(dict)
    for column in columns:
        heading = column.heading
        stem = heading.quantity or re.sub(r"\d+\w*", "", fold(column.text))
        first = families[heading.sure, stem].setdefault(heading.number or 0, column)
        if first is not column:
            raise table.duplicate(column, first)
    candidates = {}
    for family in families.values():
        firsts = {n: family[n].real[family[n].real > 0][:1] for n in sorted(family)}
        numbers = np.array([number for number, value in firsts.items() if len(value)], np.intp)
        first, values = family[min(family)], np.concatenate(list(firsts.values()))
        if 2 * (first.real < 0).sum() <= (first.real > 0).sum() or first.heading.sure:
            candidates[first.name] = Candidate(first.name, first.heading, numbers, values), family
    choice = choose([candidate for candidate, _ in candidates.values()], table.vocabulary)
    if not choice:
        return {}
    # Another mode may be given in another form, as in f1_hz and omega2.
    options = table.vocabulary.options
    found: Found = {
        column.heading.number: (column, with_unit_option(column.heading.quantity, options))
        for column in columns
        if column.heading.sure and column.heading.quantity
    }
    family = candidates[choice.candidate.name][1]
    return found | {number: (column, choice.quantity) for number, column in family.items()}


def _one_for_all_modes(
    columns: list[Column], table: Table, labels: list[Column], mode: Column | None
) -> Found:
    rows = len(table.places)
    order = mode.real if mode else order_within(carried_down(written_labels(labels, rows)))
    candidates = {}
    for column in columns:
        usable = np.flatnonzero(~np.isnan(column.real) & (order >= 0) & (order < 1e6))
        numbers, firsts = np.unique(order[usable].astype(np.intp), return_index=True)
        values = column.real[usable[firsts]]
        candidates[column.name] = column, Candidate(column.name, column.heading, numbers, values)
    choice = choose([candidate for _, candidate in candidates.values()], table.vocabulary)
    return {None: (candidates[choice.candidate.name][0], choice.quantity)} if choice else {}


def _with_sd(
    column: Column, quantity: Quantity, number: int | None, table: Table
) -> FrequencyColumn:
    """The standard deviations are headed as such, or follow under a bare `Std` or `±`."""
    headed = [c for c in table.having(Role.FREQUENCY_SD) if c.heading.number == number]
    following = table.columns[table.columns.index(column) + 1 :][:1]
    sds = headed or [c for c in following if c.role is Role.SD]
    return FrequencyColumn(column, quantity, number, sds[0] if sds else None)
