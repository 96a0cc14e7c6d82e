"""Every reason why the latest surveys cannot vouch for the bridge. Any one forbids status 0."""

from itertools import compress

import numpy as np

from copula_vae.alerts.alarm.known import Known
from copula_vae.alerts.alarm.series import Series
from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.level import Level
from copula_vae.alerts.assessment.verdict import CONFIRMATIONS, Verdict
from copula_vae.alerts.state import usual_interval, usual_wait
from copula_vae.inference.diagnosis.baseline_step import baseline_step
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.inference.quality.clock import DAY, now
from copula_vae.inference.quality.logbook import Event
from copula_vae.text import listing, quote

FAULTY = 0.5  # the probability from which a sensor counts as faulty


def doubts_on(verdict: Verdict, series: Series, sensors: list[str]) -> dict[str, str]:
    """Each is a clause, under the name of its kind."""
    doubts = {"sensor": f"a sensor seems faulty ({listing(sensors)})"} if sensors else {}
    rejected, latest = series.diagnosis.rejected, verdict.recent[-CONFIRMATIONS:]
    for label in (label for label in series.vetted.latest if label in rejected):
        why = rejected[label].rstrip(".")
        doubts["rejected"] = f"the latest survey, {quote(label)}, could not be diagnosed ({why})"
    doubts |= _on_arrival(series) | series.vetted.doubts | _on_baseline(series)
    if all(finding.level == Level.UNTRUSTED for finding in latest):
        doubts["untrusted"] = "none of the latest measurements can be trusted"
    if series.ledger.is_lost:
        doubts["ledger"] = "the record of earlier alarms was damaged, so one may have been lost"
    return doubts


def faulty_sensors(series: Series, known: Known) -> list[str]:
    """Those that have fallen silent, or that the latest surveys or a lasting change accuse."""
    timeline, causes = series.timeline, series.timeline.causes
    latest = timeline.order[-CONFIRMATIONS if len(timeline.order) > HANDFUL else -1 :]
    is_faulty = np.zeros(len(causes), dtype=bool)
    for step in (step for step in timeline.steps if not known.knows(step)):
        is_faulty &= not step.is_return
        named = [cause.unknown for cause in step.causes if cause.p > FAULTY]
        is_faulty[named] = not step.is_reversal
        for entry in series.logbook.of(Event.SENSOR):
            since = series.after(entry.end)[:CONFIRMATIONS]
            if series.times[step.row] <= max([entry.end, *series.times[since]]):
                is_faulty[[c for c in named if entry.part in causes.unknowns[c].sensors]] = False
    is_faulty |= 2 * (causes.p[latest] > FAULTY).sum(0) > len(latest)
    accused = [each.name for each in compress(causes.unknowns, is_faulty & causes.is_sensor)]
    # One that fell silent stays so when its last readings are deleted.
    is_unread = np.isfinite(series.vetted.surveys.shapes).sum((0, 1)) == 0
    unread = (sensor.label for sensor in compress(series.diagnosis.bridge.sensors, is_unread))
    silent = [label for label in unread if label in series.ledger.faulty_sensors]
    return list(dict.fromkeys([*accused, *series.vetted.lost_sensors, *silent]))


def _on_arrival(series: Series) -> dict[str, str]:
    ledger, newest, before = series.ledger, series.vetted.newest, series.newest_before
    wait = np.timedelta64(usual_wait(usual_interval(series.times)))
    if not series.is_dated:
        return {"clock": "the surveys have lost their times"} if ledger.newest else {}
    if series.late_arrivals:
        return {"clock": f"by the clock, the new surveys are older than {words.moment(before)}"}
    if newest < before:
        return {"stopped": f"the surveys up to {words.moment(before)} are no longer there"}
    if newest == before and now() - np.datetime64(ledger.arrived, "s") > wait:
        return {"stopped": f"no survey has come since that of {words.moment(newest)}"}
    last = series.times[series.order[-1]]
    if series.logbook.excludes(newest) and newest - last > wait:
        return {"stopped": f"every survey since {words.moment(last)} is excluded"}
    return {}


def _on_baseline(series: Series) -> dict[str, str]:
    baseline, levels = series.vetted.baseline, series.levels
    if not (baseline and levels) or (row := baseline_step(levels.residuals)) is None:
        return {}
    time, end = baseline.timestamps[row], series.vetted.baseline_times[-1:]
    cleared = (entry.start for entry in series.logbook.of(Event.FALSE_ALARM))
    if any(time - DAY <= day <= end for day in cleared):
        return {}
    label = quote(baseline.labels[row])
    when = f"at {label}" if np.isnat(time) else f"on {words.moment(time, clock=False)}"
    return {"baseline": f"the baseline has a step of its own, {when}, so it is not of one state"}
