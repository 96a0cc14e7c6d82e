"""What the logbook has made known, and whether the bridge has changed beyond that.

An entry makes the level at which the bridge then stood a reference, beside the baseline's.
"""

from functools import cached_property

import numpy as np

from copula_vae.alerts.alarm.ledger import Stored
from copula_vae.alerts.alarm.series import ENOUGH, Series
from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import LIKELY
from copula_vae.alerts.assessment.timeline import likely_causes
from copula_vae.arrays import Indices
from copula_vae.inference.diagnosis.levels import Level, share_of
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.inference.monitoring.changes import STANDS_OUT, THRESHOLD
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.inference.monitoring.thresholds import GRAVE, Thresholds
from copula_vae.inference.quality.logbook import Entry, Event

MISDATED_BY = 2  # surveys, by which a repair's step may be dated late
NEARLY_ALL = 0.9  # of a loss


class Known:
    """`entry` is the last that made the bridge's state known, and `until` how far it reaches."""

    def __init__(self, series: Series) -> None:
        self.series, self.ledger, self.levels = series, series.ledger, series.levels
        self.entry: Entry | None = None
        self.until = ""
        self.stored: tuple[Stored, ...] = ()
        self.reaches: list[tuple[Entry, str]] = []  # each such entry, with its `until`
        self.repairs: dict[Entry, str] = {}  # what each made good, in words
        for entry in series.logbook.of(Event.ACCEPTED, Event.FALSE_ALARM, Event.REPAIR):
            if self.levels and entry.event == Event.REPAIR:
                self._check_repair(entry)
            else:
                self._accept(entry, str(entry.end), self._levels_at(entry.end))

    def entry_for(self, time: str) -> Entry | None:
        """The one that made known a change which began then."""
        return next((entry for entry, until in self.reaches if time <= until), None)

    @property
    def references(self) -> list[Level]:
        """The levels at which the bridge raises no alert."""
        known = [level for level in map(self.series.recall, self.stored) if level]
        # To lose a strengthening is a change, though it leads back to the baseline.
        is_kept = self.entry and self.entry.event != Event.FALSE_ALARM and self._steps(self.until)
        is_stronger = known and is_kept and known[0].is_stiffer
        has_zero = self.levels and self.series.baseline and not is_stronger
        return known + ([self.levels.zero] if self.levels and has_zero else [])

    def distance(self, rows: Indices | list[int]) -> float:
        """The log Bayes factor for these surveys being at none of the references."""
        return self._distance_of(self.levels.of(rows)) if self.levels else np.inf

    def _distance_of(self, level: Level) -> float:
        assert self.levels is not None
        return min((self.levels.differ(level, each) for each in self.references), default=np.inf)

    @cached_property
    def new_steps(self) -> tuple[Step, ...]:
        """The lasting changes that are not known, unless the bridge has come back from them."""
        series = self.series
        if self.entry is None:
            return series.timeline.standing
        new = [s for s in series.timeline.steps if not (s.is_fault or self.knows(s))]
        if not new or self.levels is None:
            return tuple(new)
        latest = series.after(series.times[new[-1].end] - 1)[-ENOUGH:]
        may_be_back = (new[-1].is_reversal or len(new) > 1) and len(latest)
        return () if may_be_back and self.distance(latest) < STANDS_OUT else tuple(new)

    def knows(self, step: Step) -> bool:
        if self.series.time(step.row) <= self.until:
            return True
        # A table whose older surveys were deleted begins with the known change.
        before, after = self.series.around(step)
        is_first = bool(self.entry and len(after) and not len(before))
        return is_first and self.distance(after) < THRESHOLD

    def departure(self, unplaced: list[int]) -> list[int]:
        """The latest surveys, if they have left the references. Longer runs show slow growth."""
        since = self.series.after(self.until).tolist()
        alone = GRAVE if len(self.series.times) > HANDFUL else THRESHOLD
        runs = [([row], alone) for row in (*since[-1:], *unplaced[-HANDFUL:])]
        if len(since) > 2:
            runs += [(since[-count:], Thresholds().lasting) for count in (HANDFUL, ENOUGH)]
        found = next((rows for rows, least in runs if self.distance(rows) > least), [])
        is_over = len(found) > 1 and self.distance(found[-HANDFUL:]) < STANDS_OUT
        return [] if is_over else found

    def changes(self) -> tuple[str, ...]:
        """In words, each change that the logbook has made known."""
        if self.entry is None:
            return ()
        timeline, lines = self.series.timeline, []
        for step in filter(self.knows, timeline.standing):
            entry = self.entry_for(self.series.time(step.row)) or self.entry
            likely = likely_causes(step)
            place = f" in {timeline.causes.names(likely)}" if likely else ""
            lines.append(f"a change{place} {timeline.dated(step)}, {told(entry)}")
        if not lines and self.stored and self.entry.event != Event.FALSE_ALARM:
            lines.append(f"a change that was {told(self.entry)}")
        return tuple(lines)

    def _accept(self, entry: Entry, until: str, stored: list[Stored]) -> None:
        remembered = self.ledger.accepted if self.ledger.accepted_on == str(entry.end) else ()
        # Surveys may have been deleted since, so the better of the two records is kept.
        kept = [each for each in remembered if self.series.recall(each)]
        is_poorer = kept and (not stored or stored[0].surveys < kept[0].surveys)
        self.entry, self.until, self.stored = entry, until, tuple(kept if is_poorer else stored)
        self.reaches.append((entry, until))

    def _steps(self, until: str) -> list[Step]:
        series = self.series
        return [s for s in series.timeline.steps if not s.is_fault and series.time(s.row) <= until]

    def _levels_at(self, time: np.datetime64) -> list[Stored]:
        """That since the last lasting change, and that of the very last surveys if it differs."""
        series, levels, steps = self.series, self.levels, self._steps(str(time))
        rows = series.up_to(time)
        if levels is None or not len(rows):
            alarms = [a.level for a in self.ledger.alarms if a.level and a.since <= str(time)]
            return alarms[-1:]
        last = levels.alike(rows[::-1][:HANDFUL])
        if steps:
            rows = rows[series.times[rows] >= series.times[steps[-1].row]]
            rows = rows[-(ENOUGH if steps[-1].row == steps[-1].end else HANDFUL) :]
        is_apart = steps and levels.differ(levels.of(last), levels.of(rows)) > THRESHOLD
        groups: list = [rows, last] if is_apart else [rows] if steps else [last]
        return [stored for stored in map(series.store, groups) if stored]

    def _check_repair(self, entry: Entry) -> None:
        """It is accepted if it did no harm, and leaves no loss that was not accepted before."""
        series, levels = self.series, self.levels
        assert levels is not None
        eve, later = entry.start - np.timedelta64(1, "s"), series.after(entry.end)
        if not len(later):
            self.repairs[entry] = "No survey has followed it yet."
            return
        rows = levels.alike(later[:HANDFUL])
        until, stored = series.time(rows[: 1 + MISDATED_BY][-1]), series.store(rows)
        damaged = series.recall(next(reversed(self._levels_at(eve)), None))
        loss = damaged and self._loss(entry, damaged)
        if self.ledger.accepted_on == str(entry.end) and not len(series.up_to(eve)):
            self.repairs[entry] = "It was checked by surveys that have since been deleted."
            self._accept(entry, str(entry.end), [])
            return
        if not (damaged and loss):
            self.repairs[entry] = "No loss before it is on record to check it against."
            is_sound = damaged is not None or self.distance(rows) < THRESHOLD
        else:
            share, sd = share_of(damaged.minus(levels.of(rows)), loss)
            self.repairs[entry] = _made_good(share, sd)
            was_known = bool(self.entry) and self._distance_of(damaged) < THRESHOLD
            is_sound = share > (-2 * sd if was_known else min(NEARLY_ALL, max(1 - 2 * sd, 2 * sd)))
        if is_sound and stored and not self._does_harm(series.up_to(eve)[-HANDFUL:], rows):
            self._accept(entry, until, [stored])

    def _loss(self, entry: Entry, damaged: Level) -> Level | None:
        """The shift from the state before the damage: across its steps, or from the baseline."""
        series, levels, causes = self.series, self.levels, self.series.timeline.causes
        assert levels is not None
        steps = [s for s in self._steps(str(entry.start - 1)) if not s.is_reversal]
        is_named = causes.named(entry.part)
        named = [step for step in steps if is_named[list(likely_causes(step))].any()]
        harmful = [step for step in steps if causes.is_damage[list(likely_causes(step))].any()]
        mended = named or harmful or steps[-1:]
        before = series.around(mended[0])[0] if mended else series.order[:0]
        sound = levels.of(before) if len(before) else None
        if sound is None and not series.baseline:
            befores = (series.recall(alarm.before) for alarm in self.ledger.alarms)
            sound = next((level for level in befores if level), None)
        sound = sound or levels.zero
        return damaged.minus(sound) if levels.differ(damaged, sound) > THRESHOLD else None

    def _does_harm(self, before: Indices, after: list[int]) -> bool:
        """Whether a zone or a support is surely softer after the works than it was before."""
        causes = self.series.timeline.causes
        least = np.median(causes.q025[before], 0) if len(before) else causes.usual
        is_softer = np.median(causes.q975[after], 0) < np.minimum(least, causes.usual)
        is_likely = np.median(causes.p[after], 0) >= LIKELY
        return bool((is_softer & is_likely & causes.is_damage).any())


def _made_good(share: float, sd: float) -> str:
    """By the effect on the modes, which is not quite in proportion to the stiffness."""
    ends = (f"{np.clip(share + side * 2 * sd, 0, 1):.0%}" for side in (-1, 1))
    if share - 2 * sd > 1:
        return "It made good all of the loss, and the bridge is stiffer than before the damage."
    size = f"{np.clip(share, 0, 1):.0%}"
    return "It made good about {} of the loss (plausibly {} to {}).".format(size, *ends)


def told(entry: Entry) -> str:
    """'accepted on 3 Nov 2026: Crack confirmed'."""
    verb = {Event.FALSE_ALARM: "found to be a false alarm", Event.REPAIR: "repaired"}
    day = words.moment(entry.start, clock=False)
    return f"{verb.get(entry.event, 'accepted')} on {day}" + f": {entry.note}" * bool(entry.note)
