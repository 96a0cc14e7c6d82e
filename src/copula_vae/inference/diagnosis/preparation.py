"""From measurements as read to the observation that the likelihood sees."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array, Indices, Times
from copula_vae.errors import InputError
from copula_vae.inference.diagnosis.as_built import roughly_as_built
from copula_vae.inference.diagnosis.baseline import Baseline
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.inference.diagnosis.frequencies import (
    Frequencies,
    correlation_of,
    logged,
    uncorrected,
)
from copula_vae.inference.diagnosis.model_error import AS_DAMAGE, ASSUMED, without_baseline
from copula_vae.inference.diagnosis.pairing import Pairing, pair_modes
from copula_vae.inference.diagnosis.pooling import pool_repeats
from copula_vae.inference.diagnosis.screening import Wiring, find_wiring
from copula_vae.inference.monitoring.conditions import range_warnings
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.table import Table, has_rare_causes
from copula_vae.physics.observation.close_modes import CloseModes
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import Observation, SensorGroups
from copula_vae.text import listing


@dataclass(frozen=True)
class Prepared:
    """n measurements, ready for the likelihood."""

    cases: Cases  # of the bridge as built, or with the wider priors that stand in for a baseline
    baseline: Baseline | None
    labels: list[str]
    timestamps: Times
    temperatures: Array
    messages: list[str]
    notes: list[str]
    rejected: dict[str, str]
    frequencies: Frequencies  # all that were measured, as a series
    wiring: Wiring
    table: Table | None  # of the bridge's causes, unless every draw is to be solved
    is_mixed: bool = False  # pooled from more than one state

    @property
    def bridge(self) -> Bridge:
        return self.cases.bridge

    @property
    def observation(self) -> Observation:
        return self.cases.observation


class _Observed(NamedTuple):
    """Measurements that have been paired with the model's modes, and corrected by any baseline."""

    cases: Cases
    pairing: Pairing
    frequencies: Frequencies
    shared: Tensor | None  # (2, n, modes): a baseline's part of both noise variances


def _observe(bridge: Bridge, healthy: Baseline | None, measurements: Measurements) -> _Observed:
    if healthy is None:
        pairing = pair_modes(bridge, measurements)
        observation, shared = pairing.observation, None
        joined = CloseModes(bridge)(observation.frequencies)
        frequencies = uncorrected(measurements, pairing, joined)
    else:
        pairing = healthy.pair(measurements)
        frequencies = healthy.frequencies.compare(measurements, pairing, healthy.notes)
        observation, shared, joined = healthy.correct(pairing.observation, frequencies)
    n, sd = bridge.n_modes, observation.frequency_noise.numpy()
    correlation = correlation_of(frequencies.covariance[:, :n, :n], sd)
    cases = Cases(bridge, observation, joined, correlation, healthy is not None)
    return _Observed(cases, pairing, frequencies, shared)


def _wiring(table: Table | None, healthy: Baseline | None, paired: Observation) -> Wiring:
    if table is None or not table.own.sensors:
        return Wiring.sound(*paired.shapes[:, 0].shape)
    bridge = table.own
    usual = healthy.usual.shapes if healthy else bridge.healthy_modes().shapes
    rows = np.r_[0, table.cells.row[table.is_structural[table.cells.unknown]]]
    solved = torch.from_numpy(table.shapes[rows, : bridge.n_modes]).double()
    solved = SensorGroups(bridge).overlay(solved, usual)
    signs = torch.from_numpy(healthy.signs) if healthy else 1.0
    rivals = ((usual + solved - solved[0]) * signs).numpy()
    return find_wiring(bridge, paired._replace(shapes=paired.shapes * signs), rivals)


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
    healthy = None if baseline is None else Baseline(bridge, baseline)
    assumed = healthy.bridge if healthy else without_baseline(bridge)
    observed, table = _observe(assumed, healthy, measurements), None
    if assumed.prior.model_error and has_rare_causes(assumed):
        about = None
        if healthy is None and assumed is not bridge:
            # Only the first surveys count, so that the fit stays the same as a series grows.
            first = observed.cases.select(np.arange(min(len(measurements), HANDFUL)))
            variant, about = roughly_as_built(bridge, first.observation, first.joined)
            if variant is not bridge:
                assumed = without_baseline(variant)
                observed = _observe(assumed, None, measurements)
        table = Table(assumed, healthy is not None, about)
    wiring = _wiring(table, healthy, observed.pairing.observation)
    if wiring.p_faulty.any():
        observed = _observe(assumed, healthy, wiring.undone(measurements))
    cases, pairing, frequencies, shared = observed
    faults = [" ".join(wiring.messages(bridge, row)) for row in range(len(cases))]
    notes, said = list(measurements.notes), [faults, pairing.messages]
    if baseline is None or healthy is None:
        notes.append(AS_DAMAGE if cases.bridge is bridge else ASSUMED)
    else:
        said.append(range_warnings(logged(measurements), logged(baseline), len(measurements)))
        remarks = [*baseline.notes, *by_message(baseline.labels, healthy.messages)]
        remarks += [f"{label} is left out. {why}" for label, why in baseline.rejected.items()]
        notes += [*(f"Baseline: {text}" for text in remarks), *dict.fromkeys(healthy.notes)]

    kept, rejected = _usable(bridge, cases.observation, measurements, baseline is not None)
    prepared = Prepared(
        cases.select(kept),
        healthy,
        [measurements.labels[i] for i in kept],
        measurements.timestamps[kept],
        measurements.temperatures[kept],
        [" ".join(filter(None, (each[i] for each in said))) for i in kept],
        notes,
        rejected,
        frequencies.select(kept),
        wiring.select(kept),
        table,
    )
    return _pooled(prepared, None if shared is None else shared[:, kept]) if pool else prepared


def _usable(
    bridge: Bridge, observation: Observation, measurements: Measurements, has_baseline: bool
) -> tuple[Indices, dict[str, str]]:
    """The measurements that hold anything, and the reasons against all others."""
    _, seen = SensorGroups(bridge).unit(observation.shapes)
    useful = (seen.flatten(1).any(1) | ~observation.frequencies.isnan().all(1)).numpy()
    why = "It has no frequency, and no shape at two sensors, in a mode of the model"
    why += " that the baseline has too." if has_baseline else "."
    if not useful.any():
        raise InputError(f"{name_of(measurements)}: there is nothing to diagnose. {why}")
    empty = [measurements.labels[i] for i in np.flatnonzero(~useful)]
    return np.flatnonzero(useful), measurements.rejected | dict.fromkeys(empty, why)


def _pooled(prepared: Prepared, shared: Tensor | None) -> Prepared:
    joined = prepared.cases.joined.any(0)
    observation, notes, apart = pool_repeats(prepared.bridge, prepared.observation, joined, shared)
    alone = np.eye(prepared.bridge.n_modes)[None]
    message = (
        "The pooled measurements are not of one state, so their mean is no state of the bridge. "
        f"Leave out --pool. These stand apart: {listing(prepared.labels[i] for i in apart)}."
    )
    return replace(
        prepared,
        cases=Cases(prepared.bridge, observation, joined[None], alone, shared is not None),
        labels=["pooled"],
        timestamps=np.fmax.reduce(prepared.timestamps, keepdims=True),
        temperatures=np.full(1, np.nan),
        messages=[message if apart else ""],
        notes=[*prepared.notes, *by_message(prepared.labels, prepared.messages), *notes],
        wiring=prepared.wiring.select(prepared.wiring.p_faulty.sum(1).argmax(keepdims=True)),
        is_mixed=bool(apart),
    )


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
