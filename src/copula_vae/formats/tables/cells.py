"""What a table's cell holds: nothing, text, a number or a date."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.text import could_be_thousands, fold, parse_number, quote, tidy

Cells = NDArray[Any]  # of text

GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", "−", ".", "?", "nan", "-nan", "na", "n/a", "n.a.", "#n/a"}
    | {"<na>", "nat", "null", "none", "missing", "\\n"}
)
_DATE = (
    r"(?:[a-z]{3,9},? )?(?:\d{1,4}[-/.年] ?(?:\d\d?|[a-z]{3,9})[-/.月] ?\d{1,4}[.日]?"
    r"|\d\d?\.? [a-z]{3,9}\.?,? \d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
)
# Hours and minutes, seconds, and any half of the day and zone.
_CLOCK = (
    r"(\d\d?:\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r"((?: ?[ap]\.?m\.?)?(?: ?(?:z|utc|gmt))?(?: ?[+-]\d\d?(?::?\d\d)?)?)"
)
_STAMP = rf"{_DATE}(?:[t_, ]+{_CLOCK})?|{_CLOCK}"
_SIZE = r"(?:\d+(?:[.,]\d*)?|[.,]\d+|[1-9]\d{0,2}(?:[\s'’_.,]\d{3})+(?:[.,]\d+)?)(?:[ed][-+−]?\d+)?"
_NUMBER = rf"['(]?[-+−–±]?{_SIZE}(?:\s?(?:±|\+/-|[-+−])\s?{_SIZE})?\*?[ij]?\)?\s?(?:hz|°[cf]|%)?"
DATE, CLOCK, STAMP, _VALUE = (
    re.compile(pattern, re.IGNORECASE)
    for pattern in (_DATE, _CLOCK, _STAMP, rf"\s*(?:{_NUMBER}|{_STAMP})\s*")
)
# The sign that starts the imaginary part is the last one that is not an exponent's.
_COMPLEX = re.compile(r"\(?(?:(.*[\d.])(?=[+-]))?([+-]?[\d.,]+(?:e[+-]?\d+)?)\*?[ij]\)?")


class BadCell(Exception):
    """The cause and the remedy; whoever catches it knows the place."""


@contextmanager
def at(place: object) -> Iterator[None]:
    """Turn a `BadCell` into an `InputError` that names this place."""
    try:
        yield
    except BadCell as cause:
        raise InputError(f"{place}: {cause}") from None


class Marks(NamedTuple):
    decimal: str = "."
    has_thousands: bool = False  # whether the other mark is known to stand for them


class Numbers(NamedTuple):
    values: NDArray[Any]  # (cells,), real or complex; NaN for a gap or a fault
    sd: Array  # (cells,), of those written as 4.18 ± 0.02, and else NaN
    faults: dict[int, str]  # by cell: the cause and the remedy


def as_text(value: object) -> str:
    """A value as its owner sees it in a spreadsheet."""
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        value = value.date()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else re.sub(r"[^\S\n]", " ", tidy(str(value)))


def is_gap(cell: str) -> bool:
    return fold(cell) in GAPS


def is_value(cell: str) -> bool:
    """Whether a cell is written as a number, a date or a time."""
    return _VALUE.fullmatch(cell) is not None


def find_marks(cells: Iterable[str], stated: str | None = None) -> Marks:
    """The marks that these cells use. `stated` is point or comma, from --decimal."""
    if stated:
        return Marks("," if stated == "comma" else ".", True)
    numbers = [cell for cell in set(cells) if is_value(cell) and not STAMP.fullmatch(cell)]
    if both := re.search(r"\d(?:,\d{3}\.|\.\d{3},)(?=\d)", " ".join(numbers)):
        return Marks(both[0][-1], True)
    clear = "".join(cell for cell in numbers if not could_be_thousands(cell))
    text = clear if re.search("[.,]", clear) else "".join(numbers)
    return Marks("," if text.count(",") > text.count(".") else ".")


def read_numbers(cells: Cells, marks: Marks, unit: str = "") -> Numbers:
    """`unit` is a pattern for what may follow each number."""
    codes, written = pd.factorize(cells)
    plain = written
    if marks.decimal == ",":
        plain = np.array([cell.replace(".", "?").replace(",", ".") for cell in written], object)
    is_plain = np.isfinite(pd.to_numeric(plain, errors="coerce").astype(float))
    values, sd = np.full(len(written), np.nan, complex), np.full(len(written), np.nan)
    with suppress(ValueError):
        values[is_plain] = plain[is_plain].astype(float)  # pandas may miss the last of 17 digits
    causes = {}
    for code in np.flatnonzero(np.isnan(values)).tolist():
        try:
            values[code], sd[code] = _with_sd(written[code], marks, unit)
        except BadCell as cause:
            causes[code] = str(cause)
    faulty = np.flatnonzero(np.isin(codes, list(causes))).tolist()
    faults = {row: causes[codes[row]] for row in faulty}
    return Numbers((values if values.imag.any() else values.real)[codes], sd[codes], faults)


def _with_sd(cell: str, marks: Marks, unit: str) -> tuple[complex, float]:
    text = fold(cell).replace("−", "-")
    if text in GAPS or re.fullmatch(r"\(?nan[-+ nan0]*[ij]\)?", text):
        return math.nan, math.nan
    text = re.sub(rf" ?(?:{unit})$", "", text.lstrip("'± "))
    if estimate := re.fullmatch(r"\(?(.+?) ?(?:±|\+/-) ?(.+?) ?(%?)\)?", text):
        value, sd = (_real(part, cell, marks) for part in estimate.groups()[:2])
        return value, sd * abs(value) / 100 if estimate[3] else sd
    if halves := _COMPLEX.fullmatch(text.replace(" ", "").replace("+-", "-")):
        return complex(*(_real(half, cell, marks) for half in halves.groups("0"))), math.nan
    return _real(text, cell, marks), math.nan


def _real(text: str, cell: str, marks: Marks) -> float:
    other = "," if marks.decimal == "." else "."
    if other in text and could_be_thousands(text) and not marks.has_thousands:
        raise BadCell(
            f"the mark in {quote(cell)} could stand for thousands or for decimals, as other "
            "cells use another. Retype it, or pass --decimal point or --decimal comma."
        )
    number = parse_number(text, marks.decimal)
    number = parse_number(text, other) if number is None else number
    if number is None or math.isinf(number):
        raise BadCell(
            f"{quote(cell)} is not a finite number. "
            "Correct it, or leave the cell empty if the value is missing."
        )
    return number
