"""Measurements from arrays, whose axes may count surveys, modes and sensors in any order."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.formats.file_types.hdf5 import decoded
from copula_vae.formats.options import ReadOptions, make_options
from copula_vae.formats.recognition import agreement, healthy_modes, repeat_one_mode
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.formats.sentinels import blank_gap_codes, blank_sentinels, shapes_at
from copula_vae.formats.surveys import CONDITION, Reading, Values, refuse_excess
from copula_vae.formats.tables.cells import BadCell, as_text, at
from copula_vae.formats.tables.dates import read_times
from copula_vae.formats.units import SAY_DEGREES, Quantity, to_celsius, to_damping_ratio
from copula_vae.formats.validation import validate
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.text import quote

PER_MODE = "Give it as (modes,) or (measurements, modes)."
TRANSPOSED = "the shapes fit the bridge only when transposed, and were read that way."


def from_arrays(
    frequencies: ArrayLike | None,
    shapes: ArrayLike | None,
    bridge: Bridge,
    *,
    labels: Sequence[str] | str | None = None,
    mode_numbers: Sequence[int] | None = None,
    sensors: Sequence[str | float] | None = None,
    temperatures: ArrayLike | None = None,
    timestamps: Any = None,
    frequency_sd: ArrayLike | None = None,
    shape_sd: ArrayLike | None = None,
    damping: ArrayLike | None = None,
    conditions: Mapping[str, ArrayLike] | None = None,
    **options: Any,
) -> Measurements:
    """Measurements from arrays. NaN marks a gap, and `n` may be left out for one measurement.

    Args:
        frequencies: ([n,] modes) in Hz, or None.
        shapes: ([n,] modes, sensors), real or complex and of any scale, or None.
        bridge: The bridge that was measured.
        labels: (n,); 1, 2, 3 by default.
        mode_numbers: (modes,); 1, 2, 3 by default.
        sensors: The last axis of `shapes`, by heading or by position in metres, if it is not all
            the bridge's sensors in order.
        temperatures: (n,) in °C.
        timestamps: (n,), as dates or text.
        frequency_sd: One standard deviation of each frequency, in its unit.
        shape_sd: One standard deviation of a shape's readings, as a share of its largest.
        damping: Of each mode, as a share of critical.
        conditions: Whatever else was logged, such as humidity: each (n,), by its name.
        **options: The reading options `modes`, `frequency_unit` and `date_order`.
    """
    settings = make_options(options)
    modes = frequencies, shapes, labels, mode_numbers, sensors
    others = temperatures, timestamps, frequency_sd, shape_sd, damping, conditions
    arrays = Arrays(Reading("arrays"), bridge, settings, *modes, *others)
    return validate([arrays.read("1")], bridge, settings)


@dataclass
class Arrays:
    """The arguments of `from_arrays`, and how to take them."""

    reading: Reading  # which `read` fills
    bridge: Bridge
    options: ReadOptions
    frequencies: Any = None
    shapes: Any = None
    labels: Any = None
    mode_numbers: Any = None
    sensors: Any = None
    temperatures: Any = None
    timestamps: Any = None
    frequency_sd: Any = None
    shape_sd: Any = None
    damping: Any = None
    conditions: Any = None
    quantity: Quantity = Quantity.HZ  # of the frequencies
    sd_quantity: Quantity | None = None  # of their standard deviations, if it is stated apart
    degrees: str = "c"  # of the temperatures, or "" if a file does not say
    by_column: bool = False  # whether a shape is a column, where sizes do not tell
    from_file: bool = False  # a file's vector may be a row or a column, whatever it means

    def read(self, default_label: str) -> Reading:
        """`default_label` is for one survey that has no label."""
        reading, notes, sensors = self.reading, self.reading.notes, len(self.bridge.sensors)
        quantity = self.quantity.with_option(self.options.frequency_unit)
        with at(reading.source):
            indices = _sensor_indices(self.sensors, SensorNames(self.bridge))
            written, shapes = self._aligned(indices)
            n, count = written.shape
            refuse_excess(reading.source, n, written.size * sensors)
            surveys = self._surveys(n, default_label)
            modes = surveys.loc[surveys.index.repeat(count)].reset_index(drop=True)
            modes["place"] += ", entry " + (modes.index % count + 1).astype(str)
            modes["number"] = np.tile(self._mode_numbers(count), n)
            modes["frequency"] = hz = quantity.to_hz(blank_sentinels(written, notes).ravel())
            sd = self._per_mode("frequency_sd", n, count)
            modes["frequency_sd"] = (self.sd_quantity or quantity).sd_to_hz(sd, hz)
            modes["shape"] = shapes_at(shapes.reshape(n * count, -1), indices, sensors, notes)
            modes["shape_sd"] = self._per_mode("shape_sd", n, count)
            modes["damping"] = to_damping_ratio(self._per_mode("damping", n, count))
        if quantity is not Quantity.HZ:
            notes.append(f"the frequencies were converted from {quantity.words} to Hz.")
        reading.modes = modes
        reading.labelled, reading.numbered = self.labels is not None, self.mode_numbers is not None
        for name in ("frequencies", "shapes"):
            if getattr(self, name) is not None:
                reading.origins.setdefault(name, "an array")
        return reading

    def _aligned(self, indices: list[int]) -> tuple[Array, Values]:
        """Frequencies (n, modes) and shapes (n, modes, channels); NaN for what is not given."""
        frequencies = None if self.frequencies is None else self._by_survey()
        if self.shapes is None or not (shapes := _as_numbers(self.shapes, "shapes")).size:
            if frequencies is None:
                raise BadCell(
                    "there are neither frequencies nor shapes. Give at least one of them."
                )
            return frequencies, np.full((*frequencies.shape, len(indices)), np.nan)
        shapes = self._transposed(shapes, () if frequencies is None else frequencies.shape, indices)
        return np.full(shapes.shape[:2], np.nan) if frequencies is None else frequencies, shapes

    def _by_survey(self) -> Array:
        """Frequencies (n, modes). A vector is one survey's modes, or one mode of many surveys."""
        frequencies = _as_numbers(self.frequencies, "frequencies")
        if frequencies.ndim > 2 or not frequencies.size:
            raise BadCell(f"frequencies has shape {frequencies.shape}. {PER_MODE}")
        matrix = np.atleast_2d(frequencies)
        hz = self.quantity.to_hz(matrix)
        if len(matrix) == 1 and not self.from_file:
            return matrix
        if 1 not in matrix.shape:
            is_turned = self.from_file and repeat_one_mode(hz[0], self.bridge)
            return matrix.T if is_turned and not repeat_one_mode(hz[:, 0], self.bridge) else matrix
        counts = [len(_as_list(v)) for v in (self.labels, self.timestamps) if v is not None]
        counts += [matrix.size // np.size(v) for v in [self.mode_numbers] if v is not None]
        falls = not self.from_file and (np.diff(hz.ravel()) < 0).any()
        is_series = counts[0] > 1 if counts else falls or repeat_one_mode(hz.ravel(), self.bridge)
        return matrix.reshape(-1, 1) if is_series else matrix.reshape(1, -1)

    def _transposed(self, given: Values, known: tuple[int, ...], indices: list[int]) -> Values:
        """Shapes (n, modes, channels). `known` is (n, modes), or () without frequencies."""
        shapes = given.swapaxes(-1, -2) if self.by_column and given.ndim > 1 else given
        shapes = shapes.reshape((1,) * (3 - shapes.ndim) + shapes.shape)
        orders = permutations(range(3)) if known else [(0, 1, 2), (0, 2, 1)]
        turned = [shapes.transpose(order) for order in orders] if shapes.ndim == 3 else []
        fitting = [
            each for each in turned if each.shape[2 - len(known) :] == (*known, len(indices))
        ]
        if not fitting:
            sizes = "{} measurements, {} modes and ".format(*known) if known else ""
            raise BadCell(
                f"shapes has shape {given.shape}, which does not fit {sizes}{len(indices)} "
                "sensors. If only some sensors were used, name them in `sensors`."
            )
        # Where sizes leave the axes open, the documented order stands unless it is plainly wrong.
        scores = [agreement(each, healthy_modes(self.bridge)[1][:, indices]) for each in fitting]
        chosen = fitting[int(np.argmax(scores)) if max(scores) > max(0.9, scores[0] + 0.1) else 0]
        if not np.array_equal(chosen.squeeze(), shapes.squeeze(), equal_nan=True):
            self.reading.notes.append(TRANSPOSED)
        return chosen

    def _surveys(self, n: int, default_label: str) -> pd.DataFrame:
        """What has one value for each survey."""
        counted = [default_label] if n == 1 else range(1, n + 1)
        labels = [
            *map(as_text, _each(counted if self.labels is None else self.labels, "labels", n))
        ]
        if bad := [label for label, uses in Counter(labels).items() if uses > 1 or not label]:
            raise BadCell(f"the label {quote(bad[0])} is empty or used twice. Give each its own.")
        places = [f"measurement {quote(label)}" for label in labels]
        stamps = [*map(as_text, _each(self.timestamps, "timestamps", n))]
        seconds, _, faults = read_times(stamps, self.options.date_order)
        surveys = pd.DataFrame({"label": labels, "place": places, "seconds": seconds})
        surveys["fault"] = pd.Series({i: f"{places[i]}: {why}" for i, why in faults.items()})
        written = _as_numbers(_each(self.temperatures, "temperatures", n), "temperatures")
        written = blank_sentinels(written, self.reading.notes)
        surveys["temperature"] = to_celsius(written, self.degrees, SAY_DEGREES)
        for name, given in () if self.conditions is None else dict(self.conditions).items():
            surveys[f"{CONDITION}{name}"] = blank_gap_codes(
                _as_numbers(_each(given, name, n), name)
            )
        return surveys

    def _per_mode(self, name: str, *size: int) -> Array:
        """Flat, from a value for each of `size` (n, modes), for each mode, or for all."""
        values = _as_numbers(getattr(self, name), name)
        may_be_turned = self.from_file and values.shape != size == values.T.shape
        if may_be_turned or (values.size == max(size) and 1 in size):
            return values.T.ravel()
        try:
            return np.broadcast_to(values, size).ravel()
        except ValueError:
            raise BadCell(f"{name} has shape {values.shape}. {PER_MODE}") from None

    def _mode_numbers(self, count: int) -> Array:
        given = range(1, count + 1) if self.mode_numbers is None else self.mode_numbers
        numbers = _as_numbers(_each(given, "mode_numbers", count, "mode"), "mode_numbers")
        if not all(number.is_integer() for number in numbers.tolist()):
            raise BadCell("mode_numbers holds a value that is not whole. Number the modes 1, 2, 3.")
        return numbers


def _as_numbers(values: Any, name: str) -> Values:
    """Floats, or complex numbers if they are shapes. None and masked values become NaN."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().numpy()
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind in "bMm" or (array.dtype.kind == "c" and name != "shapes"):
            raise TypeError
        is_complex = array.dtype.kind == "c" or (
            array.dtype.kind == "O" and any(isinstance(value, complex) for value in array.flat)
        )
        return np.ma.filled(array.astype(complex if is_complex else float), np.nan)
    except (TypeError, ValueError):
        raise BadCell(
            f"{name} is not a rectangular array of {'' if name == 'shapes' else 'real '}numbers. "
            "Give every measurement the same size, with NaN for what is missing."
        ) from None


def _as_list(values: Any) -> list[Any]:
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object).ravel()
    if array.dtype.kind == "M":
        array = array.astype("datetime64[s]")
    return list((decoded(array) if array.dtype.kind == "S" else array).tolist())


def _each(given: Any, name: str, count: int, what: str = "measurement") -> list[Any]:
    """One value for each of `count` things; None for each if the array is absent."""
    values = [None] * count if given is None else _as_list(given)
    if len(values) != count:
        raise BadCell(f"{name} has {len(values)} values. Give one for each {what}: {count}.")
    return values


def _sensor_indices(sensors: Any, names: SensorNames) -> list[int]:
    if sensors is None:
        return list(range(len(names.bridge.sensors)))
    indices: list[int] = []
    for sensor in _as_list(sensors):
        heading = sensor if isinstance(sensor, str) else f"x={sensor}"
        try:
            if not (match := names.find(heading)):
                raise UnknownSensor(names.explain_unknown())
        except UnknownSensor as cause:
            raise BadCell(f"sensors, {quote(heading)}: {cause}") from None
        if match.sensor in indices:
            raise BadCell(f"sensors names {quote(heading)} twice. Name each once.")
        indices.append(match.sensor)
    return indices
