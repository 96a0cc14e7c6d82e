"""What planning assumes of a survey, and how the modes respond to a change in each unknown."""

import math
from dataclasses import replace
from numbers import Integral
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.errors import InputError
from copula_vae.inference.diagnosis.model_error import MODEL_ERROR, without_baseline
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import SPARE_MODES, CloseModes
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.observation.tracking import TrackedBridge, tracked
from copula_vae.physics.unknowns.unknown import Unknown

MOST_PROBES = 200  # enough to recognise a mode by
FREQUENCY_WEIGHT = 0.01  # against the MAC, so that frequency decides where shapes cannot
Size = TypeVar("Size", float, np.ndarray)

SLIGHT = 0.01  # a smaller share counts as no change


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
    bridge = tracked(bridge)
    if not baseline_surveys:
        gain_sd = MODEL_ERROR.gain if bridge.prior.model_error else 0.0
        return Assumptions(without_baseline(bridge), gain_sd)
    excess = math.sqrt(1 + 1 / baseline_surveys)
    noise = replace(
        bridge.noise,
        frequency=tuple(excess * level for level in bridge.noise.frequency),
        shape=tuple(excess * level for level in bridge.noise.shape),
    )
    return Assumptions(replace(bridge, noise=noise), 0.0)


class Change:
    """A change in one unknown, sized in the direction that its prior's last component expects."""

    def __init__(self, unknown: Unknown) -> None:
        self._effect, start = unknown.effect, unknown.effect.unchanged
        (_, self.usual), *changes = unknown.prior.components
        # A prior with one component describes only the scatter of an unchanged bridge.
        self.chance, self.prior = changes[-1] if changes else (0.0, self.usual)
        down, up = start - self.prior.lower, self.prior.upper - start
        self.rises = self.prior.mean > start + SLIGHT or down <= 0
        self.largest = up if self.rises else down
        self.goes_both_ways = min(down, up) > SLIGHT
        self.typical = min(self.prior.sd, self.largest)

    def value(self, size: Size) -> Size:
        """The unknown's value after a change of this size."""
        return self._effect.unchanged + (size if self.rises else -size)

    def linear_size(self, size: Size) -> Size:
        """The size on a scale in which modes are nearly linear: flexibility, for a stiffness."""
        return size / self.value(size) if self._effect.reciprocal else size


class Neighbourhood(NamedTuple):
    """The modes of one state, and of others near it. Spare modes follow the measured ones."""

    shapes: Array  # (modes, sensors), mass-normalised
    close: Mask  # (modes, modes): pairs that are compared only by the subspace that they span
    frequency_changes: Array  # (others, modes), in the logarithm
    shape_changes: Array  # (others, modes, sensors)


def neighbourhood(bridge: Bridge, states: Array) -> Neighbourhood:
    """From the healthy bridge to `states` (others, unknowns), following modes through crossings."""
    probes, n = bridge.structure.probes("displacement"), len(bridge.sensors)
    probes = probes[:: len(probes) // MOST_PROBES + 1]
    probed = replace(bridge, sensors=(*bridge.sensors, *probes)).with_spare_modes(SPARE_MODES)
    states = np.vstack([bridge.unchanged_state, states])
    # So few states would not repay a reduced basis.
    modes = probed.modes_at(torch.from_numpy(states), exact=True)
    logs, shapes = modes.frequencies.log().numpy(), modes.shapes.numpy()
    cluster = np.cumsum([0, *~CloseModes(probed)(modes.frequencies[0]).numpy()])
    close = cluster[:, None] == cluster
    along, own = shapes[..., n:] if probes else shapes, shapes[..., :n]

    pairs = zip(logs, along, strict=True)
    order = np.array([_track(logs[0], along[0], *other) for other in pairs])
    # Close modes are compared in order of frequency.
    order = np.take_along_axis(order, np.argsort(order + len(cluster) * cluster), 1)
    rows = np.arange(len(order))[:, None]
    aligned = _alignment(along[0], along[rows, order], close) @ own[rows, order]
    if isinstance(bridge, TrackedBridge):  # each keeps its frequency, but their shapes are blended
        close = bridge.tracker.blended[: len(close), : len(close)].numpy()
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
