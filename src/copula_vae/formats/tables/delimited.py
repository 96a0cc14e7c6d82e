"""Text as rows of cells: the `csv` module cuts at a delimiter, and pandas cuts aligned columns."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from copula_vae.errors import InputError
from copula_vae.formats.tables.blocks import TITLE_ROWS, Block, Row, Weigh, find_blocks
from copula_vae.formats.tables.cells import is_value

SAMPLE = 3 * TITLE_ROWS  # lines that show the delimiter
ALIGNED = "aligned"

# Spaces within a cell: after a comment's mark, before a unit, and in "x = 2 y = 1" or "4 ± 0.1".
_TIGHT = r"(?<=^[#%!]) +| (?=[=±]|y=|[(\[][^\d.-]|hz\b)|(?<=[=±]) |(?<=mode) (?=shape)"
# And between a date and its time, or the words of "Mode 1" or "Natural frequency".
_PHRASE = (
    r"(?<=\d) (?=\d\d?:\d\d|[ap]m\b)|(?<=mode) (?=\d+\b)| (?=n[or]\b|number|ratio)"
    r"|(?:(?<=natural)|(?<=modal)|(?<=damped)|(?<=measured)|(?<=angular)|(?<=std\.)) "
)
# The ways to cut at spaces: those that are within a cell, and those that part cells.
_SPACES = {
    "wide gaps": (_TIGHT, r"[ \t]{2,}|\t"),
    "words": (_TIGHT, r"[ \t]+"),
    "phrases": (f"{_TIGHT}|{_PHRASE}", r"[ \t]+"),
}
# Excel's hint at the delimiter, and a label before the headings, as in "#Fields: time, x".
_PREFIX = re.compile(r'(?i)^"?sep=.{1,2}$|^[#%;!] ?(?:headers?|columns|fields)[:,;\t] *')


def cut_text(lines: list[str], path: Path, weigh: Weigh) -> tuple[list[Block], str]:
    """The tables, and the delimiter: a character, or the name of a way to cut at spaces."""
    lines[:SAMPLE] = sample = [_PREFIX.sub("", line) for line in lines[:SAMPLE]]
    text = "\n".join(sample)
    # The first option wins a tie.
    options = [mark for mark in "\t;|," if mark in text] or [","]
    options += ["wide gaps", ALIGNED] * ("  " in text) + ["words", "phrases"] * (" " in text)
    delimiter = max(options, key=lambda option: _score(sample, option, weigh))
    try:
        return find_blocks(_rows(lines, delimiter), weigh), delimiter
    except csv.Error as error:
        raise InputError(
            f"{path}, {error}: a quotation mark is never closed, or a cell is far too long. "
            "Correct the row."
        ) from None


def _score(lines: Sequence[str], delimiter: str, weigh: Weigh) -> tuple[int, int]:
    """The count of values in rows of full width (thrice under a header), then of headings."""
    rows: list[Row] = []
    with suppress(csv.Error):  # the sample may end within quotes
        rows.extend(_rows(lines, delimiter))
    blocks = find_blocks(rows, weigh)
    values = sum(
        sum(map(is_value, row.cells)) * (3 if block.header else 1)
        for block in blocks
        for row in block.rows
        if block.agrees(row)
    )
    return values, sum(block.weight for block in blocks)


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    if delimiter == ALIGNED:
        lines = _aligned(lines)
    elif delimiter in _SPACES:
        within, between = (re.compile(pattern, re.IGNORECASE) for pattern in _SPACES[delimiter])
        lines = [between.sub("\t", within.sub("\xa0", line.strip())) for line in lines]
    mark = delimiter if len(delimiter) == 1 else "\t"
    reader = csv.reader((line + "\n" for line in lines), delimiter=mark, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows every row after it.
            if number < reader.line_num == len(lines) and cells[-1][-1:] == "\n":
                raise csv.Error
            if any(map(str.strip, cells)):
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        raise csv.Error(f"row {number}") from None


def _aligned(lines: Sequence[str]) -> list[str]:
    """The lines with tabs between their columns, where a cell may be blank. Titles stay whole."""
    usual = np.median([len(line.split()) for line in lines if line.strip()])
    laid_out = [
        i for i, line in enumerate(lines) if len(line.split()) >= usual or "  " in line.strip()
    ]
    text = "\n".join(re.sub(r"(?<=[^\W\d]) (?=\S)", "·", lines[i]) for i in laid_out)
    frame = pd.read_fwf(
        io.StringIO(text), header=None, dtype=str, na_filter=False, infer_nrows=len(lines)
    )
    cut = dict(zip(laid_out, map("\t".join, frame.to_numpy()), strict=False))
    return [cut.get(i, line).replace("·", " ") for i, line in enumerate(lines)]
