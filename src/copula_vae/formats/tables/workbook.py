"""Excel workbooks."""

import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError
from copula_vae.formats.cells import is_blank
from copula_vae.formats.file_types.npz import is_npz
from copula_vae.formats.file_types.registry import reading, register
from copula_vae.formats.headings import Vocabulary
from copula_vae.formats.joining import join
from copula_vae.formats.surveys import NoModes, Reading, refuse_unpacked_size
from copula_vae.formats.tables.blocks import Grid, Row
from copula_vae.formats.tables.read import no_header, read_grid
from copula_vae.text import fold, listing, quote


def is_workbook(path: Path, start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04") and not is_npz(path, start)


def read_workbook(data: bytes, path: Path, vocabulary: Vocabulary) -> list[Reading]:
    """The one sheet that holds modes, or the two that hold frequencies and their shapes."""
    titles, grids = load_sheets(data, path, vocabulary.options.sheet)
    sheets: dict[str, list[Reading]] = {}
    refusals: list[InputError] = []
    for title, grid in grids.items():
        part = f"sheet {quote(title)}" if len(titles) > 1 else ""
        try:
            sheets[title] = read_grid(grid, path, part, vocabulary)
        except NoModes as refusal:
            refusals.append(refusal)
        except InputError as error:
            advice = " If the modes are on another sheet, name it with --sheet."
            raise InputError(f"{error}{advice * (len(grids) > 1)}") from None
    if not sheets:
        raise refusals[0] if refusals else no_header(str(path), vocabulary)

    readings = [each for found in sheets.values() for each in found]
    join(readings)
    if sum(any(each.surveys for each in found) for found in sheets.values()) > 1:
        raise InputError(
            f"{path}: several sheets hold modes ({listing(map(quote, sheets), 20)}). "
            "Choose one with --sheet."
        )
    if others := [title for title in titles if title not in sheets]:
        read, unread = (listing(map(quote, names)) for names in (sheets, others))
        readings[0].notes.insert(0, f"read sheet {read}, and not {unread}.")
    return readings


def load_sheets(data: bytes, path: Path, wanted: str | None) -> tuple[list[str], dict[str, Grid]]:
    """The titles of all the sheets, and the cells of the `wanted` one or of all visible ones."""
    with reading(path):
        archive = zipfile.ZipFile(BytesIO(data))
        refuse_unpacked_size(path, sum(entry.file_size for entry in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path}: this archive is not an .xlsx workbook. "
                "Unpack it, or save it as .xlsx or CSV."
            )
        book = _Book(data, path)
        chosen = book.choose_sheets(wanted)
        return book.titles, {t: Grid(list(book.rows(t)), ragged=True) for t in chosen}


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

    def choose_sheets(self, wanted: str | None) -> list[str]:
        if wanted is None:
            return [t for t in self.titles if self.formulas[t].sheet_state == "visible"]
        if chosen := [title for title in self.titles if fold(title) == fold(wanted)]:
            return chosen[:1]
        raise InputError(
            f"{self.path}: there is no sheet {quote(wanted)}. "
            f"Pass --sheet one of {listing(map(quote, self.titles), 20)}."
        )

    def rows(self, title: str) -> Iterator[Row]:
        results = None
        for number, cells in enumerate(self.formulas[title].iter_rows(), 1):
            values = [_value(cell) for cell in cells]
            if any(cell.data_type == "f" for cell in cells):
                results = results or enumerate(self.results[title].iter_rows(), 1)
                saved = next(row for index, row in results if index == number)
                values = list(map(_result, cells, saved))
            if not all(map(is_blank, values)):
                yield Row(number, values)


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


register("modes", is_workbook, read_workbook)
