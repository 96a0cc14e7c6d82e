"""A timeline as a chart shows it: in columns, with ticks."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from copula_vae.alerts.assessment.calls import POSSIBLE
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.monitored import Step

COLUMNS = 120  # of a chart; more measurements than this share columns


class TimeAxis(Timeline):
    def share(self, clock: Array | float) -> Array:
        """Where a clock reading falls between the first measurement (0) and the last (1)."""
        return np.asarray((clock - self.clock.min()) / np.ptp(self.clock))

    @cached_property
    def stepped(self) -> Array:
        """Each cause's highest probability (causes,) of having made a lasting change."""
        highest = np.zeros(len(self.causes))
        for cause in (cause for step in self.steps for cause in step.causes):
            highest[cause.unknown] = max(highest[cause.unknown], cause.p)
        return highest

    def steps_of(self, cause: int | None) -> list[Step]:
        """The lasting changes that this cause may have made; with None, all."""
        return [
            step
            for step in self.steps
            if cause is None or any(c.unknown == cause and c.p >= POSSIBLE for c in step.causes)
        ]

    @cached_property
    def stirred(self) -> list[int]:
        """The causes that ever came under suspicion or lastingly changed, the gravest first."""
        peaks = np.nan_to_num(self.by_column(self.causes.p)).max(0)
        interest = peaks + self.stepped
        return [cause for cause in np.argsort(-interest).tolist() if interest[cause] >= POSSIBLE]

    @cached_property
    def columns(self) -> list[NDArray[np.intp]]:
        """The rows that each column of a chart stands for."""
        slots = np.round(self.share(self.clock[self.order]) * (COLUMNS - 1))
        return np.split(self.order, np.flatnonzero(np.diff(slots)) + 1)

    @cached_property
    def spans(self) -> Array:
        """(columns, 3): start, middle and end, as shares. A long pause is left as a gap."""
        middle = self.share(np.array([self.clock[rows].mean() for rows in self.columns]))
        gaps = np.diff(middle)
        usual = np.median(gaps)
        reach = np.where(gaps > 4 * usual, usual, gaps) / 2
        start, end = middle - np.r_[reach[0], reach], middle + np.r_[reach, reach[-1]]
        return np.stack([start, middle, end], -1).clip(0, 1)

    def by_column(self, values: Array) -> Array:
        """(n, causes) -> (columns, causes): the median of the trusted rows, or NaN."""
        kept = (rows[self.trusted[rows]] for rows in self.columns)
        empty = np.full(values.shape[1], np.nan)
        return np.array([np.median(values[rows], 0) if len(rows) else empty for rows in kept])

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """At most `most` round dates or counts, with their shares."""
        first, last = self.clock.min(), self.clock.max()
        if not self.timed:
            steps = (m * 10**power for power in range(9) for m in (1, 2, 5))
            step = next(step for step in steps if last // step <= most)
            return [(float(self.share(v)), f"{v:,}") for v in range(step, int(last) + 1, step)]
        ends = np.array([first, last]).astype(np.int64).astype("datetime64[s]")
        for unit, strides, form in _CALENDAR:
            start, stop = ends.astype(f"datetime64[{unit}]").astype(np.int64)
            for stride in strides:
                if (stop - start) // stride > most:
                    continue
                marks = np.arange(start - start % stride, stop + 1, stride)
                times = marks.astype(f"datetime64[{unit}]").astype("datetime64[s]")
                times = times[times >= ends[0]]
                if len(times) <= most:
                    shares = self.share(times.astype(np.int64).astype(float)).tolist()
                    return [(s, f"{t:{form}}") for s, t in zip(shares, times.tolist(), strict=True)]
        return []


_CALENDAR = (
    ("s", (1, 5, 15, 30), "%H:%M:%S"),
    ("m", (1, 2, 5, 15, 30), "%H:%M"),
    ("h", (1, 2, 3, 6, 12), "%d %b %H:%M"),
    ("D", (1, 2, 4, 7, 14), "%d %b"),
    ("M", (1, 2, 3, 4, 6), "%b %Y"),
    ("Y", (1, 2, 5, 10, 20, 50), "%Y"),
)
