"""What each column of a table holds: the headings propose, and the values confirm."""

import re
from dataclasses import dataclass, field

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.cells import BadCell, is_blank, is_gap
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.headings import Heading, Role, names_an_axis
from copula_vae.formats.sentinels import blank_sentinels
from copula_vae.formats.surveys import MAX_MODE_NUMBER, NoModes, refuse_record
from copula_vae.formats.tables import labels
from copula_vae.formats.tables.frequency_columns import FrequencyColumn, find_frequencies
from copula_vae.formats.tables.table import SAMPLE, Column, Table
from copula_vae.formats.units import TEMPERATURES, to_celsius
from copula_vae.text import fold, listing, nearest

_SINGLE = (Role.MEASUREMENT, Role.MODE, Role.TIMESTAMP, Role.TIME, Role.TEMPERATURE, Role.SHAPE_SD)
_SPELLINGS = {"measurement": Role.MEASUREMENT, "mode": Role.MODE, "timestamp": Role.TIMESTAMP}


@dataclass
class Layout:
    """A mode a row or, if the frequencies' columns are numbered, a measurement a row."""

    single: dict[Role, Column] = field(default_factory=dict)
    labels: list[Column] = field(default_factory=list)
    frequencies: list[FrequencyColumn] = field(default_factory=list)
    sensors: list[Column] = field(default_factory=list)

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
    layout = Layout(_single_columns(table))
    _refuse_misspelling(table, layout)
    layout.sensors = _sensor_columns(table)
    single, unknown = layout.single, table.having(Role.OTHER)
    if Role.MODE not in single and (mode := next(filter(labels.numbers_modes, unknown), None)):
        single[Role.MODE] = mode
    roles = (Role.MEASUREMENT,) if Role.MEASUREMENT in single else (Role.TIMESTAMP, Role.TIME)
    layout.labels = [single[role] for role in roles if role in single]
    layout.frequencies = find_frequencies(table, layout.labels, single.get(Role.MODE))
    if layout.is_wide and Role.MODE in single and single[Role.MODE].role is Role.OTHER:
        del single[Role.MODE]
    _refuse_two_layouts(table, layout)
    if not layout.frequencies:
        _refuse_record(table, by_length=Role.MEASUREMENT not in single)
    _refuse_unknown_sensors(table, layout)
    if not (layout.frequencies or layout.sensors):
        raise _no_values(table)
    _find_conditions(table, layout)
    layout.labels = layout.labels or _labels_by_value(table, layout)
    _refuse_stray_readings(table, layout)
    return layout


def _single_columns(table: Table) -> dict[Role, Column]:
    single: dict[Role, Column] = {}
    for column in sorted(
        table.having(*_SINGLE), key=lambda column: not column.heading.user_specified
    ):
        if column.role is Role.TEMPERATURE and not column.heading.sure:
            continue
        first = single.setdefault(column.role, column)
        is_spare = first.heading.user_specified or first.heading.unit != column.heading.unit
        if not is_spare and list(first.cells) != list(column.cells):
            raise table.refusal(column, f"a duplicate of {first.name}. Remove or rename one.")
    if stand_ins := table.having(Role.LABEL):
        single.setdefault(Role.MEASUREMENT, stand_ins[0])
    if Role.MEASUREMENT in single and all(map(is_blank, single[Role.MEASUREMENT].cells)):
        del single[Role.MEASUREMENT]
    # A column headed time holds the time of day beside a date, or else whole timestamps.
    if time := single.pop(Role.TIME, None):
        first_time = str(next((cell for cell in time.cells if not is_gap(cell)), ""))
        if Role.TIMESTAMP not in single and re.search(r"\d[/.-]\w+[/.-]\d", first_time):
            single[Role.TIMESTAMP] = time
        elif Role.TIMESTAMP in single and _is_clock(time):
            single[Role.TIME] = time
    return single


def _is_clock(column: Column) -> bool:
    first = next((cell for cell in column.cells if not is_gap(cell)), "")
    return bool(re.match(r"\s*\d{1,2}:\d\d", str(first)))


