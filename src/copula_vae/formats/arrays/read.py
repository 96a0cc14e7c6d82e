"""From arrays to surveys."""

from collections import Counter
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.arrays.axes import Arrays, align, as_list, as_numbers
from copula_vae.formats.cells import BadCell, as_text
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.frequencies import with_unit_option
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.formats.sentinels import blank_gap_codes, blank_sentinels
from copula_vae.formats.surveys import Mode, Reading, Survey, refuse_excess
from copula_vae.formats.units import Quantity, to_damping_ratio
from copula_vae.physics.bridge import Bridge
from copula_vae.text import quote


def read_arrays(
    arrays: Arrays, reading: Reading, default_label: str, bridge: Bridge, options: ReadOptions
) -> Reading:
    """Fill `reading`. `default_label` is for one survey that has no label."""
    try:
        _add_surveys(arrays, reading, default_label, bridge, options)
    except (BadCell, AmbiguousDate) as cause:
        raise InputError(f"{reading.source}: {cause}") from None
    reading.labelled, reading.numbered = arrays.labels is not None, arrays.mode_numbers is not None
    for name in ("frequencies", "shapes"):
        if getattr(arrays, name) is not None:
            reading.origins.setdefault(name, "an array")
    return reading


def _add_surveys(
    arrays: Arrays, reading: Reading, default_label: str, bridge: Bridge, options: ReadOptions
) -> None:
    notes, quantity = reading.notes, with_unit_option(arrays.quantity, options)
    indices = _sensor_indices(arrays.sensors, SensorNames(bridge))
    written, given = align(arrays, quantity, indices, bridge, notes)
    n, n_modes = written.shape
    refuse_excess(reading.source, n, n * n_modes * len(bridge.sensors))
    written = blank_sentinels(written, notes)
    frequencies = quantity.to_hz(written).tolist()
    if quantity is not Quantity.HZ:
        notes.append(f"the frequencies were converted from {quantity.words} to Hz.")
    shapes = np.full((n, n_modes, len(bridge.sensors)), np.nan, dtype=given.dtype)
    shapes[..., indices] = blank_sentinels(given, notes, are_shapes=True)
    sds = quantity.sd_to_hz(_per_mode(arrays, "frequency_sd", written), written).tolist()
    shape_sds = _per_mode(arrays, "shape_sd", written).tolist()
    damping = to_damping_ratio(_per_mode(arrays, "damping", written)).tolist()
    conditions = {str(name): _condition(name, v, n) for name, v in arrays.conditions.items()}
    numbers = _mode_numbers(arrays, n_modes)
    temperatures = as_numbers(_per(arrays, "temperatures", n, "measurement"), "temperatures")
    temperatures = blank_sentinels(temperatures, notes)
    timestamps = _per(arrays, "timestamps", n, "measurement")
    dates = Dates(timestamps, options.date_order)
    for i, label in enumerate(_labels(arrays, n, default_label)):
        place = f"measurement {quote(label)}"
        places = [f"{place}, entry {m}" for m in range(1, n_modes + 1)]
        estimates = sds[i], shape_sds[i], damping[i]
        modes = map(Mode, numbers, frequencies[i], shapes[i], places, places, *estimates)
        survey = reading.surveys[label] = Survey(list(modes), temperatures[i], place=place)
        survey.conditions = {name: values[i] for name, values in conditions.items()}
        try:
            survey.timestamp = dates.read(timestamps[i])
        except BadCell as cause:
            survey.fault = f"{place}: {cause}"


def _per_mode(arrays: Arrays, name: str, frequencies: Array) -> Array:
    """One for each of `frequencies` (n, modes), from one for each, for each mode, or for all."""
    values = as_numbers(getattr(arrays, name), name)
    if values.size == frequencies.size and 1 in frequencies.shape:
        return values.reshape(frequencies.shape)
    if arrays.from_file and values.shape != frequencies.shape == values.T.shape:
        return values.T
    try:
        return np.broadcast_to(values, frequencies.shape)
    except ValueError:
        raise BadCell(
            f"{name} has shape {values.shape}. Give it as (modes,) or (measurements, modes): "
            f"{frequencies.shape}."
        ) from None


def _condition(name: str, given: Any, count: int) -> Array:
    values = as_numbers(given, name).ravel()
    if len(values) != count:
        raise BadCell(f"{name} has {len(values)} values. Give one for each measurement: {count}.")
    return blank_gap_codes(np.where(np.isinf(values), np.nan, values))


def _per(arrays: Arrays, name: str, count: int, what: str) -> list[Any]:
    """One value for each of `count` things; None for each if the array is absent."""
    if getattr(arrays, name) is None:
        return [None] * count
    values = as_list(getattr(arrays, name))
    if len(values) != count:
        raise BadCell(f"{name} has {len(values)} values. Give one for each {what}: {count}.")
    return values


def _labels(arrays: Arrays, n: int, default_label: str) -> list[str]:
    if arrays.labels is None:
        return [str(default_label)] if n == 1 else [str(i) for i in range(1, n + 1)]
    labels = [as_text(label) for label in _per(arrays, "labels", n, "measurement")]
    for label, uses in Counter(labels).items():
        if uses > 1 or not label:
            raise BadCell(f"the label {quote(label)} is empty or used twice. Give each its own.")
    return labels


def _mode_numbers(arrays: Arrays, n_modes: int) -> list[int]:
    if arrays.mode_numbers is None:
        return list(range(1, n_modes + 1))
    numbers = as_numbers(_per(arrays, "mode_numbers", n_modes, "mode"), "mode_numbers")
    if not all(number.is_integer() for number in numbers.tolist()):
        raise BadCell("mode_numbers holds a value that is not whole. Number the modes 1, 2, 3.")
    return [int(number) for number in numbers]


def _sensor_indices(sensors: Any, names: SensorNames) -> list[int]:
    if sensors is None:
        return list(range(len(names.bridge.sensors)))
    indices: list[int] = []
    for sensor in as_list(sensors):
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
