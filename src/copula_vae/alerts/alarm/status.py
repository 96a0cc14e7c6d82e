"""The one rule behind `--alert`.

The status is 3 if the surveys show a change that is not known, or an earlier alarm stands. It is
4 if there is any doubt that they could have shown one. Only otherwise is it 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copula_vae.alerts.alarm.doubts import doubts_on, faulty_sensors
from copula_vae.alerts.alarm.keeping import Evidence, ended_by_logbook, ended_by_surveys, raised
from copula_vae.alerts.alarm.known import Known, told
from copula_vae.alerts.alarm.ledger import Alarm, Ledger
from copula_vae.alerts.alarm.series import Series
from copula_vae.alerts.alarm.summary import Summary
from copula_vae.alerts.assessment.level import Level
from copula_vae.alerts.assessment.verdict import Verdict, judge
from copula_vae.alerts.state import CHANGED, Alert, BridgeState
from copula_vae.formats.csv_output import iso_time
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.inference.quality.clock import now
from copula_vae.inference.quality.logbook import Entry

MISFIT = "no state of the model explains the latest measurement"
UNMATCHED = "no mode of the latest measurement matches one of the model"
EARLIER = "An earlier alarm stands. "
STANDS = (
    "Today's surveys do not show this change, but neither do they show that it has gone. The alarm "
    "stands until later surveys do, or the logbook ends it."
)


class Assessment(NamedTuple):
    verdict: Verdict  # for the report
    state: BridgeState  # for summary.json
    ledger: Ledger  # for the next run
    repairs: dict[Entry, str]  # what each of the logbook's repairs made good, in words


def assess(diagnosis: Diagnosis, ledger: Ledger) -> Assessment:
    """How the bridge stands, given what earlier runs left in the `ledger`."""
    plain = judge(diagnosis)
    series = Series(plain.timeline, ledger)
    known = Known(series)
    sensors = faulty_sensors(series, known)
    doubts = doubts_on(plain, series, sensors)
    verdict, reason, evidence = _tonight(plain, known)

    def ending(alarm: Alarm) -> str:
        is_trusted = not doubts and verdict.level in (Level.CLEAR, Level.UNSURE)
        by_surveys = "" if reason else ended_by_surveys(alarm, known, is_trusted)
        return ended_by_logbook(alarm, known) or by_surveys

    alarms = [a if a.ended else replace(a, ended=ending(a)) for a in ledger.alarms]
    state = replace(
        Summary(verdict, known).state(reason),
        faulty_sensors=tuple(sensors),
        doubts=doubts,
        known=known.changes() if plain.alerts else (),
    )
    if reason:
        alarms = raised(alarms, evidence, state, series)
    elif standing := [alarm.state for alarm in alarms if not alarm.ended]:
        state = _still(max(reversed(standing), key=lambda each: each.gravity), state)
        verdict = replace(verdict, summary=(STANDS,))
    elif doubts:
        state = replace(state, status=Alert.ATTENTION, reason=next(iter(doubts.values())))
        if verdict.level in (Level.CLEAR, Level.UNSURE):
            state = state.without_conclusion("the monitoring needs attention")
    if any(not alarm.ended and alarm.state.nature != state.nature for alarm in alarms):
        state = replace(state, nature="")  # a harmless change must not hide an earlier alarm

    notices = [f"The monitoring needs attention: {each}." for each in doubts.values()]
    notices += [f"Known: {each}." for each in state.known]
    notices += [f"It was {told(entry)}. {outcome}" for entry, outcome in known.repairs.items()][-1:]
    level, summary = Level[state.level.upper()], (*verdict.summary, *notices)
    verdict = replace(verdict, level=level, headline=state.headline, summary=summary)
    return Assessment(verdict, state, _next_ledger(known, alarms, sensors), known.repairs)


def _tonight(plain: Verdict, known: Known) -> tuple[Verdict, str, list[Evidence]]:
    """The verdict of these surveys, why it alerts if it does, and the evidence for that."""
    series, vetted, labels = known.series, known.series.vetted, known.series.diagnosis.labels
    unplaced = [labels.index(label) for label in vetted.unplaced[-100:] if label in labels]
    unplaced += series.late_arrivals
    # A survey whose time cannot be believed may be the latest, so the graver order counts.
    verdict = plain
    if unplaced and not plain.alerts and (other := judge(series.diagnosis, unplaced)).alerts:
        verdict = other
    if known.entry:
        verdict, rows = _beyond(verdict, known, unplaced)
    else:
        rows = _showing(verdict)
    if (steps := known.new_steps) or rows:
        evidence: list[Evidence] = [
            (series.time(step.row), series.around(step)[1], series.timeline.leading([step])[1])
            for step in steps
            if not step.is_reversal
        ]
        evidence += [(series.time(rows[0]), rows, "")] if rows else []
        return verdict, CHANGED if known.entry or verdict.has_changed else MISFIT, evidence
    # A failing bridge may fit no state, or even no mode.
    rejected = set(vetted.latest) & set(series.diagnosis.rejected)
    is_rejected = [label in rejected for label in vetted.surveys.labels]
    if np.isfinite(vetted.surveys.frequencies[is_rejected]).any():
        headline = "The bridge may have changed gravely: its latest modes match none of the model's"
        verdict = replace(verdict, level=Level.UNEXPLAINED, headline=headline, featured=None)
        return verdict, UNMATCHED, [(iso_time(vetted.newest) or "", [], "")]
    return verdict, "", []


def _showing(verdict: Verdict) -> list[int]:
    """The recent surveys that alert by themselves."""
    featured = verdict.featured
    if verdict.is_misfit and not verdict.has_changed:
        return [verdict.recent[-1].row]
    if not (verdict.has_changed and featured and featured.level >= Level.CHANGED):
        return []
    rows = [finding.row for finding in verdict.recent if finding.level >= Level.CHANGED]
    levels = verdict.timeline.diagnosis.levels
    return levels.alike(rows[::-1])[::-1] if levels else rows


def _beyond(verdict: Verdict, known: Known, unplaced: list[int]) -> tuple[Verdict, list[int]]:
    """The verdict on what the logbook has not made known, and the surveys that show it."""
    if known.levels:
        rows = known.departure(unplaced) if verdict.alerts or known.stored else []
    else:  # pooled surveys have no level to compare
        rows = _showing(verdict) if len(known.series.after(known.until)) else []
    level, headline = verdict.level, verdict.headline
    if steps := known.new_steps:
        level, headline = verdict.timeline.leading(steps)
    elif rows:
        level = max(level, Level.CHANGED)
        headline = "The bridge has changed further" + f". {headline}" * verdict.alerts
    elif verdict.alerts or level == Level.POSSIBLE:
        level, headline = Level.CLEAR, "No change beyond what is known"
    return replace(verdict, level=level, headline=headline), rows


def _still(alarm: BridgeState, state: BridgeState) -> BridgeState:
    """Tonight's state, under an earlier alarm."""
    names = ("status", "level", "gravity", "findings", "changed_on", "changed_at", "inspect_first")
    return replace(
        state,
        **{name: getattr(alarm, name) for name in names},
        nature=alarm.nature,
        reason="an earlier alarm stands",
        headline=EARLIER + alarm.headline.removeprefix(EARLIER),
    )


def _next_ledger(known: Known, alarms: list[Alarm], sensors: list[str]) -> Ledger:
    series, ledger = known.series, known.ledger
    newest = iso_time(series.vetted.newest) or ""
    is_withdrawn = ledger.newest and np.isnat(series.newest_before)
    # Until a later survey comes, those that came out of turn stay new.
    if newest > ledger.newest or is_withdrawn or not (newest or ledger.newest):
        ledger = replace(ledger, seen=tuple(series.keys), newest=newest, arrived=str(now()))
    return replace(
        ledger,
        alarms=tuple(alarms),
        accepted_on=str(known.entry.end) if known.entry else "",
        accepted=known.stored,
        faulty_sensors=tuple(sensors),
        is_lost=False,
    )
