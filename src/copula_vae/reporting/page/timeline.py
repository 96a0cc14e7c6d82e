"""Many measurements in order: by time if every one has a timestamp, or else as given."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.diagnosis.steps import SMALLEST_SHIFT, Change, find_changes
from copula_vae.reporting.page import words
from copula_vae.reporting.page.calls import POSSIBLE
from copula_vae.reporting.page.causes import Causes

COLUMNS = 120  # of a chart; more measurements than this share columns
STEPS = {"zone": SMALLEST_SHIFT, "support": 0.1, "bearing": 0.08, "modulus": 0.02, "weight": 0.02}


class Timeline:
    def __init__(self, causes: Causes) -> None:
        self.causes, diagnosis = causes, causes.diagnosis
        self.diagnosis = diagnosis
        times = diagnosis.timestamps.astype("datetime64[s]")
        self.timed = len(times) > 1 and not np.isnat(times).any() and times.min() < times.max()
        self.trusted = np.array([status == "ok" for status in diagnosis.status], dtype=bool)
        # Seconds, or the count from 1.
        self.clock: Array = (
            times.astype(np.int64) if self.timed else np.arange(1, len(times) + 1)
        ).astype(float)
        self.order = np.argsort(self.clock, kind="stable")

    def share(self, clock: Array | float) -> Array:
        """Where a clock reading falls between the first measurement (0) and the last (1)."""
        return np.asarray((clock - self.clock.min()) / np.ptp(self.clock))

    def when(self, row: int) -> str:
        """A measurement's date, or else its label."""
        if self.timed:
            brief = bool(np.ptp(self.clock) < 14 * 86400)  # then the time of day matters
            return words.moment(self.diagnosis.timestamps[row], brief)
        return f"measurement “{self.diagnosis.labels[row]}”"

    @cached_property
    def changes(self) -> list[list[Change]]:
        """Each cause's lasting changes, with rows that index the diagnosis."""
        order, causes = self.order, self.causes
        series = zip(causes.mean[order].T, causes.sd[order].T, self._smallest, strict=True)
        return [
            [
                change._replace(row=int(order[change.row]))
                for change in find_changes(mean, sd, self.trusted[order], smallest)
            ]
            for mean, sd, smallest in series
        ]

    @cached_property
    def net(self) -> Array:
        """The sum (causes,) of each one's lasting changes."""
        return np.array([sum(c.after - c.before for c in found) for found in self.changes], float)

    @cached_property
    def lasting(self) -> list[int]:
        """The causes that end the record worse than they began it, the largest change first."""
        causes, size = self.causes, np.abs(self.net)
        last = np.array([found[-1].after if found else 0.0 for found in self.changes])
        # A zone that stiffens is no worse, nor is a modulus that returns to its baseline.
        is_worse = np.isfinite(np.where(self.net < 0, causes.least, causes.most))
        if self.diagnosis.has_baseline:
            is_worse &= causes.is_zone | (np.abs(last - causes.usual) >= self._smallest)
        return [
            c for c in np.argsort(-size).tolist() if is_worse[c] and size[c] >= self._smallest[c]
        ]

    @cached_property
    def stirred(self) -> list[int]:
        """The causes that ever came under suspicion or lastingly changed, the gravest first."""
        peaks = np.nan_to_num(self.by_column(self.causes.p)).max(0)
        interest = peaks + [bool(found) for found in self.changes]
        interest[self.lasting] += 1
        return [cause for cause in np.argsort(-interest).tolist() if interest[cause] >= POSSIBLE]

    @cached_property
    def _smallest(self) -> Array:
        """The least step (causes,) that counts. For a user's own kind, it is the least change."""
        causes = self.causes
        changes = np.abs([causes.least - causes.usual, causes.most - causes.usual]).min(0)
        return np.array([STEPS.get(*pair) for pair in zip(causes.kinds, changes, strict=True)])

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
