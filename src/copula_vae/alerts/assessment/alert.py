"""The rules behind `--alert`: from a verdict to the bridge's state."""

import numpy as np

from copula_vae.alerts.assessment.calls import LIKELY
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.findings import Level
from copula_vae.alerts.assessment.state import Alert, BridgeState, Point, Suspect
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.alerts.assessment.verdict import CONFIRMATIONS, Verdict
from copula_vae.arrays import Indices
from copula_vae.formats.results import iso_time
from copula_vae.inference.diagnosis.monitored import HANDFUL
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.text import listing

FAULTY = 0.5  # the probability from which a sensor counts as faulty
MOST_PLACES, MOST_POINTS = 3, 60
LATEST_GAPS = 20  # between surveys, whose median is the usual interval


def state_of(verdict: Verdict, measurements: Measurements) -> BridgeState:
    """The state of the bridge that was judged from these `measurements`."""
    timeline = verdict.timeline
    causes, diagnosis = timeline.causes, timeline.diagnosis
    sensors, suspects = [*_faulty_sensors(timeline), *_silent_sensors(timeline)], _suspects(verdict)
    status, reason = _status(verdict, measurements, sensors)
    first = _first_changed(verdict) if verdict.has_changed else None
    times = np.unique(measurements.timestamps[~np.isnat(measurements.timestamps)])
    gaps = np.diff(times)[-LATEST_GAPS:] / np.timedelta64(1, "s")
    return BridgeState(
        name=diagnosis.bridge.name,
        status=status,
        reason=reason,
        level=verdict.level.name.lower(),
        gravity=int(verdict.level),
        headline=verdict.headline,
        findings=tuple(
            Suspect(causes.kinds[cause], causes.unknowns[cause].name, call, round(p, 3))
            for cause, call, p in suspects
        ),
        changed_on=None if first is None else iso_time(diagnosis.timestamps[first]),
        changed_at=None if first is None else diagnosis.labels[first],
        inspect_first=_places(causes, [cause for cause, _, _ in suspects]),
        faulty_sensors=tuple(sensors),
        sensors=len(diagnosis.bridge.sensors),
        surveys=len(diagnosis),
        last_survey=iso_time(times[-1]) if len(times) else None,
        interval_s=float(np.median(gaps)) if len(gaps) else None,
        history=tuple(_history(timeline)),
    )


def _status(verdict: Verdict, measurements: Measurements, sensors: list[str]) -> tuple[Alert, str]:
    """Why someone should be called. A failing bridge may fit no state, or even no mode."""
    if verdict.has_changed:
        return Alert.CHANGED, "the bridge has changed"
    if verdict.is_misfit:
        return Alert.CHANGED, "no state of the model explains the latest measurement"
    times = measurements.timestamps
    latest = -1 if np.isnat(times).any() else int(np.argsort(times, kind="stable")[-1])
    is_left_out = measurements.labels[latest] in verdict.timeline.diagnosis.rejected
    if is_left_out and np.isfinite(measurements.frequencies[latest]).any():
        return Alert.CHANGED, "no mode of the latest measurement matches one of the model"
    if sensors:
        return Alert.ATTENTION, f"a sensor seems faulty ({listing(sensors)})"
    if len(verdict.recent) == HANDFUL and all(f.level == Level.UNTRUSTED for f in verdict.recent):
        return Alert.ATTENTION, f"none of the last {HANDFUL} measurements can be trusted"
    return Alert.NONE, ""


def _faulty_sensors(timeline: Timeline) -> list[str]:
    """Those that the latest survey accuses. In a long record: most of the latest few, or a step."""
    causes, is_long = timeline.causes, len(timeline.order) > HANDFUL
    latest = timeline.order[-CONFIRMATIONS if is_long else -1 :]
    is_faulty = np.zeros(len(causes), dtype=bool)
    for step in timeline.steps:
        is_faulty &= not step.is_return
        named = [cause.unknown for cause in step.causes if cause.p > FAULTY]
        is_faulty[named] = not step.is_reversal
    is_faulty |= 2 * (causes.p[latest] > FAULTY).sum(0) > len(latest)
    return [causes.unknowns[cause].name for cause in np.flatnonzero(is_faulty & causes.is_sensor)]


def _silent_sensors(timeline: Timeline) -> list[str]:
    """Those that mostly had readings, but have none in the latest surveys."""
    diagnosis = timeline.diagnosis
    is_read = np.isfinite(diagnosis.measured_shapes[timeline.order]).sum(1) > 0
    earlier, latest = is_read[:-HANDFUL], is_read[-HANDFUL:]
    is_silent = (2 * earlier.sum(0) > len(earlier)) & ~latest.any(0) & latest.any()
    return [diagnosis.bridge.sensors[sensor].label for sensor in np.flatnonzero(is_silent)]


def _suspects(verdict: Verdict) -> list[tuple[int, str, float]]:
    """Each suspect cause on the bridge itself, with its call and its probability."""
    featured, timeline = verdict.featured, verdict.timeline
    found = {c.unknown: ("likely" if c.p >= LIKELY else "shared", c.p) for c in timeline.lasting}
    if featured and featured.calls and not verdict.rests_on_steps:
        for cause in featured.called("likely", "shared", "possible"):
            p = float(timeline.causes.p[featured.row, cause])
            if not timeline.causes.is_sensor[cause] and p > found.get(cause, ("", 0))[1]:
                found[cause] = featured.calls.each[cause], p
    return sorted(((cause, *each) for cause, each in found.items()), key=lambda each: -each[2])


def _first_changed(verdict: Verdict) -> int | None:
    timeline = verdict.timeline
    if timeline.standing:
        return timeline.standing[0].row
    return next((finding.row for finding in verdict.recent if finding.level >= Level.CHANGED), None)


def _places(causes: Causes, suspects: list[int]) -> tuple[str, ...]:
    named = ((causes.title(cause), causes.place(cause)) for cause in suspects[:MOST_PLACES])
    return tuple(", ".join(filter(None, pair)) for pair in named)


def _history(timeline: Timeline) -> list[Point]:
    diagnosis, order = timeline.diagnosis, timeline.order
    groups: list[Indices] = np.array_split(order, min(len(order), MOST_POINTS) or 1)
    return [
        Point(
            iso_time(diagnosis.timestamps[rows[-1]]),
            round(float(np.median(diagnosis.p_changed[rows])), 3),
        )
        for rows in groups
        if len(rows)
    ]
