"""From shapes as identified to shapes that a beam model can explain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.formats.healthy import healthy_modes

LEAST_COLLINEARITY = 0.8  # below this, a complex shape is far from real
MOVES = 0.05  # of a healthy shape's peak: a sensor there should not read exactly zero


def make_real(shapes: NDArray[Any], bridge: Bridge) -> tuple[Array, Array]:
    """Real shapes (..., sensors), and their modal phase collinearity (...,): 1 for a real one.

    Turning φ back by half the argument of Σφ² puts the most of it on the real axis. Each type of
    sensor is turned on its own, as it has its own gain.
    """
    collinearity = np.ones(shapes.shape[:-1])
    if not np.iscomplexobj(shapes):
        return shapes, collinearity
    real = np.where(np.isnan(shapes), np.nan, shapes.real)
    for group in map(list, bridge.sensor_groups):
        turn = np.nan_to_num(shapes[..., group]).imag.any(axis=-1)
        values = shapes[turn][:, group]
        unit = np.nan_to_num(values / np.nanmax(abs(values), axis=-1, keepdims=True))
        square = (unit**2).sum(axis=-1)
        part = real[..., group]
        part[turn] = (values * np.exp(-0.5j * np.angle(square))[:, None]).real
        real[..., group] = part
        share = (abs(square) / (abs(unit) ** 2).sum(axis=-1)) ** 2
        collinearity[turn] = np.minimum(collinearity[turn], share)
    return real, collinearity


def blank_empty_shapes(shapes: Array, bridge: Bridge) -> NDArray[np.bool_]:
    """Turn into gaps the shapes (n, slots, sensors) that are all zero; return which, (n, slots)."""
    blanked = np.zeros(shapes.shape[:-1], dtype=bool)
    for group in map(list, bridge.sensor_groups):
        part = shapes[..., group]
        peak = np.fmax.reduce(abs(part), axis=-1)
        part[peak == 0] = np.nan
        # Scale is free, and squares of these would leave the range of a float.
        extreme = (peak > 1e100) | ((peak > 0) & (peak < 1e-100))
        part[extreme] /= peak[extreme][:, None]
        shapes[..., group] = part
        blanked |= peak == 0
    return blanked


def blank_dead_sensors(shapes: Array, numbers: Sequence[int], bridge: Bridge) -> NDArray[np.bool_]:
    """Turn into gaps the sensors that should move but read only 0; return which, (n, sensors)."""
    zero = shapes == 0
    dead = (zero | np.isnan(shapes)).all(axis=1) & zero.any(axis=1)
    if dead.any():
        motion = abs(healthy_modes(bridge)[1])
        moves = np.zeros(shapes.shape[1:], dtype=bool)
        for group in map(list, bridge.sensor_groups):
            peak = motion[:, group].max(axis=1, keepdims=True)
            moves[: bridge.n_modes, group] = motion[:, group] > MOVES * peak
        # Of a mode beyond the model's, all that is known is that supports hold still.
        moves[np.array(numbers) > bridge.n_modes] = moves.any(axis=0)
        dead &= (zero & moves).any(axis=1)
        shapes[np.broadcast_to(dead[:, None], shapes.shape)] = np.nan
    return dead
