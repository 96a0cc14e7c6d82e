"""The one validation, in which every reader ends."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from copula_vae.bridge import Bridge
from copula_vae.errors import InputError
from copula_vae.formats import shapes as cleaning
from copula_vae.formats.healthy import healthy_modes, look_like_radians
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.surveys import MAX_MODE_NUMBER, Reading, Survey, refuse_excess
from copula_vae.observation.measurements import Measurements
from copula_vae.text import listing, quote

TEMPERATURES = (-70.0, 90.0)  # °C


class _Entry(NamedTuple):
    label: str
    survey: Survey
    reading: Reading


def validate(readings: Sequence[Reading], bridge: Bridge, options: ReadOptions) -> Measurements:
    """The sound measurements of all the files, with the others named in `rejected`."""
    for reading in readings:
        if not reading.surveys:
            raise InputError(f"{reading.source}: holds no measurements. Add a row for each mode.")
        if options.modes:
            _select_modes(reading, options.modes)
    everything = _label(readings)
    for _, survey, _ in everything:
        survey.fault = survey.fault or next(_faults(survey, bridge), None)
    entries = [entry for entry in everything if not entry.survey.fault]

    found = {mode.number for entry in entries for mode in entry.survey.modes}
    numbers = sorted(found.union(range(1, bridge.n_modes + 1)))
    values = len(entries) * len(numbers) * len(bridge.sensors)
    refuse_excess(listing((r.source for r in readings), 3), len(everything), values)
    frequencies, raw_shapes = _stack(entries, numbers, bridge)
    notes = _file_notes(readings)
    notes += _settle_unit(frequencies, entries, bridge, options)
    labels = np.array([entry.label for entry in entries], dtype=object)
    shapes, shape_notes = _clean_shapes(raw_shapes, labels, numbers, bridge)

    empty = np.isnan(frequencies).all(axis=1) & np.isnan(shapes).all(axis=(1, 2))
    for index in np.flatnonzero(empty):
        survey = entries[index].survey
        survey.fault = f"{survey.place}: holds no frequency and no shape. Fill it in, or remove it."
    rejected = {label: f"{r.source}, {s.fault}" for label, s, r in everything if s.fault}
    sound = np.array([not entry.survey.fault for entry in entries], dtype=bool)
    if not sound.any():
        others = f" All {len(rejected)} measurements have a fault." if len(rejected) > 1 else ""
        raise InputError(next(iter(rejected.values())) + others)

    surveys = [entry.survey for entry in entries if not entry.survey.fault]
    frequencies, shapes = frequencies[sound], shapes[sound]
    return Measurements(
        labels=tuple(labels[sound]),
        mode_numbers=tuple(numbers),
        frequencies=frequencies,
        shapes=shapes,
        temperatures=np.array([survey.temperature for survey in surveys]),
        timestamps=np.array([survey.timestamp for survey in surveys], dtype="datetime64[s]"),
        sources=tuple(_file_name(reading.source) for reading in readings),
        notes=(*notes, *shape_notes, *_gap_notes(frequencies, shapes, bridge)),
        rejected=rejected,
        frequency_sd=_stated(surveys, numbers, "frequency_sd"),
        shape_sd=_stated(surveys, numbers, "shape_sd"),
    )


def _stated(surveys: Sequence[Survey], numbers: list[int], name: str) -> NDArray[Any] | None:
    values = np.full((len(surveys), len(numbers)), np.nan)
    for index, survey in enumerate(surveys):
        for mode in survey.modes:
            values[index, numbers.index(mode.number)] = getattr(mode, name)
    return None if np.isnan(values).all() else values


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
    names = Counter(_file_name(reading.source) for reading in readings)
    taken = set(uses)
    entries = []
    for reading in readings:
        name = _file_name(reading.source)
        prefix = name if names[name] == 1 else reading.source
        for written, survey in reading.surveys.items():
            label = written
            while uses[written] > 1 and label in taken:
                label = f"{prefix}: {label}"
            taken.add(label)
            entries.append(_Entry(label, survey, reading))
    return entries


def _file_name(source: str) -> str:
    return PurePath(source).name


def _faults(survey: Survey, bridge: Bridge) -> Iterator[str]:
    places: dict[int, str] = {}
    for number, frequency, shape, place, frequency_place, *_ in survey.modes:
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
        if shape is not None and np.isinf(shape).any():
            sensor = bridge.sensors[np.isinf(shape).argmax()].label
            yield f"{place}: the shape is infinite at {sensor}. Correct it, or make it NaN."
    if survey.temperature < TEMPERATURES[0] or survey.temperature > TEMPERATURES[1]:
        yield (
            f"{survey.place}: a temperature of {survey.temperature:g} °C is impossible. "
            "Give it in °C, or leave it empty."
        )


def _stack(
    entries: Sequence[_Entry], numbers: Sequence[int], bridge: Bridge
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    slot = {number: index for index, number in enumerate(numbers)}
    given = (mode.shape for entry in entries for mode in entry.survey.modes)
    is_complex = any(np.iscomplexobj(shape) for shape in given if shape is not None)
    frequencies = np.full((len(entries), len(numbers)), np.nan)
    size = (*frequencies.shape, len(bridge.sensors))
    shapes = np.full(size, np.nan, dtype=complex if is_complex else float)
    for index, entry in enumerate(entries):
        for mode in entry.survey.modes:
            frequencies[index, slot[mode.number]] = mode.frequency
            if mode.shape is not None:
                shapes[index, slot[mode.number]] = mode.shape
    return frequencies, shapes


def _settle_unit(
    frequencies: NDArray[np.float64],
    entries: Sequence[_Entry],
    bridge: Bridge,
    options: ReadOptions,
) -> list[str]:
    """Convert from rad/s if told to. If told nothing, fault what looks like rad/s."""
    if options.frequency_unit == "rad/s":
        frequencies[[not entry.reading.converted for entry in entries]] /= 2 * np.pi
        return ["Frequencies were converted from rad/s to Hz."]
    modelled = frequencies[:, : bridge.n_modes]
    if options.frequency_unit or np.isnan(modelled).all():
        return []
    healthy = healthy_modes(bridge)[0]
    suspects = np.flatnonzero(look_like_radians(modelled, healthy)).tolist()
    per_file = Counter(entries[index].reading.source for index in suspects)
    for index in suspects:
        _, survey, reading = entries[index]
        usable = (mode for mode in survey.modes if mode.frequency > 0)
        mode = min(usable, key=lambda mode: mode.number)
        survey.fault = (
            f"{mode.frequency_place}: the frequencies look like rad/s, as they are about 2π times "
            f"the model's ({mode.frequency:.4g} against {healthy[mode.number - 1]:.4g} Hz for "
            f"mode {mode.number}). Give them in Hz, or pass --frequency-unit rad/s. "
            "If they are in Hz already, pass --frequency-unit hz."
        )
        # The unit is then the whole file's, and what looks right in it is not to be trusted.
        if per_file[reading.source] > max(1, len(reading.surveys) / 2):
            raise InputError(f"{reading.source}, {survey.fault}")
    return []


def _clean_shapes(
    raw: NDArray[Any], labels: NDArray[Any], numbers: Sequence[int], bridge: Bridge
) -> tuple[NDArray[np.float64], list[str]]:
    def name_modes(which: NDArray[np.bool_]) -> str:
        return listing(
            (f"mode {numbers[m]} of {quote(labels[n])}" for n, m in np.argwhere(which)), 4
        )

    notes = []
    shapes, collinearity = cleaning.make_real(raw, bridge)
    if (collinearity < 1 - 1e-9).any():
        notes.append("Complex shapes were rotated to real.")
    if (far := collinearity < cleaning.LEAST_COLLINEARITY).any():
        notes.append(
            f"Some shapes are far from real (phase collinearity down to {collinearity.min():.2f}), "
            f"and may be poorly identified: {name_modes(far)}."
        )
    if (empty := cleaning.blank_empty_shapes(shapes, bridge)).any():
        notes.append(f"A shape that is zero everywhere counts as missing: {name_modes(empty)}.")
    if (dead := cleaning.blank_dead_sensors(shapes, numbers, bridge)).any():
        sensors = listing(bridge.sensors[s].label for s in np.flatnonzero(dead.any(axis=0)))
        notes.append(
            f"A sensor that should move but reads exactly 0 in every mode counts as missing: "
            f"{sensors}, in {listing(map(quote, labels[dead.any(axis=1)]), 4)}."
        )
    return shapes, notes


def _file_notes(readings: Sequence[Reading]) -> list[str]:
    """The readers' notes, each said once however many files it holds for."""
    files = defaultdict(list)
    for reading in readings:
        for note in dict.fromkeys(reading.notes):
            files[note].append(_file_name(reading.source))
    return [f"{listing(names, 3)}: {note}" for note, names in files.items()]


def _gap_notes(
    frequencies: NDArray[np.float64], shapes: NDArray[np.float64], bridge: Bridge
) -> Iterator[str]:
    has_frequency, has_shape = ~np.isnan(frequencies), ~np.isnan(shapes)
    if not has_frequency.any():
        yield "There are no frequencies, so shapes alone are used."
    if bridge.sensors and not has_shape.any():
        yield "There are no shapes, so frequencies alone are used."
    elif len(silent := np.flatnonzero(~has_shape.any(axis=(0, 1)))):
        yield f"There are no readings for {listing(bridge.sensors[s].label for s in silent)}."
    present = (has_frequency | has_shape.any(axis=2))[:, : bridge.n_modes]
    if len(absent := np.flatnonzero(~present.any(axis=0))):
        yield f"Nothing is listed as mode {listing(absent + 1)}."
