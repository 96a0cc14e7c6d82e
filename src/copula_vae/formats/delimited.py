"""CSV, TSV and other delimited text."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.formats.grid import Grid, Row, find_header, no_header
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.formats.surveys import Reading
from copula_vae.formats.table import read_table
from copula_vae.text import decode, is_garbled, quote

_DELIMITERS = ",;\t| "


def read_delimited(data: bytes, path: Path, names: SensorNames, options: ReadOptions) -> Reading:
    text, assumed = decode(data, path, options.encoding)
    lines = text.split("\n")
    if re.fullmatch(r'"?sep=.{1,2}', lines[0], flags=re.IGNORECASE):
        lines[0] = ""  # Excel's hint; the header tells the same

    # The right delimiter is the one that cuts some row into the most known headings.
    candidates, errors = [], []
    for delimiter in _DELIMITERS:
        grid = Grid(str(path), partial(_rows, lines, delimiter, path), unfinished=len(lines))
        try:
            if header := find_header(grid, names):
                candidates.append((header, grid))
        except InputError as error:
            errors.append(error)
    if not candidates:
        raise errors[0] if len(errors) == len(_DELIMITERS) else no_header(str(path), names)
    header, grid = max(candidates, key=lambda candidate: candidate[0].score)

    reading = read_table(grid, header.row, path.stem, names, options)
    if assumed:
        places = {label: s.place for label, s in reading.surveys.items() if label != path.stem}
        headings = next(cells for number, cells in grid.rows() if number == header.row)
        places |= {str(heading): f"row {header.row}" for heading in headings}
        _question_encoding(places, reading)
    return reading


def _question_encoding(places: dict[str, str], reading: Reading) -> None:
    """Only labels and headings depend on the code page; numbers are the same in all of them."""
    advice = "pass --encoding with its code page, such as cp1250, cp1251, gbk or shift_jis."
    for word, place in places.items():
        if is_garbled(word):
            raise InputError(
                f"{reading.source}, {place}: the encoding is neither UTF-8 nor Western European, "
                f"which gives {quote(word)}. Save the file as UTF-8, or {advice}"
            )
    if accented := next((word for word in places if not word.isascii()), None):
        reading.notes.append(
            "the text is not UTF-8, and was read as Western European (cp1252). "
            f"If {quote(accented)} looks wrong, {advice}"
        )


def _rows(lines: list[str], delimiter: str, path: Path) -> Iterator[Row]:
    if delimiter == " ":
        source = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        source = (line + "\n" for line in lines)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows every row after it.
            if (
                reader.line_num > number
                and reader.line_num == len(lines)
                and cells[-1][-1:] == "\n"
            ):
                raise csv.Error
            if any(map(str.strip, cells)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, row {number}: a quotation mark is never closed, or a cell is far too long. "
            "Correct the row."
        ) from None
