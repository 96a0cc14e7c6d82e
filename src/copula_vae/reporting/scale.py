"""Axes: from data to pixels, with round ticks and labels that do not touch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copula_vae.arrays import Array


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

    def ticks(self, most: int) -> Array:
        """At most `most` round values within the range."""
        least = (self.high - self.low) / (most - 0.001)
        steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
        step = steps[steps >= least][0]
        return step * np.arange(np.ceil(self.low / step - 1e-9), self.high / step + 1e-9) + 0.0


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
