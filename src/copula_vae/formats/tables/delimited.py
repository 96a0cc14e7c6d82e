"""CSV, TSV and other delimited text."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.formats.cells import is_numeric
from copula_vae.formats.headings import Role, Vocabulary
from copula_vae.formats.surveys import Reading, refuse_record
from copula_vae.formats.tables.aligned import split_at_spaces, split_at_wide_gaps
from copula_vae.formats.tables.blocks import TITLE_ROWS, Grid, Row, find_blocks
from copula_vae.formats.tables.read import read_grid
from copula_vae.text import decode, is_garbled, quote

_DELIMITERS = ("\t", ";", "|", ",", " ", "  ")  # of two that do as well, the first is right
_SAMPLE = 3 * TITLE_ROWS  # lines
_PASS_ENCODING = "pass --encoding with its code page, such as cp1250, cp1251, gbk or shift_jis."


def read_delimited(data: bytes, path: Path, vocabulary: Vocabulary) -> list[Reading]:
    text, assumed = decode(data, path, vocabulary.options.encoding)
    lines = text.split("\n")
    if re.fullmatch(r'"?sep=.{1,2}', lines[0], flags=re.IGNORECASE):
        lines[0] = ""  # Excel's hint; the rows tell the same
    if _is_logger_record(lines, vocabulary):
        raise refuse_record(str(path))
    delimiter = max(_DELIMITERS, key=lambda each: _fitness(lines[:_SAMPLE], each, path, vocabulary))
    grid = Grid(_split(lines, delimiter, path), spaced=" " in delimiter, unfinished=len(lines))
    try:
        readings = read_grid(grid, path, "", vocabulary)
    except InputError as error:
        if assumed and is_garbled(str(error).removeprefix(str(path))):
            raise InputError(f"{error} If the text looks wrong, {_PASS_ENCODING}") from None
        raise
    for reading in readings if assumed else ():
        _question_encoding(reading, path)
    return readings


def _is_logger_record(lines: Sequence[str], vocabulary: Vocabulary) -> bool:
    """Campbell's TOA5 has its headings on the second line. A logger may log frequencies too."""
    if not lines[0].lstrip('"').startswith("TOA5"):
        return False
    headings = "".join(lines[1:2]).replace('"', "").split(",")
    return not any(vocabulary.read(heading).role is Role.FREQUENCY for heading in headings)


def _fitness(
    lines: Sequence[str], delimiter: str, path: Path, vocabulary: Vocabulary
) -> tuple[int, int, int]:
    """How well a delimiter cuts: by the rows of numbers that then agree with their header."""
    try:
        blocks = find_blocks(Grid(_split(lines, delimiter, path, whole=False)), vocabulary)
    except InputError:
        return 0, 0, 0
    agreeing = {True: 0, False: 0}  # by whether the rows have several cells
    for block in blocks:
        is_bare = not block.header or (block.width == 1 and delimiter != ",")
        for row in block.rows:
            rest = [cell for cell in row.cells[1:] if cell]
            is_clean = bool(rest) and all(map(is_numeric, rest))
            if is_clean if is_bare else block.agrees(row) and any(map(is_numeric, row.cells)):
                agreeing[len(row.cells) > 1] += 1
            elif len(row.cells) == 1 and block.header and is_numeric(row.cells[0]):
                agreeing[False] += block.width == 1
    headings = [vocabulary.read(text) for b in blocks if b.header for text in b.headings]
    known = sum(heading.sure and heading.role is not Role.UNUSED for heading in headings)
    return agreeing[True], known, agreeing[False]


def _split(lines: Sequence[str], delimiter: str, path: Path, whole: bool = True) -> list[Row]:
    """The rows with content. Lines that are not the `whole` file may end within quotes."""
    if delimiter == " ":
        return split_at_spaces(lines)
    if delimiter == "  ":
        return split_at_wide_gaps(lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, number = [], 1
    try:
        for cells in reader:
            # A quote that is never closed swallows every row after it.
            if whole and number < reader.line_num == len(lines) and cells[-1][-1:] == "\n":
                raise csv.Error
            if any(map(str.strip, cells)):
                rows.append(Row(number, cells))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, row {number}: a quotation mark is never closed, or a cell is far too long. "
            "Correct the row."
        ) from None
    return rows


def _question_encoding(reading: Reading, path: Path) -> None:
    """Of what is kept, only labels depend on the code page; numbers are the same in all."""
    labels = {label: s.place for label, s in reading.surveys.items() if label != path.stem}
    for label, place in labels.items():
        if is_garbled(label):
            raise InputError(
                f"{reading.source}, {place}: the encoding is neither UTF-8 nor Western European, "
                f"which gives {quote(label)}. Save the file as UTF-8, or {_PASS_ENCODING}"
            )
    shown = (*labels, *reading.origins.values())
    if accented := next((word for word in shown if not word.isascii()), None):
        reading.notes.append(
            "the text is not UTF-8, and was read as Western European (cp1252). "
            f"If {quote(accented)} looks wrong, {_PASS_ENCODING}"
        )
