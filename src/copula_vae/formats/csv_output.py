"""CSV files that are safe to open in a spreadsheet."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Real
from os import PathLike
from pathlib import Path

from copula_vae.files import atomic

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(
    path: str | PathLike[str], header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write UTF-8 atomically. None and NaN are empty cells, and floats keep every digit."""
    with atomic(Path(path)) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if type(value) is float:  # most cells are, and asking for `Real` is slow
        return "" if math.isnan(value) else value
    if isinstance(value, str):
        return _as_text(value)
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return ""
    return str(value) if isinstance(value, Real) else _as_text(str(value))


@lru_cache(maxsize=1024)
def _as_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else str(text)
