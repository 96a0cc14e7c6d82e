"""From every reader's rows to `Measurements`, with what was rejected and notes for the user."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats import recognition
from copula_vae.formats.cleaning import clean
from copula_vae.formats.joining import join
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.surveys import (
    CONDITION,
    FIELDS,
    MAX_MODE_NUMBER,
    Reading,
    Values,
    refuse_excess,
    reject,
)
from copula_vae.formats.tables.dates import as_timestamps
from copula_vae.formats.units import TEMPERATURES, Quantity
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.text import listing, quote

MOST_ORIGINS = 4  # lines of `read_as`, however many files there are

_TOO_HIGH = f"{{place}}: mode {{number:g}} is past the limit of {MAX_MODE_NUMBER}. Use --modes."
_DUPLICATE = (
    "{place}: mode {number:g} is a duplicate of the one in {first}. Remove one, or give each "
    "measurement its own label under the heading measurement."
)
_NO_FREQUENCY = "{place}{column}: a frequency of {frequency:g} is impossible. Correct or clear it."
_NO_SD = "{place}: a standard deviation is negative or infinite. Correct or clear it."
_NO_TEMPERATURE = "{place}: a temperature of {temperature:g} °C is impossible. Correct or clear it."
_OTHER_UNITS = {
    Quantity.RADIANS: "--frequency-unit rad/s",
    Quantity.PERIOD: "--columns NAME=period",
    Quantity.EIGENVALUE: "--columns NAME=eigenvalue",
}


def validate(readings: Sequence[Reading], bridge: Bridge, options: ReadOptions) -> Measurements:
    """The sound measurements of all the files, with the others named in `rejected`."""
    modes = pd.concat([reading.modes for reading in readings], ignore_index=True)
    modes = modes.reindex(columns=modes.columns.union(FIELDS, sort=False)).astype(FIELDS)
    modes["reading"] = np.repeat(range(len(readings)), [len(r.modes) for r in readings])
    modes["column"] = modes.column.fillna("")
    modes["survey"] = modes.groupby(["reading", "label"], sort=False).ngroup()
    join(modes, readings)
    modes["survey"] = np.unique(modes.survey, return_inverse=True)[1]
    if options.modes:
        _select_modes(modes, readings, options.modes)
    _reject_bad_rows(modes)
    # Messages name a survey by its first faulty row, or else by its first row.
    first = modes.drop(columns="shape").sort_values("fault", key=pd.isna, kind="stable")
    surveys = first.groupby("survey").first().astype({"fault": object})
    surveys["label"] = _distinct_labels(surveys, readings)

    modes = modes[surveys.fault.isna().to_numpy()[modes.survey] & modes.number.notna()]
    numbers = sorted({*map(int, modes.number.unique()), *range(1, bridge.n_modes + 1)})
    size = len(surveys), len(numbers), len(bridge.sensors)
    refuse_excess(listing((r.source for r in readings), 3), size[0], int(np.prod(size)))
    owners, slots = modes.survey.to_numpy(), np.searchsorted(numbers, modes.number)

    def stack(name: str, *each: int) -> Values:
        rows = np.flatnonzero(modes[name].notna())[::-1]  # so that the first of two wins
        values = np.array(modes[name].iloc[rows].tolist()).reshape(len(rows), *each)
        stacked = np.full((*size[:2], *each), np.nan, values.dtype)
        stacked[owners[rows], slots[rows]] = values
        return stacked

    frequencies, shapes = stack("frequency"), stack("shape", size[2])
    if not options.frequency_unit:
        _reject_other_units(surveys, frequencies[:, : bridge.n_modes], readings, bridge)
    _reject_bad_shapes(surveys, shapes, bridge)
    shapes, cleaning_notes = clean(frequencies, shapes, surveys.label.tolist(), numbers, bridge)
    has_frequency, has_shape = ~np.isnan(frequencies), ~np.isnan(shapes).all(axis=2)
    is_empty = ~(has_frequency | has_shape).any(axis=1)
    reject(surveys, is_empty, "{place}: holds no frequency and no shape. Fill it in, or remove it.")

    sound = surveys.fault.isna().to_numpy()
    kept, bad = surveys[sound], surveys[~sound]
    rejected = {s.label: f"{readings[s.reading].source}, {s.fault}" for s in bad.itertuples()}
    if not sound.any():
        others = f" All {len(rejected)} measurements have a fault." if len(rejected) > 1 else ""
        raise InputError(next(iter(rejected.values())) + others)

    def stated(name: str, is_measured: Any) -> Array | None:
        values = np.where(is_measured, stack(name), np.nan)[sound]
        return None if np.isnan(values).all() else values

    frequencies, shapes = frequencies[sound], shapes[sound]
    places = sound.cumsum()[~sound].tolist(), map(str, as_timestamps(bad.seconds))
    conditions = kept.filter(regex=f"^{CONDITION}").dropna(axis=1, how="all")
    return Measurements(
        labels=tuple(kept.label),
        mode_numbers=tuple(numbers),
        frequencies=frequencies,
        shapes=shapes,
        temperatures=np.array(kept.temperature),
        timestamps=as_timestamps(kept.seconds),
        sources=tuple(PurePath(file).name for file in dict.fromkeys(r.file for r in readings)),
        notes=(
            *_input_notes(readings, modes),
            *cleaning_notes,
            *_gaps(frequencies, shapes, bridge),
        ),
        rejected=rejected,
        rejected_at=dict(zip(rejected, zip(*places, strict=True), strict=True)),
        frequency_sd=stated("frequency_sd", has_frequency),
        shape_sd=stated("shape_sd", has_shape),
        read_as=tuple(_origins(readings)),
        damping=stated("damping", has_frequency),
        conditions={name.removeprefix(CONDITION): np.array(v) for name, v in conditions.items()},
    )


def _select_modes(modes: pd.DataFrame, readings: Sequence[Reading], wanted: Sequence[int]) -> None:
    """Renumber the `wanted` modes from 1. The others get NaN, and are dropped later."""
    for index, numbers in modes.number.groupby(modes.reading):
        found = sorted(map(int, numbers.unique()))
        if absent := [number for number in wanted if number not in found]:
            raise InputError(
                f"{readings[index].source}: --modes asks for mode {listing(absent)}, but the file "
                f"has {listing(found, 30)}. Choose among those."
            )
        readings[index].notes.append(
            f"only modes {listing(wanted, 30)} are used, renumbered from 1."
        )
    modes["number"] = modes.number.map({old: new for new, old in enumerate(wanted, 1)})


def _distinct_labels(surveys: pd.DataFrame, readings: Sequence[Reading]) -> list[str]:
    """Labels as written, but with the file's name before one that several files use."""
    labels, names = surveys.label.tolist(), Counter(reading.name for reading in readings)
    taken = set(labels)
    for row, index in surveys.reading[surveys.label.duplicated(keep=False)].items():
        reading = readings[index]
        while labels[row] in taken:
            labels[row] = (
                f"{reading.source if names[reading.name] > 1 else reading.name}: {labels[row]}"
            )
        taken.add(labels[row])
    return labels


