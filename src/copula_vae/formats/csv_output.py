"""CSV files that are safe to open in a spreadsheet."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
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


def _cell(value: object) -> str:
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return ""
    text = str(value)
    # A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
    if text.lstrip().startswith(("=", "+", "-", "@")) and not isinstance(value, Real):
        return text if _NUMBER.fullmatch(text) else f"'{text}"
    return text
