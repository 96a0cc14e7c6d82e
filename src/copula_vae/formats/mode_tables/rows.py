"""From a table whose columns are settled to a row for each mode."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from copula_vae.arrays import Array, Mask
from copula_vae.formats.headings import QUALITY, Role
from copula_vae.formats.mode_tables import labels as naming
from copula_vae.formats.mode_tables.columns import Layout
from copula_vae.formats.mode_tables.table import Column, Table
from copula_vae.formats.sentinels import blank_gap_codes, blank_sentinels, shapes_at
from copula_vae.formats.surveys import CONDITION, NoModes, Reading, Values, refuse_excess
from copula_vae.formats.tables.cells import as_text, at
from copula_vae.formats.tables.dates import read_times, with_clock
from copula_vae.formats.units import SAY_DEGREES, Quantity, to_celsius, to_damping_ratio
from copula_vae.text import listing, quote

MOST_WARNINGS = 3  # the latest, of a table of many surveys

Labels = list[str | None]  # of each row


class RowReader:
    def __init__(self, table: Table, layout: Layout, reading: Reading) -> None:
        self.table, self.layout, self.reading = table, layout, reading
        self.single, self.notes = layout.single, table.notes
        self.faults = dict(table.faults)  # each row's first
        self.origins: dict[str, list[Column]] = defaultdict(list)
        used = layout.used
        self.spare = [c for c in table.columns if c not in used and not c.is_empty]

    def read(self) -> Reading:
        layout, reading = self.layout, self.reading
        reading.labelled = bool(layout.labels)
        reading.numbered = layout.is_wide or Role.MODE in self.single
        labels = self._labels()
        if not (count := len(set(labels) - {None})):
            raise NoModes(f"{self.table.source}: holds no measurements. Add a row for each mode.")
        refuse_excess(self.table.source, count)
        parts = [self._frequencies(number) for number in layout.frequencies] or [{}]
        rows: dict[str, Any] = {
            "place": self.table.places,
            "label": labels,
            "number": self._numbers(labels),
        }
        rows |= self._shapes() | self._conditions(labels)
        if not reading.numbered:
            self._fault_restarts(labels, parts[0].get("frequency", np.nan), rows.get("shape"))
        rows["fault"] = np.array([*map(self.faults.get, range(len(labels)))], object)
        modes = pd.concat(pd.DataFrame(rows | part) for part in parts)
        reading.modes = modes.dropna(subset="label") if None in labels else modes
        for what, columns in (self.origins | {"labels": layout.labels}).items():
            if not all(column.is_empty for column in columns):
                ends = dict.fromkeys([columns[0].name, columns[-1].name])
                reading.origins[what] = (" to " if len(columns) > 2 else " and ").join(ends)
        reading.notes += self._notes()
        return reading

    def _labels(self) -> Labels:
        """Each row's survey, or None for a row of comments, of totals or of means."""
        places, layout = self.table.places, self.layout
        written = naming.written_labels(layout.labels, self.table)
        # Totals stand at the end and once each: a survey of several rows may be called "mean".
        is_text = np.zeros(len(places), bool)
        for row in range(len(places) - 1, 0, -1):
            if not naming.is_summary(written[row]) or written.count(written[row]) > 1:
                break
            is_text[row] = True
        mode = self.single.get(Role.MODE)
        values = [*(column for column, _ in layout.frequencies.values()), *layout.sensors]
        unnumbered = np.isnan((mode or values[0]).real) & (not layout.is_wide)
        for row in np.flatnonzero(unnumbered).tolist():
            is_empty = not any(column.cells[row].strip() for column in values)
            is_text[row] |= is_empty or bool(mode and naming.is_summary(mode.cells[row]))
        self._remark("left out, as a comment or total", is_text)
        own = np.where(is_text, "", np.array(written, object))
        labels = own if layout.is_wide else np.array(naming.carried_down(list(own)), "O")
        self._remark("a row without a label belongs to the one above", (labels != own) & ~is_text)
        labels = naming.spelt_alike(labels, mode.real) if mode else labels
        default = np.array(places if layout.is_wide else PurePath(self.reading.file).stem, object)
        labels = np.where(labels == "", default, labels)
        labels[is_text] = None
        return list(labels)

    def _numbers(self, labels: Labels) -> Array:
        if not (column := self.single.get(Role.MODE)):
            return naming.order_within(labels)
        is_whole = column.real % 1 == 0
        for row in np.flatnonzero(~is_whole).tolist():
            cell = as_text(column.cells[row])
            fault = f"{quote(cell)} is no mode number" if cell else "the cell is empty"
            self._fault(row, column, f"{fault}. Number the modes 1, 2, 3 from the lowest.")
        return np.where(is_whole, column.real, 0)

    def _frequencies(self, number: int | None) -> dict[str, object]:
        """The frequencies in Hz, with their standard deviations and damping."""
        column, quantity = self.layout.frequencies[number]
        hz = quantity.to_hz(self._real(column, "frequencies"))
        sd = quantity.sd_to_hz(column.numbers.sd, hz)
        if quantity is not Quantity.HZ:
            self.notes.append(f"converted from {quantity.words} to Hz: {column.name}.")
        # Standard deviations are headed as such, or follow under a bare `Std` or `±`.
        following = self.table.columns[self.table.columns.index(column) + 1 :][:1]
        sds = [c for c in self.table.having(Role.FREQUENCY_SD) if c.heading.number == number]
        sds += [c for c in following if c.role is Role.SD]
        for sd_column in sds[:1]:
            stated, heading = self._real(sd_column, "their sd"), sd_column.heading
            if heading.unit:
                stated = stated * hz / (100 if heading.unit == "%" else 1)
            else:
                stated = (heading.quantity or quantity).sd_to_hz(stated, hz)
            sd = np.where(np.isnan(stated), sd, stated)
        part = {"frequency": hz, "frequency_sd": sd, "column": f", {column.name}"}
        for other in [c for c in self._spare(Role.DAMPING) if c.heading.number == number][:1]:
            self.origins["damping"].append(other)
            is_percent = other.heading.unit == "%" or "%" in "".join(other.cells)
            part["damping"] = to_damping_ratio(other.real, is_percent)
        return part if number is None else part | {"number": number}

    def _shapes(self) -> dict[str, object]:
        """The shapes, with their standard deviations."""
        if not (columns := self.layout.sensors):
            return {}
        readings = np.transpose([self._values(column, "shapes") for column in columns])
        sensors = [column.heading.sensor for column in columns]
        shapes = shapes_at(readings, sensors, len(self.table.bridge.sensors), self.notes)
        sd = np.full(len(readings), np.nan)
        if column := self.single.get(Role.SHAPE_SD):
            sd = self._real(column, "the shapes' sd") / (100 if column.heading.unit == "%" else 1)
        elif inline := [c.numbers.sd for c in columns if not np.isnan(c.numbers.sd).all()]:
            spread = np.sqrt(np.ma.masked_invalid(np.square(inline)).mean(axis=0))
            sd = (spread / np.fmax.reduce(np.abs(shapes), axis=1)).filled(np.nan)
        return {"shape": shapes, "shape_sd": sd}

    def _conditions(self, labels: Labels) -> dict[str, Array]:
        """The time, the temperature, and whatever else has one value in each survey."""
        found, where = {}, self.table.where
        if column := self.single.get(Role.TIMESTAMP):
            self.origins["times"].append(column)
            clock = self.single.get(Role.TIME)
            with at(f"{where}, {column.name}"):
                cells = with_clock(column.cells, clock.cells) if clock else column.cells
                found["seconds"], _, faults = read_times(cells, self.table.date_order)
            for row, fault in faults.items():
                self._fault(row, column, fault)
        if column := self.single.get(Role.TEMPERATURE):
            values, unit = self._real(column, "temperatures"), column.heading.unit
            with at(f"{where}, {column.name}"):
                found["temperature"] = to_celsius(values, unit, SAY_DEGREES)
            if unit not in ("", "c"):
                self.notes.append(f"converted to °C: {column.name}.")
        for column in self._spare(Role.CONDITION, Role.TEMPERATURE):
            values = blank_gap_codes(column.numbers.values.real)
            if naming.by_survey(labels, values).nunique().max() == 1:
                self.origins["conditions"].append(column)
                found[CONDITION + (column.text or column.name)] = values
        return found

    def _spare(self, *roles: Role) -> list[Column]:
        return [column for column in self.spare if column.role in roles and column.is_numeric]

    def _values(self, column: Column, what: str) -> Values:
        self.origins[what].append(column)
        for row, cause in column.numbers.faults.items():
            self._fault(row, column, cause)
        return column.numbers.values

    def _real(self, column: Column, what: str) -> Array:
        values = self._values(column, what)
        for row in np.flatnonzero(abs(values.imag) > 0).tolist():
            self._fault(row, column, f"{quote(column.cells[row])} is complex. Give a real number.")
        return blank_sentinels(values.real, self.notes)

    def _fault(self, row: int, column: Column, cause: str) -> None:
        self.faults.setdefault(row, f"{self.table.places[row]}, {column.name}: {cause}")

    def _remark(self, remark: str, rows: Mask) -> None:
        if places := [self.table.places[row] for row in np.flatnonzero(rows)]:
            others = (place.removeprefix("row ") for place in places[1:])
            self.notes.append(f"{remark} ({listing([places[0], *others], 4)}).")

    def _fault_restarts(self, labels: Labels, frequencies: Any, shapes: Any) -> None:
        """Without mode numbers, a second survey would pass for higher modes of the first."""
        values = np.array(shapes if np.isnan(frequencies).all() and shapes else frequencies)
        for rows in naming.by_survey(labels).indices.values():
            if again := naming.starts_again(values[rows]):
                row = int(rows[again])
                self.faults.setdefault(row, f"{self.table.places[row]}: {naming.STARTS_AGAIN}")

    def _notes(self) -> Iterator[str]:
        read = {column for columns in self.origins.values() for column in columns}
        for column in (c for c in self.spare if c.text == "warning"):  # as `identify` writes it
            read.add(column)
            warnings = dict.fromkeys(map(as_text, dict.fromkeys(column.cells)))
            yield from list(filter(None, warnings))[-MOST_WARNINGS:]
        if spare := [c for c in self.spare if c not in read and c.text not in QUALITY]:
            yield f"left out, as not needed: {listing(column.name for column in spare)}."
        if not self.reading.numbered:
            yield "there is no mode column, so modes are numbered in the order of the file."
        yield from self.notes
