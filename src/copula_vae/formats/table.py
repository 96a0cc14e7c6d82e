"""From the rows of a table to measurements."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, time
from itertools import dropwhile, takewhile, zip_longest
from typing import TypeVar

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.cells import BadCell, Numbers, is_gap
from copula_vae.formats.columns import Column, Layout, lay_out
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.grid import Grid, Row, is_blank
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.records import ModeRecord, Reading, Survey, refuse_excess
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.physics.text import fold, listing, quote, tidy

T = TypeVar("T")
_UNIT = re.compile(r"[(\[]? ?(k?hz|rad/s(?:ec)?|(?:°|deg ?)?[cfk]) ?[)\]]?")


def read_table(
    grid: Grid, header_row: int, default_label: str, names: SensorNames, options: ReadOptions
) -> Reading:
    return _Table(grid, header_row, default_label, names, options).read()


class _Table:
    def __init__(
        self,
        grid: Grid,
        header_row: int,
        default_label: str,
        names: SensorNames,
        options: ReadOptions,
    ) -> None:
        self.grid, self.default_label, self.n_sensors = (
            grid,
            default_label,
            len(names.bridge.sensors),
        )
        self.reading = Reading(grid.source)
        self.skipped = [n for n, _ in takewhile(lambda row: row[0] < header_row, grid.rows())]
        self.header_rows, headings, self.last_header_row = _header(grid, header_row)
        self.width = len(headings)
        self.layout: Layout = lay_out(headings, names, f"{grid.source}, row {header_row}")
        single = self.layout.single
        self.frequencies = [single["frequency"]] if "frequency" in single else self.layout.wide
        self.values = [*self.frequencies, *self.layout.sensors]
        self.sensor_indices = [column.heading.key for column in self.layout.sensors]
        numeric = [*self.values, *filter(None, [single.get("temperature")])]
        self.numbers = Numbers(self._cells(numeric), options.decimal)
        self._settle_clock()
        dated = [single["timestamp"]] if "timestamp" in single else []
        self.dates = Dates(self._cells(dated), options.date_order)
        self.remarks: dict[str, list[int]] = defaultdict(list)  # a note, and the rows it is about

    def _settle_clock(self) -> None:
        """A column headed time holds the time of day beside a date, or else whole timestamps."""
        single = self.layout.single
        if "time" not in single:
            return
        first = next((c for c in self._cells([single["time"]]) if not is_gap(c)), "")
        is_clock = bool(re.match(r"\s*\d{1,2}:\d\d", str(first)))
        if "timestamp" not in single and re.search(r"\d[/.-]\w+[/.-]\d", str(first)):
            single["timestamp"] = single.pop("time")
        elif "timestamp" not in single or not is_clock:
            self.layout.foreign.append(single.pop("time"))

    def _body(self) -> Iterator[Row]:
        rows = dropwhile(lambda row: row[0] <= self.last_header_row, self.grid.rows())
        # Files that were joined end to end repeat their header.
        return (row for row in rows if _as_header(row[1]) not in self.header_rows)

    def _cells(self, columns: Sequence[Column]) -> Iterator[object]:
        positions = [column.position for column in columns]
        for _, cells in self._body() if columns else ():
            yield from (cells[position] for position in positions if position < len(cells))

    def read(self) -> Reading:
        surveys, label = self.reading.surveys, None
        used: set[int] = set()
        for number, written in self._body():
            cells = [*written, *[None] * (self.width - len(written))]
            if self._is_comment(cells, len(written)):
                self.skipped.append(number)
                continue
            used.update(c.position for c in self.layout.foreign if not is_blank(cells[c.position]))
            label = self._label(cells, number, label)
            if label not in surveys:
                surveys[label] = Survey(place=f"row {number}")
                refuse_excess(self.grid.source, len(surveys))
            try:
                self._check_width(written, number)
                self._add_row(surveys[label], cells, number)
            except BadCell as fault:
                surveys[label].fault = surveys[label].fault or str(fault)
        self._add_notes([column for column in self.layout.foreign if column.position in used])
        return self.reading

    def _is_comment(self, cells: Sequence[object], written: int) -> bool:
        """Text between or below the rows: nothing in it is, or stands for, a number of ours."""
        mode = self.layout.single.get("mode")
        ours = [cells[column.position] for column in ([mode] if mode else []) + self.values]
        if any(_starts_number(cell) for cell in ours):
            return False
        if mode and re.fullmatch(r"mode ?\d+", fold(str(ours[0]))):
            return False
        is_marked = str(cells[0]).lstrip().startswith(("#", "%", "//"))
        is_prose = sum(not is_blank(cell) for cell in cells) == 1 and " " in str(cells[0]).strip()
        is_empty_mode = mode is not None and all(map(is_blank, ours))
        return is_marked or is_prose or is_empty_mode or written == 1 < self.width

    def _label(self, cells: Sequence[object], number: int, previous: str | None) -> str:
        single = self.layout.single
        if "measurement" in single:
            label = as_text(cells[single["measurement"].position])
        else:
            parts = (
                cells[single[role].position] for role in ("timestamp", "time") if role in single
            )
            label = " ".join(map(as_text, parts)).strip()
        if label:
            return label
        if self.layout.wide:
            return f"row {number}"
        if previous not in (None, self.default_label):
            self.remarks["a row without a label belongs to the measurement above"].append(number)
        return previous or self.default_label

    def _check_width(self, cells: Sequence[object], number: int) -> None:
        """A cell too many or too few moves its neighbours under the wrong headings."""
        if not all(map(is_blank, cells[self.width :])):
            raise BadCell(
                f"row {number}: has {len(cells)} cells, but the header has {self.width}. Look for "
                "a missing heading, or a decimal comma or label that needs quotes around it."
            )
        for columns in () if self.grid.ragged else (self.layout.sensors, self.layout.wide):
            if columns and columns[0].position < len(cells) <= columns[-1].position:
                raise BadCell(
                    f"row {number}: has {len(cells)} cells, but the header has {self.width}, so "
                    "it is not clear which are missing. Keep an empty cell for each."
                )

    def _add_row(self, survey: Survey, cells: Sequence[object], number: int) -> None:
        single, place = self.layout.single, f"row {number}"

        def read(column: Column, parse: Callable[..., T], *arguments: str) -> T:
            try:
                return parse(cells[column.position], *arguments)
            except BadCell as cause:
                raise BadCell(f"{place}, {column.name}: {cause}") from None
            except AmbiguousDate as cause:
                raise InputError(f"{self.grid.source}, {place}, {column.name}: {cause}") from None

        def quantity(column: Column, unit: str) -> float:
            heading = column.heading
            value = read(column, self.numbers.real, unit if heading.scale == 1 else "")
            return value * heading.scale + heading.offset

        for column in self.layout.wide:
            where = f"{place}, {column.name}"
            record = ModeRecord(column.heading.key, quantity(column, "hz"), None, where, where)
            survey.modes.append(record)
        if not self.layout.wide:
            mode = read(single["mode"], self._mode) if "mode" in single else len(survey.modes) + 1
            frequency, where = math.nan, place
            for column in self.frequencies:
                frequency, where = quantity(column, "hz"), f"{place}, {column.name}"
            readings = np.array([read(column, self.numbers.any) for column in self.layout.sensors])
            shape = np.full(self.n_sensors, np.nan, dtype=readings.dtype)
            shape[self.sensor_indices] = readings
            survey.modes.append(ModeRecord(mode, frequency, shape, place, where))

        if "temperature" in single:
            temperature = quantity(single["temperature"], "°c")
            if math.isnan(survey.temperature):
                survey.temperature = temperature
            elif abs(temperature - survey.temperature) > 0:
                self.remarks["a measurement has two temperatures; its first is used"].append(number)
        if "timestamp" in single:
            clock = as_text(cells[single["time"].position]) if "time" in single else ""
            timestamp = read(single["timestamp"], self._timestamp, clock)
            if survey.timestamp is None:
                survey.timestamp = timestamp
            elif timestamp not in (None, survey.timestamp):
                self.remarks["a measurement has two timestamps; its first is used"].append(number)

    def _mode(self, cell: object) -> int:
        try:
            value = self.numbers.real(
                fold(cell).removeprefix("mode") if isinstance(cell, str) else cell
            )
        except BadCell:
            value = math.nan
        if not value.is_integer():
            what = (
                "the mode number is missing"
                if is_blank(cell)
                else f"{quote(cell)} is no mode number"
            )
            raise BadCell(f"{what}. Number the modes 1, 2, 3 from the lowest.")
        return int(value)

    def _timestamp(self, cell: object, clock: str) -> np.datetime64 | None:
        has_clock = ":" in as_text(cell) or is_gap(clock) or is_gap(cell)
        return self.dates.read(cell if has_clock else f"{as_text(cell)} {clock}")

    def _add_notes(self, foreign: Sequence[Column]) -> None:
        notes = self.reading.notes
        if foreign:
            names = listing(column.name for column in foreign)
            notes.append(f"left out, as neither a known heading nor a sensor: {names}.")
        if self.skipped:
            notes.append(f"left out, as text outside the table: row {listing(self.skipped)}.")
        notes += [f"{remark} (row {listing(rows, 4)})." for remark, rows in self.remarks.items()]
        if not self.layout.wide and "mode" not in self.layout.single:
            notes.append("there is no mode column, so modes are numbered in the order of the rows.")
        if converted := [column.name for column in self.frequencies if column.heading.scale != 1]:
            self.reading.converted = True
            notes.append(f"converted to Hz: {listing(converted)}.")
        if (column := self.layout.single.get("temperature")) and column.heading.offset:
            notes.append(f"converted to °C: {column.name}.")


def _header(grid: Grid, header_row: int) -> tuple[list[Sequence[object]], list[str], int]:
    """The header's rows as written, its headings with any row of units joined on, and its end."""
    rows = dropwhile(lambda row: row[0] < header_row, grid.rows())
    _, cells = next(rows)
    headings = [as_text(cell) for cell in cells]
    headings[0] = headings[0].lstrip("#% ")
    below, units = next(rows, (0, ()))
    if any(map(_starts_number, units)) or not any(_UNIT.fullmatch(fold(str(u))) for u in units):
        return [_as_header(cells)], headings, header_row
    joined = [
        heading if is_gap(unit) or not heading else f"{heading} ({as_text(unit).strip('()[]')})"
        for heading, unit in zip_longest(headings, units[: len(headings)])
    ]
    return [_as_header(cells), _as_header(units)], joined, below


def _as_header(cells: Sequence[object]) -> Sequence[object]:
    return [str(cells[0]).lstrip("\ufeff"), *cells[1:]]


def _starts_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(re.match(r"[\s'(+\-−.,]*\d", cell))
    return isinstance(cell, int | float)


def as_text(cell: object) -> str:
    """A cell as its owner sees it."""
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else tidy(str(cell))
