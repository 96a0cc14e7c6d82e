"""Many measurements in order: by time if they have timestamps, or else as given."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import LIKELY, POSSIBLE, UNLIKELY
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.monitored import Step, StepCause
from copula_vae.inference.quality.clock import clock_of


class Timeline:
    """The rows `last` are taken as the latest, whatever their times."""

    def __init__(self, causes: Causes, last: Sequence[int] = ()) -> None:
        self.causes, diagnosis = causes, causes.diagnosis
        self.diagnosis = diagnosis
        clock, is_timed = clock_of(diagnosis.timestamps)
        self.timed = is_timed and len(clock) > 1
        self.trusted = np.array([status == "ok" for status in diagnosis.status], dtype=bool)
        self.clock: Array = clock if self.timed else np.arange(1.0, len(clock) + 1)  # s, or rows
        order = np.argsort(self.clock, kind="stable")
        self.order = np.r_[order[~np.isin(order, last)], list(dict.fromkeys(last))].astype(np.intp)
        monitoring = diagnosis.monitoring
        self.steps = monitoring.steps if monitoring else ()
        self.standing = monitoring.standing if monitoring else ()

    def with_standing(self, steps: tuple[Step, ...]) -> "Timeline":
        """As if only these lasting changes stood."""
        other = copy(self)
        other.standing = steps
        return other

    def when(self, row: int) -> str:
        """A measurement's date, or else its label."""
        if self.timed and not np.isnat(self.diagnosis.timestamps[row]):
            brief = bool(np.ptp(self.clock) < 14 * 86400)  # then the time of day matters
            return words.moment(self.diagnosis.timestamps[row], brief)
        return f"measurement “{self.diagnosis.labels[row]}”"

    @property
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
