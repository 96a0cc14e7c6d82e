"""A table of modes as columns of cells, each under its heading."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.headings import Heading, Role, Vocabulary
from copula_vae.formats.sentinels import blank_sentinels
from copula_vae.formats.tables.cells import Cells, Marks, Numbers, is_gap, read_numbers
from copula_vae.formats.units import Quantity
from copula_vae.text import quote

SAMPLE = 200  # rows that show what kind of cells a column has


@dataclass(eq=False)
class Column:
    name: str  # how messages name it, such as "column C (frequency_hz)"
    text: str  # of its heading
    heading: Heading
    cells: Cells
    marks: Marks

    @property
    def role(self) -> Role:
        return self.heading.role

    @cached_property
    def numbers(self) -> Numbers:
        cells, heading = self.cells, self.heading
        if self.role is Role.MODE:
            bare = {cell: re.sub(r"(?i)^\s*mod[eo]\s*", "", cell) for cell in set(cells)}
            cells = np.array([bare[cell] for cell in cells], object)
        # Each cell may repeat its column's unit.
        unit = "hz" if heading.quantity in (None, Quantity.HZ) else ""
        if self.role is Role.TEMPERATURE:
            unit = f"°?{heading.unit if heading.unit in ('f', 'k') else 'c'}"
        return read_numbers(cells, self.marks, "%" if self.role is Role.DAMPING else unit)

    @cached_property
    def real(self) -> Array:
        """NaN for each cell that is not a real number, or is a code for a gap."""
        values = self.numbers.values
        return blank_sentinels(np.where(values.imag == 0, values.real, np.nan), [])

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most of its first cells that hold anything hold a number."""
        values, _, faults = read_numbers(self.cells[:SAMPLE], self.marks, "hz|%|°[cf]")
        return bool(np.isfinite(values).sum() > len(faults))

    @cached_property
    def is_empty(self) -> bool:
        return all(map(is_gap, self.cells))


@dataclass
class Table:
    source: str  # how messages name the file or sheet
    where: str  # and the header, such as "modes.csv, row 1"
    places: list[str]  # each row's, such as "row 7"
    vocabulary: Vocabulary
    marks: Marks
    date_order: str | None
    columns: list[Column] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)  # by row, for the wrong number of cells
    sections: list[int] = field(default_factory=list)  # rows under a repeated header
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.names, self.bridge = self.vocabulary.names, self.vocabulary.bridge

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def column(self, place: str, text: str, cells: Any, alias: str = "") -> Column:
        """A column in this table's terms. `place` is such as "column C"."""
        name = f"{place} ({quote(text)[1:-1]})" if text else place
        heading = self.vocabulary.read(text, alias)
        return Column(name, text, heading, np.asarray(cells, object), self.marks)

    def refusal(self, column: Column | None, cause: str) -> InputError:
        return InputError(f"{self.where}{f', {column.name}' if column else ''}: {cause}")

    def duplicate(self, column: Column, first: Column) -> InputError:
        return self.refusal(column, f"a duplicate of {first.name}. Remove or rename one.")
