"""A verdict as the plain record that messages and the overview are made from."""

from typing import NamedTuple

import numpy as np

from copula_vae.alerts.alarm.doubts import interval_of
from copula_vae.alerts.alarm.known import Known, told
from copula_vae.alerts.alarm.series import Series
from copula_vae.alerts.assessment import inspection, lasting
from copula_vae.alerts.assessment.calls import LIKELY, POSSIBLE, SUSPECT, UNLIKELY
from copula_vae.alerts.assessment.causes import Estimate
from copula_vae.alerts.assessment.findings import Level
from copula_vae.alerts.assessment.headlines import estimate
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.alerts.assessment.verdict import Verdict
from copula_vae.alerts.state import Alert, BridgeState, Nature, Point, Suspect
from copula_vae.arrays import Indices
from copula_vae.formats.results import iso_time
from copula_vae.formats.urgencies import SEVERE
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.inference.quality.logbook import Event

MOST_PLACES, MOST_POINTS = 4, 60
STIFFNESSES = ("zone", "support")  # the kinds whose values are factors on one
FIRM = ("likely", "shared", "possible")  # the calls that rest on a probability
MOST_SOFTENING = 0.15  # of the modulus; a greater loss is not put down to the weather


class _Found(NamedTuple):
    cause: int
    call: str
    p: float
    size: Estimate


