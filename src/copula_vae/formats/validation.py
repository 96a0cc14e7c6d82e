"""The one validation, in which every reader ends."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.errors import InputError
from copula_vae.formats import notes
from copula_vae.formats.cleaning import clean
from copula_vae.formats.healthy import (
    healthy_modes,
    look_like,
    look_like_magnitudes,
    look_like_radians,
)
from copula_vae.formats.joining import join
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.surveys import (
    MAX_MODE_NUMBER,
    Reading,
    Survey,
    Values,
    conditions_of,
    refuse_excess,
)
from copula_vae.formats.units import TEMPERATURES, Quantity
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.text import listing


class _Entry(NamedTuple):
    label: str
    survey: Survey
    reading: Reading


class _Stack(NamedTuple):
    frequencies: Array  # (n, slots)
    shapes: Values  # (n, slots, sensors)
    frequency_sd: Array  # (n, slots)
    shape_sd: Array  # (n, slots)
    damping: Array  # (n, slots)


def validate(readings: Sequence[Reading], bridge: Bridge, options: ReadOptions) -> Measurements:
    """The sound measurements of all the files, with the others named in `rejected`."""
    join(readings)
    for reading in readings if options.modes else ():
        _select_modes(reading, options.modes or ())
    everything = _label(readings)
    for _, survey, _ in everything:
        survey.fault = survey.fault or next(_faults(survey), None)
    entries = [entry for entry in everything if not entry.survey.fault]

    found = {mode.number for entry in entries for mode in entry.survey.modes}
    numbers = sorted(found.union(range(1, bridge.n_modes + 1)))
    values = len(entries) * len(numbers) * len(bridge.sensors)
    refuse_excess(listing((r.source for r in readings), 3), len(everything), values)
    stack = _stack(entries, numbers, bridge)
    _fault_infinite_shapes(stack.shapes, entries, numbers, bridge)
    if not options.frequency_unit:
        _fault_other_units(stack.frequencies[:, : bridge.n_modes], entries, bridge)
    _fault_magnitudes(stack.shapes[:, : bridge.n_modes], entries, bridge)
    labels = [entry.label for entry in entries]
    shapes, cleaning_notes = clean(stack.frequencies, stack.shapes, labels, numbers, bridge)
    _fault_empty(stack.frequencies, shapes, entries)

    rejected = {label: f"{r.source}, {s.fault}" for label, s, r in everything if s.fault}
    sound = np.array([not entry.survey.fault for entry in entries], dtype=bool)
    if not sound.any():
        others = f" All {len(rejected)} measurements have a fault." if len(rejected) > 1 else ""
        raise InputError(next(iter(rejected.values())) + others)

    kept = [entry for entry in entries if not entry.survey.fault]
    frequencies, shapes = stack.frequencies[sound], shapes[sound]
    gap_notes = notes.on_gaps(frequencies, shapes, bridge)
    return Measurements(
        labels=tuple(entry.label for entry in kept),
        mode_numbers=tuple(numbers),
        frequencies=frequencies,
        shapes=shapes,
        temperatures=np.array([entry.survey.temperature for entry in kept]),
        timestamps=np.array([entry.survey.timestamp for entry in kept], dtype="datetime64[s]"),
        sources=tuple({reading.file: reading.file_name for reading in readings}.values()),
        notes=(*notes.on_files(readings), *cleaning_notes, *gap_notes),
        rejected=rejected,
        rejected_at=_places_of_rejects(everything),
        frequency_sd=_stated(stack.frequency_sd[sound], ~np.isnan(frequencies)),
        shape_sd=_stated(stack.shape_sd[sound], ~np.isnan(shapes).all(axis=2)),
        read_as=tuple(notes.on_origins(readings)),
        damping=_stated(stack.damping[sound], ~np.isnan(frequencies)),
        conditions=conditions_of([entry.survey.conditions for entry in kept]),
    )


def _places_of_rejects(entries: Sequence[_Entry]) -> dict[str, tuple[int, str]]:
    rejects = [(row, entry) for row, entry in enumerate(entries) if entry.survey.fault]
    return {
        label: (row - count, "NaT" if survey.timestamp is None else str(survey.timestamp))
        for count, (row, (label, survey, _)) in enumerate(rejects)
    }


def _select_modes(reading: Reading, wanted: Sequence[int]) -> None:
    found = {mode.number for survey in reading.surveys.values() for mode in survey.modes}
    if found and (absent := [number for number in wanted if number not in found]):
        raise InputError(
            f"{reading.source}: --modes asks for mode {listing(absent)}, but the file has "
            f"{listing(sorted(found), 30)}. Choose among those."
        )
    new = {old: number for number, old in enumerate(wanted, 1)}
    for survey in reading.surveys.values():
        survey.modes = [m._replace(number=new[m.number]) for m in survey.modes if m.number in new]
    reading.notes.append(f"only modes {listing(wanted, 30)} are used, renumbered from 1.")


def _label(readings: Sequence[Reading]) -> list[_Entry]:
    """Labels as written, but with the file's name before one that several files use."""
    uses = Counter(label for reading in readings for label in reading.surveys)
    names = Counter(reading.name for reading in readings)
    taken = set(uses)
    entries = []
    for reading in readings:
        prefix = reading.name if names[reading.name] == 1 else reading.source
        for written, survey in reading.surveys.items():
            label = written
            while uses[written] > 1 and label in taken:
                label = f"{prefix}: {label}"
            taken.add(label)
            entries.append(_Entry(label, survey, reading))
    return entries


