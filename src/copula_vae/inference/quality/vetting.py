"""From a logger's table to the surveys that can be used, and the doubts on its latest ones."""

from dataclasses import dataclass, field, replace

import numpy as np

from copula_vae.arrays import Mask, Times
from copula_vae.errors import InputError
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.inference.monitoring.weather import MIN_SPAN
from copula_vae.inference.quality import clock, inputs
from copula_vae.inference.quality.clock import NO_TIME, dated
from copula_vae.inference.quality.logbook import Event, Logbook
from copula_vae.inference.quality.remounting import relearn
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.text import listing, quote


@dataclass(frozen=True)
class Vetted:
    """Surveys that are fit to be diagnosed. Those whose times cannot be believed have none."""

    surveys: Measurements
    baseline: Measurements | None
    logbook: Logbook
    latest: tuple[str, ...]  # the labels of all that may be the latest, the rejected included
    unplaced: tuple[str, ...]  # of those, the ones whose times do not say so; oldest first
    newest: np.datetime64  # the latest time that can be believed, even in an excluded period
    lost_sensors: tuple[str, ...]
    stuck_since: np.datetime64 = NO_TIME  # of the thermometer, if it is stuck now
    doubts: dict[str, str] = field(default_factory=dict)  # by their kind, each a clause

    @property
    def baseline_times(self) -> Times:
        return dated(self.baseline.timestamps if self.baseline else np.array([NO_TIME]))


def vet(
    bridge: Bridge, given: Measurements, baseline: Measurements | None, logbook: Logbook
) -> Vetted:
    """Apply the logbook, and set aside copies, wrong times and stuck temperatures."""
    if logbook.entries and not len(dated(given.timestamps)):
        raise InputError("A logbook goes by dates, but no survey has one. Give each a timestamp.")
    baseline = baseline and _included(_without_copies(baseline), logbook, "the baseline")
    past = baseline or given.select(np.arange(0))
    past = past.select(np.argsort(past.timestamps, kind="stable"))
    is_wrong = clock.misdated(given.timestamps, past.timestamps)
    newest = max(dated(given.timestamps[~is_wrong]), default=NO_TIME)
    surveys = _included(_without_copies(given), logbook, "the measurements")
    surveys, latest, unplaced, doubts = _placed(surveys, past.timestamps)
    surveys = _without_repeats(surveys, past)

    order = np.argsort(clock.clock_of(surveys.timestamps)[0], kind="stable")
    series = surveys.select(order)
    lost = _lost_sensors(bridge, series, past)
    is_stuck = inputs.stuck(series.temperatures, past.temperatures)
    doubts |= _on_thermometer(series, past, is_stuck) | _on_frequencies(series, past)
    since = np.r_[series.timestamps, NO_TIME][np.flatnonzero(np.r_[True, ~is_stuck])[-1]]
    if is_stuck.any():
        note = f"{is_stuck.sum():,} temperatures are left out, as the thermometer was stuck."
        temperatures = np.where(is_stuck[order.argsort()], np.nan, surveys.temperatures)
        surveys = replace(surveys, temperatures=temperatures, notes=(*surveys.notes, note))
    for entry in logbook.of(Event.SENSOR):
        surveys = relearn(bridge, surveys, baseline, entry)
    return Vetted(surveys, baseline, logbook, latest, unplaced, newest, lost, since, doubts)


def _without_copies(surveys: Measurements) -> Measurements:
    """Each survey once, however many of the files have it."""
    # The reader puts the file's name before a label that several files use.
    names = (label.rpartition(": ")[2] for label in surveys.labels)
    pairs = zip(surveys.timestamps.tolist(), names, strict=True)
    keys = list(
        zip(inputs.fingerprints(surveys), (time or name for time, name in pairs), strict=True)
    )
    kept = list({key: row for row, key in reversed(list(enumerate(keys)))}.values())
    return _only(surveys, np.isin(np.arange(len(keys)), kept), "are copies, and count once")


def _included(surveys: Measurements, logbook: Logbook, name: str) -> Measurements:
    is_excluded = logbook.excludes(surveys.timestamps)
    if is_excluded.all():
        raise InputError(f"The logbook excludes all of {name}. Check its dates.")
    places = surveys.rejected_at
    gone = {key for key in places if logbook.excludes(np.datetime64(places[key][1], "s"))}
    rejected = {label: why for label, why in surveys.rejected.items() if label not in gone}
    return _only(replace(surveys, rejected=rejected), ~is_excluded, "are excluded by the logbook")


def _only(surveys: Measurements, is_kept: Mask, why: str) -> Measurements:
    if is_kept.all():
        return surveys
    note = f"{(~is_kept).sum():,} of the measurements {why}."
    return replace(surveys.select(np.flatnonzero(is_kept)), notes=(*surveys.notes, note))


