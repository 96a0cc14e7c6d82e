"""The tables of a file: delimited text, a workbook, or stored data frames."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from copula_vae.errors import InputError
from copula_vae.formats.file_types.npz import is_npz
from copula_vae.formats.file_types.registry import detect_format, reading, register
from copula_vae.formats.surveys import refuse_unpacked_size
from copula_vae.formats.tables.blocks import Block, Row, Weigh, find_blocks
from copula_vae.formats.tables.cells import as_text
from copula_vae.formats.tables.delimited import cut_text
from copula_vae.text import decode, fold, listing, quote


class Sheet(NamedTuple):
    title: str
    blocks: list[Block]  # none if it is hidden, or another was asked for
    delimiter: str = ""  # of text
    unfinished: int = 0  # its last row, if no line end follows it
    notes: tuple[str, ...] = ()


def read_sheets(
    data: bytes, path: Path, weigh: Weigh, encoding: str | None, wanted: str | None = None
) -> list[Sheet]:
    """A workbook's sheets or a store's frames, or the one sheet that a text file is."""
    known = detect_format(path, "sheets", data)
    if not known:
        text, is_assumed = decode(data, path, encoding)
        note = (
            "the text is not UTF-8, and was read as Western European (cp1252). If a name looks "
            "wrong, pass --encoding with its code page, such as cp1250, cp1251, gbk or shift_jis."
        )
        lines = text.split("\n")
        return [Sheet("", *cut_text(lines, path, weigh), len(lines), (note,) * is_assumed)]
    with reading(path):
        if known.content == "frames":
            sheets = {name: (True, _frame_rows(own)) for name, own in known.read(path).items()}
        else:
            sheets = known.read(data, path)
        chosen = [title for title, (is_visible, _) in sheets.items() if is_visible]
        if wanted and not (chosen := [title for title in sheets if fold(title) == fold(wanted)]):
            raise InputError(
                f"{path}: there is no sheet {quote(wanted)}. "
                f"Pass --sheet one of {listing(map(quote, sheets), 20)}."
            )
        return [
            Sheet(title, find_blocks(_as_text(rows), weigh) if title in chosen else [])
            for title, (_, rows) in sheets.items()
        ]


def _frame_rows(frames: Iterator[pd.DataFrame]) -> Iterator[Iterable[object]]:
    whole = pd.concat(frames)
    yield whole.columns
    yield from whole.astype(object).where(whole.notna(), None).to_numpy()


def _as_text(rows: Iterable[Iterable[object]]) -> Iterator[Row]:
    """Rows of text, padded to the widest so far, as a sheet leaves off its last empty cells."""
    width = 0
    for number, values in enumerate(rows, 1):
        # A fourth decimal keeps the number 1.234 from passing for text with a thousands mark.
        cells = [
            re.sub(r"\.\d{3}$", r"\g<0>0", as_text(v)) if isinstance(v, float) else as_text(v)
            for v in values
        ]
        width = max(width, len(cells))
        if any(cells):
            yield Row(number, cells + [""] * (width - len(cells)))


def _is_workbook(path: Path, start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04") and not is_npz(path, start)


def _read_workbook(data: bytes, path: Path) -> dict[str, tuple[bool, Iterator[list[object]]]]:
    """Whether each sheet is visible, and its rows, by its title.

    pandas would make gaps of errors and of formulas that were never calculated.
    """
    import openpyxl

    archive = zipfile.ZipFile(BytesIO(data))
    refuse_unpacked_size(path, sum(entry.file_size for entry in archive.infolist()))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(
            f"{path}: this archive is not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
        )
    load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    formulas, results = (load(BytesIO(data), data_only=saved) for saved in (False, True))
    return {
        sheet.title: (sheet.sheet_state == "visible", _sheet_rows(sheet, results[sheet.title]))
        for sheet in formulas.worksheets
    }


def _sheet_rows(sheet: Any, results: Any) -> Iterator[list[object]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    results.reset_dimensions()
    calculated = enumerate(results.iter_rows())
    for index, cells in enumerate(sheet.iter_rows()):
        has_formula = any(cell.data_type == "f" for cell in cells)
        saved = next(row for at, row in calculated if at == index) if has_formula else cells
        yield list(map(_shown, cells, saved))


def _shown(cell: Any, saved: Any) -> object:
    # A formula that was never calculated stays as its text, so as not to pass for a gap.
    if cell.data_type == "f" and saved.value is None and saved.data_type not in ("s", "str"):
        return getattr(cell.value, "text", cell.value)
    # A label such as 007 is often the number 7, shown with leading zeros.
    if type(saved.value) is int and re.fullmatch("00+", saved.number_format):
        return str(saved.value).zfill(len(saved.number_format))
    return saved.value


register("sheets", _is_workbook, _read_workbook)