def _sensor_columns(table: Table) -> list[Column]:
    found: dict[int, Column] = {}
    for column in table.having(Role.SENSOR):
        first = found.setdefault(column.heading.sensor, column)
        if first is not column:
            raise table.refusal(column, f"a duplicate of {first.name}. Remove or rename one.")
    for group in table.vocabulary.bridge.sensor_groups:
        units = {c.heading.unit: c.name for index, c in found.items() if index in group}
        if len(units.keys() - {""}) > 1:
            named = listing((name for unit, name in units.items() if unit), 2)
            raise table.refusal(
                None,
                f"{named} are in different units. Give all the readings of a shape in one unit.",
            )
    return list(found.values())


def _find_conditions(table: Table, layout: Layout) -> None:
    """A date or a temperature under a heading that is not sure, if only one column can be it."""
    single = layout.single
    spare = [column for column in table.columns if column not in layout.used]
    hinted = [c for c in spare if c.role is Role.TEMPERATURE and _holds_temperatures(c)]
    if len(hinted) == 1:
        single.setdefault(Role.TEMPERATURE, hinted[0])
    unknown = [c for c in spare if c.role in (Role.OTHER, Role.TIME) and not c.is_numeric]
    dated = [column for column in unknown if _holds_dates(column, table)]
    if len(dated) == 1 and Role.TIMESTAMP not in single:
        single[Role.TIMESTAMP] = dated[0]
        if len(clocks := [column for column in unknown if _is_clock(column)]) == 1:
            single[Role.TIME] = clocks[0]


def _holds_temperatures(column: Column) -> bool:
    celsius = to_celsius(blank_sentinels(column.real, []), column.heading.unit)
    is_impossible = (celsius < TEMPERATURES[0]) | (celsius > TEMPERATURES[1])
    return column.is_numeric and not column.parsed.faults and not is_impossible.any()


def _holds_dates(column: Column, table: Table) -> bool:
    dates = Dates(column.cells, table.vocabulary.options.date_order)
    try:
        return any([dates.read(cell) is not None for cell in column.cells[:SAMPLE]])  # noqa: C419
    except (BadCell, AmbiguousDate):
        return False


def _labels_by_value(table: Table, layout: Layout) -> list[Column]:
    """The columns that tell the surveys apart, where no heading says so."""
    single, rows = layout.single, len(table.places)
    when = [single[role] for role in (Role.TIMESTAMP, Role.TIME) if role in single]
    spare = [c for c in table.having(Role.OTHER, Role.TIME, Role.REMARK) if c not in layout.used]
    if layout.is_wide:
        options = [when, *([column] for column in spare if not column.is_numeric)]
        distinct = (o for o in options if len(set(labels.written_labels(o, rows)) - {""}) == rows)
        return next(distinct, [])
    counters = [c for c in spare if c.is_numeric and not (c.real % 1 > 0).any()]
    options = [when[:1], when, *([c] for c in spare if not c.is_numeric), *([c] for c in counters)]
    if table.sections:
        titles = [f"table {1 + n}" for n in np.searchsorted(table.sections, range(rows), "right")]
        options.append([table.column("the repeated header", "", titles)])
    modes: Array | None = single[Role.MODE].real if Role.MODE in single else None
    frequencies = next((f.quantity.to_hz(f.column.real) for f in layout.frequencies), None)
    return labels.find_labels(options, modes, frequencies, rows)


def _refuse_record(table: Table, by_length: bool) -> None:
    """Channels against time are recognised by their clock or, failing that, by their length."""
    if table.having(Role.MODE, Role.FREQUENCY) or any(
        "mode" in fold(c.text) for c in table.columns
    ):
        return
    channels = [column for column in table.columns if column.is_numeric]
    clocks = [column.real for column in table.having(Role.TIME) if column in channels]
    has_clock = any(len(clock) > 2 and (np.diff(clock) > 0).all() for clock in clocks)
    if by_length:
        is_record = channels and len(table.places) > MAX_MODE_NUMBER
    else:
        is_record = has_clock and table.having(Role.SENSOR, Role.UNKNOWN_SENSOR)
    if is_record:
        raise refuse_record(table.source)


