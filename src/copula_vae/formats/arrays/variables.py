"""What each variable of a .npz or .mat file holds: names propose, and values confirm."""

import re
from typing import Any, NamedTuple

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.arrays.axes import Arrays
from copula_vae.formats.cells import BadCell
from copula_vae.formats.frequencies import ROLES, Candidate, choose
from copula_vae.formats.headings import Heading, Part, Role, Vocabulary
from copula_vae.formats.healthy import LIKE, agreement, healthy_modes, repeat_one_mode
from copula_vae.formats.surveys import MAX_MODE_NUMBER, Reading, Values, refuse_record
from copula_vae.formats.units import Quantity, to_celsius, to_complex
from copula_vae.text import listing

RECORD = 500  # samples, from which an array that is no modes passes for accelerations

_FIELDS = {
    Role.MEASUREMENT: "labels",
    Role.LABEL: "labels",
    Role.MODE: "mode_numbers",
    Role.SENSOR_NAMES: "sensors",
    Role.X: "sensors",
    Role.TEMPERATURE: "temperatures",
    Role.TIMESTAMP: "timestamps",
    Role.FREQUENCY_SD: "frequency_sd",
    Role.SHAPE_SD: "shape_sd",
}
# Names that a file may use for something else, and which count only if their values fit.
_DOUBTFUL = re.compile(r"modes|date|(channel|node|point|joint|dof|position|location|distance).*")
_SPELLINGS = {"sdn": "timestamp", "w": "omega"}  # MATLAB's serial date number


class Unopened(NamedTuple):
    why: str  # the cause and the remedy


Variables = dict[str, Any]  # arrays or `Unopened`, by name


def sort_variables(variables: Variables, reading: Reading, vocabulary: Vocabulary) -> Arrays:
    """The arrays that `from_arrays` would take. Their origins and notes go into `reading`."""
    try:
        return _Sorter(variables, reading, vocabulary).sort()
    except BadCell as cause:
        raise InputError(f"{reading.source}: {cause}") from None


