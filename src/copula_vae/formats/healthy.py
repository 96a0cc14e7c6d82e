"""The healthy bridge's modes, as a yardstick for what a file holds."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge


@lru_cache(maxsize=8)
def healthy_modes(bridge: Bridge) -> tuple[Array, Array]:
    """Frequencies (modes,) in Hz and shapes (modes, sensors)."""
    import torch

    # One solve does not repay the start-up of the compiled solver.
    modes = bridge.modes(torch.ones(bridge.n_zones, dtype=torch.float64), solver="eigh")
    return modes.frequencies.numpy(), modes.shapes.numpy()


def look_like_radians(frequencies: Array, healthy: Array) -> NDArray[np.bool_]:
    """Which rows of `frequencies` (n, modes) fit `healthy` (modes,) in rad/s, and not in Hz.

    Mode numbers may be wrong, so each frequency is also compared with the nearest healthy one.
    """
    excess = np.ma.masked_invalid(np.log(frequencies / healthy))
    suspect = (np.ma.median(excess, axis=1) > np.log(2.5)).filled(False)
    if not suspect.any():
        return suspect
    excess = excess[suspect] - np.log(2 * np.pi)
    as_hz = _distance_to_nearest(frequencies[suspect], healthy)
    as_radians = _distance_to_nearest(frequencies[suspect] / (2 * np.pi), healthy)
    # Damage and model error move all modes by a like share, but wrong numbers do not.
    fit_by_number = (abs(excess.mean(axis=1)) < 0.45) & (excess.std(axis=1) < 0.2)
    fit_renumbered = (as_radians.count(axis=1) > 1) & (as_radians.max(axis=1) < 0.15)
    fit_in_hz = as_hz.mean(axis=1) < np.minimum(0.1, as_radians.mean(axis=1) + 0.03)
    suspect[suspect] = (fit_by_number | fit_renumbered) & ~fit_in_hz
    return suspect


def _distance_to_nearest(frequencies: Array, healthy: Array) -> np.ma.MaskedArray:
    distance = np.full(frequencies.shape, np.inf)
    for frequency in healthy:
        distance = np.minimum(distance, abs(np.log(frequencies / frequency)))
    return np.ma.masked_invalid(distance)


def agreement(shapes: NDArray[Any], healthy: Array) -> float:
    """The mean, over shapes (..., sensors), of each one's best MAC with a healthy shape."""
    shapes = np.nan_to_num(shapes.reshape(-1, shapes.shape[-1]), posinf=0, neginf=0)
    norms = np.outer((abs(shapes) ** 2).sum(axis=1), (healthy**2).sum(axis=1))
    mac = abs(shapes @ healthy.T) ** 2 / np.maximum(norms, np.finfo(float).tiny)
    return float(mac.max(axis=1).mean())
