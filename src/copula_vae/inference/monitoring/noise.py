"""The errors in a series of residuals: white noise, and parts that are correlated in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from copula_vae.arrays import Array, Indices, Mask

HANDFUL = 8  # up to this many surveys may be repeats in any order, and are no series
STRETCHES = 10  # into which a baseline is cut, to hold each out in turn
OUTLYING = 4.0  # sds
STEPLIKE = 2.5  # sds; in a series that may have steps, a larger swing is not counted as wander
MAD_TO_SD = 1.4826
FEWEST_PAIRS = 5  # behind a covariance
# A first-order Markov process's Allan variance peaks at this share of its variance, for means over
# this multiple of its memory.
ALLAN_PEAK, ALLAN_PEAK_AT = 0.38, 1.9


class Component(NamedTuple):
    """One independent part of the errors of n surveys in d channels.

    Between surveys s and t its covariance is
    (weights[s] · weights[t]) exp(-|clock[s] - clock[t]| / memory) `covariance`.
    """

    weights: Array  # (n, any)
    covariance: Array  # (..., d, d), for each of some independent sets of channels
    memory: float  # 0 for white noise, and infinite for an error in a coefficient


class Scatter(NamedTuple):
    """A stationary series' covariances (d, d), by how quickly each part changes."""

    white: Array
    fast: Array
    slow: Array
    fast_memory: float
    slow_memory: float

    def components(self, n: int) -> list[Component]:
        ones = np.ones((n, 1))
        return [
            Component(ones, self.white, 0.0),
            Component(ones, self.fast, self.fast_memory),
            Component(ones, self.slow, self.slow_memory),
        ]


def survey_covariance(components: Sequence[Component]) -> Array:
    """The covariance of each survey by itself, (n, ..., d, d)."""
    sizes = np.array([(part.weights**2).sum(1) for part in components])
    return np.tensordot(sizes.T, np.array([part.covariance for part in components]), 1)


def together(common: float, own: float, d: int) -> Array:
    """The covariance (d, d) of a shift that all channels share, and one of each channel's own."""
    return common**2 + own**2 * np.eye(d)


