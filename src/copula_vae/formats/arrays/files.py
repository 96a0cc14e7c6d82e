"""Modes in a file of named arrays, such as .npz or .mat: names propose, and values confirm."""

from collections import defaultdict
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from copula_vae.formats.arrays.given import Arrays
from copula_vae.formats.file_types.registry import Format, reading
from copula_vae.formats.file_types.variables import Variable
from copula_vae.formats.headings import Heading, Role, Vocabulary
from copula_vae.formats.recognition import (
    LIKE,
    ROLES,
    Candidate,
    agreement,
    choose_frequencies,
    healthy_modes,
    repeat_one_mode,
)
from copula_vae.formats.surveys import MAX_MODE_NUMBER, Reading, refuse_record, refuse_unpacked_size
from copula_vae.formats.tables.cells import BadCell, at
from copula_vae.formats.units import Quantity
from copula_vae.text import listing

BYTES_PER_NUMBER = 8
RECORD = 500  # samples, from which an array that is no modes passes for accelerations

_NAMED = {
    Role.MEASUREMENT: "labels",
    Role.LABEL: "labels",
    Role.MODE: "mode_numbers",
    Role.SENSOR_NAMES: "sensors",
    Role.X: "sensors",
    Role.TEMPERATURE: "temperatures",
    Role.TIMESTAMP: "timestamps",
}
_ESTIMATES = {Role.FREQUENCY_SD: "frequency_sd", Role.SHAPE_SD: "shape_sd", Role.DAMPING: "damping"}
_SPELLINGS = {"sdn": "timestamp", "w": "omega"}  # MATLAB's serial date number


def read_array_file(path: Path, known: Format, vocabulary: Vocabulary) -> list[Reading]:
    sorter = _Sorter(Reading(str(path)), vocabulary)
    with reading(path), at(path):
        stored, by_name = known.read(path), defaultdict(list)
        refuse_unpacked_size(path, BYTES_PER_NUMBER * sum(v.entries for v in stored.values()))
        for address, variable in stored.items():  # the cells of one array differ only in a number
            by_name[".".join(step for step in address if isinstance(step, str))].append(variable)
        for name, cells in by_name.items():
            sorter.add(name, cells)
    with at(path):
        return [sorter.sort().read(PurePath(sorter.reading.file).stem)]


