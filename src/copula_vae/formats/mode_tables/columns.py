"""What each column of a table holds: the headings propose, and the values confirm."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from copula_vae.formats.headings import Heading, Role, Vocabulary, names_an_axis
from copula_vae.formats.mode_tables import labels
from copula_vae.formats.mode_tables.table import SAMPLE, Column, Table
from copula_vae.formats.options import METRES
from copula_vae.formats.recognition import LIKE, ROLES, Candidate, choose_frequencies, healthy_modes
from copula_vae.formats.records.headings import quantity_of
from copula_vae.formats.surveys import MAX_MODE_NUMBER, NoModes, refuse_record
from copula_vae.formats.tables.cells import CLOCK, DATE, BadCell, at, is_gap
from copula_vae.formats.tables.dates import read_times
from copula_vae.formats.units import Quantity
from copula_vae.physics.observation.mac import mac
from copula_vae.text import fold, listing

_SINGLE = (Role.MEASUREMENT, Role.MODE, Role.TIMESTAMP, Role.TEMPERATURE, Role.SHAPE_SD)
_LOAD_TEST = re.compile(
    r"load|\blc\d*\b|\bcase|static|\blast|carga|charge|truck|lorry|axle|deflect|durchbieg|strain"
)

# Each column of frequencies with its form, by its mode's number, or by None if it holds all modes.
Frequencies = dict[int | None, tuple[Column, Quantity]]


@dataclass
class Layout:
    """A mode a row or, if the frequencies' columns are numbered, a measurement a row."""

    single: dict[Role, Column]
    labels: list[Column]
    frequencies: Frequencies
    sensors: list[Column]

    @property
    def is_wide(self) -> bool:
        return any(number is not None for number in self.frequencies)

    @property
    def used(self) -> set[Column]:
        frequencies = (column for column, _ in self.frequencies.values())
        return {*self.single.values(), *self.labels, *frequencies, *self.sensors}


def lay_out(table: Table) -> Layout:
    """`NoModes` if the table holds none, and `InputError` if it is not clear how it does."""
    _refuse_record(table, by_length=False)
    single, sensors = _single_columns(table), _sensor_columns(table)
    counting = filter(labels.numbers_modes, table.having(Role.OTHER))
    mode = single.get(Role.MODE) or next(counting, None)
    roles = (Role.MEASUREMENT,) if Role.MEASUREMENT in single else (Role.TIMESTAMP, Role.TIME)
    naming = [single[role] for role in roles if role in single]
    layout = Layout(single, naming, _frequency_columns(table, naming, mode), sensors)
    if layout.is_wide and (sensors or Role.MODE in single or None in layout.frequencies):
        raise table.refusal(
            next(iter(layout.frequencies.values()))[0],
            "this heading means one row a measurement, but others mean one row a mode. "
            "Use the columns mode and frequency_hz with shapes.",
        )
    if mode and not layout.is_wide:
        single[Role.MODE] = mode
    if not layout.frequencies:
        _refuse_record(table, by_length=Role.MEASUREMENT not in single)
    _refuse_load_test(table, layout)
    for column in table.having(Role.UNKNOWN_SENSOR):
        # Tables of shapes often list the supports too, at rest.
        if column not in layout.used and not (sensors and (column.real == 0).all()):
            raise table.refusal(column, column.heading.problem)
    if not (layout.frequencies or sensors):
        raise _no_values(table)
    _find_conditions(table, layout)
    layout.labels = layout.labels or _labels_by_value(table, layout)
    _refuse_stray_readings(table, layout)
    return layout


def no_header(source: str, vocabulary: Vocabulary) -> NoModes:
    return NoModes(
        f"{source}: no header row was found. Check that it is a table of modes, "
        f"and start it with: {vocabulary.names.example_header()}"
    )


def _single_columns(table: Table) -> dict[Role, Column]:
    single: dict[Role, Column] = {}
    for column in sorted(table.having(*_SINGLE), key=lambda c: not c.heading.user_specified):
        if column.role is Role.TEMPERATURE and not column.heading.sure:
            continue
        first = single.setdefault(column.role, column)
        is_spare = first.heading.user_specified or first.heading.unit != column.heading.unit
        if not is_spare and (first.cells != column.cells).any():
            raise table.duplicate(column, first)
    for column in table.having(Role.LABEL):
        single.setdefault(Role.MEASUREMENT, column)
    if Role.MEASUREMENT in single and not "".join(single[Role.MEASUREMENT].cells).strip():
        del single[Role.MEASUREMENT]
    # A column headed time holds whole timestamps, or else the time of day beside a date.
    for column in table.having(Role.TIME):
        if _starts_with(DATE, column):
            single.setdefault(Role.TIMESTAMP, column)
        elif Role.TIMESTAMP in single and _starts_with(CLOCK, column):
            single.setdefault(Role.TIME, column)
    return single