def described(verdict: Verdict, series: Series, known: Known, is_further: bool) -> BridgeState:
    """The state with no alert. With a logbook, the findings are only those that are not known."""
    timeline, diagnosis = verdict.timeline, series.diagnosis
    is_changed = is_further or (not known.entry and verdict.has_changed)
    if known.entry:
        timeline = timeline.with_standing(known.new_steps())
    alone = not (timeline.standing and (known.entry or verdict.rests_on_steps))
    suspects = _suspects(timeline, verdict, alone) if is_further or not known.entry else []
    suspects.sort(
        key=lambda each: (not (_is_harm(timeline, each) and each.call == "likely"), -each.p)
    )
    onsets = [_onset(timeline, verdict, each, known) for each in suspects]
    findings = tuple(_suspect(timeline, *pair) for pair in zip(suspects, onsets, strict=True))
    dated = (row for row in (*onsets, _onset(timeline, verdict, None, known)) if row is not None)
    first = next(dated, None) if is_changed else None
    return BridgeState(
        name=diagnosis.bridge.name,
        status=Alert.NONE,
        reason="",
        level=verdict.level.name.lower(),
        gravity=int(verdict.level),
        headline=verdict.headline,
        findings=findings,
        changed_on=None if first is None else iso_time(series.times[first]),
        changed_at=None if first is None else diagnosis.labels[first],
        inspect_first=tuple(each.place for each in findings if each.place)[:MOST_PLACES],
        faulty_sensors=(),
        sensors=len(diagnosis.bridge.sensors),
        surveys=len(diagnosis),
        last_survey=iso_time(series.vetted.newest),
        interval_s=interval_of(series),
        history=tuple(_history(series)),
        nature=_nature(timeline, suspects) if verdict.level == Level.CHANGED else "",
        asset_number=diagnosis.bridge.asset_number,
        urgency=dict(diagnosis.bridge.urgency),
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


def _is_harm(timeline: Timeline, found: _Found) -> bool:
    return lasting.is_harm(timeline.causes, found.cause, found.size[0])


def _suspects(timeline: Timeline, verdict: Verdict, alone: bool) -> list[_Found]:
    """The causes of the lasting changes and, if it counts `alone`, of the featured survey."""
    causes, featured, found = timeline.causes, verdict.featured, {}
    for cause, p, _, _, low, middle, high in timeline.lasting:
        call = "likely" if p >= LIKELY else "shared"
        found[cause] = _Found(cause, call, p, (middle, (low, high)))
    if featured and featured.calls and alone:
        row, is_faint = featured.row, featured.level == Level.POSSIBLE
        calls, p_stiffer = featured.calls.each, timeline.diagnosis.p_stiffer[row]
        own = [
            _Found(c, calls[c], float(causes.p[row, c]), estimate(causes, row, c, calls[c]))
            for c in featured.called(*SUSPECT if is_faint else FIRM)
            if not causes.is_sensor[c]
        ]
        own += [
            _Found(zone, "likely", float(p_stiffer[zone]), causes.overall(row, zone))
            for zone in causes.stiffer(row, LIKELY)
        ]
        for cause, call, p, size in own:
            earlier = found.get(cause)
            # One lasting change sizes it best, unless it has changed again since.
            if earlier and len(_steps_of(timeline, cause, call)) == 1:
                size = earlier.size if size[1][0] <= earlier.size[0] <= size[1][1] else size
            if earlier and earlier.p >= p:
                call, p = earlier.call, earlier.p
            found[cause] = _Found(cause, call, p, size)
    return list(found.values())


def _steps_of(timeline: Timeline, cause: int, call: str) -> list[Step]:
    """The lasting changes that this cause made. Being listed under another's does not count."""

    def made(step: Step, least: float) -> bool:
        p = {each.unknown: each.p for each in step.causes}
        is_anothers = call == "likely" and max(p.values(), default=0) >= LIKELY
        return p.get(cause, 0) >= (LIKELY if is_anothers else least)

    tiers = (LIKELY, POSSIBLE) if call == "likely" else (LIKELY, POSSIBLE, UNLIKELY)
    found = ([step for step in timeline.standing if made(step, least)] for least in tiers)
    return next(filter(None, found), [])


def _onset(timeline: Timeline, verdict: Verdict, found: _Found | None, known: Known) -> int | None:
    """The first survey that shows this cause, or with None any change."""
    if steps := _steps_of(timeline, found.cause, found.call) if found else timeline.standing:
        return steps[0].row
    showing = (
        finding.row
        for finding in verdict.recent
        if finding.level >= Level.CHANGED
        and (
            not found
            or found.cause in finding.called(*FIRM)
            or found.cause in timeline.causes.stiffer(finding.row, POSSIBLE)
        )
        and (not known.entry or known.series.time(finding.row) > known.until)
    )
    return next(showing, None)


def _suspect(timeline: Timeline, found: _Found, onset: int | None) -> Suspect:
    causes, (cause, call, p, size) = timeline.causes, found
    trusted = timeline.order[timeline.trusted[timeline.order]]
    loss = least_loss = None
    if call == "likely" and causes.kinds[cause] in STIFFNESSES and len(trusted):
        latest = (float(q[trusted[-1], cause]) for q in (causes.q50, causes.q975))
        loss, least_loss = (round(1 - factor, 3) for factor in latest)
    return Suspect(
        kind=causes.kinds[cause],
        name=causes.unknowns[cause].name,
        call=call,
        p=round(p, 3),
        since=None if onset is None else iso_time(timeline.diagnosis.timestamps[onset]),
        loss=loss,
        least_loss=least_loss,
        place=inspection.place_of(causes, cause),
        size=inspection.size_of(causes, cause, *size),
        advice=inspection.advice_on(causes, cause, size[0]),
    )


def _nature(timeline: Timeline, suspects: list[_Found]) -> str:
    """Only if every suspect is of one nature, and they account for every lasting change."""
    causes, named = timeline.causes, {each.cause for each in suspects}
    shares = [sum(c.p for c in step.causes if c.unknown in named) for step in timeline.standing]
    if min([sum(each.p for each in suspects), *shares]) < LIKELY:
        return ""
    sizes = [(causes.kinds[each.cause], each.size[0]) for each in suspects]
    if causes.is_against_drawings and not timeline.standing:
        is_severe = any(kind in (*STIFFNESSES, "modulus") and v < 1 - SEVERE for kind, v in sizes)
        return "" if is_severe else Nature.NOT_AS_DRAWN
    if all(kind == "zone" and value > 1 for kind, value in sizes):
        return Nature.STIFFER
    mild = (k == "weight" or (k == "modulus" and v > 1 - MOST_SOFTENING) for k, v in sizes)
    return Nature.WEIGHT_OR_WEATHER if all(mild) else ""


def _history(series: Series) -> list[Point]:
    order = series.order
    groups: list[Indices] = np.array_split(order, min(len(order), MOST_POINTS))
    medians = (np.median(series.diagnosis.p_changed[rows]) for rows in groups)
    return [
        Point(iso_time(series.times[rows[-1]]), round(float(p), 3))
        for rows, p in zip(groups, medians, strict=True)
    ]
