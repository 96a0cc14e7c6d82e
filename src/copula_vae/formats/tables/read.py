"""The tables of a file: delimited text, a workbook, or stored data frames."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from copula_vae.errors import InputError
from copula_vae.formats.file_types.registry import detect_format, reading
from copula_vae.formats.tables import workbook  # noqa: F401  (it registers itself)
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
    """Each is as wide as any above it, since a sheet's rows leave off their last empty cells."""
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