def _placed(
    surveys: Measurements, baseline: Times
) -> tuple[Measurements, tuple[str, ...], tuple[str, ...], dict[str, str]]:
    """The surveys less their wrong times, the `latest` and the `unplaced`, and any doubt."""
    # The reader's rejects take their places again, since one of them may be the latest.
    places = [surveys.rejected_at.get(label, (len(surveys), "NaT")) for label in surveys.rejected]
    rows = [row for row, _ in places]
    labels = np.insert(np.array(surveys.labels, dtype=object), rows, list(surveys.rejected))
    stated = np.insert(surveys.timestamps.astype("M8[s]"), rows, [time for _, time in places])
    is_kept = np.insert(np.ones(len(surveys), dtype=bool), rows, False)
    if np.isnat(stated[is_kept]).all():
        return surveys, (labels[-1],), (), {}

    times = np.where(clock.misdated(stated, baseline), NO_TIME, stated)
    order, is_set_back = clock.arrival(times)
    is_set_back &= len(surveys.sources) < 2  # files may be named in any order
    followed = clock.successors(times, order)
    is_open = (np.isnat(times) & (followed == 0)) | is_set_back
    in_turn = np.arange(len(times)) if order is None else order
    last = np.flatnonzero(times == max(dated(times), default=NO_TIME))[-1:]
    unplaced = in_turn[(is_open & is_kept)[in_turn]]
    doubts, notes = {}, []
    if len(odd := np.flatnonzero(is_kept & (np.isnat(times) | is_set_back))):
        time = "has no time" if np.isnat(stated[odd[-1]]) else f"is dated {stated[odd[-1]]}"
        others = f", and {len(odd) - 1:,} more are like it" * (len(odd) > 1)
        clause = f"the clock cannot be trusted: {quote(labels[odd[-1]])} {time}{others}"
        notes = [f"{clause[0].upper()}{clause[1:]}. Correct the times, or exclude those surveys."]
        doubts = {"clock": clause} if (followed[odd] < HANDFUL).any() else {}
    known = np.sort(times[is_kept & ~np.isnat(times)])
    seconds = (np.sort(each).astype(np.int64).astype(float) for each in (known, dated(baseline)))
    if len(dated(known)) > 1 and inputs.stuck(*seconds)[-1]:
        doubts["clock"] = f"the clock has stood still since {known[-1]}"
    elif len(known) and (known[-1] < dated(baseline)[:1]).any():
        doubts["clock"] = "by the clock, every survey is older than the baseline"
    surveys = replace(surveys, timestamps=times[is_kept], notes=(*surveys.notes, *notes))
    return surveys, (*labels[last], *labels[is_open]), tuple(labels[unplaced]), doubts


def _without_repeats(surveys: Measurements, baseline: Measurements) -> Measurements:
    """Rejects each survey that has the very readings of an earlier one, under a new time."""
    first = {
        key: (time, label)
        for each in (surveys, baseline)
        for time, key, label in sorted(
            zip(each.timestamps.tolist(), inputs.fingerprints(each), each.labels, strict=True),
            key=lambda survey: str(survey[0]),
            reverse=True,
        )
        if time and inputs.is_distinct(key)
    }
    rows = zip(surveys.timestamps.tolist(), inputs.fingerprints(surveys), strict=True)
    originals = {
        row: first[key][1]
        for row, (time, key) in enumerate(rows)
        if time and key in first and time > first[key][0]
    }
    if len(originals) in (0, len(surveys)):
        return surveys
    why = "It has the very readings of {}, so the logger has sent an old record again."
    repeats = {surveys.labels[row]: why.format(quote(label)) for row, label in originals.items()}
    kept = surveys.select(np.setdiff1d(np.arange(len(surveys)), list(originals)))
    return replace(kept, rejected=surveys.rejected | repeats)


def _is_lost(read: Mask, before: Mask) -> bool:
    """Whether an input is lost, or is in the baseline but in none of these surveys."""
    is_absent = 2 * before.sum() > len(before) and not read.any()
    return bool(is_absent) or inputs.is_lost(read, before, longest=HANDFUL)


def _lost_sensors(bridge: Bridge, series: Measurements, past: Measurements) -> tuple[str, ...]:
    today, before = (np.isfinite(each.shapes).sum(1).T > 0 for each in (series, past))
    sensors = zip(bridge.sensors, today, before, strict=False)
    return tuple(sensor.label for sensor, *read in sensors if _is_lost(*read))


def _on_thermometer(series: Measurements, past: Measurements, is_stuck: Mask) -> dict[str, str]:
    known = past.temperatures if len(past) else series.temperatures
    if np.isnan(known).all() or np.nanmax(known) - np.nanmin(known) < MIN_SPAN:
        return {}  # nothing rests on it
    if is_stuck[-1]:
        return {"thermometer": f"the thermometer is stuck at {series.temperatures[-1]:g} °C"}
    is_lost = _is_lost(~np.isnan(series.temperatures), ~np.isnan(past.temperatures))
    return {"thermometer": "the latest surveys have no temperature"} if is_lost else {}


def _on_frequencies(series: Measurements, past: Measurements) -> dict[str, str]:
    before = dict(zip(past.mode_numbers, past.frequencies.T, strict=True))
    lost, stuck = [], []
    for number, values in zip(series.mode_numbers, series.frequencies.T, strict=True):
        usual = before.get(number, np.empty(0))
        lost += [number] * inputs.is_lost(~np.isnan(values), ~np.isnan(usual))
        stuck += [number] * bool(inputs.stuck(values, usual)[-1])
    keys = [*inputs.fingerprints(past), *inputs.fingerprints(series)]
    is_repeat = len(series) > HANDFUL and inputs.is_distinct(keys[-1]) and keys[-1] == keys[-2]
    if stuck or is_repeat:
        return {"repeat": "the latest surveys repeat the same readings"}
    return {"modes": f"the latest surveys lack mode {listing(lost)}"} if lost else {}