def _starts_with(pattern: re.Pattern[str], column: Column) -> bool:
    """Whether most of its first cells do."""
    cells = [cell.strip() for cell in column.cells[:SAMPLE] if not is_gap(cell)]
    return 2 * sum(bool(pattern.match(cell)) for cell in cells) > len(cells)


def _sensor_columns(table: Table) -> list[Column]:
    found: dict[int, Column] = {}
    for column in table.having(Role.SENSOR):
        if (first := found.setdefault(column.heading.sensor, column)) is not column:
            raise table.duplicate(column, first)
    for group in table.bridge.sensor_groups:
        units = {c.heading.unit: c.name for i, c in found.items() if i in group and c.heading.unit}
        if len(units) > 1:
            raise table.refusal(
                None,
                f"{listing(units.values(), 2)} are in different units. Give all the readings of "
                "a shape in one unit.",
            )
    return list(found.values())


def _frequency_columns(table: Table, naming: list[Column], mode: Column | None) -> Frequencies:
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
            found |= _one_for_all_modes(plain, table, naming, mode)
    return found


def _one_for_each_mode(columns: list[Column], table: Table) -> Frequencies:
    """Headings that differ only in their numbers, as `f1` and `f2`, are judged together."""
    families: dict[object, dict[int, Column]] = defaultdict(dict)
    for column in columns:
        heading = column.heading
        stem = heading.quantity or re.sub(r"\d+\w*", "", fold(column.text))
        first = families[heading.sure, stem].setdefault(heading.number or 0, column)
        if first is not column:
            raise table.duplicate(column, first)
    candidates = []
    by_name = {family[min(family)].name: family for family in families.values()}
    for name, family in by_name.items():
        firsts = {n: family[n].real[family[n].real > 0][:1] for n in sorted(family)}
        numbers = np.array([number for number, value in firsts.items() if len(value)], np.intp)
        first, values = family[min(family)], np.concatenate(list(firsts.values()))
        if 2 * (first.real < 0).sum() <= (first.real > 0).sum() or first.heading.sure:
            candidates.append(Candidate(name, first.heading, numbers, values))
    if not (choice := choose_frequencies(candidates, table.vocabulary)):
        return {}
    # Another mode may be given in another form, as in f1_hz and omega2.
    unit = table.vocabulary.options.frequency_unit
    found: Frequencies = {
        column.heading.number: (column, column.heading.quantity.with_option(unit))
        for column in columns
        if column.heading.sure and column.heading.quantity
    }
    return found | {n: (column, choice.quantity) for n, column in by_name[choice.name].items()}


def _one_for_all_modes(
    columns: list[Column], table: Table, naming: list[Column], mode: Column | None
) -> Frequencies:
    """Each column is judged by its first value for each mode."""
    order = mode.real if mode else labels.order_within(labels.survey_labels(naming, table))
    candidates, by_name = [], {column.name: column for column in columns}
    for name, column in by_name.items():
        usable = np.flatnonzero(~np.isnan(column.real) & (order >= 0) & (order < 1e6))
        numbers, firsts = np.unique(order[usable].astype(np.intp), return_index=True)
        candidates.append(Candidate(name, column.heading, numbers, column.real[usable[firsts]]))
    choice = choose_frequencies(candidates, table.vocabulary)
    return {None: (by_name[choice.name], choice.quantity)} if choice else {}


def _find_conditions(table: Table, layout: Layout) -> None:
    """A date or a temperature under a heading that is not sure, if only one column can be it."""
    single = layout.single
    hinted = [column for column in table.having(Role.TEMPERATURE) if column.is_numeric]
    if len(hinted) == 1:
        single.setdefault(Role.TEMPERATURE, hinted[0])
    unknown = table.having(Role.OTHER, Role.TIME)
    dated = [column for column in unknown if _starts_with(DATE, column) and not column.is_numeric]
    if len(dated) == 1 and Role.TIMESTAMP not in single:
        single[Role.TIMESTAMP] = dated[0]
        if len(clocks := [column for column in unknown if _starts_with(CLOCK, column)]) == 1:
            single[Role.TIME] = clocks[0]


def _labels_by_value(table: Table, layout: Layout) -> list[Column]:
    """The columns that tell the surveys apart, where no heading says so."""
    single, rows, used = layout.single, len(table.places), layout.used
    when = [single[role] for role in (Role.TIMESTAMP, Role.TIME) if role in single]
    spare = [c for c in table.having(Role.OTHER, Role.TIME, Role.REMARK) if c not in used]
    options = [when[:1], when, *([column] for column in spare if not column.is_numeric)]
    if layout.is_wide:
        distinct = (
            o for o in options[1:] if len({*labels.written_labels(o, table)} - {""}) == rows
        )
        return next(distinct, [])
    options += [[c] for c in spare if c.is_numeric and not (c.real % 1 > 0).any()]
    if table.sections:
        titles = [f"table {1 + n}" for n in np.searchsorted(table.sections, range(rows), "right")]
        options.append([table.column("the repeated header", "", titles)])
    if Role.MODE in single:
        return labels.find_labels(options, table, single[Role.MODE].real, is_numbered=True)
    for column, quantity in layout.frequencies.values():
        return labels.find_labels(options, table, quantity.to_hz(column.real), is_numbered=False)
    return []


