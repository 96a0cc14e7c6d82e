"""Lasting changes in the series of one unknown's estimates.

Weather and seasons make a sound bridge's estimates wander, so their errors are not independent.
The series is therefore modelled as a random walk plus independent noise, in whichever proportion
fits best, and a step counts only if it explains the series far better than more wandering would.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from copula_vae.arrays import Array, Mask

# Smaller steps of a zone's factor are within what the model's error can cause, and a long enough
# series would find any of them significant.
SMALLEST_SHIFT = 0.05
SMALLEST_DRIFT = 0.2  # a gradual change under this may be a season
MAX_CHANGES = 12
# The walk's variance in one step, as a multiple of the noise's: from none to all that there is.
WANDERS = np.r_[0, np.logspace(-5, 2, 15)][:, None]
MARGIN = 9.0  # in -2 log likelihood, above the 2 ln n that the best of n places gains by chance
SIDE = 5  # neighbours whose median can vouch for a value: two outliers cannot sway it
LOOK_AHEAD = 2  # steps tried past the last that paid: an episode pays only once both ends are in


class Change(NamedTuple):
    row: int  # the first trusted measurement at the new level, or half way through a drift
    before: float  # the level just before
    after: float  # and just after
    is_gradual: bool = False


def find_changes(
    mean: Array, sd: Array, trusted: Mask, smallest: float = SMALLEST_SHIFT
) -> list[Change]:
    """The lasting changes of at least `smallest` in posterior means (n,) that are in time order.

    >>> mean = np.array([1.0, 1.0, 0.6, 1.0, 1.0, 1.0, 0.8, 0.8, 0.8, 0.8])
    >>> [change.row for change in find_changes(mean, np.full(10, 0.01), np.full(10, True))]
    [6]
    """
    rows = np.flatnonzero(trusted & np.isfinite(mean) & np.isfinite(sd))
    run = shortest_run(len(rows))
    if len(rows) < 2 * run or np.ptp(mean[rows]) < smallest:
        return []
    values = mean[rows]
    centre = _running_median(values, run)
    if np.ptp(centre) < smallest / 2:
        return []
    # Differences see the scatter but not the steps. 0.954 is their median size at sd 1.
    scatter = np.median(np.abs(np.diff(values))) / 0.954
    stated = max(float(np.median(sd[rows])), 1e-3)
    noise = max(float(scatter), stated)
    values = np.where(_is_outlier(values, centre, 3 * noise), centre, values)

    cuts, wander = _cuts(values, run, smallest, stated)
    # The walk outgrows the noise in about this many measurements.
    reach = int(np.clip(1 / np.sqrt(wander + 1e-12), 2, 4 * run))
    steps = _levels(values, cuts, reach)
    found = [step for step in steps if abs(step.after - step.before) >= smallest]
    found = sorted([*found, *_drift(values, found, run, noise, smallest)])[:MAX_CHANGES]
    return [change._replace(row=int(rows[change.row])) for change in found]


def shortest_run(n: int) -> int:
    """How many measurements a level must last: a longer record has longer streaks by chance."""
    return max(3, int(np.log2(max(n, 1))))


def _running_median(values: Array, run: int) -> Array:
    medians = np.median(sliding_window_view(values, 2 * run - 1), axis=-1)
    return np.pad(medians, run - 1, mode="edge")


def _is_outlier(values: Array, centre: Array, far: float) -> Mask:
    """Far from the running median, which lags at a step, and from its neighbours on either side."""
    sides = np.median(sliding_window_view(np.pad(values, SIDE, mode="reflect"), SIDE), axis=-1)
    before, after = sides[: len(values)], sides[-len(values) :]
    return np.abs(values - np.array([centre, before, after])).min(0) > far


def _cuts(values: Array, run: int, smallest: float, stated: float) -> tuple[list[int], float]:
    """The places of the steps, and the wander: add the likeliest, and keep those that pay."""
    fit, n = _Fit(values, stated), len(values)
    penalty = 2 * np.log(n) + MARGIN
    at = np.arange(1, n)
    free = (at >= run) & (at <= n - run)
    cuts: list[int] = []
    costs, kept, wander = [fit.cost(fit.misfit)], 0, 0
    while len(cuts) < min(MAX_CHANGES, kept + LOOK_AHEAD):
        place = fit.likeliest_step(free, smallest)
        if place is None:
            break
        fit.add_step(place)
        cuts.append(place + 1)
        free &= np.abs(at - cuts[-1]) >= run
        costs.append(fit.cost(fit.misfit) + penalty * len(cuts))
        kept, wander = divmod(int(np.argmin(costs)), len(WANDERS))
    return sorted(cuts[:kept]), float(WANDERS[wander, 0])


def _levels(values: Array, cuts: list[int], reach: int) -> list[Change]:
    """Each step's levels, from near it, so that a season does not enter its size."""
    edges = [0, *cuts, len(values)]
    return [
        Change(
            cut,
            float(values[max(start, cut - reach) : cut].mean()),
            float(values[cut : min(end, cut + reach)].mean()),
        )
        for start, cut, end in zip(edges, cuts, edges[2:], strict=False)
    ]


