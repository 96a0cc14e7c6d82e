"""Excel workbooks through openpyxl. pandas would make gaps of errors and uncalculated formulas."""

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError
from copula_vae.formats.file_types.npz import is_npz
from copula_vae.formats.file_types.registry import register
from copula_vae.formats.surveys import refuse_unpacked_size


def is_workbook(path: Path, start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04") and not is_npz(path, start)


def read_workbook(data: bytes, path: Path) -> dict[str, tuple[bool, Iterator[list[object]]]]:
    """Whether each sheet is visible, and its rows, by its title."""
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
        sheet.title: (sheet.sheet_state == "visible", _rows(sheet, results[sheet.title]))
        for sheet in formulas.worksheets
    }


def _rows(sheet: Any, results: Any) -> Iterator[list[object]]:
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


register("sheets", is_workbook, read_workbook)
