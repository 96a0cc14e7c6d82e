"""Many measurements in order, and their lasting changes in words."""

from collections.abc import Sequence

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import LIKELY, POSSIBLE, UNLIKELY
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.level import Level
from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.monitored import Step, StepCause
from copula_vae.inference.quality.clock import clock_of

MOST_DATED, MOST_NAMED = 3, 4  # changes that get a sentence, and causes that it names
MOST_LOSS = 0.6  # beyond this, a loss that could be found is no comfort
LEAST_SHIFT = 0.001  # of a frequency, under which a change is one of the shapes


class Timeline:
    """By time if there are timestamps, or else as given. The rows `last` count as the latest."""

    def __init__(self, causes: Causes, last: Sequence[int] = ()) -> None:
        self.causes, self.diagnosis = causes, causes.diagnosis
        clock, is_timed = clock_of(self.diagnosis.timestamps)
        self.timed = is_timed and len(clock) > 1
        self.trusted = np.array([status == "ok" for status in self.diagnosis.status], dtype=bool)
        self.clock: Array = clock if self.timed else np.arange(1.0, len(clock) + 1)  # s, or rows
        order = np.argsort(self.clock, kind="stable")
        self.order = np.r_[order[~np.isin(order, last)], list(dict.fromkeys(last))].astype(np.intp)
        self.monitoring = self.diagnosis.monitoring
        self.steps = self.monitoring.steps if self.monitoring else ()
        self.standing = self.monitoring.standing if self.monitoring else ()

    def is_grave(self, row: int) -> bool:
        """Whether this measurement is so far from the healthy bridge that it needs no other."""
        return self.monitoring is None or bool(self.monitoring.is_grave[row])

    def when(self, row: int) -> str:
        """A measurement's date, or else its label."""
        if self.timed and not np.isnat(self.diagnosis.timestamps[row]):
            brief = bool(np.ptp(self.clock) < 14 * 86400)  # then the time of day matters
            return words.moment(self.diagnosis.timestamps[row], brief)
        return f"measurement “{self.diagnosis.labels[row]}”"

    def suspects(self, steps: Sequence[Step]) -> list[StepCause]:
        """The causes of these changes, each at its most probable, in that order."""
        found = (cause for step in steps if not step.is_reversal for cause in step.causes)
        ranked = sorted(found, key=lambda cause: cause.p)
        highest = {c.unknown: c for c in ranked if not self.causes.is_sensor[c.unknown]}
        kept = sorted(highest.values(), key=lambda cause: -cause.p)
        least = POSSIBLE if kept and kept[0].p >= LIKELY else UNLIKELY
        return [cause for cause in kept if cause.p >= least]

    def is_harm(self, cause: int, value: float) -> bool:
        """Whether a change to this value is damage. A zone's gain in stiffness is not."""
        return bool(self.causes.is_damage[cause] and not (self.causes.is_zone[cause] and value > 1))

    def leading(self, steps: Sequence[Step]) -> tuple[Level, str]:
        """The level and the headline of the gravest of these changes."""
        if likely := [cause for cause in self.suspects(steps) if cause.p >= LIKELY]:
            # Damage leads, and the causes of one date are not given another's.
            first = min(likely, key=lambda cause: not self.is_harm(cause.unknown, cause.q50))
            step = next(step for step in steps if first.unknown in likely_causes(step))
            own = likely_causes(step)
            is_harm = any(self.is_harm(cause.unknown, cause.q50) for cause in own.values())
            way = "loss of" if is_harm else "gain in"
            what = f"{way} stiffness" if self.causes.is_zone[list(own)].all() else "change"
            where = f"in {self.causes.names(own)}, since {self.when(step.row)}"
            return Level.LIKELY if is_harm else Level.CHANGED, f"A lasting {what} shows {where}"
        changed = f"changed since {self.when(steps[0].row)}"
        if all(step.p_unexplained > 0.5 for step in steps):
            return Level.UNEXPLAINED, f"The bridge has {changed}, and the model cannot explain how"
        size = max(np.nansum([step.shifts for step in steps], axis=0), key=abs)
        if abs(size) < LEAST_SHIFT:
            return Level.CHANGED, f"The bridge's mode shapes have {changed}"
        moved = f"{'risen' if size > 0 else 'fallen'} by {abs(np.expm1(size)):.1%}"
        return Level.CHANGED, f"The bridge has {changed}: a frequency has {moved}"

    def history(self) -> list[str]:
        """A sentence or two on each of the changes that stand, or on there being none."""
        if not (steps := self.standing):
            if any(not step.is_fault for step in self.steps):
                return ["The bridge changed for a time, but is now back where it began."]
            return ["No lasting change of the bridge was found."] if self.monitoring else []
        shown = steps if len(steps) <= MOST_DATED else (steps[0], *steps[1 - MOST_DATED :])
        told = [f"{words.capital(self.dated(s))}, {self.moved(s)}. {self._why(s)}" for s in shown]
        return told + [f"In all, {len(steps)} lasting changes were found."] * (shown is not steps)

    def reach(self) -> str:
        """What size of loss this much monitoring could have found."""
        assert self.monitoring is not None
        losses, name = self.monitoring.least_loss, self.causes.name
        best, worst = int(losses.argmin()), int(losses.argmax())
        if losses[best] > MOST_LOSS:
            return "These surveys could have missed even a severe loss in any one zone."
        found = f"a sudden loss of about {max(losses[best], 0.01):.0%} in {name(best)}"
        if losses[worst] > MOST_LOSS:
            found += f", but might have missed even a severe one in {name(worst)}"
        elif losses[worst] > losses[best] + 0.01:
            found += f", and of about {losses[worst]:.0%} in {name(worst)}, the hardest to see"
        return (
            f"Nine times in ten, this much monitoring would have found {found}. That is for a loss "
            "half way through the record: a later or a slower one must be larger."
        )

    def dated(self, step: Step) -> str:
        """'on 3 May 2026', or for a drift 'between 3 May 2026 and 9 Jul 2026'."""
        if step.end != step.row:
            return f"between {self.when(step.row)} and {self.when(step.end)}"
        return f"{'on' if self.timed else 'at'} {self.when(step.row)}"

    def moved(self, step: Step) -> str:
        """'the frequency of mode 1 fell by 2.1%', of the one that moved most."""
        assert self.monitoring is not None
        shifts = zip(self.monitoring.names, np.nan_to_num(step.shifts), strict=True)
        name, size = max(shifts, key=lambda pair: abs(pair[1]))
        if abs(size) < LEAST_SHIFT:
            return "the mode shapes changed"
        verb = ("rose" if size > 0 else "fell") + " slowly" * (step.end != step.row)
        return f"the frequency of {name} {verb} by {abs(np.expm1(size)):.1%}"

    def size(self, cause: StepCause) -> str:
        """'fell by about 8% (plausibly 6% to 10%)'."""
        verb = "rose" if cause.q50 > self.causes.usual[cause.unknown] else "fell"
        template = verb + " by about {change} (plausibly {least} to {most})"
        return self.causes.phrase(template, cause.unknown, cause.q50, (cause.q025, cause.q975))

    def _why(self, step: Step) -> str:
        causes = self.causes
        if step.p_unexplained > 0.5 or not step.causes:
            return "No cause that the model knows explains it."
        if likely := [*likely_causes(step).values()][:MOST_NAMED]:
            clauses = words.listing(
                [f"{causes.quantity(c.unknown)} {self.size(c)}" for c in likely]
            )
            advice = causes.wordings[likely[0].unknown].advice * (not step.is_reversal)
            return f"The measurements together show that {clauses}. {advice}".rstrip()
        named = [c for c in step.causes[:MOST_NAMED] if c.p >= UNLIKELY] or step.causes[:1]
        options = [f"{causes.name(cause.unknown)} ({words.chance(cause.p)})" for cause in named]
        return f"The cause may be in {words.listing(options, 'or')}."


def likely_causes(step: Step) -> dict[int, StepCause]:
    """By their unknowns."""
    return {cause.unknown: cause for cause in step.causes if cause.p >= LIKELY}
