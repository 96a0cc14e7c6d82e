"""A diagnosis's surveys by their times, and the levels of those that an earlier run stored."""

import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from copula_vae.alerts.alarm.ledger import Stored
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.arrays import Indices
from copula_vae.formats.results import iso_time
from copula_vae.formats.stored_baseline import digest_of
from copula_vae.inference.diagnosis.levels import Level
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.inference.quality.inputs import fingerprints
from copula_vae.inference.quality.logbook import Event, Logbook
from copula_vae.inference.quality.vetting import Vetted, vet
from copula_vae.physics.observation.measurements import Measurements

ENOUGH = 30  # surveys for a level: more add little beside a sound bridge's wander


class Series:
    """`order` has the rows whose place is known, oldest first."""

    def __init__(self, timeline: Timeline) -> None:
        vetted = timeline.diagnosis.vetted or _as_given(timeline.diagnosis)
        self.timeline, self.vetted, self.logbook = timeline, vetted, vetted.logbook
        self.diagnosis, self.levels = timeline.diagnosis, timeline.diagnosis.levels
        self.times = self.diagnosis.timestamps.astype("datetime64[s]")
        self.is_dated = not np.isnat(self.times).all()
        self.order = timeline.order[~(np.isnat(self.times[timeline.order]) & self.is_dated)]

    @cached_property
    def keys(self) -> list[int]:
        """For each of `order`, what the next run knows it by."""
        if self.is_dated:
            return self.times[self.order].astype(np.int64).tolist()
        return [zlib.crc32(each) for each in fingerprints(self.vetted.surveys)]

    @cached_property
    def baseline(self) -> str:
        return digest_of(self.vetted.baseline) if self.vetted.baseline else ""

    def time(self, row: int) -> str:
        """A survey with no time among others is taken to be the latest."""
        return iso_time(self.times[row]) or iso_time(self.vetted.newest) or ""

    def after(self, time: np.datetime64 | str) -> Indices:
        return self.order[self.times[self.order] > np.datetime64(str(time), "s")]

    def up_to(self, time: np.datetime64 | str) -> Indices:
        return self.order[self.times[self.order] <= np.datetime64(str(time), "s")]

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
        means, covariances = ([part.tolist() for part in each] for each in self.levels.of(rows))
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
            if np.datetime64(stored.until, "s") <= entry.end:
                level = self.levels.without(level, labels.index(entry.part))
        return level


def _as_given(diagnosis: Diagnosis) -> Vetted:
    """For a diagnosis that was put together by hand."""
    numbers = tuple(range(1, diagnosis.bridge.n_modes + 1))
    modes = diagnosis.measured_frequencies, diagnosis.measured_shapes
    conditions = diagnosis.temperatures, diagnosis.timestamps
    surveys = Measurements(diagnosis.labels, numbers, *modes, *conditions)
    return vet(diagnosis.bridge, surveys, None, Logbook())
