"""Axes: from data to pixels, with round ticks and labels that do not touch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copula_vae.arrays import Array

Ticks = list[tuple[float, str]]  # values, with their labels

_CALENDAR = (
    ("s", (1, 5, 15, 30), "%H:%M:%S"),
    ("m", (1, 2, 5, 15, 30), "%H:%M"),
    ("h", (1, 2, 3, 6, 12), "%d %b %H:%M"),
    ("D", (1, 2, 4, 7, 14), "%d %b"),
    ("M", (1, 2, 3, 4, 6), "%b %Y"),
    ("Y", (1, 2, 5, 10, 20, 50), "%Y"),
)


@dataclass(frozen=True)
class Scale:
    """Maps data from `low`..`high` to pixels from `start`..`end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: ArrayLike) -> Array:
        share = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)

    def ticks(self, most: int, unit: str = "") -> Ticks:
        """At most `most` round values within the range. With the `unit` %, they are shares."""
        least = (self.high - self.low) / (most - 0.001)
        steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
        step = steps[steps >= least][0]
        values = step * np.arange(np.ceil(self.low / step - 1e-9), self.high / step + 1e-9) + 0.0
        return [(v, f"{v * (100 if unit == '%' else 1):g}{unit}".replace("-", "−")) for v in values]


def clock_ticks(clock: Array, is_timed: bool, most: int) -> Ticks:
    """At most `most` round dates within a clock's seconds, or else round counts of surveys."""
    if not is_timed:
        ticks = Scale(clock.min(), clock.max(), 0, 1).ticks(most + 1)
        return [tick for tick in ticks if tick[0] % 1 == 0][:most]
    ends = np.array([clock.min(), clock.max()]).astype(np.int64).astype("datetime64[s]")
    for unit, strides, form in _CALENDAR:
        start, stop = ends.astype(f"datetime64[{unit}]").astype(np.int64)
        for stride in (stride for stride in strides if (stop - start) // stride <= most):
            marks = np.arange(start - start % stride, stop + 1, stride)
            times = marks.astype(f"datetime64[{unit}]").astype("datetime64[s]")
            if len(times := times[times >= ends[0]]) <= most:
                return [(float(time.astype(np.int64)), f"{time.item():{form}}") for time in times]
    return []


def spaced(positions: ArrayLike, gap: float, first: Sequence[int] = ()) -> list[int]:
    """Which of these positions can carry a label, with `gap` between labels.

    Those in `first` are served first, so that crowding never hides them.

    >>> spaced([0, 1, 2, 3, 4], 2), spaced([0, 1, 2, 3, 4], 2, first=[1])
    ([0, 2, 4], [1, 3])
    """
    places = np.asarray(positions)
    kept: list[int] = []
    for index in (*first, *range(len(places))):
        if (np.abs(places[kept] - places[index]) >= gap).all():
            kept.append(index)
    return sorted(kept)
