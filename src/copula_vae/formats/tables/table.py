"""A table as columns of cells, each under its heading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.cells import Numbers, Parsed, is_gap, is_numeric
from copula_vae.formats.headings import Heading, Role, Vocabulary
from copula_vae.text import quote

SAMPLE = 200  # rows that show what kind of cells a column has

_SUFFIXES = {
    Role.FREQUENCY: "hz",
    Role.OTHER: "hz",
    Role.FREQUENCY_SD: "hz",
    Role.TEMPERATURE: "°c",
    Role.DAMPING: "%",
}


@dataclass(eq=False)
class Column:
    name: str  # how messages name it, such as "column C (frequency_hz)"
    text: str  # of its heading
    heading: Heading
    cells: Sequence[object]
    numbers: Numbers

    @property
    def role(self) -> Role:
        return self.heading.role

    @cached_property
    def parsed(self) -> Parsed:
        if self.role is Role.MODE:
            cells = [
                re.sub(r"(?i)^\s*mod[eo]\s*", "", c) if type(c) is str else c for c in self.cells
            ]
            return self.numbers.column(cells)
        is_converted = self.heading.unit in ("f", "k") or (
            self.heading.quantity is not None and self.heading.quantity.factor != 1
        )
        return self.numbers.column(self.cells, "" if is_converted else _SUFFIXES.get(self.role, ""))

    @property
    def real(self) -> Array:
        """NaN for each cell that is not a real number."""
        values = self.parsed.values
        return np.where(values.imag == 0, values.real, np.nan)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most of its first cells that hold anything hold a number."""
        cells = [cell for cell in self.cells[:SAMPLE] if not is_gap(cell)]
        if 2 * sum(map(is_numeric, cells)) <= len(cells):
            return False
        return 2 * len(self.numbers.column(cells, "hz").faults) < len(cells)

    @cached_property
    def is_empty(self) -> bool:
        return all(map(is_gap, self.cells))

    def recast(self, heading: Heading) -> "Column":
        return Column(self.name, self.text, heading, self.cells, self.numbers)


@dataclass
class Table:
    source: str  # how messages name the file or sheet
    where: str  # and the header, such as "modes.csv, row 1"
    columns: list[Column]
    places: list[str]  # each row's, such as "row 7"
    vocabulary: Vocabulary
    numbers: Numbers
    faults: dict[int, str] = field(default_factory=dict)  # by row, for the wrong number of cells
    sections: list[int] = field(default_factory=list)  # rows under a repeated header
    notes: list[str] = field(default_factory=list)

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def column(self, place: str, text: str, cells: Sequence[object], alias: str = "") -> Column:
        """A column in this table's terms. `place` is such as "column C"."""
        name = f"{place} ({quote(text)[1:-1]})" if text else place
        return Column(name, text, self.vocabulary.read(text, alias), cells, self.numbers)

    def refusal(self, column: Column | None, cause: str) -> InputError:
        return InputError(f"{self.where}{f', {column.name}' if column else ''}: {cause}")


def letters(position: int) -> str:
    """A column's name in a spreadsheet: A, B, ..., Z, AA."""
    higher, last = divmod(position, 26)
    return (letters(higher - 1) if higher else "") + chr(ord("A") + last)
