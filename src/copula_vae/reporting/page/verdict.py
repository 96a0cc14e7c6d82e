"""The verdict at the top of the report, from one measurement or from many."""

from dataclasses import dataclass

from copula_vae.diagnosis.steps import SMALLEST_SHIFT
from copula_vae.reporting.page import words
from copula_vae.reporting.page.findings import Finding, Level, examine, is_likely, prior_chance
from copula_vae.reporting.page.timeline import Timeline

HANDFUL = 8  # up to this many measurements are each shown; of more, the last so many are judged
CONFIRMATIONS = 3


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    summary: tuple[str, ...]  # sentences on the measurements as a whole
    recent: tuple[Finding, ...] = ()  # in order
    featured: Finding | None = None  # the one shown in full


def judge(timeline: Timeline) -> Verdict:
    """Lead with the gravest recent finding, and say how many measurements share it."""
    diagnosis = timeline.diagnosis
    n = len(diagnosis)
    if n == 0:
        headline = "No conclusion: no measurement could be diagnosed"
        return Verdict(Level.UNTRUSTED, headline, ("The reasons are listed below.",))
    recent = tuple(examine(diagnosis, int(row)) for row in timeline.order[-HANDFUL:])
    trusted = [finding for finding in recent if finding.level != Level.UNTRUSTED]
    featured = _featured(trusted, monitoring=n > HANDFUL) if trusted else recent[-1]
    level, headline = featured.level, featured.headline
    if n == 1:
        summary = []
    elif not trusted:
        which = f"the last {len(recent)}" if n > len(recent) else f"the {n}"
        headline = f"No conclusion: none of {which} measurements can be trusted"
        summary = _history(timeline)
    else:
        alike = [finding for finding in recent if finding.level == level]
        if any(finding.headline != headline for finding in alike):
            headline = _combined(level, alike)
        if len(alike) < len(recent):
            last = "the last " * (n > len(recent))
            headline += f" ({len(alike)} of {last}{len(recent)} measurements)"
        summary = _history(timeline)
        if odd := sum(finding.level > max(featured.level, Level.UNSURE) for finding in trusted):
            summary.append(
                f"{odd} of the last {len(recent)} gave more cause for concern, which the latest "
                "trusted one does not confirm."
            )
        if level <= Level.UNSURE and (lower := _weakened(timeline)):
            level = Level.POSSIBLE
            headline = f"A lasting loss of stiffness shows in {words.zones(lower)}"
        if len(trusted) < len(recent) and level == Level.CLEAR:
            level = Level.UNSURE
        # An older measurement must not vouch for the bridge as it is now.
        if recent[-1].level == Level.UNTRUSTED and (timeline.timed or n > HANDFUL):
            if level <= Level.UNSURE:
                level = Level.UNTRUSTED
                headline = "No conclusion: the latest measurement cannot be trusted"
            else:
                summary.insert(0, "The latest measurement cannot be trusted.")
    if diagnosis.rejected:
        left_out = words.count(len(diagnosis.rejected), "other measurement")
        summary.append(f"{left_out} could not be diagnosed: see the trust checks.")
    return Verdict(level, headline, tuple(summary), recent, featured)


def _featured(trusted: list[Finding], monitoring: bool) -> Finding:
    """The latest of the gravest. In a long record, a finding that came and went is chance."""
    levels = sorted((finding.level for finding in trusted), reverse=True)
    level = max([trusted[-1].level, *levels[CONFIRMATIONS - 1 :]]) if monitoring else levels[0]
    return next(finding for finding in reversed(trusted) if finding.level == level)


def _combined(level: Level, findings: list[Finding]) -> str:
    """One headline for findings of one level that name different zones."""

    def named(*calls: str) -> list[int]:
        return [zone for finding in findings for zone in finding.called(*calls)]

    if level == Level.UNSURE:
        return f"These data cannot tell whether there is damage in {words.zones(named('unknown'))}"
    if level == Level.POSSIBLE:
        return f"Damage is possible in {words.zones(named('possible', 'borderline'))}"
    return f"Damage is likely among {words.zones(named('likely', 'shared'))}"


def _weakened(timeline: Timeline) -> list[int]:
    return [
        zone
        for zone, changes in enumerate(timeline.changes)
        if changes and changes[0].before - changes[-1].after >= SMALLEST_SHIFT
    ]


def _history(timeline: Timeline) -> list[str]:
    diagnosis, trusted = timeline.diagnosis, timeline.trusted
    n, sentences = len(diagnosis), []
    weakened = _weakened(timeline)
    drops = [
        (zone, min(timeline.changes[zone], key=lambda c: c.after - c.before)) for zone in weakened
    ]
    for zone, change in sorted(drops, key=lambda drop: drop[1].after)[:3]:
        sentences.append(
            f"The stiffness of zone {zone + 1} fell from {change.before:.0%} to "
            f"{change.after:.0%}, first seen {'on' if timeline.timed else 'in'} "
            f"{timeline.when(change.row)}."
        )
    if len(weakened) > 3:
        sentences.append(f"In all, {len(weakened)} zones have weakened since the record began.")
    if n > HANDFUL and trusted.any():
        if not any(timeline.changes):
            sentences.append("No lasting change was found in any zone.")
        elif not weakened:
            sentences.append("Some zones changed for a time, but none ends weaker than it began.")
        flagged = is_likely(diagnosis.p_damaged[trusted], prior_chance(diagnosis)).any(1).sum()
        total = words.count(int(trusted.sum()), "trusted measurement")
        sentences.append(
            f"Over the whole record, {flagged:,} of {total} singled out a zone as likely damaged."
        )
    if 0 < (failed := n - int(trusted.sum())) < n:
        sentences.append(
            f"{failed:,} of the {n:,} measurements failed a trust check, and "
            f"{'counts' if failed == 1 else 'count'} neither for nor against damage."
        )
    return sentences
