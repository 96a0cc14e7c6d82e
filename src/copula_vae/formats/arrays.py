"""Measurements from arrays in memory, and from pyOMA2."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from copula_vae.bridge import Bridge
from copula_vae.errors import InputError
from copula_vae.formats.cells import BadCell, as_text
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.healthy import agreement, healthy_modes
from copula_vae.formats.options import make_options
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.formats.surveys import ModeRecord, Reading, Survey, refuse_excess
from copula_vae.formats.validation import validate
from copula_vae.observation.measurements import Measurements
from copula_vae.text import quote

Array = NDArray[Any]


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
    **options: Any,
) -> Measurements:
    """Measurements from frequencies ([n,] modes) in Hz and shapes ([n,] modes, sensors).

    Either may be None, NaN marks a gap, and shapes may be complex. `sensors` names the last axis,
    by heading or by position in metres, if it is not all the bridge's sensors in order.
    Of the reading options, `modes` and `frequency_unit` apply.
    """
    arrays = {
        "frequencies": frequencies,
        "shapes": shapes,
        "labels": labels,
        "mode_numbers": mode_numbers,
        "sensors": sensors,
        "temperatures": temperatures,
        "timestamps": timestamps,
        "frequency_sd": frequency_sd,
        "shape_sd": shape_sd,
    }
    settings = make_options(options)
    reading = read_arrays(arrays, "arrays", "1", SensorNames(bridge), settings.date_order)
    return validate([reading], bridge, settings)


def from_pyoma2(
    result: Any,
    bridge: Bridge,
    *,
    label: str = "1",
    sensors: Sequence[str | float] | None = None,
    temperature: float | None = None,
    timestamp: Any = None,
    **options: Any,
) -> Measurements:
    """One measurement from a pyOMA2 algorithm or its result, once `mpe` has picked the modes.

    `sensors` names the channels, as in `from_arrays`.
    """
    result = getattr(result, "result", result)
    found = {
        name: result.get(name) if isinstance(result, Mapping) else getattr(result, name, None)
        for name in ("Fn", "Phi")
    }
    if found["Fn"] is None or found["Phi"] is None:
        raise InputError(
            "pyOMA2: this result has no Fn and Phi. Run the algorithm and pick its modes with "
            "`mpe`, then pass the algorithm or its `result`."
        )
    arrays = {
        "frequencies": found["Fn"],
        "shapes": found["Phi"],
        "sensors": sensors,
        "temperatures": temperature,
        "timestamps": timestamp,
    }
    settings = make_options(options)
    names = SensorNames(bridge)
    reading = read_arrays(arrays, "pyOMA2", label, names, settings.date_order, by_column=True)
    return validate([reading], bridge, settings)


def read_arrays(
    arrays: Mapping[str, Any],
    source: str,
    default_label: str,
    names: SensorNames,
    date_order: str | None,
    by_column: bool = False,
) -> Reading:
    """`arrays` has the keywords of `from_arrays`. With `by_column`, a shape is a column."""
    reading = Reading(source)
    try:
        indices = _sensor_indices(arrays.get("sensors"), names)
        frequencies, shapes = _align(arrays, indices, names.bridge, by_column, reading.notes)
        n, n_modes = frequencies.shape
        refuse_excess(source, n, n * n_modes * len(names.bridge.sensors))
        labels = _labels(arrays, n, default_label)
        numbers = _mode_numbers(arrays, n_modes)
        temperatures = _numbers(_per(arrays, "temperatures", n, "measurement"), "temperatures")
        timestamps = _per(arrays, "timestamps", n, "measurement")
        dates = Dates(timestamps, date_order)
        sds = [
            np.broadcast_to(_numbers(arrays.get(name), name), (n, n_modes))
            for name in ("frequency_sd", "shape_sd")
        ]
        for i, label in enumerate(labels):
            survey = Survey(place=f"measurement {quote(label)}", temperature=temperatures[i])
            reading.surveys[label] = survey
            placed = np.full((n_modes, len(names.bridge.sensors)), np.nan, dtype=shapes.dtype)
            placed[:, indices] = shapes[i]
            for m, number in enumerate(numbers):
                place = f"{survey.place}, entry {m + 1}"
                record = number, frequencies[i, m], placed[m], place, place
                survey.modes.append(ModeRecord(*record, sds[0][i, m], sds[1][i, m]))
            try:
                survey.timestamp = dates.read(timestamps[i])
            except BadCell as cause:
                survey.fault = f"{survey.place}: {cause}"
    except (BadCell, AmbiguousDate) as cause:
        raise InputError(f"{source}: {cause}") from None
    return reading


def _numbers(values: Any, name: str) -> Array:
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


def _align(
    arrays: Mapping[str, Any], indices: list[int], bridge: Bridge, by_column: bool, notes: list[str]
) -> tuple[Array, Array]:
    """Frequencies (n, modes) and shapes (n, modes, channels)."""
    frequencies, shapes = (
        None if arrays.get(name) is None else _numbers(arrays[name], name)
        for name in ("frequencies", "shapes")
    )
    if frequencies is not None:
        if frequencies.ndim > 2:
            raise BadCell(
                f"frequencies has shape {frequencies.shape}. "
                "Give it as (modes,) or (measurements, modes)."
            )
        is_one = shapes is not None and shapes.ndim < 3 and 1 in frequencies.shape
        frequencies = np.atleast_2d(frequencies.ravel() if is_one else frequencies)
    if shapes is None or not shapes.size:
        if frequencies is None:
            raise BadCell("there are neither frequencies nor shapes. Give at least one of them.")
        return frequencies, np.full((*frequencies.shape, len(indices)), np.nan)

    given = shapes.shape
    shapes = shapes.swapaxes(-1, -2) if by_column and shapes.ndim > 1 else shapes
    shapes = shapes.reshape((1,) * (3 - shapes.ndim) + shapes.shape)
    wanted = (len(indices),) if frequencies is None else (*frequencies.shape, len(indices))
    orders = permutations(range(3)) if frequencies is not None else [(0, 1, 2), (0, 2, 1)]
    turned = [shapes.transpose(order) for order in orders] if shapes.ndim == 3 else []
    fitting = [option for option in turned if option.shape[-len(wanted) :] == wanted]
    if not fitting:
        sizes = "" if frequencies is None else "{} measurements, {} modes and ".format(*wanted)
        raise BadCell(
            f"shapes has shape {given}, which does not fit {sizes}{len(indices)} sensors. "
            "If only some sensors were used, name them in `sensors`."
        )
    # Where sizes leave the axes open, the documented order stands unless it is plainly wrong.
    chosen = fitting[0]
    if len(fitting) > 1:
        healthy = healthy_modes(bridge)[1][:, indices]
        scores = [agreement(option, healthy) for option in fitting]
        if max(scores) > 0.9 and max(scores) > scores[0] + 0.1:
            chosen = fitting[int(np.argmax(scores))]
    if chosen.shape != shapes.shape or not np.array_equal(chosen, shapes, equal_nan=True):
        notes.append("the shapes fit the bridge only when transposed, and were read that way.")
    return np.full(chosen.shape[:2], np.nan) if frequencies is None else frequencies, chosen


def _per(arrays: Mapping[str, Any], name: str, count: int, what: str) -> list[Any]:
    """One value for each of `count` things; None for each if the array is absent."""
    if arrays.get(name) is None:
        return [None] * count
    values = _flat(arrays[name])
    if len(values) != count:
        raise BadCell(f"{name} has {len(values)} values. Give one for each {what}: {count}.")
    return values


def _flat(values: Any) -> list[Any]:
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object).ravel()
    if array.dtype.kind == "M":
        array = array.astype("datetime64[s]")
    return [v.decode(errors="replace") if isinstance(v, bytes) else v for v in array.tolist()]


def _labels(arrays: Mapping[str, Any], n: int, default_label: str) -> list[str]:
    if arrays.get("labels") is None:
        return [str(default_label)] if n == 1 else [str(i) for i in range(1, n + 1)]
    labels = [as_text(label) for label in _per(arrays, "labels", n, "measurement")]
    for label, uses in Counter(labels).items():
        if uses > 1 or not label:
            raise BadCell(f"the label {quote(label)} is empty or used twice. Give each its own.")
    return labels


def _mode_numbers(arrays: Mapping[str, Any], n_modes: int) -> list[int]:
    if arrays.get("mode_numbers") is None:
        return list(range(1, n_modes + 1))
    numbers = _numbers(_per(arrays, "mode_numbers", n_modes, "mode"), "mode_numbers")
    if not all(number.is_integer() for number in numbers.tolist()):
        raise BadCell("mode_numbers holds a value that is not whole. Number the modes 1, 2, 3.")
    return [int(number) for number in numbers]


def _sensor_indices(sensors: Any, names: SensorNames) -> list[int]:
    if sensors is None:
        return list(range(len(names.bridge.sensors)))
    indices: list[int] = []
    for sensor in _flat(sensors):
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
