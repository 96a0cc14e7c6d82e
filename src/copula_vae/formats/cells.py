"""What a table's cell holds: nothing, text or a number."""

import cmath
import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, time
from typing import Any, NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.surveys import Values
from copula_vae.text import could_be_thousands, fold, parse_number, quote, tidy

GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", "−", ".", "?", "nan", "-nan", "na", "n/a", "n.a.", "#n/a"}
    | {"<na>", "nat", "null", "none", "missing", "\\n"}
)
# The sign that starts the imaginary part is the last one that is not an exponent's.
_COMPLEX = re.compile(r"\(?(?:(.*[\d.])(?=[+-]))?([+-]?[\d.,]+(?:e[+-]?\d+)?)\*?[ij]\)?")
_PLUS_MINUS = re.compile(r"±|\+/-|\+/−")
_NUMERIC = re.compile(
    r"[\s'(]*[+\-−–]?[.,]?\d([\d.,'’_ed+\-−/:*ij)%]|\s*[±+\-−]\s*|\s(?=\d{3}))*\s*(hz|°c|%)?\s*",
    re.IGNORECASE,
)


class Parsed(NamedTuple):
    """A column's numbers."""

    values: Values  # (cells,), NaN for a gap or a fault
    sd: Array | None  # (cells,), if any cell is written as 4.18 ± 0.02
    faults: dict[int, str]  # by cell: the cause and the remedy


class BadCell(Exception):
    """The cause and the remedy; whoever catches it knows the place."""


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def as_text(cell: object) -> str:
    """A cell as its owner sees it."""
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if cell is None else tidy(str(cell))
    return text if text.isascii() else re.sub(r"[^\S\n\t]", " ", text)  # no-break spaces


def is_numeric(cell: object) -> bool:
    """Whether a cell is made of digits, as a number or a date is. It may yet be a faulty one."""
    if isinstance(cell, str):
        return bool(_NUMERIC.fullmatch(cell if cell.isascii() else fold(cell)))
    return isinstance(cell, int | float | complex) and not isinstance(cell, bool)


def is_gap(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and fold(cell) in GAPS)


class Numbers:
    """Reads cells with the decimal mark that their table uses."""

    def __init__(self, cells: Iterable[object], decimal: str | None) -> None:
        """`cells` are all the numeric columns'. `decimal` is point, comma or None."""
        self._decimal, self._certain = "," if decimal == "comma" else ".", True
        if decimal is None:
            self._infer(cell for cell in cells if isinstance(cell, str))
        self._other = "," if self._decimal == "." else "."

    def _infer(self, cells: Iterable[str]) -> None:
        uses = {".": 0, ",": 0}
        proven: set[str] = set()  # by a number such as 0,61, in which it cannot mark thousands
        self._certain = False
        for cell in cells:
            for mark, other in (".,", ",."):
                if mark not in cell:
                    continue
                uses[mark] += 1
                if mark in proven and other not in cell:
                    continue
                is_number = parse_number(cell, mark) is not None or _COMPLEX.fullmatch(cell)
                if is_number and not could_be_thousands(cell):
                    proven.add(mark)
                    # 1,234.5 shows that the other mark is used for thousands.
                    self._certain |= other in cell
        self._decimal = max(sorted(proven or uses, reverse=True), key=uses.__getitem__)
        self._certain &= len(proven) == 1

    def column(self, cells: Sequence[object], unit: str = "") -> Parsed:
        """The name of the column's `unit` may follow each number."""
        if (values := self._plain(cells)) is not None:
            return Parsed(values, None, {})
        numbers: list[float | complex] = [math.nan] * len(cells)
        sd, faults = np.full(len(cells), np.nan), {}
        for index, cell in enumerate(cells):
            try:
                numbers[index] = self.any(cell)
            except BadCell as fault:
                try:
                    numbers[index], sd[index] = self._annotated(str(cell), unit, fault)
                except BadCell as cause:
                    faults[index] = str(cause)
        return Parsed(np.array(numbers), None if np.isnan(sd).all() else sd, faults)

    def _plain(self, cells: Sequence[Any]) -> Array | None:
        """The quick way, for a column with nothing but plain numbers."""
        try:
            text = "\0".join(cells)
            if "_" in text or self._other in text:
                return None
            values = np.array([*map(float, text.replace(",", ".").split("\0"))])
        except (TypeError, ValueError):
            return None
        return values if np.isfinite(values).all() else None

    def _annotated(self, text: str, unit: str, fault: BadCell) -> tuple[float | complex, float]:
        """A number with its unit or its sd, or else the `fault` stands."""
        bare = fold(text).removeprefix("±")  # in a column of standard deviations
        parts = [part.removesuffix(unit).strip() for part in _PLUS_MINUS.split(bare)]
        if len(parts) > 2 or not all(parts) or parts == [fold(text)]:
            raise fault
        value = self.any(parts[0].strip("() "))
        if len(parts) == 1:
            return value, math.nan
        sd = self.any(parts[1].strip("()% ")).real
        return value, sd * abs(value) / 100 if parts[1].endswith("%") else sd

    def real(self, cell: object) -> float:
        """NaN for a gap."""
        value = self.any(cell)
        if isinstance(value, complex):
            raise BadCell(f"{quote(cell)} is complex. Give a real number.")
        return value

    def any(self, cell: object) -> float | complex:
        """A real or complex number; NaN for a gap."""
        # Nearly every cell is a plain number, and `float` is far quicker than `_parse`.
        if isinstance(cell, str) and "_" not in cell and self._other not in cell:
            try:
                if math.isfinite(plain := float(cell.replace(",", "."))):
                    return plain
            except ValueError:
                pass
        if is_gap(cell):
            return math.nan
        value: float | complex | None = None
        if isinstance(cell, str):
            value = self._parse(cell)
        elif isinstance(cell, int | float | complex) and not isinstance(cell, bool):
            value = cell * 1.0
        if value is None or cmath.isinf(value):
            raise BadCell(
                f"{quote(cell)} is not a finite number. "
                "Correct it, or leave the cell empty if the value is missing."
            )
        return value

    def _parse(self, cell: str) -> float | complex | None:
        text = fold(cell).removeprefix("'")
        if not text.endswith(("i", "j", ")")):
            return self._parse_real(text)
        if "nan" in text and not re.search("[1-9]", text):
            return math.nan
        parts = _COMPLEX.fullmatch(text.replace(" ", "").replace("−", "-").replace("+-", "-"))
        if not parts:
            return None
        real, imaginary = self._parse_real(parts[1] or "0"), self._parse_real(parts[2])
        return None if real is None or imaginary is None else complex(real, imaginary)

    def _parse_real(self, text: str) -> float | None:
        if self._other in text and not self._certain and could_be_thousands(text):
            raise BadCell(
                f"the mark in {quote(text)} could stand for thousands or for decimals, as other "
                "cells use another. Retype it, or pass --decimal point or --decimal comma."
            )
        number = parse_number(text, self._decimal)
        return parse_number(text, self._other) if number is None else number
