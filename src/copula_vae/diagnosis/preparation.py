"""From measurements as read to the observation that the likelihood sees."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from copula_vae.bridge import Bridge
from copula_vae.diagnosis.baseline import correct
from copula_vae.diagnosis.pairing import pair_modes
from copula_vae.diagnosis.repeats import pool_repeats
from copula_vae.errors import InputError
from copula_vae.observation.measurements import Measurements
from copula_vae.observation.noise import Observation, SensorGroups

NO_BASELINE = (
    "No baseline was given, so any difference between the model and the healthy bridge will read "
    "as damage. Give a survey of the healthy state with --baseline."
)


@dataclass(frozen=True)
class Prepared:
    observation: Observation  # (n, ...)
    labels: list[str]
    timestamps: NDArray[np.datetime64]
    temperatures: NDArray[np.float64]
    messages: list[str]
    notes: list[str]
    rejected: dict[str, str]


def prepare(
    bridge: Bridge, measurements: Measurements, baseline: Measurements | None, pool: bool
) -> Prepared:
    """Pair the modes, apply the baseline, set aside what is empty, and pool the rest if asked."""
    for given in (measurements, baseline):
        if given is not None and given.shapes.shape[-1] != len(bridge.sensors):
            raise InputError(
                f"{name_of(given)} was read for a bridge with {given.shapes.shape[-1]} sensors, "
                f"but the model has {len(bridge.sensors)}. Read it with model.bridge."
            )
    pairing = pair_modes(bridge, measurements)
    messages, notes = pairing.messages, list(measurements.notes)
    if baseline is None:
        observation, shared = Observation.of(pairing.modes, bridge), None
        notes.append(NO_BASELINE)
    else:
        healthy = pair_modes(bridge, baseline)
        told = [*baseline.notes, *by_message(baseline.labels, healthy.messages)]
        told += [f"{label} is left out. {why}" for label, why in baseline.rejected.items()]
        notes += [f"Baseline: {text}" for text in told]
        observation, shared, warnings, more = correct(
            bridge, pairing.modes, measurements.temperatures, healthy.modes, baseline.temperatures
        )
        messages = [f"{a} {b}".strip() for a, b in zip(messages, warnings, strict=True)]
        notes += more

    _, seen = SensorGroups(bridge).unit(observation.shapes)
    useful = (seen.flatten(1).any(1) | ~observation.frequencies.isnan().all(1)).numpy()
    why = "It has no frequency, and no shape at two sensors, in a mode of the model"
    why += "." if baseline is None else " that the baseline has too."
    if not useful.any():
        raise InputError(f"{name_of(measurements)}: there is nothing to diagnose. {why}")
    labels = np.array(measurements.labels, dtype=object)
    rejected = measurements.rejected | dict.fromkeys(labels[~useful], why)

    kept = np.flatnonzero(useful)
    observation = observation.select(torch.from_numpy(kept))
    names, messages = list(labels[kept]), [messages[i] for i in kept]
    timestamps, temperatures = measurements.timestamps[kept], measurements.temperatures[kept]
    if pool:
        common = (shared[0][kept], shared[1][kept]) if shared else None
        observation, more = pool_repeats(bridge, observation, common)
        notes += [*by_message(names, messages), *more]
        names, messages = ["pooled"], [""]
        timestamps, temperatures = np.fmax.reduce(timestamps, keepdims=True), np.full(1, np.nan)
    return Prepared(observation, names, timestamps, temperatures, messages, notes, rejected)


def name_of(measurements: Measurements) -> str:
    return ", ".join(measurements.sources) or "arrays"


def by_message(
    labels: tuple[str, ...] | list[str], messages: list[str], most: int = 10
) -> list[str]:
    """One line for each distinct message, headed by the measurements that have it."""
    groups: dict[str, list[str]] = {}
    for label, message in zip(labels, messages, strict=True):
        if message:
            groups.setdefault(message, []).append(label)
    lines = [
        f"Measurement {names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {message}"
        for message, names in groups.items()
    ]
    rest = sum(map(len, list(groups.values())[most:]))
    return lines[:most] + [f"{rest} other measurements have such messages."] * (rest > 0)
