"""Raising alarms and ending them. Only later surveys, or the logbook, end one."""

from dataclasses import replace

import numpy as np

from copula_vae.alerts.alarm.known import Known, told
from copula_vae.alerts.alarm.ledger import Alarm
from copula_vae.alerts.alarm.series import ENOUGH, Series, seconds
from copula_vae.alerts.assessment import words
from copula_vae.alerts.state import BridgeState
from copula_vae.arrays import Indices
from copula_vae.inference.diagnosis.levels import Level
from copula_vae.inference.monitoring.changes import STANDS_OUT, THRESHOLD
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.inference.quality.logbook import Event

# When a change began, the surveys that show it, and its headline unless that is the verdict's.
Evidence = tuple[str, Indices | list[int], str]


def raised(
    alarms: list[Alarm], evidence: list[Evidence], state: BridgeState, series: Series
) -> list[Alarm]:
    """With a further alarm for each level that none stands for yet."""
    alarms, whole = list(alarms), replace(state, history=())
    for since, rows, headline in evidence:
        state = replace(whole, headline=headline or whole.headline)
        stored, earlier = series.store(rows), series.order[: min(rows, default=0)]
        if series.is_dated:
            earlier = series.up_to(seconds(since) - 1)
        new = Alarm(
            since,
            stored.until if stored else since,
            state,
            stored,
            before=None if series.baseline else series.store(earlier[:ENOUGH]),
            is_gross=stored is None,
            first_survey=series.time(series.order[0]),
            sensor_entries=len(series.logbook.of(Event.SENSOR)),
        )
        same = (k for k, old in enumerate(alarms) if not old.ended and _is_same(old, new, series))
        if (k := next(same, None)) is None:
            alarms.append(new)
            continue
        old = alarms[k]
        surveys = old.level.surveys if old.level and series.recall(old.level) else 0
        if stored and stored.surveys > surveys:
            old = replace(old, level=stored, until=new.until, is_gross=False)
        alarms[k] = replace(old, state=state, before=old.before or new.before)
    return alarms


def _is_same(old: Alarm, new: Alarm, series: Series) -> bool:
    levels, theirs, ours = series.levels, series.recall(old.level), series.recall(new.level)
    if levels and theirs and ours:
        return levels.differ(ours, theirs) < THRESHOLD
    return not theirs and (old.since == new.since or (old.is_gross and new.is_gross))


def ended_by_logbook(alarm: Alarm, known: Known) -> str:
    """How the logbook ends this alarm, or ""."""
    series = known.series
    if entry := alarm.since and known.entry_for(alarm.since):
        return told(entry)
    span = np.array([seconds(alarm.since), seconds(alarm.until)])
    return "its surveys are excluded" if series.logbook.excludes(span).all() else ""


def ended_by_surveys(alarm: Alarm, known: Known, is_trusted: bool) -> str:
    """How the surveys end this alarm, on a night when they show no change, or ""."""
    series, levels = known.series, known.levels
    since = seconds(alarm.since)
    if since >= series.vetted.stuck_since:
        return "the thermometer was stuck"
    own = np.setdiff1d(series.up_to(alarm.until), series.up_to(since - 1))
    is_relearned = len(series.logbook.of(Event.SENSOR)) > alarm.sensor_entries
    if is_relearned and len(own) and known.distance(own) < 0:
        return "a sensor had been moved"

    if series.is_dated and alarm.until:
        later = series.after(alarm.until)[-ENOUGH:]
    else:
        later = series.unseen[-HANDFUL:]
    if not (is_trusted and len(later)):
        return ""
    later = np.array(levels.alike(later[::-1])) if levels else later
    level = series.recall(alarm.level)
    # Against a new baseline, the alarm's own surveys give its level, if they are the later.
    if levels and not level and len(own) and (series.vetted.baseline_times[-1:] < since).any():
        level = levels.of(own[-HANDFUL:])
    if not (alarm.is_gross or (level and _has_returned(alarm, level, later, known))):
        return ""
    time = series.times[later[0]]
    when = "" if np.isnat(time) else f", on {words.moment(time, clock=False)}"
    return f"later surveys showed the return{when}"


def _has_returned(alarm: Alarm, level: Level, later: Indices, known: Known) -> bool:
    """Whether these surveys are at a reference, and far likelier there than at the alarm's."""
    series, levels = known.series, known.levels
    assert levels is not None
    today, before = levels.of(later), series.recall(alarm.before)
    references = [*known.references, *filter(None, [before])] or [levels.zero]
    reference = min(references, key=lambda each: levels.differ(today, each))
    apart, needed = levels.differ(today, reference), THRESHOLD
    # A faint change can never be told from its end so surely. It is enough that a table which
    # still holds its onset, and several surveys more, shows it no longer.
    has_onset = series.time(series.order[0]) <= alarm.first_survey
    has_onset |= len(series.up_to(alarm.since)) > HANDFUL
    if len(later) >= HANDFUL and has_onset:
        needed = min(needed, levels.differ(level, reference) / 2)
    return apart < STANDS_OUT and levels.differ(today, level) - apart > needed
