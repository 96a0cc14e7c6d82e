"""From arrays to a row for each mode."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.arrays.axes import PER_MODE, Arrays, align, as_list, as_numbers
from copula_vae.formats.frequencies import with_unit_option
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.formats.sentinels import blank_gap_codes, blank_sentinels, shapes_at
from copula_vae.formats.surveys import CONDITION, Reading, refuse_excess
from copula_vae.formats.tables.cells import BadCell, as_text, at
from copula_vae.formats.tables.dates import read_times
from copula_vae.formats.units import SAY_DEGREES, Quantity, to_celsius, to_damping_ratio
from copula_vae.physics.bridge import Bridge
from copula_vae.text import quote


def read_arrays(
    arrays: Arrays, reading: Reading, default_label: str, bridge: Bridge, options: ReadOptions
) -> Reading:
    """Fill `reading`. `default_label` is for one survey that has no label."""
    notes, quantity = reading.notes, with_unit_option(arrays.quantity, options)
    with at(reading.source):
        indices = _sensor_indices(arrays.sensors, SensorNames(bridge))
        written, shapes = align(arrays, indices, bridge, notes)
        n, count = written.shape
        refuse_excess(reading.source, n, written.size * len(bridge.sensors))
        surveys = _surveys(arrays, n, default_label, options, notes)
        modes = surveys.loc[surveys.index.repeat(count)].reset_index(drop=True)
        modes["place"] += ", entry " + (modes.index % count + 1).astype(str)
        modes["number"] = np.tile(_mode_numbers(arrays.mode_numbers, count), n)
        written = blank_sentinels(written, notes)
        modes["frequency"] = quantity.to_hz(written).ravel()
        sd = _per_mode(arrays, "frequency_sd", written)
        modes["frequency_sd"] = quantity.sd_to_hz(sd, written.ravel())
        modes["shape"] = shapes_at(
            shapes.reshape(n * count, -1), indices, len(bridge.sensors), notes
        )
        modes["shape_sd"] = _per_mode(arrays, "shape_sd", written)
        modes["damping"] = to_damping_ratio(_per_mode(arrays, "damping", written))
    if quantity is not Quantity.HZ:
        notes.append(f"the frequencies were converted from {quantity.words} to Hz.")
    reading.modes = modes
    reading.labelled, reading.numbered = arrays.labels is not None, arrays.mode_numbers is not None
    for name in ("frequencies", "shapes"):
        if getattr(arrays, name) is not None:
            reading.origins.setdefault(name, "an array")
    return reading


def _surveys(
    arrays: Arrays, n: int, default_label: str, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """What has one value for each survey."""
    counted = [default_label] if n == 1 else range(1, n + 1)
    labels = list(
        map(as_text, counted if arrays.labels is None else _each(arrays.labels, "labels", n))
    )
    for label, uses in Counter(labels).items():
        if uses > 1 or not label:
            raise BadCell(f"the label {quote(label)} is empty or used twice. Give each its own.")
    places = [f"measurement {quote(label)}" for label in labels]
    times = read_times(
        [*map(as_text, _each(arrays.timestamps, "timestamps", n))], options.date_order
    )
    surveys = pd.DataFrame({"label": labels, "place": places, "seconds": times.seconds})
    surveys["fault"] = pd.Series({i: f"{places[i]}: {why}" for i, why in times.faults.items()})
    warmth = as_numbers(_each(arrays.temperatures, "temperatures", n), "temperatures")
    surveys["temperature"] = to_celsius(blank_sentinels(warmth, notes), arrays.degrees, SAY_DEGREES)
    for name, given in arrays.conditions.items():
        surveys[f"{CONDITION}{name}"] = blank_gap_codes(as_numbers(_each(given, name, n), name))
    return surveys


def _each(given: Any, name: str, count: int, what: str = "measurement") -> list[Any]:
    """One value for each of `count` things; None for each if the array is absent."""
    values = [None] * count if given is None else as_list(given)
    if len(values) != count:
        raise BadCell(f"{name} has {len(values)} values. Give one for each {what}: {count}.")
    return values


def _per_mode(arrays: Arrays, name: str, frequencies: Array) -> Array:
    """One for each of `frequencies` (n, modes), from one for each, for each mode, or for all."""
    values = as_numbers(getattr(arrays, name), name)
    may_be_turned = arrays.from_file and values.shape != frequencies.shape == values.T.shape
    if may_be_turned or (values.size == frequencies.size and 1 in frequencies.shape):
        return values.T.ravel()
    try:
        return np.broadcast_to(values, frequencies.shape).ravel()
    except ValueError:
        raise BadCell(f"{name} has shape {values.shape}. {PER_MODE}") from None


def _mode_numbers(given: Any, count: int) -> Array:
    given = range(1, count + 1) if given is None else given
    numbers = as_numbers(_each(given, "mode_numbers", count, "mode"), "mode_numbers")
    if not all(number.is_integer() for number in numbers.tolist()):
        raise BadCell("mode_numbers holds a value that is not whole. Number the modes 1, 2, 3.")
    return numbers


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
