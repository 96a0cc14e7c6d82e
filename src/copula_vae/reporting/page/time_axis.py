"""A timeline as a chart shows it: in columns, with ticks."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from copula_vae.alerts.assessment.calls import POSSIBLE
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.reporting.scale import Ticks, clock_ticks

COLUMNS = 120  # of a chart; more measurements than this share columns


class TimeAxis(Timeline):
    @property
    def ends(self) -> tuple[float, float]:
        return self.clock.min(), self.clock.max()

    def steps_of(self, cause: int | None) -> list[Step]:
        """The lasting changes that this cause may have made; with None, all."""
        return [
            step
            for step in self.steps
            if cause is None or any(c.unknown == cause and c.p >= POSSIBLE for c in step.causes)
        ]

    @cached_property
    def suspected(self) -> list[int]:
        """The causes that ever came under suspicion or lastingly changed, the gravest first."""
        interest = np.nan_to_num(self.by_column(self.causes.p)).max(0)
        for cause in (cause for step in self.steps for cause in step.causes):
            interest[cause.unknown] += cause.p
        return [cause for cause in np.argsort(-interest).tolist() if interest[cause] >= POSSIBLE]

    @cached_property
    def columns(self) -> list[NDArray[np.intp]]:
        """The rows that each column of a chart stands for."""
        slots = np.interp(self.clock[self.order], self.ends, (0, COLUMNS - 1)).round()
        return np.split(self.order, np.flatnonzero(np.diff(slots)) + 1)

    @cached_property
    def spans(self) -> Array:
        """(columns, 3): start, middle and end, on the clock. A long pause is left as a gap."""
        middle = np.array([self.clock[rows].mean() for rows in self.columns])
        gaps = np.diff(middle)
        usual = np.median(gaps)
        reach = np.where(gaps > 4 * usual, usual, gaps) / 2
        start, end = middle - np.r_[reach[0], reach], middle + np.r_[reach, reach[-1]]
        return np.stack([start, middle, end], -1).clip(*self.ends)

    def by_column(self, values: Array) -> Array:
        """(n, causes) -> (columns, causes): the median of the trusted rows, or NaN."""
        kept = (rows[self.trusted[rows]] for rows in self.columns)
        empty = np.full(values.shape[1], np.nan)
        return np.array([np.median(values[rows], 0) if len(rows) else empty for rows in kept])

    def ticks(self, most: int) -> Ticks:
        return clock_ticks(self.clock, self.timed, most)
