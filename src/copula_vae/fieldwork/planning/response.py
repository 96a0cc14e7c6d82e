"""The sensitivity of a bridge's modes to its unknowns, by finite changes with mode tracking."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.errors import InputError
from copula_vae.inference.diagnosis.model_error import MODEL_ERROR, without_baseline
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import SPARE_MODES, CloseModes
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.structures.sensors import Sensor

PLACES = ("zone", "support")  # the kinds of unknown that a survey is planned for
MOST_PROBES = 200  # enough to recognise a mode by
ROUNDING = 1e-7  # of the largest peak of any mode
FREQUENCY_WEIGHT = 0.01  # against the MAC, so that frequency decides where shapes cannot


class Assumptions(NamedTuple):
    """What a diagnosis will assume."""

    bridge: Bridge  # with the priors and the noise in use
    gain_sd: float  # of each sensor's calibration


def expected(bridge: Bridge, baseline_surveys: int) -> Assumptions:
    """With a baseline, model error and sensor gains cancel, and its own noise adds."""
    if not isinstance(baseline_surveys, Integral) or baseline_surveys < 0:
        raise InputError(
            f"{baseline_surveys} baseline surveys is impossible. Give a count, or 0 for none."
        )
    if not baseline_surveys:
        return Assumptions(
            without_baseline(bridge), MODEL_ERROR.gain if bridge.prior.model_error else 0.0
        )
    excess = math.sqrt(1 + 1 / baseline_surveys)
    noise = replace(
        bridge.noise,
        frequency=tuple(excess * level for level in bridge.noise.frequency),
        shape=tuple(excess * level for level in bridge.noise.shape),
    )
    return Assumptions(replace(bridge, noise=noise), 0.0)


def unseen_modes(bridge: Bridge) -> Mask:
    """Which modes (modes,) move no sensor but for rounding. No survey has even their frequency."""
    unseen = np.full(bridge.n_modes, bool(bridge.sensors))
    readings = bridge.healthy_modes().shapes.abs().numpy()
    for group, peaks in zip(bridge.sensor_groups, bridge.peaks.numpy().T, strict=True):
        unseen &= readings[:, group].max(1) <= ROUNDING * peaks.max()
    return unseen


class Neighbourhood(NamedTuple):
    """The modes of one state, and of others near it. Spare modes follow the measured ones."""

    shapes: Array  # (modes, sensors), mass-normalised
    close: Mask  # (modes, modes): pairs that are compared only by the subspace that they span
    frequency_changes: Array  # (others, modes), in the logarithm
    shape_changes: Array  # (others, modes, sensors)


class Response:
    """The modes of `bridge` at any `sensors`, each followed through crossings and sign changes."""

    def __init__(self, bridge: Bridge, sensors: Sequence[Sensor]) -> None:
        probes = bridge.structure.probes("displacement")
        probes = probes[:: len(probes) // MOST_PROBES + 1]
        self._bridge = replace(bridge, sensors=(*sensors, *probes)).with_spare_modes(SPARE_MODES)
        self._own = slice(len(sensors))
        self._tracked = slice(len(sensors) if probes else 0, None)

    def around(self, centre: Array, others: Array, exact: bool = False) -> Neighbourhood:
        """From the state `centre` (unknowns,) to each of `others` (others, unknowns)."""
        modes = self._bridge.modes_at(torch.from_numpy(np.vstack([centre, others])), exact=exact)
        logs, shapes = modes.frequencies.log().numpy(), modes.shapes.numpy()
        cluster = np.cumsum([0, *~CloseModes(self._bridge)(modes.frequencies[0]).numpy()])
        close = cluster[:, None] == cluster
        tracked, own = shapes[..., self._tracked], shapes[..., self._own]

        pairs = zip(logs, tracked, strict=True)
        order = np.array([_track(logs[0], tracked[0], *other) for other in pairs])
        # Close modes are compared in order of frequency.
        order = np.take_along_axis(order, np.argsort(order + len(cluster) * cluster), 1)
        rows = np.arange(len(order))[:, None]
        aligned = _alignment(tracked[0], tracked[rows, order], close) @ own[rows, order]
        return Neighbourhood(own[0], close, (logs[rows, order] - logs[0])[1:], aligned[1:] - own[0])


def _track(logs: Array, shapes: Array, other_logs: Array, other_shapes: Array) -> Indices:
    """The other state's mode that continues each of these, (modes,), by the MAC."""
    apart = FREQUENCY_WEIGHT * (logs[:, None] - other_logs) ** 2
    return linear_sum_assignment(apart - mac(shapes[:, None], other_shapes))[1]


def _alignment(target: Array, shapes: Array, close: Mask) -> Array:
    """The signs and rotations of close modes, (n, modes, modes), that best align `shapes`.

    This is the orthogonal Procrustes problem (Schönemann, 1966).
    """
    overlap = target @ shapes.mT * close
    left, _, right = np.linalg.svd(overlap + np.finfo(float).tiny * np.eye(len(close)))
    return left @ right
