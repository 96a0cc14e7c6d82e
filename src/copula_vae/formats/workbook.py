"""Excel workbooks."""

import re
import warnings
from collections.abc import Iterator
from functools import cached_property, partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError
from copula_vae.formats.archive import members
from copula_vae.formats.cells import is_blank
from copula_vae.formats.grid import TITLE_ROWS, Grid, Row, find_header, no_header
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.formats.surveys import Reading
from copula_vae.formats.table import read_table
from copula_vae.text import fold, listing, quote


def read_workbook(data: bytes, path: Path, names: SensorNames, options: ReadOptions) -> Reading:
    if "xl/workbook.xml" not in members(data, path):
        raise InputError(
            f"{path}: this archive is not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of every style that it does not keep
            book = _Book(data, path)
            title = book.choose_sheet(names, options.sheet)
            rows = list(book.rows(title))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{path}: the workbook is damaged ({error}). Save it again.") from error

    others = [other for other in book.titles if other != title]
    source = f"{path}, sheet {quote(title)}" if others else str(path)
    grid = Grid(source, partial(iter, rows), ragged=True)
    if not (header := find_header(grid, names)):
        raise no_header(source, names)
    reading = read_table(grid, header.row, path.stem, names, options)
    reading.source = str(path)
    if others:
        reading.notes.append(f"read sheet {quote(title)}, and not {listing(map(quote, others))}.")
    return reading


class _Book:
    def __init__(self, data: bytes, path: Path) -> None:
        self.data, self.path = data, path
        self.formulas = self._open(data_only=False)
        self.titles = [sheet.title for sheet in self.formulas.worksheets]

    def _open(self, data_only: bool) -> Any:
        import openpyxl

        book = openpyxl.load_workbook(
            BytesIO(self.data), read_only=True, data_only=data_only, keep_links=False
        )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size
        return book

    @cached_property
    def results(self) -> Any:
        """The same workbook, with each formula's saved result in its place."""
        return self._open(data_only=True)

    def choose_sheet(self, names: SensorNames, wanted: str | None) -> str:
        everything = listing(map(quote, self.titles), 20)
        if wanted is not None:
            for title in self.titles:
                if fold(title) == fold(wanted):
                    return str(title)
            raise InputError(
                f"{self.path}: there is no sheet {quote(wanted)}. Pass --sheet one of {everything}."
            )
        tables = []
        for title in self.titles:
            top = list(islice(self.rows(title), TITLE_ROWS + 1))
            header = find_header(Grid("", partial(iter, top)), names)
            if header and self.formulas[title].sheet_state == "visible":
                tables.append((title, header.score))
        # One known word in a sheet of notes does not make it a table.
        best = max((score for _, score in tables), default=0)
        titles = [title for title, score in tables if score >= min(best, 4)]
        if len(titles) > 1:
            raise InputError(
                f"{self.path}: several sheets hold modes ({listing(map(quote, titles), 20)}). "
                "Choose one with --sheet."
            )
        if not titles:
            raise no_header(str(self.path), names)
        return str(titles[0])

    def rows(self, title: str) -> Iterator[Row]:
        results = None
        for number, cells in enumerate(self.formulas[title].iter_rows(), 1):
            values = [_value(cell) for cell in cells]
            if any(cell.data_type == "f" for cell in cells):
                results = results or enumerate(self.results[title].iter_rows(), 1)
                saved = next(row for index, row in results if index == number)
                values = list(map(_result, cells, saved))
            if not all(map(is_blank, values)):
                yield number, values


def _value(cell: Any) -> object:
    value = cell.value
    # A label such as 007 is often the number 7, shown with leading zeros.
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return value


def _result(formula: Any, saved: Any) -> object:
    """A formula that was never calculated stays as its text, so as not to pass for a gap."""
    if formula.data_type == "f" and saved.value is None and saved.data_type not in ("s", "str"):
        return str(getattr(formula.value, "text", formula.value))
    return _value(saved)