def fit_scatter(residuals: Array, clock: Array, is_stationary: bool) -> Scatter:
    """Split residuals (n, d) by their Allan variance (Allan, 1966), which a few steps hardly move.

    Only a series that `is_stationary`, as a baseline is, can show its slow part.
    """
    n, span = len(residuals), max(float(np.ptp(clock)), 1e-6)
    if n <= HANDFUL:
        none = np.zeros((residuals.shape[1],) * 2)
        return Scatter(none, none, none, span, span)
    white = robust_covariance(np.diff(residuals, axis=0)) / 2
    if is_stationary:  # differences give a rougher estimate, which may exceed the whole
        cut = np.sqrt(np.diag(robust_covariance(residuals)) / (np.diag(white) + 1e-20)).clip(max=1)
        white = white * np.outer(cut, cut)
    sd = np.sqrt(np.diag(white))
    residuals = np.where(outliers(residuals, 2 * sd) & (sd > 0), np.nan, residuals)
    longest = max(n // (STRETCHES if is_stationary else 2 * STRETCHES), 2)
    reach = OUTLYING if is_stationary else STEPLIKE
    excesses = {
        length: _allan_excess(residuals, white, length, reach)
        for length in np.unique(np.geomspace(2, longest, 6).astype(int)).tolist()
    }
    length = max(excesses, key=lambda each: (np.diag(excesses[each]) / (sd**2 + 1e-20)).sum())
    memory, slow = length * span / n / ALLAN_PEAK_AT, np.zeros_like(white)
    if is_stationary:
        means, counts = bin_means(residuals, even_edges(n, STRETCHES))
        slow = positive_part(_second_moments(means) - white / counts.mean(0).clip(min=1).min())
    return Scatter(white, excesses[length] / ALLAN_PEAK, slow, memory, span / STRETCHES)


def _allan_excess(residuals: Array, white: Array, length: int, reach: float) -> Array:
    """The Allan covariance of means of `length` rows, beyond what white noise could give."""
    known = ~np.isnan(residuals)
    totals = (
        np.pad(each.cumsum(0), ((1, 0), (0, 0))) for each in (np.nan_to_num(residuals), known)
    )
    sums, counts = (each[length:] - each[:-length] for each in totals)
    means = np.where(counts > 0, sums / counts.clip(min=1), np.nan)
    if len(means) <= length:
        return np.zeros_like(white)
    allan = robust_covariance(means[length:] - means[:-length], reach) / 2
    # Chance would pass for wander in some direction, so its usual reach is taken off too.
    share = (1 + np.sqrt(2 * len(white) * length / len(residuals))) / counts.mean(0).clip(min=1)
    return positive_part(allan - white * np.sqrt(np.outer(share, share)))


def robust_covariance(values: Array, reach: float = OUTLYING) -> Array:
    """The covariance (d, d) about zero of values (n, d) with gaps, within `reach` sds."""
    sd = MAD_TO_SD * median(np.abs(values))
    # Coarsely rounded readings can have a median difference of nothing.
    is_wild = (np.abs(values) > reach * sd) & (sd > 0)
    return positive_part(_second_moments(np.where(is_wild, np.nan, values)))


def _second_moments(values: Array) -> Array:
    known, filled = (~np.isnan(values)).astype(float), np.nan_to_num(values)
    pairs = known.T @ known
    is_told = (pairs >= FEWEST_PAIRS) | np.eye(len(pairs), dtype=bool)
    return np.where(is_told, filled.T @ filled / pairs.clip(min=1), 0)


def positive_part(matrix: Array) -> Array:
    """The nearest positive semi-definite matrix (Higham, 1988)."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * values.clip(min=0)) @ vectors.T)


def median(values: Array, axis: int = 0) -> Array:
    """The median of the values that are not NaN, or NaN if there is none."""
    ordered = np.sort(values, axis)
    count = (~np.isnan(values)).sum(axis, keepdims=True)
    middle = (np.take_along_axis(ordered, at, axis) for at in ((count - 1) // 2, count // 2))
    return np.asarray(sum(middle)).squeeze(axis) / 2


def shortest_run(n: int) -> int:
    """How many surveys a level must last: a longer record has longer streaks by chance."""
    return max(3, int(np.log2(max(n, 1))))


def outliers(values: Array, sd: Array) -> Mask:
    """Values (n, d) far from their running median, which keeps its steps (Hampel, 1974)."""
    run = min(shortest_run(len(values)), (len(values) + 1) // 2)
    centres = [median(sliding_window_view(column, 2 * run - 1), -1) for column in values.T]
    centre = np.pad(np.array(centres).T, ((run - 1, run - 1), (0, 0)), mode="edge")
    return np.asarray(np.abs(values - centre) > OUTLYING * sd)


def even_edges(n: int, count: int) -> Indices:
    """The first row of each of at most `count` bins of equal size."""
    return np.unique(np.arange(count) * n // count)


def bin_means(values: Array, edges: Indices) -> tuple[Array, Array]:
    """The means of values (n, ...) in bins that start at `edges`, and how many each has."""
    counts = np.add.reduceat((~np.isnan(values)).astype(float), edges)
    sums = np.add.reduceat(np.nan_to_num(values), edges)
    return np.where(counts > 0, sums / counts.clip(min=1), np.nan), counts


def bin_correlation(clock: Array, edges: Indices, memory: float) -> Array:
    """exp(-|s - t| / memory), averaged over the times s and t of each pair of bins."""
    first, last = clock[edges], clock[np.r_[edges[1:], len(clock)] - 1]
    width = ((last - first) / memory).clip(min=1e-4)
    reach = -np.expm1(-width) / width
    gaps = np.maximum(first - last[:, None], first[:, None] - last).clip(min=0)
    correlation = np.outer(reach, reach) * np.exp(-gaps / memory)
    np.fill_diagonal(correlation, 2 * (1 - reach) / width)
    return np.asarray(correlation)
