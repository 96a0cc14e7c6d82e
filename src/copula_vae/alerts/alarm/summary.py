"""A verdict as the plain record that messages and the overview are made from."""

import numpy as np

from copula_vae.alerts.alarm.doubts import interval_of
from copula_vae.alerts.alarm.known import Known, told
from copula_vae.alerts.alarm.series import Series
from copula_vae.alerts.assessment import lasting
from copula_vae.alerts.assessment.calls import LIKELY, POSSIBLE
from copula_vae.alerts.assessment.findings import Level
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.alerts.assessment.verdict import Verdict
from copula_vae.alerts.state import Alert, BridgeState, Point, Suspect
from copula_vae.arrays import Indices
from copula_vae.formats.results import iso_time
from copula_vae.inference.quality.logbook import Event

MOST_PLACES, MOST_POINTS = 3, 60
STIFFNESSES = ("zone", "support")  # the kinds whose values are factors on one


def described(verdict: Verdict, series: Series, known: Known, is_further: bool) -> BridgeState:
    """The state with no alert. With a logbook, the findings are only those that are not known."""
    timeline, diagnosis, causes = verdict.timeline, series.diagnosis, verdict.timeline.causes
    is_changed = is_further or (not known.entry and verdict.has_changed)
    if known.entry:
        timeline = timeline.with_standing(known.new_steps())
    alone = not (timeline.standing and (known.entry or verdict.rests_on_steps))
    suspects = _suspects(timeline, verdict, alone) if is_further or not known.entry else []
    onsets = [_onset(timeline, verdict, cause, known) for cause, _, _ in suspects]
    ranked = sorted(
        zip(suspects, onsets, strict=True), key=lambda each: not _is_damage(timeline, *each[0])
    )
    first = next(
        (row for _, row in ranked if row is not None), _onset(timeline, verdict, None, known)
    )
    first = first if is_changed else None
    places = ((causes.title(cause), causes.place(cause)) for (cause, _, _), _ in ranked)
    return BridgeState(
        name=diagnosis.bridge.name,
        status=Alert.NONE,
        reason="",
        level=verdict.level.name.lower(),
        gravity=int(verdict.level),
        headline=verdict.headline,
        findings=tuple(_suspect(timeline, *suspect, row) for suspect, row in ranked),
        changed_on=None if first is None else iso_time(series.times[first]),
        changed_at=None if first is None else diagnosis.labels[first],
        inspect_first=tuple(", ".join(filter(None, pair)) for pair in places)[:MOST_PLACES],
        faulty_sensors=(),
        sensors=len(diagnosis.bridge.sensors),
        surveys=len(diagnosis),
        last_survey=iso_time(series.vetted.newest),
        interval_s=interval_of(series),
        history=tuple(_history(series)),
    )


def known_changes(verdict: Verdict, known: Known) -> tuple[str, ...]:
    """Each change that the bridge still shows and that the logbook has made known."""
    series, timeline = known.series, verdict.timeline
    if known.entry is None or not (verdict.has_changed or verdict.is_misfit):
        return ()
    lines = []
    for step in (step for step in timeline.standing if known.knows(step)):
        entry = known.entry_for(series.time(step.row)) or known.entry
        likely = [cause.unknown for cause in step.causes if cause.p >= LIKELY]
        place = f" in {timeline.causes.names(likely)}" if likely else ""
        lines.append(f"a change{place} {lasting.dated(timeline, step)}, {told(entry)}")
    is_still = known.entry.event != Event.FALSE_ALARM and known.stored
    return tuple(lines or [f"a change that was {told(known.entry)}"] * bool(is_still))


def _is_damage(timeline: Timeline, cause: int, call: str, p: float) -> bool:
    return bool(timeline.causes.is_damage[cause]) and call == "likely"


def _suspects(timeline: Timeline, verdict: Verdict, alone: bool) -> list[tuple[int, str, float]]:
    """Each suspect cause on the bridge, with its call and its probability.

    They are those of the lasting changes and, if it counts `alone`, of the featured survey.
    """
    featured = verdict.featured
    found = {c.unknown: ("likely" if c.p >= LIKELY else "shared", c.p) for c in timeline.lasting}
    if featured and featured.calls and alone:
        for cause in featured.called("likely", "shared", "possible"):
            p = float(timeline.causes.p[featured.row, cause])
            if not timeline.causes.is_sensor[cause] and p > found.get(cause, ("", 0))[1]:
                found[cause] = featured.calls.each[cause], p
    return sorted(((cause, *each) for cause, each in found.items()), key=lambda each: -each[2])


def _onset(timeline: Timeline, verdict: Verdict, cause: int | None, known: Known) -> int | None:
    """The first survey that shows this cause, or with None any change."""
    for least in (LIKELY, POSSIBLE, 0):
        for step in timeline.standing:
            if cause is None or any(c.unknown == cause and c.p >= least for c in step.causes):
                return step.row
    showing = (
        finding.row
        for finding in verdict.recent
        if finding.level >= Level.CHANGED
        and (cause is None or cause in finding.called("likely", "shared", "possible"))
        and (not known.entry or known.series.time(finding.row) > known.until)
    )
    return next(showing, None)


def _suspect(timeline: Timeline, cause: int, call: str, p: float, onset: int | None) -> Suspect:
    causes, times = timeline.causes, timeline.diagnosis.timestamps
    since = None if onset is None else iso_time(times[onset])
    trusted = timeline.order[timeline.trusted[timeline.order]]
    losses: list[float | None] = [None, None]
    if call == "likely" and causes.kinds[cause] in STIFFNESSES and len(trusted):
        losses = [round(1 - float(q[trusted[-1], cause]), 3) for q in (causes.q50, causes.q975)]
    name = causes.unknowns[cause].name
    return Suspect(causes.kinds[cause], name, call, round(p, 3), since, *losses)


def _history(series: Series) -> list[Point]:
    order = series.order
    groups: list[Indices] = np.array_split(order, min(len(order), MOST_POINTS))
    medians = (np.median(series.diagnosis.p_changed[rows]) for rows in groups)
    return [
        Point(iso_time(series.times[rows[-1]]), round(float(p), 3))
        for rows, p in zip(groups, medians, strict=True)
    ]
