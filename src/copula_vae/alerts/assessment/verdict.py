"""The verdict on the bridge as it is now, from one measurement or from many."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import FAINT
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.findings import Finding, examine
from copula_vae.alerts.assessment.level import Level
from copula_vae.alerts.assessment.sentences import likely_headline, possible_headline
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.inference.diagnosis.result import Diagnosis, Status
from copula_vae.inference.monitoring.noise import HANDFUL

CONFIRMATIONS = 3  # misfits among a handful, that chance cannot explain
RUN = 5  # of the last HANDFUL of a long record, which must show a mild change
BEYOND_CHANCE = 1e-4  # a fit's p-value: an hourly survey of a sound bridge gives one in a year


@dataclass(frozen=True)
class Verdict:
    timeline: Timeline
    level: Level
    headline: str
    summary: tuple[str, ...]  # sentences on the measurements as a whole
    recent: tuple[Finding, ...] = ()  # in order
    featured: Finding | None = None  # the one shown in full

    @property
    def has_changed(self) -> bool:
        return self.level >= Level.CHANGED or bool(self.timeline.standing)

    @property
    def alerts(self) -> bool:
        return self.has_changed or self.is_misfit

    @property
    def rests_on_steps(self) -> bool:
        """Whether the lasting changes tell more than the featured measurement does alone."""
        is_placed = self.featured and self.featured.level == Level.LIKELY
        return bool(self.timeline.standing) and not is_placed

    @property
    def is_misfit(self) -> bool:
        """Whether the latest measurement fits no state, too badly or too often for chance."""
        diagnosis = self.timeline.diagnosis
        misfits = [f.row for f in self.recent if diagnosis.status[f.row] == Status.POOR_FIT]
        if not misfits or misfits[-1] != self.recent[-1].row:
            return False
        is_far = diagnosis.fit_p_value[misfits[-1]] < BEYOND_CHANCE
        needed = RUN if diagnosis.monitoring else CONFIRMATIONS
        return len(misfits) >= needed or (is_far and self.timeline.is_grave(misfits[-1]))


def judge(diagnosis: Diagnosis, last: Sequence[int] = ()) -> Verdict:
    """Lead with the gravest recent finding, and say how many measurements share it.

    The rows `last` are taken as the latest, whatever their times.
    """
    timeline, n = Timeline(Causes(diagnosis), last), len(diagnosis)
    if n == 0:
        headline = "No conclusion: no measurement could be diagnosed"
        return Verdict(timeline, Level.UNTRUSTED, headline, ("The reasons are listed below.",))
    recent = tuple(examine(timeline.causes, int(row)) for row in timeline.order[-HANDFUL:])
    telling = [finding for finding in recent if finding.level != Level.UNTRUSTED]
    featured = _featured(timeline, telling) if telling else recent[-1]
    level, headline, summary = featured.level, featured.headline, timeline.history()
    if 0 < (failed := n - int(timeline.trusted.sum())) < n:
        summary.append(
            f"{failed:,} of the {n:,} measurements failed a trust check, and so "
            f"{'says' if failed == 1 else 'say'} nothing of any one part."
        )
    if n > 1 and not telling:
        which = f"the last {len(recent)}" if n > len(recent) else f"the {n}"
        headline = f"No conclusion: none of {which} measurements can be trusted"
    elif n > 1:
        level, headline = _of_many(timeline, recent, featured)
        odd = sum(finding.level > max(featured.level, Level.UNSURE) for finding in telling)
        if odd and not timeline.standing:
            summary.append(
                f"{odd} of the last {len(recent)} gave more cause for concern, but too few to rule "
                "out chance."
            )
        if recent[-1].level == Level.UNTRUSTED and level > Level.UNSURE and _has_a_latest(timeline):
            summary.insert(0, "The latest measurement cannot be trusted.")
    if timeline.standing and level < Level.LIKELY:
        level, headline = timeline.leading(timeline.standing)
    if diagnosis.rejected:
        left_out = words.count(len(diagnosis.rejected), "other measurement")
        summary.append(f"{left_out} could not be diagnosed: see the trust checks.")
    return Verdict(timeline, level, headline, tuple(summary), recent, featured)


def _has_a_latest(timeline: Timeline) -> bool:
    """A few undated measurements may be repeats, in any order."""
    return timeline.timed or len(timeline.order) > HANDFUL


def _featured(timeline: Timeline, telling: list[Finding]) -> Finding:
    """The latest of the gravest. In a long record, a mild change needs a run of measurements."""
    levels = sorted((finding.level for finding in telling), reverse=True)
    level = levels[0]
    if len(timeline.order) > HANDFUL:
        level = max([_latest_level(timeline, telling), *levels[RUN - 1 :]])
    return next(finding for finding in reversed(telling) if finding.level == level)


def _latest_level(timeline: Timeline, telling: list[Finding]) -> Level:
    """That of the latest finding, passing over a few alarms at the end that chance could give."""
    alarms = list(takewhile(lambda finding: finding.level >= Level.FAULTY, reversed(telling)))
    is_lone_fault = [finding.level for finding in alarms] == [Level.FAULTY]
    is_grave = any(timeline.is_grave(finding.row) for finding in alarms) and not is_lone_fault
    if is_grave:
        return telling[-1].level
    if len(alarms) == len(telling):
        return min(finding.level for finding in alarms)
    return telling[-1 - len(alarms)].level


def _of_many(
    timeline: Timeline, recent: tuple[Finding, ...], featured: Finding
) -> tuple[Level, str]:
    causes, level, n = timeline.causes, featured.level, len(timeline.order)
    # An older measurement must not vouch for the bridge as it is now.
    if level <= Level.UNSURE and recent[-1].level == Level.UNTRUSTED and _has_a_latest(timeline):
        return Level.UNTRUSTED, "No conclusion: the latest measurement cannot be trusted"
    alike = [finding for finding in recent if finding.level == level]
    headline = featured.headline if n > HANDFUL else _combined(causes, alike)
    if len(alike) < len(recent):
        which = f"the last {len(recent)}" if n > len(recent) else n
        headline += f" ({len(alike)} of {which} measurements)"
    if level == Level.CLEAR and any(finding.calls is None for finding in recent):
        level = Level.UNSURE
    return level, headline


def _combined(causes: Causes, alike: list[Finding]) -> str:
    """One headline for findings of one level, which may name different causes."""
    last = alike[-1]

    def others_add(*calls: str) -> list[int]:
        named = {cause for finding in alike for cause in finding.called(*calls)}
        return sorted(named) if named - set(last.called(*calls)) else []

    if last.level >= Level.CHANGED and others_add("likely", "shared"):
        likely = {cause for finding in alike for cause in finding.called("likely")}
        groups = (group for f in alike if f.calls for group in f.calls.groups)
        apart = dict.fromkeys(group for group in groups if likely.isdisjoint(group))
        return likely_headline(causes, sorted(likely), list(apart), row=None)
    if last.level == Level.POSSIBLE and (possible := others_add(*FAINT)):
        return possible_headline(causes, possible)
    zones = [cause for cause in others_add("unknown") if causes.is_zone[cause]]
    if last.level == Level.UNSURE and zones:
        return f"These data cannot tell whether there is damage in {causes.names(zones)}"
    return last.headline
