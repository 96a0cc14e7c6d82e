"""The healthy bridge's modes, as a yardstick for what a file holds.

The yardstick is coarse on purpose: a model misses its bridge by 20%, and a failing one by 40%.
"""

from functools import lru_cache, reduce

import numpy as np
import pandas as pd

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.formats.surveys import Values
from copula_vae.formats.units import Quantity
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac

# Logarithms of the ratio between measured frequencies and the model's.
OFFSET = 0.65  # common to all modes
SCATTER = 0.3  # of one mode about that
REACH = np.log(2.5)  # beyond which it is no frequency of this bridge
LIKE = 0.7  # the mean MAC from which shapes pass for this bridge's


@lru_cache(maxsize=8)
def healthy_modes(bridge: Bridge) -> tuple[Array, Array]:
    """Frequencies (modes,) in Hz and shapes (modes, sensors)."""
    # One solve does not repay the start-up of the compiled solver.
    modes = bridge.modes([1.0] * bridge.n_zones, solver="eigh")
    return modes.frequencies.numpy(), modes.shapes.numpy()


def fit_the_model(frequencies: Array, numbers: Indices, bridge: Bridge) -> bool:
    """Whether two or more `frequencies` (modes,) rise as the model's of those `numbers` do."""
    modelled = (numbers >= 1) & (numbers <= bridge.n_modes)
    if len(frequencies) < 2 or not modelled.any() or not (frequencies > 0).all():
        return False
    excess = np.log(frequencies[modelled] / healthy_modes(bridge)[0][numbers[modelled] - 1])
    offset = np.median(excess)
    is_near = abs(offset) < OFFSET and abs(excess - offset).max() < SCATTER
    return bool(is_near and frequencies[-1] > 1.01 * frequencies[0])


def could_be_frequencies(frequencies: Array, numbers: Indices, bridge: Bridge) -> bool:
    """A looser test, which allows for modes that the model lacks or numbers otherwise."""
    if not len(frequencies) or not (frequencies > 0).all():
        return False
    healthy = np.log(healthy_modes(bridge)[0])
    top = healthy[-1] + 2 * np.log(max(numbers[0] / len(healthy), 1))  # as in a beam
    # Two modes may have changed places, but no more than neighbours do.
    swapped = len(frequencies) == 2 and 0.85 < frequencies[1] / frequencies[0] < 1
    rise = len(frequencies) == 1 or frequencies[-1] > frequencies[0] or swapped
    return bool(rise and healthy[0] - REACH < np.log(frequencies[0]) < top + REACH)


def repeat_one_mode(frequencies: Array, bridge: Bridge) -> bool:
    """Whether `frequencies` (n,) are too alike to be the bridge's first n modes."""
    steps = abs(np.diff(np.log(frequencies[frequencies > 0])))
    gaps = np.diff(np.log(healthy_modes(bridge)[0][: len(frequencies)]))
    return bool(len(steps) and np.median(steps) < (0.2 * np.median(gaps) if len(gaps) else 0.03))


def look_like(quantity: Quantity, values: Array, healthy: Array) -> Mask:
    """Which rows of `values` (n, modes) fit `healthy` (modes,) as `quantity`, and not as Hz.

    Mode numbers may be wrong, so each frequency is also compared with the nearest healthy one.
    """
    model = np.log(healthy)
    suspect = (abs(np.log(values) - model) > REACH).any(axis=1)
    if not suspect.any():
        return suspect
    as_hz, as_other = (np.log(pd.DataFrame(v[suspect])) for v in (values, quantity.to_hz(values)))
    hz_miss, miss = (reduce(np.minimum, (abs(v - m) for m in model)) for v in (as_hz, as_other))
    # Damage and model error move all modes by a like share, but wrong numbers do not.
    excess, are_several = as_other - model, miss.count(axis=1) > 1
    fits = (abs(excess.mean(axis=1)) < 0.45) & (excess.std(axis=1, ddof=0) < 0.2)
    fits |= are_several & (miss.max(axis=1) < 0.15)
    fits_as_hz = hz_miss.mean(axis=1) < np.minimum(0.1, miss.mean(axis=1) + 0.03)
    suspect[suspect] = fits & ~fits_as_hz & (are_several | (quantity is Quantity.RADIANS))
    return suspect


def look_like_magnitudes(shapes: Values, bridge: Bridge) -> Mask:
    """Which surveys' shapes (n, modes, sensors) are the model's without their signs."""
    unsigned = ~((shapes.real < 0) | (abs(shapes.imag) > 0)).any(axis=(1, 2))
    unsigned &= (shapes.real > 0).any(axis=2).sum(axis=1) > 1
    if unsigned.any():
        healthy, measured = healthy_modes(bridge)[1], shapes[unsigned].real[:, :, None]
        with np.errstate(all="ignore"):
            signed, bare = (mac(measured, m).max(axis=2) for m in (healthy, abs(healthy)))
        unsigned[unsigned] = ((bare > 0.95) & (1 - signed > 0.05 + 4 * (1 - bare))).any(axis=1)
    return np.asarray(unsigned)


def agreement(shapes: Values, healthy: Array) -> float:
    """The mean, over shapes (..., sensors), of each one's best MAC with a healthy shape."""
    shapes = shapes.reshape(-1, shapes.shape[-1])
    shapes = np.where(np.isinf(shapes), np.nan, shapes)[:1000]
    shapes = shapes[~np.isnan(shapes).all(axis=1)]
    with np.errstate(all="ignore"):
        return float(mac(shapes[:, None], healthy).max(axis=1).mean()) if len(shapes) else 0.0
