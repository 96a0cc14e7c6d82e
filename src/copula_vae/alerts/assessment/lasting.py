"""Lasting changes in words."""

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import LIKELY, UNLIKELY
from copula_vae.alerts.assessment.findings import Level
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.inference.diagnosis.monitored import Step, StepCause

MOST_DATED, MOST_NAMED = 3, 4  # changes that get a sentence, and causes that it names
MOST_LOSS = 0.6  # beyond this, a loss that could be found is no comfort


def leading(timeline: Timeline) -> tuple[Level, str]:
    """The level and the headline of the gravest change that still stands."""
    causes, steps = timeline.causes, timeline.standing
    since = timeline.since(steps[0].row)
    if likely := [cause for cause in timeline.lasting if cause.p >= LIKELY]:
        # Damage leads, and the causes of one date are not given another's.
        first = min(likely, key=lambda cause: not causes.is_damage[cause.unknown])
        found = ([c.unknown for c in step.causes if c.p >= LIKELY] for step in steps)
        step, named = next(
            pair for pair in zip(steps, found, strict=True) if first.unknown in pair[1]
        )
        is_gain = causes.is_zone[named] & [cause.q50 > 1 for cause in likely]
        way = "gain in" if is_gain.all() else "loss of"
        what = f"{way} stiffness" if causes.is_zone[named].all() else "change"
        level = Level.LIKELY if (causes.is_damage[named] & ~is_gain).any() else Level.CHANGED
        return level, f"A lasting {what} shows in {causes.names(named)}, {timeline.since(step.row)}"
    if all(step.p_unexplained > 0.5 for step in steps):
        return (
            Level.UNEXPLAINED,
            f"The bridge has changed {since}, and the model cannot explain how",
        )
    total = np.nansum([step.shifts for step in steps], axis=0)
    size = total[np.abs(total).argmax()]
    if abs(size) < 0.001:
        return Level.CHANGED, f"The bridge's mode shapes have changed {since}"
    moved = f"{'risen' if size > 0 else 'fallen'} by {abs(np.expm1(size)):.1%}"
    return Level.CHANGED, f"The bridge has changed {since}: a frequency has {moved}"


def history(timeline: Timeline) -> list[str]:
    """A sentence or two on each of the changes that stand, or on there being none."""
    steps = timeline.standing
    if not steps:
        if any(not step.is_fault for step in timeline.steps):
            return ["The bridge changed for a time, but is now back where it began."]
        return ["No lasting change of the bridge was found."]
    shown = steps if len(steps) <= MOST_DATED else (steps[0], *steps[1 - MOST_DATED :])
    told = [
        f"{words.capital(dated(timeline, s))}, {moved(timeline, s)}. {_why(timeline, s)}"
        for s in shown
    ]
    return told + [f"In all, {len(steps)} lasting changes were found."] * (len(steps) > len(shown))


def reach(timeline: Timeline) -> str:
    """What size of loss this much monitoring could have found."""
    monitoring, causes = timeline.diagnosis.monitoring, timeline.causes
    if monitoring is None:
        return ""
    losses = monitoring.least_loss
    best, worst = int(losses.argmin()), int(losses.argmax())
    if losses[best] > MOST_LOSS:
        return "These surveys could have missed even a severe loss in any one zone."
    found = f"a sudden loss of about {max(losses[best], 0.01):.0%} in {causes.name(best)}"
    if losses[worst] > MOST_LOSS:
        found += f", but might have missed even a severe one in {causes.name(worst)}"
    elif losses[worst] > losses[best] + 0.01:
        found += f", and of about {losses[worst]:.0%} in {causes.name(worst)}, the hardest to see"
    return (
        f"Nine times in ten, this much monitoring would have found {found}. That is for a loss "
        "half way through the record: a later or a slower one must be larger."
    )


def dated(timeline: Timeline, step: Step) -> str:
    """'on 3 May 2026', or for a drift 'between 3 May 2026 and 9 Jul 2026'."""
    if step.end != step.row:
        return f"between {timeline.when(step.row)} and {timeline.when(step.end)}"
    return f"{'on' if timeline.timed else 'at'} {timeline.when(step.row)}"


def moved(timeline: Timeline, step: Step) -> str:
    """'the frequency of mode 1 fell by 2.1%', of the one that moved most."""
    sizes, monitoring = np.nan_to_num(step.shifts), timeline.diagnosis.monitoring
    most = int(np.abs(sizes).argmax())
    if monitoring is None or abs(sizes[most]) < 0.001:
        return "the mode shapes changed"
    verb = ("rose" if sizes[most] > 0 else "fell") + " slowly" * (step.end != step.row)
    return f"the frequency of {monitoring.names[most]} {verb} by {abs(np.expm1(sizes[most])):.1%}"


def size(timeline: Timeline, cause: StepCause) -> str:
    """'by 8% (plausibly 6% to 10%)', with the verb before it."""
    causes, index = timeline.causes, cause.unknown
    way = np.sign(cause.q50 - causes.usual[index])
    ends = sorted(max(way * (end - causes.usual[index]), 0) for end in (cause.q025, cause.q975))
    middle, least, most = (
        causes.value(index, value) for value in (abs(cause.q50 - causes.usual[index]), *ends)
    )
    return f"{'rose' if way > 0 else 'fell'} by about {middle} (plausibly {least} to {most})"


def _why(timeline: Timeline, step: Step) -> str:
    causes = timeline.causes
    if step.p_unexplained > 0.5 or not step.causes:
        return "No cause that the model knows explains it."
    if likely := [cause for cause in step.causes[:MOST_NAMED] if cause.p >= LIKELY]:
        clauses = [f"{causes.quantity(c.unknown)} {size(timeline, c)}" for c in likely]
        advice = causes.wordings[likely[0].unknown].advice * (not step.is_reversal)
        return f"The measurements together show that {words.listing(clauses)}. {advice}".rstrip()
    named = [cause for cause in step.causes[:MOST_NAMED] if cause.p >= UNLIKELY] or step.causes[:1]
    options = [f"{causes.name(cause.unknown)} ({words.chance(cause.p)})" for cause in named]
    return f"The cause may be in {words.listing(options, 'or')}."
