"""Removing offsets, drift, spikes and dropouts from a stretch of a record."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.identification.settings import CLEANING

Signals = NDArray[np.float32]  # (channels, samples)

QUARTILES_APART = 1.349  # standard deviations, in a normal distribution


@dataclass(frozen=True)
class Cleaned:
    signals: Signals  # about zero, and zero where `present` is false
    present: Mask  # (channels, samples)
    spikes: Indices  # (channels,), how many were taken out
    at_limits: Indices  # (channels,), how many samples repeat the highest or the lowest value


def clean(samples: Array, rate: float) -> Cleaned:
    """`samples` is (samples, channels), with NaN where one is missing."""
    window = min(max(CLEANING.least_window, round(CLEANING.window_seconds * rate)), len(samples))
    signals = np.zeros(samples.shape[::-1], np.float32)
    present = np.zeros(signals.shape, bool)
    spikes, at_limits = np.zeros((2, len(signals)), np.intp)
    for i, values in enumerate(np.ascontiguousarray(samples.T)):
        live = np.isfinite(values) & ~_stuck(values, round(CLEANING.stuck_share * window))
        level, spread = _level_and_spread(np.where(live, values, np.nan), window)
        present[i] = live & (np.abs(values - level) <= CLEANING.spike * spread)
        spikes[i] = live.sum() - present[i].sum()
        if len(kept := values[present[i]]):
            at_limits[i] = (kept == kept.max()).sum() + (kept == kept.min()).sum()
            # The ends are made to meet, since a Fourier transform joins them.
            trend = np.linspace(level[0], level[-1], len(values))
            signals[i] = np.where(present[i], values, level) - trend
    return Cleaned(signals, present, spikes, at_limits)


def _stuck(values: Array, length: int) -> Mask:
    """Where a value is repeated `length` times or more, unless the channel often repeats."""
    repeats = np.append(values[1:] == values[:-1], False)
    if repeats.sum() < length:
        return np.zeros(len(values), bool)
    centres = ndimage.minimum_filter1d(repeats, length | 1)
    stuck = ndimage.maximum_filter1d(centres, (length | 1) + 2)
    return stuck & (repeats[~stuck].sum() <= CLEANING.coarse * (~stuck).sum())


def _level_and_spread(values: Array, window: int) -> tuple[Array, Array]:
    """The local median and standard deviation at each sample, from the quartiles."""
    ordered = np.sort(values[: len(values) // window * window].reshape(-1, window))  # NaN last
    counts = np.isfinite(ordered).sum(1)
    full = np.flatnonzero(counts > window // 2)
    if not len(full):
        return values * np.nan, values * np.nan
    lower, median, upper = (ordered[full, counts[full] * k // 4] for k in (1, 2, 3))
    # The onset of a vehicle is judged by the louder side of it.
    spread = ndimage.maximum_filter1d(upper - lower, 3) / QUARTILES_APART
    # A coarse converter at rest gives one value, and so no spread.
    spread = np.maximum(spread, np.median(spread) or np.nanstd(values))
    centres, every = (full + 0.5) * window, np.arange(len(values))
    return np.interp(every, centres, median), np.interp(every, centres, spread)
