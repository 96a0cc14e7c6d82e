"""The numbers in a table's cells."""

import cmath
import math
import re
from collections.abc import Iterable

from copula_vae.physics.text import could_be_thousands, fold, parse_number, quote

GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", "−", ".", "?", "nan", "-nan", "na", "n/a", "n.a.", "#n/a"}
    | {"<na>", "nat", "null", "none", "missing", "\\n"}
)
# The sign that starts the imaginary part is the last one that is not an exponent's.
_COMPLEX = re.compile(r"\(?(?:(.*[\d.])(?=[+-]))?([+-]?[\d.,]+(?:e[+-]?\d+)?)\*?[ij]\)?")


class BadCell(Exception):
    """The cause and the remedy; whoever catches it knows the place."""


def is_gap(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and fold(cell) in GAPS)


class Numbers:
    """Reads cells with the decimal mark that their table uses."""

    def __init__(self, cells: Iterable[object], decimal: str | None) -> None:
        """`cells` are all the numeric columns'. `decimal` is point, comma or None."""
        self._decimal, self._certain = "," if decimal == "comma" else ".", True
        if decimal is None:
            self._infer(cell for cell in cells if isinstance(cell, str))

    def _infer(self, cells: Iterable[str]) -> None:
        seen: set[str] = set()
        proven: set[str] = set()  # by a number such as 0,61, in which it cannot mark thousands
        self._certain = False
        for cell in cells:
            for mark, other in (".,", ",."):
                if mark in cell and (mark not in proven or other in cell):
                    if parse_number(cell, mark) is None and not _COMPLEX.fullmatch(cell):
                        continue
                    seen.add(mark)
                    if not could_be_thousands(cell):
                        proven.add(mark)
                    # 1,234.5 shows that the other mark is used for thousands.
                    self._certain |= other in cell
        marks = proven or seen
        self._decimal = "," if marks == {","} else "."
        self._certain &= len(marks) == 1

    def real(self, cell: object, unit: str = "") -> float:
        """NaN for a gap. The name of the column's `unit` may follow the number."""
        if unit and isinstance(cell, str) and fold(cell).endswith(unit):
            cell = fold(cell).removesuffix(unit) or cell
        value = self.any(cell)
        if isinstance(value, complex):
            raise BadCell(f"{quote(cell)} is complex. Give a real number.")
        return value

    def any(self, cell: object) -> float | complex:
        """A real or complex number; NaN for a gap."""
        if self._decimal == "." and isinstance(cell, str) and "_" not in cell:
            try:
                if math.isfinite(plain := float(cell)):
                    return plain
            except ValueError:
                pass
        if is_gap(cell):
            return math.nan
        value: float | complex | None = None
        if isinstance(cell, str):
            value = self._parse(cell)
        elif isinstance(cell, int | float) and not isinstance(cell, bool):
            value = float(cell)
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
        other = "," if self._decimal == "." else "."
        if other in text and not self._certain and could_be_thousands(text):
            raise BadCell(
                f"the mark in {quote(text)} could stand for thousands or for decimals, as other "
                "cells use another. Retype it, or pass --decimal point or --decimal comma."
            )
        number = parse_number(text, self._decimal)
        return parse_number(text, other) if number is None else number