class _Sorter:
    def __init__(self, variables: Variables, reading: Reading, vocabulary: Vocabulary) -> None:
        self.variables, self.reading, self.vocabulary = dict(variables), reading, vocabulary
        self.bridge, self.arrays = vocabulary.bridge, Arrays(from_file=True)
        self.headings = {name: self._heading(name) for name in variables}
        self.used: set[str] = set()

    def sort(self) -> Arrays:
        self._refuse_unopened()
        self._join_halves()
        self._take_named()
        self._take_frequencies()
        self._take_shapes()
        if self.arrays.frequencies is None and self.arrays.shapes is None:
            raise self._no_modes()
        self._take_damping()
        if spare := [name for name in self.variables if name not in self.used]:
            self.reading.notes.append(f"left out, as not needed: {listing(spare)}.")
        return self.arrays

    def _heading(self, name: str) -> Heading:
        last = name.rpartition(".")[2]
        heading = self.vocabulary.read(_SPELLINGS.get(last, last), name)
        if (unaltered := self.vocabulary.read(last, name)).user_specified:
            heading = unaltered
        if heading.role in (Role.SENSOR, Role.UNKNOWN_SENSOR):  # such as phi1
            return Heading(Role.OTHER, part=heading.part, whole=heading.whole)
        if not heading.user_specified and _DOUBTFUL.fullmatch(last.lower()):
            return heading if self._bears_out(name, heading) else Heading(Role.OTHER)
        return heading

    def _bears_out(self, name: str, heading: Heading) -> bool:
        value = self.variables[name]
        if isinstance(value, Unopened) or heading.role is Role.TIMESTAMP:
            return False
        if heading.role is Role.MODE:
            return (
                self._is_numeric(name) and np.squeeze(value).ndim < 2 and not (value.real % 1).any()
            )
        return all(self.vocabulary.names.knows(str(cell).strip()) for cell in value.ravel()[:999])

    def _is_numeric(self, name: str) -> bool:
        value = self.variables[name]
        return isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 0

    def _spare(self, *roles: Role) -> list[str]:
        unused = (name for name in self.variables if name not in self.used)
        return [n for n in unused if self.headings[n].role in roles and self._is_numeric(n)]

    def _take(self, field: str, name: str, value: Any) -> None:
        setattr(self.arrays, field, value)
        self.used.add(name)
        self.reading.origins[field.replace("_", " ")] = name

    def _refuse_unopened(self) -> None:
        for name, value in self.variables.items():
            is_vital = self.headings[name].role in (Role.FREQUENCY, Role.SHAPE, Role.SENSOR_NAMES)
            if isinstance(value, Unopened) and is_vital:
                raise BadCell(f"{name} {value.why}")
            if isinstance(value, Unopened):
                self.reading.notes.append(f"{name} {value.why}")
                self.used.add(name)

    def _join_halves(self) -> None:
        """Make one complex array of magnitudes and phases, or of real and imaginary parts."""
        halves = self._spare(Role.SHAPE, Role.OTHER)
        for second in (n for n in halves if self.headings[n].part in (Part.PHASE, Part.IMAGINARY)):
            values, heading = self.variables[second], self.headings[second]
            firsts = [n for n in halves if n != second and self.variables[n].shape == values.shape]
            firsts = [n for n in firsts if self.headings[n].part is Part.FIRST] or firsts
            if len(firsts) == 1 and not np.iscomplexobj(self.variables[firsts[0]]):
                unit = heading.unit or ("deg" if (abs(values) > 6.3).any() else "rad")
                unit = unit if heading.part is Part.PHASE else ""
                self.variables[firsts[0]] = to_complex(self.variables[firsts[0]], values, unit)
                self.used.add(second)
                self.reading.notes.append(f"read as complex numbers: {firsts[0]} with {second}.")

    def _take_named(self) -> None:
        taken: dict[str, str] = {}
        for name, heading in sorted(
            self.headings.items(), key=lambda item: not item[1].user_specified
        ):
            field = _FIELDS.get(heading.role)
            is_hint = heading.role is Role.TEMPERATURE and not heading.sure
            is_sd = field is not None and field.endswith("_sd")
            if not field or name in self.used or is_hint or (is_sd and field in taken):
                continue
            if (first := taken.setdefault(field, name)) != name:
                if (
                    self.headings[first].user_specified
                    or self.headings[first].role is not heading.role
                ):
                    continue
                raise BadCell(f"{first} and {name} could both be the {field}. Keep one.")
            value = self.variables[name]
            if heading.role is Role.TEMPERATURE and self._is_numeric(name):
                value = to_celsius(value, heading.unit)
            if not is_sd or (self._is_numeric(name) and not heading.unit and "poles" not in name):
                self._take(field, name, value)

    def _take_frequencies(self) -> None:
        sure = [n for n in self._spare(Role.FREQUENCY) if self.headings[n].sure]
        in_hz = [n for n in sure if self.headings[n].quantity is Quantity.HZ]
        is_specified = any(self.headings[name].user_specified for name in sure)
        if len(in_hz) > 1 and not is_specified:
            raise BadCell(
                f"{in_hz[0]} and {in_hz[1]} could both be the frequencies. Keep one, or pass "
                "--columns NAME=ignore."
            )
        # Beside frequencies that are named as such, only an array of their size can rival them.
        sizes = {self.variables[name].size for name in sure}
        names = [n for n in self._spare(*ROLES) if not sizes or self.variables[n].size in sizes]
        candidates = [found for name in names if (found := self._candidate(name))]
        if choice := choose(candidates, self.vocabulary):
            name = choice.candidate.name
            self._take("frequencies", name, self._as_real(name))
            self.arrays.quantity = choice.quantity

    def _take_damping(self) -> None:
        frequencies = self.arrays.frequencies
        for name in self._spare(Role.DAMPING)[:1] if frequencies is not None else ():
            ratios = self.variables[name].real / (100 if self.headings[name].unit else 1)
            if np.squeeze(ratios).shape == np.squeeze(frequencies).shape:
                self._take("damping", name, ratios)

    def _as_real(self, name: str) -> Values:
        """A pole's modulus is its circular frequency."""
        value = self.variables[name]
        is_pole = np.iscomplexobj(value) and not self.headings[name].sure
        return np.asarray(abs(value) if is_pole else value)

    def _candidate(self, name: str) -> Candidate | None:
        heading, matrix = self.headings[name], np.atleast_2d(self._as_real(name)).real
        if np.iscomplexobj(self.variables[name]) and not heading.sure:
            if heading.role is not Role.FREQUENCY:
                return None
            heading = heading._replace(quantity=Quantity.RADIANS)
        if not heading.sure and (matrix.ndim > 2 or (matrix < 0).any()):
            return None
        matrix = matrix.reshape(len(matrix), -1).astype(float)
        is_turned = len(matrix) > 1 and (
            matrix.shape[1] == 1 or repeat_one_mode(matrix[0], self.bridge)
        )
        values = matrix[:, 0] if is_turned else matrix[0]
        if heading.role is Role.FREQUENCY and repeat_one_mode(values, self.bridge):
            values = values[:1]
        if heading.role is not Role.FREQUENCY and len(values) > MAX_MODE_NUMBER:
            return None
        known = np.flatnonzero(~np.isnan(values))
        return Candidate(name, heading, known + 1, values[known])

    def _take_shapes(self) -> None:
        named = [n for n in self._spare(Role.SHAPE) if self.headings[n].sure]
        named = [n for n in named if self.headings[n].user_specified] or named
        scores = {n: self._shape_agreement(n) for n in self._spare(Role.SHAPE, Role.OTHER)}
        alike = [n for n, score in scores.items() if score >= LIKE and n not in named]
        if named:
            shape = self.variables[named[0]].shape
            alike = [n for n in alike if self.variables[n].shape == shape]
            alike = [] if self.headings[named[0]].user_specified else alike
        elif self.arrays.frequencies is None:  # values alone are too little to go by
            alike = [name for name in alike if self.headings[name].role is Role.SHAPE]
        if len(found := named + alike) > 1:
            raise BadCell(
                f"{found[0]} and {found[1]} could both be the shapes. Keep one, or pass "
                "--columns NAME=ignore."
            )
        if found:
            self._take("shapes", found[0], self.variables[found[0]])
            self.arrays.by_column = not re.search("shape", found[0].lower())
        elif self.arrays.frequencies is not None:
            self._refuse_stray_shapes()

    def _shape_agreement(self, name: str) -> float:
        """The mean MAC with the model's shapes, along whichever axis can be the sensors'."""
        value, sensors = self.variables[name], self.arrays.sensors
        healthy = healthy_modes(self.bridge)[1]
        if not self._has_shape_size(name):
            return 0.0
        if sensors is not None:  # named channels are checked when they are read
            return 1.0 if (value.real < 0).any() else 0.0
        axes = [axis for axis, size in enumerate(value.shape) if size == healthy.shape[1] > 1]
        return max((agreement(np.moveaxis(value, axis, -1), healthy) for axis in axes), default=0)

    def _has_shape_size(self, name: str) -> bool:
        """Whether it has several numbers for each frequency."""
        value, frequencies = self.variables[name], self.arrays.frequencies
        if frequencies is None:
            return bool(value.ndim > 1)
        sizes = [size for size in frequencies.shape if size > 1]
        has_axes = all(size in value.shape for size in sizes) and value.ndim <= 3
        return bool(has_axes and frequencies.size < value.size <= RECORD * frequencies.size)

    def _refuse_stray_shapes(self) -> None:
        for name in self._spare(Role.SHAPE, Role.OTHER) if self.bridge.sensors else ():
            value = self.variables[name]
            is_signed = (value.real < 0).any() or self.headings[name].role is Role.SHAPE
            if is_signed and self._has_shape_size(name):
                raise BadCell(
                    f"{name} may hold shapes, but they are not the model's at the bridge's "
                    f"sensors in order. Pass --columns {name}=shapes or --columns {name}=ignore."
                )

    def _no_modes(self) -> Exception:
        sizes = (np.shape(value) for value in self.variables.values())
        if any(size and max(size) >= RECORD for size in sizes):
            return refuse_record(self.reading.source)
        return BadCell(
            "no variable is called frequencies or shapes (or Fn or Phi), or fits the bridge as "
            f"such. The file has: {listing(self.variables) or 'nothing'}. Say what they hold with "
            "--columns NAME=MEANING, as in --columns data=shapes or --columns d=eigenvalue."
        )
