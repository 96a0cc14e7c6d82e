"""Lasting changes in the series of one zone's estimates."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from copula_vae.arrays import Array

# Smaller shifts of the factor are within what weather and a beam model's error can cause, and
# a long enough series would find any of them significant.
SMALLEST_SHIFT = 0.05
MAX_CHANGES = 12


class Change(NamedTuple):
    row: int  # the first trusted measurement at the new level
    before: float  # the mean factor since the previous change
    after: float  # and until the next


def find_changes(mean: Array, sd: Array, trusted: NDArray[np.bool_]) -> list[Change]:
    """The steps in a zone's posterior means (n,), in time order, with posterior `sd` (n,).

    Outliers give way to a running median. The series is then cut where the means on either
    side differ most surely, looking over five window lengths so that a short episode shows in a
    long record. Cuts and windows are bounded in number, so the time is linear.

    >>> mean = np.array([1.0, 1.0, 0.6, 1.0, 1.0, 1.0, 0.8, 0.8, 0.8, 0.8])
    >>> [change.row for change in find_changes(mean, np.full(10, 0.01), np.full(10, True))]
    [6]
    """
    rows = np.flatnonzero(trusted & np.isfinite(mean) & np.isfinite(sd))
    run = shortest_run(len(rows))
    if len(rows) < 2 * run:
        return []
    series = _Series(mean[rows], sd[rows], run)
    cuts = [0, len(rows)]
    while len(cuts) - 2 < MAX_CHANGES and (cut := series.best_cut(np.array(cuts))) is not None:
        cuts = sorted([*cuts, cut])

    # Each cut was chosen before its neighbours were known: place it again, and drop the weakest
    # until all stand.
    while len(cuts) > 2:
        for i in range(1, len(cuts) - 1):
            cuts[i] = series.place(cuts[i - 1], cuts[i + 1])
        scores = series.score(np.array(cuts[:-2]), np.array(cuts[1:-1]), np.array(cuts[2:]))
        if scores.min() >= series.threshold:
            break
        del cuts[1 + int(scores.argmin())]
    levels = [float(series.level(start, end)) for start, end in pairwise(cuts)]
    steps = zip(cuts[1:-1], pairwise(levels), strict=True)
    return [Change(int(rows[cut]), *step) for cut, step in steps]


def shortest_run(n: int) -> int:
    """How many measurements a level must last: a longer record has longer streaks by chance."""
    return max(3, int(np.log2(max(n, 1))))


class _Series:
    """Running sums, which give any stretch's mean and its variance in constant time."""

    def __init__(self, values: Array, sd: Array, run: int) -> None:
        self.run = run
        # The largest of n Gaussian scores is near sqrt(2 ln n); the rest is a margin.
        self.threshold = np.sqrt(2 * np.log(len(values))) + 2
        # Differences see the scatter but not the steps. 0.954 is their median size at sd 1.
        scatter = np.median(np.abs(np.diff(values))) / 0.954
        scatter *= 1 + 3 / np.sqrt(len(values))  # a short series can look calm by chance
        noise = np.maximum(self._running_median(sd), max(scatter, 1e-4))
        centre = self._running_median(values)
        self.values = np.where(np.abs(values - centre) > 3 * noise, centre, values)
        self.sums = np.concatenate([[0], np.cumsum(self.values)])
        self.variances = np.concatenate([[0], np.cumsum(noise**2)])

    def level(self, start: NDArray[np.intp] | int, end: NDArray[np.intp] | int) -> Array:
        return (self.sums[end] - self.sums[start]) / (end - start)

    def score(self, start: NDArray[np.intp], cut: NDArray[np.intp], end: NDArray[np.intp]) -> Array:
        """The shift at each cut in standard errors, or 0 where it is too small to matter."""
        shift = np.abs(self.level(cut, end) - self.level(start, cut))
        variance = sum(
            (self.variances[b] - self.variances[a]) / (b - a) ** 2
            for a, b in ((start, cut), (cut, end))
        )
        return np.where(shift >= SMALLEST_SHIFT, shift / np.sqrt(variance), 0)

    def best_cut(self, cuts: NDArray[np.intp]) -> int | None:
        at = np.arange(len(self.values))
        segment = np.searchsorted(cuts, at, side="right")
        start, end = cuts[segment - 1], cuts[segment]
        free = (at - start >= self.run) & (end - at >= self.run)
        if not free.any():
            return None
        at, start, end = at[free], start[free], end[free]
        windows = [*(self.run * 4**power for power in range(4)), len(self.values)]
        scores = np.max(
            [self.score(np.maximum(start, at - w), at, np.minimum(end, at + w)) for w in windows], 0
        )
        return int(at[scores.argmax()]) if scores.max() >= self.threshold else None

    def place(self, start: int, end: int) -> int:
        """The least-squares position of one step between `start` and `end`."""
        at = np.arange(start + self.run, end - self.run + 1)
        gain = (self.level(at, end) - self.level(start, at)) ** 2 * (at - start) * (end - at)
        return int(at[gain.argmax()])

    def _running_median(self, values: Array) -> Array:
        medians = np.median(sliding_window_view(values, 2 * self.run - 1), axis=-1)
        return np.pad(medians, self.run - 1, mode="edge")
