"""The first lines of a text record: its delimiter, its headings and what stands above them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from copula_vae.formats.cells import is_gap
from copula_vae.formats.records import headings
from copula_vae.formats.records.source import BadRecord
from copula_vae.formats.records.stamps import DATE, TIME_OF_DAY
from copula_vae.formats.tables.blocks import Row
from copula_vae.formats.tables.splitting import detect_delimiter
from copula_vae.text import parse_number

SPACES = " "
SAMPLE_ROWS = 20
_AFTER_STAMP = re.compile(r":.*[\s,;|]-?\d+[.,]\d")  # a further number, so the cut was wrong
_REMARK = re.compile(r"([^\W\d][^:=,;\t\"]*?)\"? *[:=,;\t][\s\",;]*([+-]?\.?\d[^;\t\"]*?)[\s\",;]*")
# One of several on a line, as in "rate = 64 Hz, range = 2 g".
_SETTING = re.compile(
    r"([^\W\d][\w ()\[\]]*?) *[:=] *(\d+(?:[.,]\d+)? ?[a-zA-Z°/]*) *(?=[,;|] ?[^\W\d]|\s+[^\W\d]|$)"
)


@dataclass(frozen=True)
class Head:
    delimiter: str
    decimal: str
    first_row: str  # the line at which the samples start
    rows: list[list[str]]  # some of the samples
    headings: list[str]
    units: list[str]
    remarks: list[tuple[str, str]]  # such as ("Sample rate", "200 Hz")


def read_head(lines: list[str]) -> Head:
    """The second half of these lines are samples, and show how to cut the others."""
    lines = [line for line in lines if line.strip(' \t,;"')]
    tail = lines[len(lines) // 2 :: len(lines) // (2 * SAMPLE_ROWS) + 1]
    delimiter = detect_delimiter(tail, _plainness)[:1]
    rows = [_cut(line, delimiter) for line in tail]
    patterns = Counter(tuple(map(_is_value, row)) for row in rows)
    pattern = max(patterns, key=lambda p: (patterns[p], sum(p)), default=())
    if not any(pattern):
        raise BadRecord(
            "no rows of numbers were found. A record has a time_s column, then one for each sensor."
        )
    start = next(i for i, line in enumerate(lines) if _is_sample(_cut(line, delimiter), pattern))
    rows = [_cut(lines[start], delimiter), *rows]
    rows = [row for row in rows if tuple(map(_is_value, row)) == pattern]
    above = [line.lstrip("#%!/ ") for line in lines[:start] if not line.startswith('"TOA5"')]
    names, units = _headings([_cut(line, delimiter) for line in above], rows[0])
    if lines[0].lstrip('"').startswith("TOA5") and start >= 3:  # its header has a fixed form
        names, units = (
            (_cut(line, delimiter) + [""] * len(names))[: len(names)] for line in lines[1:3]
        )
    commas = any("," in cell and _is_number(cell) for row in rows for cell in row)
    remarks = [(m[1], m[2]) for line in above if (m := _REMARK.fullmatch(line))]
    remarks += [pair for line in above for pair in _SETTING.findall(line)]
    return Head(delimiter, "," if commas else ".", lines[start], rows, names, units, remarks)


def is_stamp(cell: str) -> bool:
    return bool(DATE.match(cell) or TIME_OF_DAY.fullmatch(cell))


def _cut(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:  # a unit in brackets stays with its name
        line = re.sub(r"\s+(?=[(\[])", "", line.strip()).replace("\t", " ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    plain = cell.replace(",", ".")
    return " " not in plain and parse_number(plain) is not None


def _is_value(cell: str) -> bool:
    return _is_number(cell) or (is_stamp(cell) and _AFTER_STAMP.search(cell) is None)


def _plainness(rows: list[Row], _delimiter: str) -> tuple[int]:
    cells = (str(cell).strip() for row in rows for cell in row.cells)
    return (sum(1 if _is_value(cell) else 0 if is_gap(cell) else -1 for cell in cells),)


def _is_sample(cells: list[str], pattern: tuple[bool, ...]) -> bool:
    if len(cells) != len(pattern) or not any(map(_is_value, cells)):
        return False
    due = (cell for cell, is_value in zip(cells, pattern, strict=True) if is_value)
    return all(_is_value(cell) or is_gap(cell) for cell in due)


def _headings(above: list[list[str]], sample: list[str]) -> tuple[list[str], list[str]]:
    """The row that names the columns and the one that gives their units, each "" if absent."""
    blank = [""] * len(sample)
    fitting = [row for cells in above if (row := _aligned(cells, sample))]
    names = max(fitting, key=_naming, default=blank)
    below = fitting[fitting.index(names) + 1 :] if fitting else []
    units = next((row for row in below if any(map(_is_unit, row))), blank)
    return names, [unit.strip("()[]") for unit in units]


def _aligned(cells: list[str], sample: list[str]) -> list[str] | None:
    """A cell for each column of the samples, or None if the row cannot be their header."""
    if len(cells) == len(sample) - 1 and sample[-1] and is_stamp(sample[0]):
        cells = [cells[0], *cells]  # one heading over a date and a time, which spaces part
    if len(cells) == len(sample) + 1 and re.match("comment|note|remark", cells[-1].lower()):
        cells = cells[:-1]  # rows with nothing to say there have no cell for it
    are_settings = all(re.search(r"[^\W\d_]{4} ?= ?\d", cell) for cell in cells)
    if are_settings or (len(cells) <= 2 and any(map(_is_value, cells))):
        return None  # a remark
    if any(cells[len(sample) :]) or any(sample[len(cells) :]) or not _naming(cells):
        return None
    return (cells + [""] * len(sample))[: len(sample)]


def _is_unit(cell: str) -> bool:
    return bool(
        headings.to_si(cell)
        or headings.temperature_unit("", cell)
        or headings.seconds_in(cell)
        or cell in ("V", "mV")
    )


def _naming(cells: list[str]) -> int:
    """How much a row looks like names: they differ, and tend to have digits or to mean time."""
    words = {cell for cell in cells if cell and not _is_value(cell)}
    telling = (
        re.search(r"\d", word) or headings.time_unit(*headings.split_unit(word))
        for word in words
        if not _is_unit(word)
    )
    return len(words) + sum(map(bool, telling))
