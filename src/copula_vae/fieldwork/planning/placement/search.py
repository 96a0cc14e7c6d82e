"""Greedy sequential placement, then coordinate exchange (Meyer and Nachtsheim, 1995).

Each step screens every candidate once, so the cost grows as candidates × sensors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.planning.placement.criterion import Criterion

STARTS = 4  # one greedy and the rest random, since exchanges end in local optima
ROUNDS = 5  # at most; each tries to move every sensor
MIN_GAIN = 1e-6  # a smaller share is rounding, as between mirror images
SHORTLIST = 8  # candidates that are scored exactly, since screening is to first order
# A robust layout costs one score for each sensor that may be lost, so its search also narrows
# to the few losses that matter most, and to the few candidates that do best under those.
SCREENED_LOSSES, FINALISTS = 3, 3
INTACT_SHARE = 0.05  # of the error with no loss; it breaks ties in the worst loss


@dataclass(frozen=True)
class Search:
    """Layouts are indices into the criterion's sensors, of which the first `n_kept` stay.

    A layout's error counts once more for each mode that it does not see, since that mode would be
    missed on site.
    """

    criterion: Criterion
    sees: Mask  # (sensors, modes): which sensor reads which mode well
    n_kept: int
    robust: bool

    def best(self, count: int, progress: Callable[[], object] | None = None) -> Indices:
        kept, free = np.split(np.arange(len(self.sees)), [self.n_kept])
        rng, found = np.random.default_rng(0), []
        for attempt in range(STARTS):
            start = np.append(kept, rng.permutation(free)[: count - len(kept)]) if attempt else kept
            while len(start) < count:
                start = self.with_one_more(start)
            found.append(self._exchanged(start))
            if progress:
                progress()
        if self.robust:  # so that the result is never worse than the plain search's
            found.append(self._exchanged(replace(self, robust=False).best(count)))
        return np.sort(found[self.costs(np.array(found)).argmin()])

    def costs(self, layouts: Indices) -> Array:
        """What is minimised, (count,), for `layouts` (count, size)."""
        if not self.robust or not layouts.shape[1]:
            return self._intact(layouts)
        return self._after_losses(layouts).max(1) + INTACT_SHARE * self._intact(layouts)

    def with_one_more(self, layout: Indices) -> Indices:
        bases = layout[None]
        if self.robust and len(layout):
            missed_most = np.argsort(-self._after_losses(bases)[0])[:SCREENED_LOSSES]
            bases = without_each(layout)[missed_most]
        order = np.argsort(np.max([self._screened(base) for base in bases], 0), kind="stable")
        shortlist = _shortlist(order[~np.isin(order, layout)])
        if self.robust:  # only the best under those few losses are tried under all
            worst = np.max([self._intact(_each_added(base, shortlist)) for base in bases], 0)
            shortlist = shortlist[np.argsort(worst, kind="stable")[:FINALISTS]]
        trials = _each_added(layout, shortlist)
        return trials[self.costs(trials).argmin()]

    def with_one_fewer(self, layout: Indices) -> Indices:
        trials = without_each(layout)[self.n_kept :]
        return trials[self._intact(trials).argmin()]

    def _exchanged(self, layout: Indices) -> Indices:
        """Replace each movable sensor in turn by the best candidate, until none improves."""
        movable, settled = len(layout) - self.n_kept, 0
        cost = self.costs(layout[None])[0]
        for _ in range(ROUNDS * movable):
            rest = np.delete(layout, self.n_kept)
            trial = self.with_one_more(rest)
            trial_cost = math.inf if trial[-1] in layout else self.costs(trial[None])[0]
            if trial_cost < (1 - MIN_GAIN) * cost:
                layout, cost, settled = trial, trial_cost, 1
            else:
                layout, settled = np.append(rest, layout[self.n_kept]), settled + 1
            if settled == movable:
                break
        return layout

    def _intact(self, layouts: Indices) -> Array:
        unseen = ~self.sees[layouts].any(1)
        return self.criterion.squared_errors(layouts) * (1 + unseen.sum(1))

    def _screened(self, layout: Indices) -> Array:
        unseen = ~(self.sees[layout].any(0) | self.sees)
        return self.criterion.with_each_added(layout)[: len(unseen)] * (1 + unseen.sum(1))

    def _after_losses(self, layouts: Indices) -> Array:
        """The cost (count, size) without each sensor in turn."""
        return self._intact(np.concatenate(without_each(layouts))).reshape(layouts.shape)


def _shortlist(ranked: Indices) -> Indices:
    """The first few, and then ever fewer, since the next best mostly lie beside the best."""
    count = min(SHORTLIST, len(ranked))
    skipped = np.geomspace(1, len(ranked) - count + 1, count).astype(int) - 1
    return ranked[np.arange(count) + skipped]


def _each_added(layout: Indices, sensors: Indices) -> Indices:
    return np.column_stack([np.tile(layout, (len(sensors), 1)), sensors])


def without_each(layouts: Indices) -> Indices:
    """(..., size) -> (..., size, size - 1)"""
    return np.stack([np.delete(layouts, i, -1) for i in range(layouts.shape[-1])], -2)
