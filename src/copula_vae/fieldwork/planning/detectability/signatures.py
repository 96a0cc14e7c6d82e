"""Fault signatures: the change in a survey, in noise sd, when one unknown alone changes."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag, orth

from copula_vae.arrays import Array, Mask
from copula_vae.fieldwork.planning.response import Neighbourhood, Response, unseen_modes
from copula_vae.fieldwork.planning.settings import PowerSettings
from copula_vae.inference.diagnosis.model_error import drawing_errors, effect_errors
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation, least_peaks
from copula_vae.physics.unknowns.effects import Added, Following
from copula_vae.physics.unknowns.priors import Prior
from copula_vae.physics.unknowns.unknown import Unknown

NEGLIGIBLE = 1e-2  # noise sd; directions in which no signature goes further are dropped
TINY = 1e-12


class Scatter(NamedTuple):
    """The linearised effect of small variations in the unknowns: (unknowns, directions)."""

    offsets: Array  # at each one's mean
    slopes: Array  # for one standard deviation


class Signatures:
    """A curve for each unknown, from its value to the change in the measured numbers.

    The numbers are the log frequencies, and the shapes less what a scale or a mix of close modes
    would explain. Each shape's are projected on the principal directions of all the curves.
    """

    def __init__(self, bridge: Bridge, has_baseline: bool, settings: PowerSettings) -> None:
        # Supports give and bearings stick, so the average bridge is not the one that was drawn.
        centre = bridge.unchanged_state.numpy()
        for j, unknown in enumerate(bridge.unknowns):
            if unknown.as_built and not has_baseline:
                centre[j] = unknown.as_built.mean
        knots = [_knots(unknown, settings) for unknown in bridge.unknowns]
        owners = np.repeat(np.arange(len(knots)), [len(values) for values in knots])
        states = np.tile(centre, (len(owners), 1))
        states[np.arange(len(owners)), owners] = np.concatenate(knots)
        near = Response(bridge, bridge.sensors).around(centre, states)
        seen = ~unseen_modes(bridge)
        curves = _in_noise_units(bridge, near, seen)

        shapes = torch.from_numpy(near.shapes[: bridge.n_modes])
        healthy = bridge.healthy_modes()._replace(shapes=shapes.clone())
        for part in healthy:
            part[torch.from_numpy(~seen)] = torch.nan
        self._healthy = Observation.of(healthy, bridge).select(None)
        errors = curves[:0]
        if bridge.prior.model_error and not has_baseline:
            errors = drawing_errors(bridge, self._healthy)[0]
        self._basis = _principal_directions(np.vstack([curves, errors]))
        # (errors, directions): each of the drawings' errors that no unknown stands for, at its sd
        self.errors = np.tensordot(errors, self._basis)
        curves = np.tensordot(curves, self._basis)
        self._centre = centre
        self._curves = [CubicSpline(values, curves[owners == j]) for j, values in enumerate(knots)]
        self._origins = [curve(value) for curve, value in zip(self._curves, centre, strict=True)]

    def __call__(self, unknown: int, values: Array) -> Array:
        """The change (..., directions) with this unknown at `values` (...,)."""
        curve = self._curves[unknown]
        return curve(np.clip(values, curve.x[0], curve.x[-1])) - self._origins[unknown]

    def scatter(self, priors: list[Prior]) -> Scatter:
        """Linearise each signature over one sd of its prior, about the healthy value."""
        offsets, slopes = [], []
        for j, (prior, centre) in enumerate(zip(priors, self._centre, strict=True)):
            ends = np.clip([centre - prior.sd, centre + prior.sd], prior.lower, prior.upper)
            low, high = self(j, ends)
            slope = (high - low) / max(ends[1] - ends[0], TINY)
            offsets.append(low + slope * (prior.mean - ends[0]))
            slopes.append(slope * prior.sd)
        return Scatter(np.array(offsets), np.array(slopes))

    def noise_factors(self, effect: Array) -> Array:
        """How far a diagnosis widens the noise, (directions,), after a change with this effect."""
        frequency, shape = effect_errors(self._healthy, (self._basis @ effect)[None])
        shares = self._basis**2
        return frequency[0].numpy() @ shares[:, 0] + shape[0].numpy() @ shares[:, 1:].sum(1)


def _knots(unknown: Unknown, settings: PowerSettings) -> Array:
    """Chebyshev's spacing, since a curve bends most where little stiffness is left."""
    count = settings.knots
    if not unknown.parts or isinstance(unknown.effect, Added | Following):
        count = settings.gentle_knots
    share = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return unknown.prior.lower + (unknown.prior.upper - unknown.prior.lower) * share


def _principal_directions(changes: Array) -> Array:
    """A basis (modes, 1 + sensors, directions), each of which is in one frequency or one shape."""
    blocks = []
    for shapes in changes[..., 1:].swapaxes(0, 1):
        _, sizes, directions = np.linalg.svd(shapes, full_matrices=False)
        blocks += [np.ones((1, 1)), directions[sizes > NEGLIGIBLE].T]
    return block_diag(*blocks).reshape(*changes.shape[1:], -1)


def _in_noise_units(bridge: Bridge, near: Neighbourhood, seen: Mask) -> Array:
    """The changes in noise sd, (others, modes, 1 + sensors), each mode's frequency first."""
    numbers = np.zeros((len(near.shape_changes), bridge.n_modes, 1 + len(bridge.sensors)))
    numbers[..., 0] = seen * near.frequency_changes[:, : bridge.n_modes] / bridge.noise.frequency
    for group, floors in zip(bridge.sensor_groups, least_peaks(bridge).numpy().T, strict=True):
        shapes, changes = near.shapes[:, group], near.shape_changes[..., group]
        for m, (level, floor) in enumerate(zip(bridge.noise.shape, floors, strict=True)):
            if seen[m] and (peak := max(abs(shapes[m]).max(), floor)):
                span = orth(shapes[near.close[m]].T)
                across = changes[:, m] - changes[:, m] @ span @ span.T
                numbers[:, m, np.add(1, group)] = across / (level * peak)
    return numbers
