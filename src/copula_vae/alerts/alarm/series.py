"""A diagnosis's surveys by their times, beside what earlier runs stored of them."""

import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from copula_vae.alerts.alarm.ledger import Ledger, Stored
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.arrays import Indices
from copula_vae.formats.csv_output import iso_time
from copula_vae.formats.stored_baseline import digest_of
from copula_vae.inference.diagnosis.levels import Level
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.inference.quality.inputs import fingerprints
from copula_vae.inference.quality.logbook import Event

ENOUGH = 30  # surveys for a level: more add little beside a sound bridge's wander


class Series:
    """`order` has the rows whose place is known, oldest first."""

    def __init__(self, timeline: Timeline, ledger: Ledger) -> None:
        diagnosis = timeline.diagnosis
        assert diagnosis.vetted is not None
        self.timeline, self.diagnosis, self.ledger = timeline, diagnosis, ledger
        self.vetted, self.logbook = diagnosis.vetted, diagnosis.vetted.logbook
        self.levels, self.times = diagnosis.levels, diagnosis.timestamps.astype("datetime64[s]")
        self.is_dated = not np.isnat(self.times).all()
        self.order = timeline.order[~(np.isnat(self.times[timeline.order]) & self.is_dated)]
        # The newest time that an earlier run saw, unless the logbook has since excluded it.
        newest = seconds(ledger.newest)
        self.newest_before = seconds("") if self.logbook.excludes(newest) else newest

    @cached_property
    def keys(self) -> list[int]:
        """For each of `order`, what the next run knows it by."""
        if self.is_dated:
            return self.times[self.order].astype(np.int64).tolist()
        return [zlib.crc32(each) for each in fingerprints(self.vetted.surveys)]

    @property
    def unseen(self) -> Indices:
        """Those of `order` that the last run did not have."""
        return self.order[~np.isin(self.keys, self.ledger.seen)[-len(self.order) :]]

    @property
    def late_arrivals(self) -> list[int]:
        """The unseen surveys, if none is dated after those of the last run."""
        is_behind = self.is_dated and self.ledger.seen and self.newest_before >= self.vetted.newest
        return self.unseen.tolist() if is_behind else []

    @cached_property
    def baseline(self) -> str:
        return digest_of(self.vetted.baseline) if self.vetted.baseline else ""

    def time(self, row: int) -> str:
        """A survey with no time among others is taken to be the latest."""
        return iso_time(self.times[row]) or iso_time(self.vetted.newest) or ""

    def after(self, time: np.datetime64 | str) -> Indices:
        return self.order[self.times[self.order] > seconds(time)]

    def up_to(self, time: np.datetime64 | str) -> Indices:
        return self.order[self.times[self.order] <= seconds(time)]

    def around(self, step: Step) -> tuple[Indices, Indices]:
        """The surveys at the level before a lasting change, and those at the level after it."""
        clock, steps = self.timeline.clock, self.timeline.steps
        start, end, at = clock[step.row], clock[step.end], clock[self.order]
        earlier = max((clock[s.end] for s in steps if clock[s.row] < start), default=-np.inf)
        later = min((clock[s.row] for s in steps if clock[s.row] > start), default=np.inf)
        before = self.order[(at >= earlier) & (at < start)]
        return before[-ENOUGH:], self.order[(at >= end) & (at < later)][:ENOUGH]

    def store(self, rows: Sequence[int] | Indices) -> Stored | None:
        """The level of these surveys, if there are any."""
        if self.levels is None or not len(rows):
            return None
        means, covariances = (tuple(p.tolist() for p in each) for each in self.levels.of(rows))
        return Stored(means, covariances, self.baseline, max(map(self.time, rows)), len(rows))

    def recall(self, stored: Stored | None) -> Level | None:
        """That level, if today's surveys can be compared with it."""
        if stored is None or self.levels is None or stored.baseline != self.baseline:
            return None
        level = Level(*([*map(np.array, each)] for each in (stored.means, stored.covariances)))
        if not self.levels.is_comparable(level):
            return None
        labels = [sensor.label for sensor in self.diagnosis.bridge.sensors]
        for entry in self.logbook.of(Event.SENSOR):
            if seconds(stored.until) <= entry.end:
                level = self.levels.without(level, labels.index(entry.part))
        return level


def seconds(time: np.datetime64 | str) -> np.datetime64:
    """The time to the second, or NaT if it is empty."""
    return np.datetime64(str(time), "s")