def _refuse_misspelling(table: Table, layout: Layout) -> None:
    """Leaving out a column that was meant to be read would pass for a gap."""
    absent = [name for name, role in _SPELLINGS.items() if role not in layout.single]
    absent += ["frequency", "frequency_hz"] * (not table.having(Role.FREQUENCY))
    absent += ["temperature", "temperature_c"] * (not table.having(Role.TEMPERATURE))
    for column in table.having(Role.OTHER):
        text = fold(column.text)
        alike = (name for name in absent if abs(len(name) - len(text)) <= 2)
        guess = nearest(text, alike, cutoff=0.9 if len(text) < 6 else 0.85)
        if guess and column.heading.number is None:
            guess = {"frequency": "frequency_hz", "temperature": "temperature_c"}.get(guess, guess)
            raise table.refusal(
                column,
                f"this heading is not known. Did you mean {guess}? Rename or remove the column.",
            )


def _refuse_two_layouts(table: Table, layout: Layout) -> None:
    if layout.is_wide and (layout.sensors or Role.MODE in layout.single):
        raise table.refusal(
            layout.frequencies[0].column,
            "this heading means one row a measurement, but others mean one row a mode. "
            "Use the columns mode and frequency_hz with shapes.",
        )


def _refuse_unknown_sensors(table: Table, layout: Layout) -> None:
    for column in table.having(Role.UNKNOWN_SENSOR):
        # Tables of shapes often list the supports too, at rest.
        if column not in layout.used and not (layout.sensors and (column.real == 0).all()):
            raise table.refusal(column, column.heading.problem)


def _refuse_stray_readings(table: Table, layout: Layout) -> None:
    """Numbers that would be left out, though they may be part of the shapes."""
    sensors = [table.columns.index(column) for column in layout.sensors]
    lacks_sensors = len(sensors) < len(table.vocabulary.bridge.sensors)
    used = layout.used
    strays = [c for c in table.having(Role.OTHER, Role.SHAPE) if c not in used and c.is_numeric]
    strays = [c for c in strays if c.heading.sure or _varies_in_a_survey(c, layout, table)]
    # Beside a mode, a direction heads its participation.
    strays = [c for c in strays if not names_an_axis(c.text)]
    among = [c for c in strays if sensors and sensors[0] < table.columns.index(c) < sensors[-1]]
    # With no sensor named, a stray column or two are more likely a difference or a pole.
    if not (sensors or layout.is_wide) and len(strays) < min(
        3, len(table.vocabulary.bridge.sensors)
    ):
        strays = [column for column in strays if column.heading.sure]
    for column in strays:
        is_signed = (blank_sentinels(column.real, []) < 0).any() or column.parsed.values.imag.any()
        is_named = layout.is_wide or (column.role is Role.SHAPE and column.heading.sure)
        may_be_sensor = lacks_sensors and (is_signed or is_named or column in among)
        if may_be_sensor or (column in among and len(among) >= len(sensors) - 1 > 0):
            raise table.refusal(
                column,
                "these numbers may be readings or phases, but the heading names no sensor. Say "
                "what they are with --columns NAME=MEANING, where the meaning is ignore, phase, "
                f"imaginary or one of: {table.vocabulary.names.listed()}.",
            )


def _varies_in_a_survey(column: Column, layout: Layout, table: Table) -> bool:
    if layout.is_wide:
        return table.vocabulary.names.mentioned_in(column.text)
    names = labels.carried_down(labels.written_labels(layout.labels, len(table.places)))
    pairs = {pair for pair in zip(names, column.real.tolist(), strict=True) if pair[1] == pair[1]}
    return len(pairs) > len(set(names)) or len(names) == len(set(names))


def _no_values(table: Table) -> NoModes:
    header = table.vocabulary.names.example_header()
    if all(column.heading == Heading(Role.OTHER) for column in table.columns):
        return NoModes(
            f"{table.source}: no header row was found. Check that it is a table of modes, "
            f"and start it with: {header}"
        )
    return NoModes(
        f"{table.where}: no column holds frequencies or shapes. Head them as in: {header}"
    )
