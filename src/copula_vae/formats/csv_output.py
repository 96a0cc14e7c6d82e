"""CSV files that are safe to open in a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Real
from os import PathLike
from pathlib import Path

import numpy as np
import orjson

from copula_vae.arrays import Array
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


def write_grid(
    path: str | PathLike[str],
    header: Sequence[str],
    labels: Sequence[str],
    items: Sequence[tuple[Sequence[object], Sequence[object]]],
    numbers: Array,
) -> None:
    """As `write_csv`, but ten times as fast, with a row for each label and item.

    An item has the cells before and after its finite `numbers`, (labels, items, columns).
    """
    cells = [
        (_line(["", *before, ""]), _line(["", *after]) if after else "") for before, after in items
    ]
    with atomic(Path(path)) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(_line(header) + "\r\n")
        for label, own in zip(labels, np.ascontiguousarray(numbers, float), strict=True):
            first = _line([label, ""])[:-1]
            text = orjson.dumps(own, option=orjson.OPT_SERIALIZE_NUMPY).decode()
            rows = zip(cells, text[2:-2].replace("null", "").split("],["), strict=False)
            file.writelines([f"{first}{before}{row}{after}\r\n" for (before, after), row in rows])


def iso_time(time: np.datetime64) -> str | None:
    return None if np.isnat(time) else str(time.astype("datetime64[s]"))


def _line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(_cell, cells))
    return text.getvalue().removesuffix("\r\n")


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
