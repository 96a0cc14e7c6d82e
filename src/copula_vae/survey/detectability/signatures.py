"""Fault signatures: the change in a survey, in noise sd, when one unknown alone changes."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import orth

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.observation.noise import least_peaks
from copula_vae.survey.response import Neighbourhood, Response, unseen_modes
from copula_vae.unknowns.priors import Prior

NEGLIGIBLE = 1e-2  # noise sd; directions in which no signature goes further are dropped
TINY = 1e-12


class Scatter(NamedTuple):
    """The linearised effect of small variations in the unknowns: (unknowns, directions)."""

    offsets: Array  # at each one's mean
    slopes: Array  # for one standard deviation


class Signatures:
    """A curve for each unknown, from its value to the change in the measured numbers.

    The numbers are the log frequencies, and the shapes less what a scale or a mix of close modes
    would explain. They are projected on the principal directions of all the curves.
    """

    def __init__(self, bridge: Bridge, gain_sd: float, n_knots: int) -> None:
        unchanged, prior = bridge.unchanged_state.numpy(), bridge.joint_prior
        # Chebyshev's spacing, since a curve bends most where little stiffness is left.
        share = (1 - np.cos(np.linspace(0, np.pi, n_knots))) / 2
        knots = prior.lower.numpy()[:, None] + np.outer(prior.upper - prior.lower, share)
        states = np.tile(unchanged, (*knots.shape, 1))
        for j, values in enumerate(knots):
            states[j, :, j] = values
        near = Response(bridge, bridge.sensors).around(unchanged, states.reshape(knots.size, -1))
        curves = _in_noise_units(bridge, near)
        gains = _in_noise_units(bridge, _miscalibrated(near, gain_sd))

        _, sizes, directions = np.linalg.svd(np.vstack([curves, gains]), full_matrices=False)
        basis = directions[: max(1, (sizes > NEGLIGIBLE).sum())].T
        self.gains = gains @ basis  # (sensors, directions): each one's gain, off by its sd
        curves = (curves @ basis).reshape(*knots.shape, -1)
        self._unchanged = unchanged
        self._curves = [CubicSpline(*curve) for curve in zip(knots, curves, strict=True)]
        self._origins = [curve(value) for curve, value in zip(self._curves, unchanged, strict=True)]

    def __call__(self, unknown: int, values: Array) -> Array:
        """The change (..., directions) with this unknown at `values` (...,)."""
        curve = self._curves[unknown]
        return curve(np.clip(values, curve.x[0], curve.x[-1])) - self._origins[unknown]

    def scatter(self, priors: list[Prior]) -> Scatter:
        """Linearise each signature over one sd of its prior, about the unchanged value."""
        offsets, slopes = [], []
        for j, (prior, centre) in enumerate(zip(priors, self._unchanged, strict=True)):
            ends = np.clip([centre - prior.sd, centre + prior.sd], prior.lower, prior.upper)
            low, high = self(j, ends)
            slope = (high - low) / max(ends[1] - ends[0], TINY)
            offsets.append(low + slope * (prior.mean - ends[0]))
            slopes.append(slope * prior.sd)
        return Scatter(np.array(offsets), np.array(slopes))


def _miscalibrated(near: Neighbourhood, gain_sd: float) -> Neighbourhood:
    """The changes when each sensor in turn reads high by `gain_sd`."""
    n_modes, n_sensors = near.shapes.shape
    return near._replace(
        frequency_changes=np.zeros((n_sensors, n_modes)),
        shape_changes=gain_sd * np.eye(n_sensors)[:, None] * near.shapes,
    )


def _in_noise_units(bridge: Bridge, near: Neighbourhood) -> Array:
    """The changes as rows of independent numbers with unit noise, (others, numbers)."""
    seen = ~unseen_modes(bridge)
    numbers = [seen * near.frequency_changes[:, : bridge.n_modes] / bridge.noise.frequency]
    for group, floors in zip(bridge.sensor_groups, least_peaks(bridge).numpy().T, strict=True):
        shapes, changes = near.shapes[:, group], near.shape_changes[..., group]
        for m, (level, floor) in enumerate(zip(bridge.noise.shape, floors, strict=True)):
            if seen[m] and (peak := max(abs(shapes[m]).max(), floor)):
                span = orth(shapes[near.close[m]].T)
                numbers.append((changes[:, m] - changes[:, m] @ span @ span.T) / (level * peak))
    return np.hstack(numbers)