def _faults(survey: Survey) -> Iterator[str]:
    places: dict[int, str] = {}
    for number, frequency, _, place, frequency_place, frequency_sd, shape_sd, _ in survey.modes:
        if number < 1:
            yield f"{place}: there is no mode {number}. Count modes from 1."
        if number > MAX_MODE_NUMBER:
            yield (
                f"{place}: mode {number} is past the limit of {MAX_MODE_NUMBER}. "
                "Check the number, or choose modes with --modes."
            )
        if number in places:
            yield (
                f"{place}: mode {number} is a duplicate of the one in {places[number]}. Remove "
                "one, or give each measurement its own label under the heading measurement."
            )
        places[number] = place
        if frequency <= 0 or math.isinf(frequency):
            yield (
                f"{frequency_place}: a frequency of {frequency:g} is impossible. "
                "Correct it, or leave it empty if the mode was not identified."
            )
        if frequency_sd < 0 or shape_sd < 0 or math.inf in (frequency_sd, shape_sd):
            yield (
                f"{place}: a standard deviation is negative or infinite. "
                "Correct it, or leave it empty if it is not known."
            )
    if survey.temperature < TEMPERATURES[0] or survey.temperature > TEMPERATURES[1]:
        yield (
            f"{survey.place}: a temperature of {survey.temperature:g} °C is impossible. "
            "Give it in °C, or leave it empty."
        )


def _stack(entries: Sequence[_Entry], numbers: Sequence[int], bridge: Bridge) -> _Stack:
    modes = [mode for entry in entries for mode in entry.survey.modes]
    rows = np.repeat(np.arange(len(entries)), [len(entry.survey.modes) for entry in entries])
    slots = np.searchsorted(numbers, [mode.number for mode in modes])
    scalars = np.full((4, len(entries), len(numbers)), np.nan)
    for values, name in zip(
        scalars, ("frequency", "frequency_sd", "shape_sd", "damping"), strict=True
    ):
        values[rows, slots] = [getattr(mode, name) for mode in modes]
    has_shape = np.array([mode.shape is not None for mode in modes], dtype=bool)
    given = np.array([mode.shape for mode in modes if mode.shape is not None])
    shapes = np.full((len(entries), len(numbers), len(bridge.sensors)), np.nan, dtype=given.dtype)
    if len(given):
        shapes[rows[has_shape], slots[has_shape]] = given
    return _Stack(scalars[0], shapes, *scalars[1:])


def _stated(values: Array, is_measured: Mask) -> Array | None:
    values = np.where(is_measured, values, np.nan)
    return None if np.isnan(values).all() else values


def _fault_infinite_shapes(
    shapes: Values, entries: Sequence[_Entry], numbers: Sequence[int], bridge: Bridge
) -> None:
    for index, slot, sensor in np.argwhere(np.isinf(shapes)):
        survey = entries[index].survey
        place = next(mode.place for mode in survey.modes if mode.number == numbers[slot])
        survey.fault = survey.fault or (
            f"{place}: the shape is infinite at {bridge.sensors[sensor].label}. "
            "Correct it, or make it NaN."
        )
        shapes[index, slot, sensor] = np.nan


def _fault_other_units(frequencies: Array, entries: Sequence[_Entry], bridge: Bridge) -> None:
    """Frequencies (n, modes) that were taken for Hz, but fit the model only in another form."""
    if np.isnan(frequencies).all():
        return
    healthy = healthy_modes(bridge)[0]
    for quantity, remedy in (
        (Quantity.RADIANS, "--frequency-unit rad/s"),
        (Quantity.PERIOD, "--columns NAME=period"),
        (Quantity.EIGENVALUE, "--columns NAME=eigenvalue"),
    ):
        if quantity is Quantity.RADIANS:
            suspects = np.flatnonzero(look_like_radians(frequencies, healthy)).tolist()
        else:
            suspects = np.flatnonzero(look_like(quantity, frequencies, healthy)).tolist()
        per_reading = Counter(entries[index].reading for index in suspects)
        for index in suspects:
            _, survey, reading = entries[index]
            usable = (mode for mode in survey.modes if mode.frequency > 0)
            mode = min(usable, key=lambda mode: mode.number)
            survey.fault = (
                f"{mode.frequency_place}: the frequencies look like {quantity.words} "
                f"({mode.frequency:.4g}, where the model has {healthy[mode.number - 1]:.4g} Hz for "
                f"mode {mode.number}). Give them in Hz, or pass {remedy}. "
                "If they are in Hz already, pass --frequency-unit hz."
            )
            # The unit is then the whole file's, and what looks right in it is not to be trusted.
            if per_reading[reading] > max(1, len(reading.surveys) / 2):
                raise InputError(f"{reading.source}, {survey.fault}")


def _fault_magnitudes(shapes: Values, entries: Sequence[_Entry], bridge: Bridge) -> None:
    for index in np.flatnonzero(look_like_magnitudes(shapes, bridge)).tolist():
        survey = entries[index].survey
        survey.fault = survey.fault or (
            f"{survey.place}: no reading is negative, though the model's shapes change sign, so "
            "these look like magnitudes. Give signed shapes, or a phase beside each magnitude."
        )


def _fault_empty(frequencies: Array, shapes: Array, entries: Sequence[_Entry]) -> None:
    empty = np.isnan(frequencies).all(axis=1) & np.isnan(shapes).all(axis=(1, 2))
    for index in np.flatnonzero(empty).tolist():
        survey = entries[index].survey
        survey.fault = survey.fault or (
            f"{survey.place}: holds no frequency and no shape. Fill it in, or remove it."
        )