class _Sorter:
    """Settles which variable is which argument of `from_arrays`."""

    def __init__(self, found: Reading, vocabulary: Vocabulary) -> None:
        self.reading, self.vocabulary, self.bridge = found, vocabulary, vocabulary.bridge
        self.arrays = Arrays(found, self.bridge, vocabulary.options, from_file=True)
        self.spare: dict[str, Any] = {}  # the arrays that are not taken yet
        self.headings: dict[str, Heading] = {}

    def add(self, name: str, cells: list[Variable]) -> None:
        """Several cells are one array, with a row for each."""
        last = name.rpartition(".")[2]
        heading = self.vocabulary.read(_SPELLINGS.get(last, last), name)
        parts = [cell.load() for cell in cells]
        cause = cells[0].unopened
        if cells[0].nonzeros is not None or len({np.size(part) for part in parts}) > 1:
            cause = "is not a full array of one size. Convert it with full, or fill it with NaN."
        if cause and heading.role in (Role.FREQUENCY, Role.SHAPE, Role.SENSOR_NAMES):
            raise BadCell(f"{name} {cause}")
        if cause:
            self.reading.notes.append(f"{name} {cause}")
            return
        value = self.spare[name] = np.array([*map(np.squeeze, parts)]) if parts[1:] else parts[0]
        is_meant = heading.user_specified or self._is_confirmed(last.lower(), heading, value)
        self.headings[name] = heading if is_meant else Heading(Role.OTHER)

    def _is_confirmed(self, name: str, heading: Heading, value: Any) -> bool:
        """`modes` may hold shapes, `nodes` a mesh, and `date` the day that the file was saved."""
        if heading.role is Role.MODE:
            return _is_numeric(value) and np.squeeze(value).ndim < 2 and not (value.real % 1).any()
        if _NAMED.get(heading.role) == "sensors" and not name.startswith(("sensor", "x")):
            return all(self.vocabulary.names.knows(str(c).strip()) for c in value.flat[:RECORD])
        return name != "date" and heading.role not in (Role.SENSOR, Role.UNKNOWN_SENSOR)

    def sort(self) -> Arrays:
        arrays, names = self.arrays, listing(self.spare) or "nothing"
        for role, field in _NAMED.items():
            if getattr(arrays, field) is None:
                self._take(field, self._sure(self._having(role)))
        self._take_frequencies()
        self._take_shapes()
        if arrays.frequencies is None and arrays.shapes is None:
            if any(max(value.shape, default=0) >= RECORD for value in self.spare.values()):
                raise refuse_record(self.reading.source)
            raise BadCell(
                "no variable is called frequencies or shapes (or Fn or Phi), or fits the bridge as "
                f"such. The file has: {names}. Say what they hold with --columns NAME=MEANING, as "
                "in --columns data=shapes or --columns d=eigenvalue."
            )
        size = np.size(arrays.shapes if arrays.frequencies is None else arrays.frequencies)
        for role, field in _ESTIMATES.items():
            fitting = [name for name in self._numeric(role) if size % self.spare[name].size == 0]
            self._take(field, [name for name in fitting if not self.headings[name].unit][:1])
        if name := self.reading.origins.get("temperatures"):
            arrays.degrees = self.headings[name].unit
        if name := self.reading.origins.get("frequency sd"):
            arrays.sd_quantity = self.headings[name].quantity
        if self.spare:
            self.reading.notes.append(f"left out, as not needed: {listing(self.spare)}.")
        return arrays

    def _having(self, *roles: Role) -> list[str]:
        return [name for name in self.spare if self.headings[name].role in roles]

    def _numeric(self, *roles: Role) -> list[str]:
        return [name for name in self._having(*roles) if _is_numeric(self.spare[name])]

    def _sure(self, names: list[str]) -> list[str]:
        return [name for name in names if self.headings[name].sure]

    def _take(self, field: str, names: list[str]) -> str:
        """Fill `field` from the one variable in `names`, and return its name, or "" for none."""
        names = [name for name in names if self.headings[name].user_specified] or names
        if len(names) > 1:
            raise BadCell(
                f"{names[0]} and {names[1]} could both be the {field}. Keep one, or pass "
                "--columns NAME=ignore."
            )
        for name in names:
            setattr(self.arrays, field, self.spare.pop(name))
            self.reading.origins[field.replace("_", " ")] = name
        return "".join(names)

    def _take_frequencies(self) -> None:
        # Beside frequencies that are named as such, only an array of their size can rival them.
        sizes = {self.spare[n].size for n in self._sure(self._numeric(Role.FREQUENCY))}
        names = [n for n in self._numeric(*ROLES) if not sizes or self.spare[n].size in sizes]
        if choice := choose_frequencies(filter(None, map(self._candidate, names)), self.vocabulary):
            self._take("frequencies", [choice.name])
            self.arrays.quantity = choice.quantity

    def _candidate(self, name: str) -> Candidate | None:
        heading, value = self.headings[name], self.spare[name]
        if np.iscomplexobj(value) and heading.role is Role.FREQUENCY and not heading.sure:
            value = self.spare[name] = abs(value)  # a pole's modulus is its circular frequency
            heading = heading._replace(quantity=Quantity.RADIANS)
        if not heading.sure and (value.ndim > 2 or np.iscomplexobj(value) or (value < 0).any()):
            return None
        matrix = np.reshape(value.real, (len(np.atleast_2d(value)), -1)).astype(float)
        is_turned = len(matrix) > 1 and (
            matrix.shape[1] == 1 or repeat_one_mode(matrix[0], self.bridge)
        )
        values = matrix[:, 0] if is_turned else matrix[0]
        if heading.role is Role.FREQUENCY and repeat_one_mode(values, self.bridge):
            values = values[:1]
        known = np.flatnonzero(~np.isnan(values))
        is_possible = heading.role is Role.FREQUENCY or len(values) <= MAX_MODE_NUMBER
        return Candidate(name, heading, known + 1, values[known]) if is_possible else None

    def _take_shapes(self) -> None:
        named = self._sure(self._numeric(Role.SHAPE))
        others = [n for n in self._numeric(Role.SHAPE, Role.OTHER) if n not in named]
        others = [name for name in others if self._has_shape_size(name, named)]
        alike = [name for name in others if self._resembles_shapes(self.spare[name])]
        if name := self._take("shapes", named + alike):
            self.arrays.by_column = "shape" not in name.lower()
            return
        for name in others if self.bridge.sensors else ():
            if (self.spare[name].real < 0).any() or self.headings[name].role is Role.SHAPE:
                raise BadCell(
                    f"{name} may hold shapes, but they are not the model's at the bridge's "
                    f"sensors in order. Pass --columns {name}=shapes or --columns {name}=ignore."
                )

    def _has_shape_size(self, name: str, named: list[str]) -> bool:
        """Whether it has the size of the `named` shapes, or several numbers for each frequency."""
        value, frequencies = self.spare[name], self.arrays.frequencies
        if named:
            return bool(value.shape == self.spare[named[0]].shape)
        if frequencies is None:  # values alone are too little to go by
            return value.ndim > 1 and self.headings[name].role is Role.SHAPE
        has_axes = {*frequencies.shape} <= {1, *value.shape} and value.ndim <= 3
        return bool(has_axes and frequencies.size < value.size <= RECORD * frequencies.size)

    def _resembles_shapes(self, value: Any) -> bool:
        """By the mean MAC with the model's, along whichever axis can be the sensors'."""
        if self.arrays.sensors is not None:  # named channels are checked when they are read
            return bool((value.real < 0).any())
        healthy = healthy_modes(self.bridge)[1]
        axes = [axis for axis, size in enumerate(value.shape) if size == healthy.shape[1] > 1]
        return any(agreement(np.moveaxis(value, axis, -1), healthy) >= LIKE for axis in axes)


def _is_numeric(value: Any) -> bool:
    return bool(value.dtype.kind in "iufc" and value.size)