def _refuse_record(table: Table, by_length: bool) -> None:
    """Channels against time are recognised by their clock or, failing that, by their length."""
    names_modes = any("mode" in fold(column.text) for column in table.columns)
    if names_modes or table.having(Role.MODE, Role.FREQUENCY):
        return
    if by_length:
        is_record = len(table.places) > MAX_MODE_NUMBER and any(c.is_numeric for c in table.columns)
    else:
        clocks = [column.real for column in table.having(Role.TIME)]
        for column in table.having(Role.TIME, Role.TIMESTAMP):
            with suppress(BadCell):
                clocks.append(read_times(column.cells[:SAMPLE], table.date_order).seconds)
        steps = (np.diff(clock) for clock in clocks if len(clock) > 1)
        has_clock = any(((step > 0) & (step < 100)).all() for step in steps)
        is_record = has_clock and bool(table.having(Role.SENSOR, Role.UNKNOWN_SENSOR))
    if is_record:
        raise refuse_record(table.source)


def _refuse_load_test(table: Table, layout: Layout) -> None:
    """Strains are never the model's shapes. Deflections may resemble them, but have no modes."""
    columns = table.having(Role.SENSOR, Role.UNKNOWN_SENSOR)
    found = [column for column in columns if quantity_of("", column.heading.unit) == "strain"]
    is_numbered = any(c.name[:6] == "column" for c in table.having(Role.MODE))
    if columns and table.places and not layout.frequencies and not is_numbered:
        words = [table.places[0], *(c.text for c in table.columns if c not in columns)]
        is_static = _LOAD_TEST.search(fold(" ".join(words))) or columns[0].heading.unit in METRES
        found += columns * bool(
            is_static or not (table.having(Role.MODE) or _are_modes(layout, table))
        )
    if found:
        raise table.refusal(
            found[0],
            "this looks like a load test's deflections or strains, which cannot be diagnosed. If "
            "they are mode shapes of motion, give each row its number under the heading mode.",
        )


def _are_modes(layout: Layout, table: Table) -> bool:
    """Whether each of the first survey's shapes resembles a different mode of the model."""
    if len(layout.sensors) < 3:  # too few to tell modes apart
        return True
    healthy = healthy_modes(table.bridge)[1][:, [c.heading.sensor for c in layout.sensors]]
    names = labels.survey_labels(layout.labels, table)
    rows = np.transpose([c.numbers.values for c in layout.sensors])[np.array(names) == names[0]]
    alike = mac(rows[: len(healthy), None], healthy)
    return bool(np.sort(alike.max(0))[-len(alike) :].mean() >= LIKE)


def _refuse_stray_readings(table: Table, layout: Layout) -> None:
    """Numbers that would be left out, though they may be part of the shapes."""
    used, count = layout.used, len(table.bridge.sensors)
    strays = [c for c in table.having(Role.OTHER, Role.SHAPE) if c not in used and c.is_numeric]
    # A heading such as UZ stands over participation factors.
    strays = [c for c in strays if not names_an_axis(c.text) and _is_per_mode(c, layout, table)]
    places = [table.columns.index(column) for column in layout.sensors] or [0]
    among = [column for column in strays if places[0] < table.columns.index(column) < places[-1]]
    suspects = among if len(among) >= len(places) - 1 else []
    if len(layout.sensors) < count:
        # With no sensor named, a stray column or two are more likely a difference or a pole.
        are_many = layout.sensors or len(strays) >= min(3, count)
        suspects = [
            c
            for c in strays
            if c.heading.sure
            or layout.is_wide
            or c in among
            or (are_many and ((c.real < 0).any() or c.numbers.values.imag.any()))
        ]
    if suspects:
        raise table.refusal(
            suspects[0],
            "these numbers may be readings or phases, but the heading names no sensor. Say "
            "what they are with --columns NAME=MEANING, where the meaning is ignore, phase, "
            f"imaginary or one of: {table.names.listed()}.",
        )


def _is_per_mode(column: Column, layout: Layout, table: Table) -> bool:
    """Whether it may hold readings: its heading says so, or it varies within a survey."""
    if layout.is_wide or column.heading.sure:
        return column.heading.sure or bool(table.names.mentioned_in(column.text))
    names = labels.survey_labels(layout.labels, table)
    pairs = {pair for pair in zip(names, column.real.tolist(), strict=True) if pair[1] == pair[1]}
    return len(pairs) > len(set(names)) or len(names) == len(set(names))


def _no_values(table: Table) -> NoModes:
    if all(column.heading == Heading(Role.OTHER) for column in table.columns):
        return no_header(table.source, table.vocabulary)
    remedy = f"Head them as in: {table.names.example_header()}"
    return NoModes(f"{table.where}: no column holds frequencies or shapes. {remedy}")
