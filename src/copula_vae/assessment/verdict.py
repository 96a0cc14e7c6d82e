"""The verdict on the bridge as it is now, from one measurement or from many."""

from dataclasses import dataclass

from copula_vae.assessment import words
from copula_vae.assessment.calls import is_likely
from copula_vae.assessment.causes import Causes
from copula_vae.assessment.findings import Finding, Level, examine
from copula_vae.assessment.headlines import likely_headline, possible_headline
from copula_vae.assessment.timeline import Timeline
from copula_vae.diagnosis.result import Diagnosis, Status

HANDFUL = 8  # up to this many measurements are each shown; of more, the last so many are judged
CONFIRMATIONS = 3
BEYOND_CHANCE = 1e-4  # a fit's p-value: an hourly survey of a sound bridge gives one in a year
MOST_DATED = 3  # lasting changes that get a sentence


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
        return self.level >= Level.CHANGED or bool(self.timeline.lasting)

    @property
    def is_misfit(self) -> bool:
        """Whether the latest measurement fits no state, too badly or too often for chance."""
        diagnosis = self.timeline.diagnosis
        misfits = [f.row for f in self.recent if diagnosis.status[f.row] == Status.POOR_FIT]
        if not misfits or misfits[-1] != self.recent[-1].row:
            return False
        return len(misfits) >= CONFIRMATIONS or diagnosis.fit_p_value[misfits[-1]] < BEYOND_CHANCE


def judge(diagnosis: Diagnosis) -> Verdict:
    """Lead with the gravest recent finding, and say how many measurements share it."""
    timeline, n = Timeline(Causes(diagnosis)), len(diagnosis)
    if n == 0:
        headline = "No conclusion: no measurement could be diagnosed"
        return Verdict(timeline, Level.UNTRUSTED, headline, ("The reasons are listed below.",))
    recent = tuple(examine(timeline.causes, int(row)) for row in timeline.order[-HANDFUL:])
    telling = [finding for finding in recent if finding.level != Level.UNTRUSTED]
    featured = _featured(telling, monitoring=n > HANDFUL) if telling else recent[-1]
    level, headline, summary = featured.level, featured.headline, _history(timeline)
    if n > 1 and not telling:
        which = f"the last {len(recent)}" if n > len(recent) else f"the {n}"
        headline = f"No conclusion: none of {which} measurements can be trusted"
    elif n > 1:
        level, headline = _of_many(timeline, recent, featured)
        if odd := sum(finding.level > max(featured.level, Level.UNSURE) for finding in telling):
            summary.append(
                f"{odd} of the last {len(recent)} gave more cause for concern, which the latest "
                "trusted one does not confirm."
            )
        if recent[-1].level == Level.UNTRUSTED and level > Level.UNSURE and _has_a_latest(timeline):
            summary.insert(0, "The latest measurement cannot be trusted.")
    if diagnosis.rejected:
        left_out = words.count(len(diagnosis.rejected), "other measurement")
        summary.append(f"{left_out} could not be diagnosed: see the trust checks.")
    return Verdict(timeline, level, headline, tuple(summary), recent, featured)


def _has_a_latest(timeline: Timeline) -> bool:
    """A few undated measurements may be repeats, in any order."""
    return timeline.timed or len(timeline.order) > HANDFUL


def _featured(telling: list[Finding], monitoring: bool) -> Finding:
    """The latest of the gravest. In a long record, a finding that came and went is chance."""
    levels = sorted((finding.level for finding in telling), reverse=True)
    level = max([telling[-1].level, *levels[CONFIRMATIONS - 1 :]]) if monitoring else levels[0]
    return next(finding for finding in reversed(telling) if finding.level == level)


def _of_many(
    timeline: Timeline, recent: tuple[Finding, ...], featured: Finding
) -> tuple[Level, str]:
    causes, level, n = timeline.causes, featured.level, len(timeline.order)
    if level <= Level.UNSURE and (lasting := timeline.lasting):
        what = "loss of stiffness" if causes.is_zone[lasting].all() else "change"
        return Level.POSSIBLE, f"A lasting {what} shows in {causes.names(lasting)}"
    # An older measurement must not vouch for the bridge as it is now.
    if level <= Level.UNSURE and recent[-1].level == Level.UNTRUSTED and _has_a_latest(timeline):
        return Level.UNTRUSTED, "No conclusion: the latest measurement cannot be trusted"
    alike = [finding for finding in recent if finding.level == level]
    headline = featured.headline if n > HANDFUL else _combined(causes, alike)
    if len(alike) < len(recent):
        headline += (
            f" ({len(alike)} of {'the last ' * (n > len(recent))}{len(recent)} measurements)"
        )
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
    if last.level == Level.POSSIBLE and (
        possible := others_add("possible", "departs", "borderline")
    ):
        return possible_headline(causes, possible)
    if last.level == Level.UNSURE and (unknown := others_add("unknown")):
        zones = [cause for cause in unknown if causes.is_zone[cause]]
        if zones:
            return f"These data cannot tell whether there is damage in {causes.names(zones)}"
    return last.headline


def _history(timeline: Timeline) -> list[str]:
    causes, trusted = timeline.causes, timeline.trusted
    n, sentences = len(trusted), [_dated(timeline, c) for c in timeline.lasting[:MOST_DATED]]
    if len(timeline.lasting) > MOST_DATED:
        sentences.append(f"In all, {len(timeline.lasting)} parts have lastingly changed.")
    if n > HANDFUL and trusted.any():
        if not any(timeline.changes):
            sentences.append("No lasting change was found.")
        elif not timeline.lasting:
            sentences.append("Some parts changed for a time, but none ends worse than it began.")
        flagged = is_likely(causes.p[trusted], causes.prior).any(1).sum()
        total = words.count(int(trusted.sum()), "trusted measurement")
        sentences.append(f"Over the whole record, {flagged:,} of {total} singled out a change.")
    if 0 < (failed := n - int(trusted.sum())) < n:
        sentences.append(
            f"{failed:,} of the {n:,} measurements failed a trust check, and so "
            f"{'says' if failed == 1 else 'say'} nothing of any one part."
        )
    return sentences


def _dated(timeline: Timeline, cause: int) -> str:
    """The cause's largest change in the direction in which it ends."""
    causes, way = timeline.causes, timeline.net[cause]
    change = max(timeline.changes[cause], key=lambda change: way * (change.after - change.before))
    seen = (
        "half of that by" if change.is_gradual else f"first seen {'on' if timeline.timed else 'in'}"
    )
    moved = f"{causes.quantity(cause)} {causes.movement(cause, change)}"
    return f"{words.capital(moved)}, {seen} {timeline.when(change.row)}."
