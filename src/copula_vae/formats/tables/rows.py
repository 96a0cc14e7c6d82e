"""From a table whose columns are settled to its surveys."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.cells import BadCell, as_text, is_blank, is_gap
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.headings import Role
from copula_vae.formats.sentinels import blank_sentinels
from copula_vae.formats.surveys import Mode, NoModes, Reading, Survey, Values, refuse_excess
from copula_vae.formats.tables.columns import Layout
from copula_vae.formats.tables.conditions import conditions_among, damping_among
from copula_vae.formats.tables.frequency_columns import FrequencyColumn
from copula_vae.formats.tables.labels import (
    carried_down,
    is_summary,
    order_within,
    second_survey,
    written_labels,
)
from copula_vae.formats.tables.table import Column, Table
from copula_vae.formats.units import Quantity, to_celsius
from copula_vae.text import listing, quote

MOST_WARNINGS = 3  # the latest, of a table of many surveys


def read_rows(table: Table, layout: Layout, reading: Reading, default_label: str) -> Reading:
    """Fill `reading`. `default_label` is for a table of one survey that does not name it."""
    return _RowReader(table, layout, reading).read(default_label)


class _RowReader:
    def __init__(self, table: Table, layout: Layout, reading: Reading) -> None:
        self.table, self.layout, self.reading = table, layout, reading
        self.single, self.notes = layout.single, table.notes
        self.faults = dict(table.faults)  # each row's first
        self.remarks: dict[str, list[int]] = defaultdict(list)  # a note, and the rows it is about
        used = layout.used
        self.spare = [c for c in table.columns if c not in used and not c.is_empty]
        self.damping = damping_among(self.spare)
        self.extras: dict[str, list[Column]] = defaultdict(list)  # the spare ones that are read

    def read(self, default_label: str) -> Reading:
        table, surveys = self.table, self.reading.surveys
        labels = self._labels(default_label)
        if not labels:
            raise NoModes(f"{table.source}: holds no measurements. Add a row for each mode.")
        refuse_excess(table.source, len(set(labels.values())))
        modes = self._wide_modes() if self.layout.is_wide else self._modes(labels)
        temperatures, timestamps = self._temperatures(), self._timestamps(labels)
        for row, label in labels.items():
            survey = surveys.get(label) or surveys.setdefault(
                label, Survey(place=table.places[row])
            )
            survey.modes += [column[row] for column in modes]
            survey.fault = survey.fault or self.faults.get(row)
            self._add_conditions(survey, row, temperatures[row], timestamps[row])
        for column, values in conditions_among(self.spare, labels).items():
            self.extras["conditions"].append(column)
            for label, value in values.items():
                surveys[label].conditions[column.text or column.name] = value
        if not self.layout.is_wide and Role.MODE not in self.single:
            self._fault_restarts()
        self.reading.labelled = bool(self.layout.labels)
        self.reading.numbered = self.layout.is_wide or Role.MODE in self.single
        self.reading.origins = dict(self._origins())
        self.reading.notes += self._notes()
        return self.reading

    def _labels(self, default: str) -> dict[int, str]:
        """The label of each row that holds data."""
        places, layout = self.table.places, self.layout
        written = written_labels(layout.labels, len(places))
        text = set(self._text_rows())
        rows = [row for row in range(len(places)) if row not in text]
        # A closing row of totals or means is no measurement.
        uses = Counter(written)
        while len(rows) > 1 and is_summary(last := written[rows[-1]]) and uses[last] == 1:
            text.add(rows.pop())
        if text:
            self.remarks["left out, as a comment or total"] = sorted(text)
        if layout.is_wide:
            return {row: written[row] or places[row] for row in rows}
        labels = carried_down([written[row] for row in rows])
        if bare := [row for row, label in zip(rows, labels, strict=True) if label != written[row]]:
            self.remarks["a row without a label belongs to the measurement above"] = bare
        return {row: label or default for row, label in zip(rows, labels, strict=True)}

    def _text_rows(self) -> Iterator[int]:
        if self.layout.is_wide:
            return
        mode = self.single.get(Role.MODE)
        values = [*(f.column for f in self.layout.frequencies), *self.layout.sensors]
        for row in np.flatnonzero(np.isnan((mode or values[0]).real)).tolist():
            is_empty = all(is_blank(column.cells[row]) for column in values)
            if is_empty or (mode and is_summary(as_text(mode.cells[row]))):
                yield row

    def _modes(self, labels: dict[int, str]) -> list[list[Mode]]:
        places = self.table.places
        numbers = self._mode_numbers(labels)
        gaps = [math.nan] * len(places)
        frequencies, sds, wheres = gaps, gaps, places
        for column in self.layout.frequencies:
            frequencies, sds, wheres = self._frequencies(column)
        shapes, shape_sds = self._shapes()
        estimates = sds, shape_sds, self._damping(None)
        return [list(map(Mode, numbers, frequencies, shapes, places, wheres, *estimates))]

    def _wide_modes(self) -> list[list[Mode]]:
        return [
            [
                Mode(column.number or 0, frequency, None, where, where, sd, damping=damping)
                for frequency, sd, where, damping in zip(
                    *self._frequencies(column), self._damping(column.number), strict=True
                )
            ]
            for column in self.layout.frequencies
        ]

    def _damping(self, number: int | None) -> list[float]:
        if number not in self.damping:
            return [math.nan] * len(self.table.places)
        column, ratios = self.damping[number]
        self.extras["damping"].append(column)
        return list(ratios.tolist())

    def _mode_numbers(self, labels: dict[int, str]) -> list[int]:
        numbers = np.zeros(len(self.table.places), dtype=int)
        if not (column := self.single.get(Role.MODE)):
            numbers[list(labels)] = order_within(list(labels.values()))
            return list(numbers.tolist())
        is_whole = (column.real % 1 == 0) & (abs(column.real) < 1e18)
        for row in np.flatnonzero(~is_whole).tolist():
            cell = column.cells[row]
            fault = "the cell is empty" if is_blank(cell) else f"{quote(cell)} is no mode number"
            self._fault(row, column, f"{fault}. Number the modes 1, 2, 3 from the lowest.")
        numbers[is_whole] = column.real[is_whole]
        return list(numbers.tolist())

    def _frequencies(self, found: FrequencyColumn) -> tuple[list[float], list[float], list[str]]:
        """In Hz, with their standard deviations and their places."""
        column, quantity, _, sd_column = found
        values = self._real(column)
        hz = quantity.to_hz(values)
        inline = column.parsed.sd
        sd = np.full(len(hz), np.nan) if inline is None else quantity.sd_to_hz(inline, values)
        if sd_column:
            stated, heading = self._real(sd_column), sd_column.heading
            if heading.unit:
                stated = stated * hz / (100 if heading.unit == "%" else 1)
            else:
                form = heading.quantity or quantity
                stated = form.sd_to_hz(stated, (hz / form.factor) ** (1 / form.power))
            sd = np.where(np.isnan(stated), sd, stated)
        places = [f"{place}, {column.name}" for place in self.table.places]
        return hz.tolist(), sd.tolist(), places

    def _shapes(self) -> tuple[list[Values | None], list[float]]:
        """Each row's shape, in the bridge's order, and its standard deviation."""
        rows, columns = len(self.table.places), self.layout.sensors
        sd = np.full(rows, np.nan)
        if not columns:
            return [None] * rows, sd.tolist()
        readings = np.transpose([self._values(column) for column in columns])
        readings = blank_sentinels(readings, self.notes, are_shapes=True)
        shapes = np.full((rows, len(self.table.vocabulary.bridge.sensors)), np.nan, readings.dtype)
        shapes[:, [column.heading.sensor for column in columns]] = readings
        if inline := [column.parsed.sd for column in columns if column.parsed.sd is not None]:
            spread = np.sqrt(np.ma.masked_invalid(np.square(inline)).mean(axis=0))
            sd = (spread / np.fmax.reduce(abs(readings), axis=1)).filled(np.nan)
        if column := self.single.get(Role.SHAPE_SD):
            sd = self._real(column) / (100 if column.heading.unit == "%" else 1)
        return list(shapes), sd.tolist()

    def _temperatures(self) -> list[float]:
        if not (column := self.single.get(Role.TEMPERATURE)):
            return [math.nan] * len(self.table.places)
        if column.heading.unit in ("f", "k"):
            self.notes.append(f"converted to °C: {column.name}.")
        return list(to_celsius(self._real(column), column.heading.unit).tolist())

    def _timestamps(self, labels: dict[int, str]) -> list[np.datetime64 | None]:
        timestamps: list[np.datetime64 | None] = [None] * len(self.table.places)
        if not (column := self.single.get(Role.TIMESTAMP)):
            return timestamps
        clocks = self.single[Role.TIME].cells if Role.TIME in self.single else None
        dates = Dates(set(column.cells), self.table.vocabulary.options.date_order)

        @cache
        def read(cell: object, clock: str) -> np.datetime64 | None:
            is_whole = not clock or is_gap(clock) or is_gap(cell) or ":" in as_text(cell)
            return dates.read(cell if is_whole else f"{as_text(cell)} {clock}")

        for row in labels:
            try:
                timestamps[row] = read(column.cells[row], as_text(clocks[row]) if clocks else "")
            except BadCell as cause:
                self._fault(row, column, str(cause))
            except AmbiguousDate as cause:
                place = f"{self.table.source}, {self.table.places[row]}, {column.name}"
                raise InputError(f"{place}: {cause}") from None
        return timestamps

    def _add_conditions(
        self, survey: Survey, row: int, temperature: float, timestamp: np.datetime64 | None
    ) -> None:
        if math.isnan(survey.temperature):
            survey.temperature = temperature
        elif abs(temperature - survey.temperature) > 0:
            self.remarks["a measurement has two temperatures; its first is used"].append(row)
        if survey.timestamp is None:
            survey.timestamp = timestamp
        elif timestamp is not None and timestamp != survey.timestamp:
            self.remarks["a measurement has two timestamps; its first is used"].append(row)

    def _values(self, column: Column) -> Values:
        for row, cause in column.parsed.faults.items():
            self._fault(row, column, cause)
        return column.parsed.values

    def _real(self, column: Column) -> Array:
        for row in np.flatnonzero(abs(self._values(column).imag) > 0).tolist():
            self._fault(row, column, f"{quote(column.cells[row])} is complex. Give a real number.")
        return blank_sentinels(column.real, self.notes)

    def _fault(self, row: int, column: Column, cause: str) -> None:
        self.faults.setdefault(row, f"{self.table.places[row]}, {column.name}: {cause}")

    def _fault_restarts(self) -> None:
        """Without mode numbers, a second survey would pass for higher modes of the first."""
        for survey in self.reading.surveys.values():
            if (index := second_survey(survey.modes)) is not None:
                survey.fault = survey.fault or (
                    f"{survey.modes[index].place}: the modes start again, as in a second "
                    "survey. Give each survey a label under the heading measurement, or number "
                    "the modes under the heading mode."
                )

    def _origins(self) -> Iterator[tuple[str, str]]:
        layout = self.layout
        for what, columns in (
            ("frequencies", [found.column for found in layout.frequencies]),
            ("their sd", [found.sd for found in layout.frequencies if found.sd]),
            ("shapes", layout.sensors),
            ("labels", layout.labels),
            *self.extras.items(),
        ):
            if all(column.is_empty for column in columns):
                continue
            if len(columns) > 2:
                yield what, f"{columns[0].name} to {columns[-1].name}"
            else:
                yield what, " and ".join(column.name for column in columns)
        for what, role in (("times", Role.TIMESTAMP), ("temperatures", Role.TEMPERATURE)):
            if role in self.single and self.single[role] not in layout.labels:
                yield what, self.single[role].name

    def _notes(self) -> Iterator[str]:
        table, layout = self.table, self.layout
        read = {column for columns in self.extras.values() for column in columns}
        for column in (c for c in self.spare if c.text == "warning"):  # as `identify` writes it
            read.add(column)
            yield from list(dict.fromkeys(filter(None, map(as_text, column.cells))))[
                -MOST_WARNINGS:
            ]
        if spare := [column for column in self.spare if column not in read]:
            yield f"left out, as not needed: {listing(column.name for column in spare)}."
        for remark, rows in self.remarks.items():
            places = listing((table.places[row].removeprefix("row ") for row in rows), 4)
            yield f"{remark} ({'row ' * table.places[0].startswith('row ')}{places})."
        if not self.reading.numbered:
            yield "there is no mode column, so modes are numbered in the order of the file."
        for found in layout.frequencies[:1]:
            if found.quantity is not Quantity.HZ:
                columns = listing(found.column.name for found in layout.frequencies)
                yield f"converted from {found.quantity.words} to Hz: {columns}."
        yield from self.notes
