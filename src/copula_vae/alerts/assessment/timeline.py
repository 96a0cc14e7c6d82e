"""Many measurements in order: by time if every one has a timestamp, or else as given."""

from functools import cached_property

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import LIKELY, POSSIBLE, UNLIKELY
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.monitored import StepCause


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
        monitoring = diagnosis.monitoring
        self.steps = monitoring.steps if monitoring else ()
        self.standing = monitoring.standing if monitoring else ()

    def when(self, row: int) -> str:
        """A measurement's date, or else its label."""
        if self.timed:
            brief = bool(np.ptp(self.clock) < 14 * 86400)  # then the time of day matters
            return words.moment(self.diagnosis.timestamps[row], brief)
        return f"measurement “{self.diagnosis.labels[row]}”"

    @cached_property
    def lasting(self) -> list[StepCause]:
        """The suspects of the changes that stand, each at its most probable, in that order."""
        found = (c for step in self.standing if not step.is_reversal for c in step.causes)
        ranked = sorted(found, key=lambda cause: cause.p)
        highest = {c.unknown: c for c in ranked if not self.causes.is_sensor[c.unknown]}
        kept = sorted(highest.values(), key=lambda cause: -cause.p)
        least = POSSIBLE if kept and kept[0].p >= LIKELY else UNLIKELY
        return [cause for cause in kept if cause.p >= least]

    def since(self, row: int) -> str:
        return f"since {self.when(row)}"

    def is_grave(self, row: int) -> bool:
        """Whether this measurement is so far from the healthy bridge that it needs no other."""
        monitoring = self.diagnosis.monitoring
        return monitoring is None or bool(monitoring.is_grave[row])