def _drift(
    values: Array, steps: list[Change], run: int, noise: float, smallest: float
) -> list[Change]:
    """A change from the start to the end that the steps do not account for, if it is large."""
    rest = values.copy()
    for step in steps:
        rest[step.row :] -= step.after - step.before
    reach = max(run, len(values) // 16)
    first, last = float(rest[:reach].mean()), float(rest[-reach:].mean())
    if abs(last - first) < max(SMALLEST_DRIFT, smallest, 6 * noise * np.sqrt(2 / reach)):
        return []
    half_way = int(((rest - first) / (last - first) < 0.5).sum())
    return [Change(min(half_way, len(values) - 1), first, last, is_gradual=True)]


class _Fit:
    """Generalised least squares of steps, for each of WANDERS at once.

    A step is one outlier among the series' differences d, whose covariance is proportional to
    wander·I + tridiag(-1, 2, -1). Sines diagonalise that, so its inverse P comes from FFTs.
    Arrays are (wanders, n - 1), or (wanders, 1).
    """

    def __init__(self, values: Array, stated: float) -> None:
        differences, n = np.diff(values), len(values)
        spectrum = WANDERS + 2 - 2 * np.cos(np.pi * np.arange(1, n) / n)
        inverse = np.pad(1 / spectrum, ((0, 0), (1, 1)))
        odd = np.r_[0, differences, 0, -differences[::-1]]
        self.places = np.arange(1, n)
        self.kernel = np.fft.irfft(inverse)  # P[s, t] = kernel[|s - t|] - kernel[s + t]
        self.pull = np.fft.irfft(inverse * np.fft.rfft(odd))[:, 1:n]  # P d
        self.precision = self.kernel[:, :1] - self.kernel[:, 2 * self.places]  # P's diagonal
        self.misfit = (self.pull * differences).sum(1, keepdims=True)  # dᵀ P d
        self.log_determinant = np.log(spectrum).sum(1, keepdims=True)
        # A short series can look calm by chance, but not far calmer than its posteriors state.
        self.least_variance = (stated / 3) ** 2 / (1 + WANDERS)
        self.taken: list[Array] = []

    def cost(self, misfit: Array) -> Array:
        """-2 log likelihood, at the variance that suits each wander best."""
        count = len(self.places)
        variance = np.maximum(misfit / count, self.least_variance)
        return count * np.log(variance) + misfit / variance + self.log_determinant

    def likeliest_step(self, free: Mask, smallest: float) -> int | None:
        size = self.pull / np.maximum(self.precision, 1e-12)
        gain = np.where(free & (np.abs(size) >= smallest), size * self.pull, 0)
        best = gain.max(1, keepdims=True)
        costs = np.where(best > 0, self.cost(self.misfit - best), np.inf)
        return int(gain[costs.argmin()].argmax()) if best.any() else None

    def add_step(self, place: int) -> None:
        """Take a step at this difference out of P: one column of a Cholesky factorisation."""
        at = self.places[place]
        column = self.kernel[:, np.abs(self.places - at)] - self.kernel[:, self.places + at]
        column = column - sum(earlier * earlier[:, [place]] for earlier in self.taken)
        root = np.sqrt(column[:, [place]])
        column, score = column / root, self.pull[:, [place]] / root
        self.pull = self.pull - column * score
        self.precision = self.precision - column**2
        self.misfit = self.misfit - score**2
        self.taken.append(column)
