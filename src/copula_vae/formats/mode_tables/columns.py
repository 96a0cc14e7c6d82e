"""What each column of a table holds: the headings propose, and the values confirm."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from copula_vae.formats.headings import Heading, Role, Vocabulary, names_an_axis
from copula_vae.formats.healthy import LIKE, healthy_modes
from copula_vae.formats.mode_tables import labels
from copula_vae.formats.mode_tables.frequency_columns import FrequencyColumn, find_frequencies
from copula_vae.formats.mode_tables.table import SAMPLE, Column, Table
from copula_vae.formats.options import METRES
from copula_vae.formats.records.headings import quantity_of
from copula_vae.formats.surveys import MAX_MODE_NUMBER, NoModes, refuse_record
from copula_vae.formats.tables.cells import CLOCK, DATE, BadCell, is_gap
from copula_vae.formats.tables.dates import read_times
from copula_vae.physics.observation.mac import mac
from copula_vae.text import fold, listing

_SINGLE = (Role.MEASUREMENT, Role.MODE, Role.TIMESTAMP, Role.TEMPERATURE, Role.SHAPE_SD)
_LOAD_TEST = re.compile(
    r"load|\blc\d*\b|\bcase|static|\blast|carga|charge|truck|lorry|axle|deflect|durchbieg|strain"
)


@dataclass
class Layout:
    """A mode a row or, if the frequencies' columns are numbered, a measurement a row."""

    single: dict[Role, Column]
    labels: list[Column]
    frequencies: list[FrequencyColumn]
    sensors: list[Column]

    @property
    def is_wide(self) -> bool:
        return any(column.number is not None for column in self.frequencies)

    @property
    def used(self) -> set[Column]:
        frequencies = (c for f in self.frequencies for c in (f.column, f.sd) if c)
        return {*self.single.values(), *self.labels, *frequencies, *self.sensors}


def lay_out(table: Table) -> Layout:
    """`NoModes` if the table holds none, and `InputError` if it is not clear how it does."""
    _refuse_record(table, by_length=False)
    single, sensors = _single_columns(table), _sensor_columns(table)
    mode = single.get(Role.MODE) or next(
        filter(labels.numbers_modes, table.having(Role.OTHER)), None
    )
    roles = (Role.MEASUREMENT,) if Role.MEASUREMENT in single else (Role.TIMESTAMP, Role.TIME)
    naming = [single[role] for role in roles if role in single]
    layout = Layout(single, naming, find_frequencies(table, naming, mode), sensors)
    numbers = {found.number for found in layout.frequencies}
    if layout.is_wide and (sensors or Role.MODE in single or None in numbers):
        raise table.refusal(
            layout.frequencies[0].column,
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
    for group in table.vocabulary.bridge.sensor_groups:
        units = {c.heading.unit: c.name for i, c in found.items() if i in group and c.heading.unit}
        if len(units) > 1:
            raise table.refusal(
                None,
                f"{listing(units.values(), 2)} are in different units. Give all the readings of "
                "a shape in one unit.",
            )
    return list(found.values())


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
        distinct = (o for o in options[1:] if len({*labels.written_labels(o, rows)} - {""}) == rows)
        return next(distinct, [])
    options += [[c] for c in spare if c.is_numeric and not (c.real % 1 > 0).any()]
    if table.sections:
        titles = [f"table {1 + n}" for n in np.searchsorted(table.sections, range(rows), "right")]
        options.append([table.column("the repeated header", "", titles)])
    if Role.MODE in single:
        return labels.find_labels(options, single[Role.MODE].real, is_numbered=True)
    for column, quantity, *_ in layout.frequencies:
        return labels.find_labels(options, quantity.to_hz(column.real), is_numbered=False)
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
    """Whether the first survey's shapes are like the model's, each like another."""
    if len(layout.sensors) < 3:  # so few see unlike modes alike
        return True
    healthy = healthy_modes(table.vocabulary.bridge)[1][
        :, [c.heading.sensor for c in layout.sensors]
    ]
    names = labels.carried_down(labels.written_labels(layout.labels, len(table.places)))
    rows = np.transpose([c.numbers.values for c in layout.sensors])[np.array(names) == names[0]]
    alike = mac(rows[: len(healthy), None], healthy)
    return bool(np.sort(alike.max(0))[-len(alike) :].mean() >= LIKE)


def _refuse_stray_readings(table: Table, layout: Layout) -> None:
    """Numbers that would be left out, though they may be part of the shapes."""
    names, used = table.vocabulary.names, layout.used
    strays = [c for c in table.having(Role.OTHER, Role.SHAPE) if c not in used and c.is_numeric]
    # Beside a mode, a direction heads its participation.
    strays = [c for c in strays if not names_an_axis(c.text) and _is_per_mode(c, layout, table)]
    places = [table.columns.index(column) for column in layout.sensors] or [0]
    among = [column for column in strays if places[0] < table.columns.index(column) < places[-1]]
    suspects = among if len(among) >= len(places) - 1 else []
    if len(layout.sensors) < len(names.bridge.sensors):
        # With no sensor named, a stray column or two are more likely a difference or a pole.
        are_many = layout.sensors or len(strays) >= min(3, len(names.bridge.sensors))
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
            f"imaginary or one of: {names.listed()}.",
        )


def _is_per_mode(column: Column, layout: Layout, table: Table) -> bool:
    if layout.is_wide or column.heading.sure:
        return column.heading.sure or bool(table.vocabulary.names.mentioned_in(column.text))
    names = labels.carried_down(labels.written_labels(layout.labels, len(table.places)))
    pairs = {pair for pair in zip(names, column.real.tolist(), strict=True) if pair[1] == pair[1]}
    return len(pairs) > len(set(names)) or len(names) == len(set(names))


def _no_values(table: Table) -> NoModes:
    if all(column.heading == Heading(Role.OTHER) for column in table.columns):
        return no_header(table.source, table.vocabulary)
    header = table.vocabulary.names.example_header()
    return NoModes(
        f"{table.where}: no column holds frequencies or shapes. Head them as in: {header}"
    )
