"""A table's headings, and its rows of data without the text around them."""

import re
from collections.abc import Iterator, Sequence
from itertools import dropwhile, zip_longest

from copula_vae.formats.cells import as_text, is_blank, is_gap
from copula_vae.formats.columns import Column, lay_out
from copula_vae.formats.grid import Grid, Row
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.text import fold

SUMMARIES = frozenset({"total", "totals", "sum", "mean", "average", "median", "min", "max", "std"})
_UNIT = re.compile(r"[(\[]? ?(k?hz|rad/s(ec)?|(°|deg ?)?[cfk]|m?m|m?g|m/s\^?2) ?[)\]]?")
_STARTS_NUMBER = re.compile(r"[\s'(+\-−.,]*\d")


class TableBody:
    def __init__(self, grid: Grid, header_row: int, names: SensorNames) -> None:
        self.grid = grid
        header = self._header(header_row)
        headings = _headings(*(cells for _, cells in header))
        self.width = len(headings)
        self.layout = lay_out(headings, names, f"{grid.source}, row {header_row}")
        self._mode = self.layout.single.get("mode")
        self.values = [c.position for c in (*self.layout.frequencies, *self.layout.sensors)]
        self.skipped: set[int] = set()  # rows that hold neither headings nor data
        self._data: set[int] = set()
        # Files that were joined end to end repeat their header.
        repeats = [_unmarked(cells) for _, cells in header]
        for number, cells in grid.rows():
            if _unmarked(cells) not in repeats:
                is_text = number < header_row or self._is_comment(cells)
                (self.skipped if is_text else self._data).add(number)
        self._settle_label()
        self._settle_time()

    def rows(self) -> Iterator[Row]:
        return (row for row in self.grid.rows() if row[0] in self._data)

    def cells(self, *columns: Column | None) -> Iterator[object]:
        """The cells of those of the columns that exist, row by row."""
        positions = [column.position for column in columns if column]
        for _, cells in self.rows() if positions else ():
            yield from (cells[position] for position in positions if position < len(cells))

    def _header(self, header_row: int) -> list[Row]:
        """The row of headings and, if there is one, the row of units under it."""
        rows = dropwhile(lambda row: row[0] < header_row, self.grid.rows())
        headings, below = next(rows), next(rows, (0, ()))
        has_unit = any(_UNIT.fullmatch(fold(str(cell))) for cell in below[1])
        is_units = has_unit and not any(map(_starts_number, below[1]))
        return [headings, below] if is_units else [headings]

    def _is_comment(self, cells: Sequence[object]) -> bool:
        """Whether a row is text between or below the data."""
        has_mode = self._mode is not None and self._mode.position < len(cells)
        mode = fold(as_text(cells[self._mode.position])) if self._mode and has_mode else ""
        if mode.rstrip(":") in SUMMARIES:
            return True
        values = (cells[position] for position in self.values if position < len(cells))
        if _starts_number(mode.removeprefix("mode")) or any(map(_starts_number, values)):
            return False
        first = str(cells[0]).strip()
        is_alone = sum(not is_blank(cell) for cell in cells) == 1
        is_empty = all(is_blank(cells[p]) for p in self.values if p < len(cells))
        return (
            first.startswith(("#", "%", "//"))
            or (is_alone and (" " in first or len(cells) == 1 < self.width))
            or (is_empty and not self.layout.wide)
        )

    def _settle_label(self) -> None:
        single = self.layout.single
        if all(map(is_blank, self.cells(single.get("measurement")))):
            single.pop("measurement", None)

    def _settle_time(self) -> None:
        """A column headed time holds the time of day beside a date, or else whole timestamps."""
        single = self.layout.single
        if "time" not in single:
            return
        first = str(next((cell for cell in self.cells(single["time"]) if not is_gap(cell)), ""))
        if "timestamp" not in single and re.search(r"\d[/.-]\w+[/.-]\d", first):
            single["timestamp"] = single.pop("time")
        elif "timestamp" not in single or not re.match(r"\s*\d{1,2}:\d\d", first):
            self.layout.foreign.append(single.pop("time"))


def _headings(cells: Sequence[object], units: Sequence[object] = ()) -> list[str]:
    headings = [as_text(cell) for cell in cells]
    headings[0] = headings[0].lstrip("#% ")
    return [
        heading if is_gap(unit) or not heading else f"{heading} ({as_text(unit).strip('()[]')})"
        for heading, unit in zip_longest(headings, units[: len(headings)])
    ]


def _unmarked(cells: Sequence[object]) -> list[object]:
    return [str(cells[0]).lstrip("\ufeff"), *cells[1:]]


def _starts_number(cell: object) -> bool:
    return bool(_STARTS_NUMBER.match(cell)) if isinstance(cell, str) else type(cell) in (int, float)
