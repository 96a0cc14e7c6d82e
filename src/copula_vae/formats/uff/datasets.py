"""A universal file's datasets, and the numbers on their lines.

The format has fixed columns, but programs pad lines, widen fields and let them touch. pyuff
misreads some of these without a word, so the few datasets that hold modes are read here.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.formats.file_types.registry import starts_with
from copula_vae.text import as_lines, encoding_of

INTEGER, SINGLE = 10, 13  # the widths of fields

_DELIMITER = re.compile(rb"^ {0,4}-1[ \t]*$\n?", re.MULTILINE)
# No line end parts a binary dataset's last byte from its closing line.
_BINARY_END = re.compile(rb" {4}-1[ \t]*(\n|\Z)(?=\s*(-1\s|\Z))")
_TYPE = re.compile(rb" *(\d{1,6})(b?)")
_FIELD = re.compile(r"[+-]?[\d.]+(?:e[+-]?\d+)?|\S+")

is_universal = starts_with(rb"(\xef\xbb\xbf)?\s*-1[ \t]*[\r\n]+ +\d")


def split_datasets(data: bytes, path: Path) -> Iterator[tuple[int, int, list[str]]]:
    """Each dataset's type, the line that opens it, and its lines (none if it is binary)."""
    # Its start shows the encoding, which a binary dataset further on would hide.
    data = as_lines(data, encoding_of(data[:16])).encode()
    if not _DELIMITER.search(data):
        raise InputError(
            f"{path}: not a universal file, as no line holds just -1. Export it again."
        )
    position, counted, line = 0, 0, 1
    while opening := _DELIMITER.search(data, position):
        line, counted = line + data.count(b"\n", counted, opening.start()), opening.start()
        kind = _TYPE.match(data, opening.end())
        closing = kind and (_BINARY_END if kind[2] else _DELIMITER).search(data, kind.end())
        if not kind or not closing:
            raise InputError(
                f"{path}, line {line}: the dataset here is cut short or has no type. "
                "Copy or export the file again."
            )
        text = "" if kind[2] else data[kind.end() : closing.start()].decode()
        yield int(kind[1]), line, text.split("\n")[1:-1]
        position = closing.end()


def numbers(line: str, widths: Sequence[int] = (SINGLE,) * 6) -> list[float]:
    """By the standard's columns if the line keeps to them, and else by spaces and signs."""
    text = line.rstrip().lower().replace("d", "e")
    edges = [0, *accumulate(widths)]
    if len(text) in edges:
        with suppress(ValueError):
            return [float(text[a:b]) for a, b in pairwise(edges) if a < len(text)]
    # Fortran drops the letter from an exponent of three digits.
    return [*map(float, _FIELD.findall(re.sub(r"(\.\d+)([+-]\d{3})(?![\d.])", r"\1e\2", text)))]


def integers(line: str) -> list[int]:
    values = numbers(line, [INTEGER] * 8)
    if not all(value.is_integer() for value in values):
        raise ValueError(line)
    return [int(value) for value in values]


def reals(lines: Iterator[str], count: int, width: int = SINGLE) -> list[float]:
    """The next `count` numbers, from as many lines as they fill."""
    values: list[float] = []
    while len(values) < count and (line := next(lines, None)) is not None:
        values += numbers(line, [width] * 6)
    if len(values) != count:
        raise ValueError(values)
    return values
