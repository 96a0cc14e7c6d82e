"""Many measurements in order: by time if every one has a timestamp, or else as given."""

from functools import cached_property

import numpy as np

from copula_vae.arrays import Array
from copula_vae.assessment import words
from copula_vae.assessment.causes import Causes
from copula_vae.diagnosis.steps import SMALLEST_SHIFT, Change, find_changes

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
    def _smallest(self) -> Array:
        """The least step (causes,) that counts. For a user's own kind, it is the least change."""
        causes = self.causes
        changes = np.abs([causes.least - causes.usual, causes.most - causes.usual]).min(0)
        return np.array([STEPS.get(*pair) for pair in zip(causes.kinds, changes, strict=True)])