def _reject_bad_rows(modes: pd.DataFrame) -> None:
    twins = modes.groupby(["reading", "survey", "number"], dropna=False)
    modes["first"] = twins.place.transform("first")
    sds = modes[["frequency_sd", "shape_sd"]]
    faults = {
        "{place}: there is no mode {number:g}. Count modes from 1.": modes.number < 1,
        _TOO_HIGH: modes.number > MAX_MODE_NUMBER,
        _DUPLICATE: twins.cumcount() > 0,
        _NO_FREQUENCY: (modes.frequency <= 0) | np.isinf(modes.frequency),
        _NO_SD: ((sds < 0) | np.isinf(sds)).any(axis=1),
        _NO_TEMPERATURE: modes.temperature.notna() & ~modes.temperature.between(*TEMPERATURES),
    }
    for cause, is_faulty in faults.items():
        reject(modes, is_faulty & modes.number.notna(), cause)


def _reject_other_units(
    surveys: pd.DataFrame, frequencies: Array, readings: Sequence[Reading], bridge: Bridge
) -> None:
    """Frequencies (n, modes) that were taken for Hz, but fit the model only in another form."""
    for quantity, remedy in _OTHER_UNITS.items() if np.isfinite(frequencies).any() else ():
        model = recognition.healthy_modes(bridge)[0]
        if not (is_other := recognition.look_like(quantity, frequencies, model)).any():
            continue
        reject(
            surveys,
            is_other,
            f"{{place}}{{column}}: the frequencies look like {quantity.words}, as the model's "
            f"first is {model[0]:.4g} Hz. Give them in Hz, or pass {remedy}. "
            "If they are in Hz already, pass --frequency-unit hz.",
        )
        # The unit is then the whole file's, and what looks right in it is not to be trusted.
        for index, faults in surveys.fault[is_other].groupby(surveys.reading):
            if len(faults) > max(1, (surveys.reading == index).sum() / 2):
                raise InputError(f"{readings[index].source}, {faults.iloc[0]}")


def _reject_bad_shapes(surveys: pd.DataFrame, shapes: Values, bridge: Bridge) -> None:
    is_infinite = np.isinf(shapes).any(axis=(1, 2))
    reject(surveys, is_infinite, "{place}: a shape is infinite. Correct it, or make it NaN.")
    shapes[is_infinite] = np.nan
    reject(
        surveys,
        recognition.look_like_magnitudes(shapes[:, : bridge.n_modes], bridge),
        "{place}: no reading is negative, though the model's shapes change sign, so these look "
        "like magnitudes. Give signed shapes, or a phase beside each magnitude.",
    )


def _origins(readings: Sequence[Reading]) -> list[str]:
    """What was read, and from where: one line for all the files that are laid out alike."""
    alike = defaultdict(list)
    for reading in readings:
        origins = (f"{what} from {where}" for what, where in reading.origins.items())
        alike["; ".join(origins)].append(reading)
    lines = []
    for parts, group in list(alike.items())[:MOST_ORIGINS]:
        sizes = [size for r in group for size in Counter(r.modes.label.tolist()).values()]
        modes = "up to " * (min(sizes) < max(sizes)) + _count(max(sizes), "mode")
        found = f"{_count(len(sizes), 'measurement')} of {modes}"
        lines.append(f"Read {listing((r.name for r in group), 3)}: {found}; {parts}.")
    others = sum(map(len, list(alike.values())[MOST_ORIGINS:]))
    return lines + [f"Read {others} more in other ways."] * bool(others)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _input_notes(readings: Sequence[Reading], modes: pd.DataFrame) -> Iterator[str]:
    """The readers' notes, each once however many files it holds for, and conflicting values."""
    files = defaultdict(list)
    for reading in readings:
        for note in dict.fromkeys(reading.notes):
            files[note].append(reading.name)
    yield from (f"{listing(names, 3)}: {note}" for note, names in files.items())
    for name, what in (("temperature", "temperatures"), ("seconds", "timestamps")):
        differs = abs(modes[name] - modes.groupby("survey")[name].transform("first")) > 0
        if labels := listing(map(quote, modes.label[differs].unique()), 4):
            yield f"A measurement has two {what}, and its first is used: {labels}."


def _gaps(frequencies: Array, shapes: Array, bridge: Bridge) -> Iterator[str]:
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
