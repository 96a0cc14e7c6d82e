"""From the rows of a table to measurements."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.cells import BadCell, Numbers, as_text, is_blank, is_gap
from copula_vae.formats.columns import Column
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.grid import Grid, Row
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.formats.surveys import ModeRecord, Reading, Survey, refuse_excess
from copula_vae.formats.table_body import SUMMARIES, TableBody
from copula_vae.text import fold, listing, quote

T = TypeVar("T")


def read_table(
    grid: Grid, header_row: int, default_label: str, names: SensorNames, options: ReadOptions
) -> Reading:
    """`default_label` is for a table of one measurement that does not name it."""
    body = TableBody(grid, header_row, names)
    return _TableReader(body, len(names.bridge.sensors), default_label, options).read()


class _TableReader:
    def __init__(
        self, body: TableBody, n_sensors: int, default_label: str, options: ReadOptions
    ) -> None:
        self.body, self.layout, self.single = body, body.layout, body.layout.single
        self.n_sensors, self.default_label = n_sensors, default_label
        self.sensor_indices = [column.heading.key for column in self.layout.sensors]
        numeric = (*self.layout.frequencies, *self.layout.sensors, self.single.get("temperature"))
        self.numbers = Numbers(body.cells(*numeric), options.decimal)
        self.dates = Dates(body.cells(self.single.get("timestamp")), options.date_order)
        # These cells repeat from row to row. `typed` keeps True apart from 1.
        self.mode = lru_cache(typed=True)(self._mode)
        self.timestamp = lru_cache(typed=True)(self._timestamp)
        self.reading = Reading(body.grid.source)
        self.remarks: dict[str, list[int]] = defaultdict(list)  # a note, and the rows it is about

    def read(self) -> Reading:
        surveys, label = self.reading.surveys, None
        filled: set[Column] = set()
        rows: dict[str, list[int]] = defaultdict(list)
        for number, written in self.body.rows():
            cells = [*written, *[None] * (self.body.width - len(written))]
            filled.update(c for c in self.layout.foreign if not is_blank(cells[c.position]))
            label = self._label((number, cells), label)
            if label not in surveys:
                surveys[label] = Survey(place=f"row {number}")
                refuse_excess(self.reading.source, len(surveys))
            rows[label].append(number)
            try:
                self._check_width(number, len(written), cells)
                self._add_modes(surveys[label], (number, cells))
                self._add_conditions(surveys[label], (number, cells))
            except BadCell as fault:
                surveys[label].fault = surveys[label].fault or str(fault)

        # A closing row of totals or means is no measurement.
        for label in list(surveys)[:0:-1]:
            if fold(label).rstrip(":") not in SUMMARIES or len(rows[label]) > 1:
                break
            del surveys[label]
            self.body.skipped.update(rows[label])
        self._add_notes(sorted(filled))
        return self.reading

    def _label(self, row: Row, previous: str | None) -> str:
        number, cells = row
        roles = ("measurement",) if "measurement" in self.single else ("timestamp", "time")
        parts = (
            as_text(cells[self.single[role].position]) for role in roles if role in self.single
        )
        if label := " ".join(parts).strip():
            return label
        if self.layout.wide:
            return f"row {number}"
        if previous not in (None, self.default_label):
            self.remarks["a row without a label belongs to the measurement above"].append(number)
        return previous or self.default_label

    def _check_width(self, number: int, written: int, cells: Sequence[object]) -> None:
        """A cell too many or too few moves its neighbours under the wrong headings."""
        width = self.body.width
        if not all(map(is_blank, cells[width:])):
            raise BadCell(
                f"row {number}: has {written} cells, but the header has {width}. Look for a "
                "missing heading, or a decimal comma or label that needs quotes around it."
            )
        if number == self.body.grid.unfinished and written <= max(self.body.values):
            raise BadCell(f"row {number}: the file ends within this row. Copy or save it again.")
        for columns in () if self.body.grid.ragged else (self.layout.sensors, self.layout.wide):
            if columns and columns[0].position < written <= columns[-1].position:
                raise BadCell(
                    f"row {number}: has {written} cells, but the header has {width}, so it is "
                    "not clear which are missing. Keep an empty cell for each."
                )

    def _add_modes(self, survey: Survey, row: Row) -> None:
        place = f"row {row[0]}"
        for column in self.layout.wide:
            where, frequency = f"{place}, {column.name}", self._quantity(row, column, "hz")
            survey.modes.append(ModeRecord(column.heading.key, frequency, None, where, where))
        if self.layout.wide:
            return
        mode, frequency, where = len(survey.modes) + 1, math.nan, place
        if "mode" in self.single:
            mode = self._cell(row, self.single["mode"], self.mode)
        for column in self.layout.frequencies:
            where, frequency = f"{place}, {column.name}", self._quantity(row, column, "hz")
        readings = np.array([self._cell(row, c, self.numbers.any) for c in self.layout.sensors])
        shape = np.full(self.n_sensors, np.nan, dtype=readings.dtype)
        shape[self.sensor_indices] = readings
        columns = map(self.single.get, ("frequency_sd", "shape_sd"))
        sds = [self._quantity(row, column, "") if column else math.nan for column in columns]
        survey.modes.append(ModeRecord(mode, frequency, shape, place, where, *sds))

    def _add_conditions(self, survey: Survey, row: Row) -> None:
        number, cells = row
        if "temperature" in self.single:
            temperature = self._quantity(row, self.single["temperature"], "°c")
            if math.isnan(survey.temperature):
                survey.temperature = temperature
            elif abs(temperature - survey.temperature) > 0:
                self.remarks["a measurement has two temperatures; its first is used"].append(number)
        if "timestamp" in self.single:
            clock = as_text(cells[self.single["time"].position]) if "time" in self.single else ""
            timestamp = self._cell(row, self.single["timestamp"], self.timestamp, clock)
            if survey.timestamp is None:
                survey.timestamp = timestamp
            elif timestamp is not None and timestamp != survey.timestamp:
                self.remarks["a measurement has two timestamps; its first is used"].append(number)

    def _cell(self, row: Row, column: Column, parse: Callable[..., T], *arguments: str) -> T:
        number, cells = row
        try:
            return parse(cells[column.position], *arguments)
        except BadCell as cause:
            raise BadCell(f"row {number}, {column.name}: {cause}") from None
        except AmbiguousDate as cause:
            raise InputError(
                f"{self.reading.source}, row {number}, {column.name}: {cause}"
            ) from None

    def _quantity(self, row: Row, column: Column, unit: str) -> float:
        """In `unit`, whose name may follow the number unless the heading names another."""
        _, _, scale, offset, _ = column.heading
        value = self._cell(row, column, self.numbers.real, "" if scale != 1 or offset else unit)
        return value * scale + offset

    def _mode(self, cell: object) -> int:
        try:
            value = self.numbers.real(fold(as_text(cell)).removeprefix("mode"))
        except BadCell:
            value = math.nan
        if not value.is_integer():
            fault = "the cell is empty" if is_blank(cell) else f"{quote(cell)} is no mode number"
            raise BadCell(f"{fault}. Number the modes 1, 2, 3 from the lowest.")
        return int(value)

    def _timestamp(self, cell: object, clock: str) -> np.datetime64 | None:
        is_whole = not clock or ":" in as_text(cell) or is_gap(clock) or is_gap(cell)
        return self.dates.read(cell if is_whole else f"{as_text(cell)} {clock}")

    def _add_notes(self, foreign: Sequence[Column]) -> None:
        notes = self.reading.notes
        if foreign:
            names = listing(column.name for column in foreign)
            notes.append(f"left out, as neither a known heading nor a sensor: {names}.")
        if skipped := sorted(self.body.skipped):
            notes.append(f"left out, as a title, comment or total: row {listing(skipped)}.")
        notes += [f"{remark} (row {listing(rows, 4)})." for remark, rows in self.remarks.items()]
        if not self.layout.wide and "mode" not in self.single:
            notes.append("there is no mode column, so modes are numbered in the order of the rows.")
        if converted := [c.name for c in self.layout.frequencies if c.heading.scale != 1]:
            self.reading.converted = True
            notes.append(f"converted to Hz: {listing(converted)}.")
        if (column := self.single.get("temperature")) and column.heading.offset:
            notes.append(f"converted to °C: {column.name}.")
