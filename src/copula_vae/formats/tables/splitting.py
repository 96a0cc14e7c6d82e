"""Cutting text into cells, for tables of modes, weather logs and records alike."""

import csv
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.formats.tables.aligned import split_at_spaces, split_at_wide_gaps
from copula_vae.formats.tables.blocks import TITLE_ROWS, Grid, Row
from copula_vae.text import decode

# How well the rows that a delimiter gives suit the reader; the highest is chosen.
Fitness = Callable[[list[Row], str], tuple[int, ...]]

_DELIMITERS = ("\t", ";", "|", ",", " ", "  ")  # of two that do as well, the first is right
_SAMPLE = 3 * TITLE_ROWS  # lines


def text_lines(data: bytes, path: Path, encoding: str | None) -> tuple[list[str], bool]:
    """The lines, and whether a Western code page had to be assumed."""
    text, assumed = decode(data, path, encoding)
    lines = text.split("\n")
    if re.fullmatch(r'"?sep=.{1,2}', lines[0], flags=re.IGNORECASE):
        lines[0] = ""  # Excel's hint; the rows tell the same
    return lines, assumed


def detect_delimiter(lines: Sequence[str], fitness: Fitness) -> str:
    """A character, or one space for any run of them, or two spaces for runs of two or more."""

    def score(delimiter: str) -> tuple[int, ...]:
        try:
            return fitness(_split(lines[:_SAMPLE], delimiter, Path(), whole=False), delimiter)
        except InputError:
            return ()

    return max(_DELIMITERS, key=score)


def to_grid(lines: Sequence[str], path: Path, fitness: Fitness) -> Grid:
    delimiter = detect_delimiter(lines, fitness)
    return Grid(_split(lines, delimiter, path), spaced=" " in delimiter, unfinished=len(lines))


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
