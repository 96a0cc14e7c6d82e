"""What one measurement says of the bridge: how grave it is, a headline, and the reasons."""

from dataclasses import dataclass

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import (
    FAINT,
    LIKELY,
    POSSIBLE,
    UNLIKELY,
    Calls,
    is_likely,
    make_calls,
)
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.level import Level
from copula_vae.alerts.assessment.sentences import explain, likely_headline, possible_headline
from copula_vae.inference.diagnosis.result import Status

CLEARLY = 0.9  # the `p_changed` at which a bridge has changed, even if no cause can be named


@dataclass(frozen=True)
class Finding:
    row: int
    level: Level
    headline: str
    sentences: tuple[str, ...]
    calls: Calls | None = None  # None if the answer failed a check

    def called(self, *calls: str) -> list[int]:
        return self.calls.called(*calls) if self.calls else []


def examine(causes: Causes, row: int) -> Finding:
    """Judge one measurement. One that failed a check never reassures, and accuses no part."""
    if causes.diagnosis.status[row] != Status.OK:
        is_changed = _has_changed(causes, row) and causes.diagnosis.has_baseline
        return _unexplained(causes, row) if is_changed else _untrusted(causes, row)
    calls = make_calls(causes, row)
    sentences = tuple(explain(calls))
    level, headline = _gravity(causes, calls)
    if level < Level.CHANGED and (stiffer := causes.stiffer(row, LIKELY)):
        level, headline = Level.CHANGED, f"The bridge is stiffer in {causes.names(stiffer)}"
    if level < Level.CHANGED and _has_changed(causes, row):
        chance = words.chance(causes.diagnosis.p_changed[row])
        sentences = (f"The probability that something has changed is {chance}.", *sentences)
        level, headline = Level.CHANGED, _unplaced(causes, level, headline)
    return Finding(row, level, headline, sentences, calls)


def _has_changed(causes: Causes, row: int) -> bool:
    """Whether `p_changed` is high, and not merely because the prior's is."""
    p = float(causes.diagnosis.p_changed[row])
    is_misfit = causes.diagnosis.status[row] == Status.POOR_FIT  # the data have spoken
    prior = causes.prior_of_any(np.flatnonzero(~causes.is_sensor))
    return p >= CLEARLY and (is_misfit or bool(is_likely(p, prior)))


def _gravity(causes: Causes, calls: Calls) -> tuple[Level, str]:
    likely, p = calls.called("likely"), causes.p[calls.row]
    if suspects := [*([cause] for cause in likely), *map(list, calls.groups)]:
        if all(causes.is_sensor[group].any() for group in suspects):
            return _of_sensors(causes, [cause for group in suspects for cause in group], calls)
        is_damage = any(causes.is_damage[group].all() for group in suspects)
        is_damage &= not causes.is_against_drawings
        headline = likely_headline(causes, likely, calls.groups, calls.row)
        return Level.LIKELY if is_damage else Level.CHANGED, headline
    if possible := calls.called(*FAINT):
        return Level.POSSIBLE, possible_headline(causes, possible)
    unknown = calls.called("unknown")
    zones = [cause for cause in unknown if causes.is_zone[cause]]
    if len(zones) == causes.n_zones:
        return Level.UNSURE, "These data cannot tell whether the bridge is damaged"
    if zones and (2 * len(zones) > causes.n_zones or p[zones].max() >= POSSIBLE):
        names = causes.names(zones)
        return Level.UNSURE, f"These data cannot tell whether there is damage in {names}"
    if doubtful := [cause for cause in unknown if cause in zones or p[cause] > UNLIKELY]:
        names = causes.names(doubtful)
        return Level.UNSURE, f"No damage found, but these data cannot tell for {names}"
    return Level.CLEAR, "No damage found"


def _of_sensors(causes: Causes, suspects: list[int], calls: Calls) -> tuple[Level, str]:
    """A finding that a sensor's fault would explain."""
    joiner = "or" if calls.groups else "and"
    sensors = causes.names([cause for cause in suspects if causes.is_sensor[cause]], joiner)
    if others := [cause for cause in suspects if not causes.is_sensor[cause]]:
        return Level.POSSIBLE, f"{possible_headline(causes, others)}, or a fault in {sensors}"
    return Level.FAULTY, f"The bridge seems unchanged, but a fault is likely in {sensors}"


def _unplaced(causes: Causes, level: Level, headline: str) -> str:
    """The headline of a change that is clear, while its cause is not."""
    diagnosis = causes.diagnosis
    changed = "has changed" if diagnosis.has_baseline else "differs from its file"
    if level == Level.POSSIBLE:
        return f"The bridge {changed}. {headline}"
    if level == Level.CLEAR:
        return f"The bridge {changed}, but no loss is over {words.loss(diagnosis.threshold)}"
    return f"The bridge {changed}, but these data cannot tell where"


def _unexplained(causes: Causes, row: int) -> Finding:
    diagnosis = causes.diagnosis
    if diagnosis.status[row] == Status.POOR_FIT:
        headline = "The bridge has changed, and the model cannot explain how"
        cause = (
            "No state of the modelled bridge matches what was measured. That can mean very severe "
            "damage, or a failure that the model does not cover. It can also mean a faulty sensor."
        )
    else:
        headline = "The bridge has changed, but the calculation cannot say how"
        cause = "The answer for this measurement failed a trust check."
    differs = (
        "This measurement clearly differs from those of the healthy bridge: the probability of a "
        f"change is {words.chance(diagnosis.p_changed[row])}."
    )
    advice = "Treat this as an alarm: inspect the bridge, and check the sensors."
    return Finding(row, Level.UNEXPLAINED, headline, (differs, cause, *_lead(causes, row), advice))


def _untrusted(causes: Causes, row: int) -> Finding:
    if causes.diagnosis.status[row] == Status.POOR_FIT:
        headline = "No conclusion: the model does not explain this measurement"
        cause = (
            "No state of the modelled bridge matches what was measured. The cause may be a faulty "
            "sensor, an error in the bridge's description, or a change that the model does not "
            "cover, such as very severe damage."
        )
    else:
        headline = "No conclusion: the calculation is not reliable"
        cause = "The answer for this measurement failed a trust check."
    advice = (
        "This says neither that the bridge is sound nor that it is damaged. The cause should be "
        "found: the trust checks give the details."
    )
    return Finding(row, Level.UNTRUSTED, headline, (cause, *_lead(causes, row), advice))


def _lead(causes: Causes, row: int) -> list[str]:
    """What still stands out in a poor fit's answer, if the model's error was inferred."""
    diagnosis, is_listed = causes.diagnosis, np.not_equal(causes.kinds, "unexplained")
    suspects = np.flatnonzero(is_likely(causes.p[row], causes.prior) & is_listed).tolist()
    is_inferred = diagnosis.status[row] == Status.POOR_FIT and diagnosis.bridge.prior.model_error
    if not (suspects and is_inferred):
        return []
    return [
        f"The model comes closest with a change in {causes.names(suspects)}. That is a place to "
        "start looking, and not a finding."
    ]
