"""Removing offsets, drift, spikes, dropouts and machines' tones from a stretch of a record.

A tone keeps its phase through the record, so it fills one line of the spectrum, where a mode
spreads over many. One whose frequency drifts is left for the picking, which finds it undamped.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from copula_vae.arrays import Array, Indices, Mask

Signals = NDArray[np.float32]  # (channels, samples)

WINDOW = 1.0  # s, for a channel's level and spread: shorter than a lorry's passage
LEAST_WINDOW = 64  # samples, so that the quartiles are steady
STUCK = 0.25  # of a window: a value repeated for this long is a dropout
COARSE = 0.3  # share of repeated samples from which a converter is merely coarse
SPIKE = 7.0  # local standard deviations, which Gaussian motion never reaches
QUARTILES_APART = 1.349  # standard deviations, in a normal distribution
NEIGHBOURS = 12  # lines on each side of a tone, over which a mode's peak is about level
SUSPECT = 10.0  # times the neighbours' power, from which a sinusoid is fitted
CERTAIN = 30.0  # the same after the fit, which noise's exponential tail does not reach
MOST_SUSPECTS = 24  # bounds the time that a record full of harmonics takes


class Cleaned(NamedTuple):
    signals: Signals  # about zero, and at the local median where `present` is false
    present: Mask  # (channels, samples)
    spikes: Indices  # (channels,), how many were taken out
    at_limits: Indices  # (channels,), how many samples repeat the highest or the lowest value


def clean(samples: Array, rate: float) -> Cleaned:
    """`samples` is (samples, channels), with NaN where one is missing."""
    window = min(max(LEAST_WINDOW, round(WINDOW * rate)), len(samples))
    signals = np.zeros(samples.shape[::-1], np.float32)
    present = np.zeros(signals.shape, bool)
    spikes, at_limits = np.zeros((2, len(signals)), np.intp)
    for i, values in enumerate(np.ascontiguousarray(samples.T)):
        live = np.isfinite(values) & ~_stuck(values, round(STUCK * window))
        level, spread = _level_and_spread(np.where(live, values, np.nan), window)
        present[i] = live & (np.abs(values - level) <= SPIKE * spread)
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
    return stuck & (repeats[~stuck].sum() <= COARSE * (~stuck).sum())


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


def remove_tones(signals: Signals, rate: float, low: float, high: float) -> list[float]:
    """Subtract in place the tones from `low` to `high` Hz, and return their frequencies."""
    n = signals.shape[1]
    size = fft.next_fast_len(n, real=True)
    spectrum = fft.rfft(signals / (signals.std(1, keepdims=True) + 1e-30), size)
    tones = []
    for line in _suspects(spectrum, round(low / rate * size), round(high / rate * size)):
        near = np.arange(line - NEIGHBOURS, line + NEIGHBOURS + 1)
        position, contrast = _fit_line(spectrum[:, near], near, n / size)
        if contrast > CERTAIN:
            phase = 2 * np.pi * position / size * np.arange(n)
            waves = np.stack([np.cos(phase), np.sin(phase)]).astype(np.float32)
            signals -= (2 / n * signals @ waves.T) @ waves
            tones.append(position / size * rate)
    return sorted(tones)


def _suspects(spectrum: NDArray[np.complex64], first: int, last: int) -> Indices:
    """The lines that stand highest above their neighbours."""
    width = 2 * NEIGHBOURS + 1
    power = (spectrum.real**2 + spectrum.imag**2).sum(0) + 1e-30
    contrast = power / np.exp(ndimage.uniform_filter1d(np.log(power), width))
    lines = np.flatnonzero((power == ndimage.maximum_filter1d(power, width)) & (contrast > SUSPECT))
    lines = lines[(lines >= max(first, width)) & (lines <= min(last, len(power) - width))]
    return lines[np.argsort(-contrast[lines])[:MOST_SUSPECTS]]


def _fit_line(values: NDArray[np.complex64], lines: Indices, filled: float) -> tuple[float, float]:
    """The best sinusoid's position among `lines`, and its power over the mean of what is left.

    `filled` is the share of the transform's length that the signal takes up.
    """
    position, power = float(lines.mean()), 0.0
    for reach in (1.0, 0.05, 0.0025):
        trials: Array = position + reach * np.linspace(-1, 1, 41)
        offsets = (lines - trials[:, None]) * filled
        leakage = np.sinc(offsets) * np.exp(-1j * np.pi * offsets)
        explained = (np.abs(values @ leakage.conj().T) ** 2).sum(0) / (np.abs(leakage) ** 2).sum(1)
        position, power = trials[explained.argmax()], explained.max()
    left = max(float((np.abs(values) ** 2).sum() - power), 1e-9 * power)
    return position, power / left * len(lines)
