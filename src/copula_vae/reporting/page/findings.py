"""What one measurement says of the bridge, in plain words."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import torch
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.diagnosis.result import Diagnosis
from copula_vae.reporting.page import words

LIKELY, POSSIBLE, UNLIKELY = 0.8, 0.3, 0.1
# A probability counts only if the data moved its odds this many times from the prior's.
EVIDENCE = 3.0
MAX_GROUP = 4  # zones that may share the blame
MAX_SENTENCES = 4  # on single zones; the ranking holds the rest

CALLS = {
    "likely": "Damage likely",
    "shared": "Shares the suspicion",
    "possible": "Damage possible",
    "borderline": "Near the threshold",
    "unknown": "Cannot tell",
    "sound": "No damage found",
}


class Level(IntEnum):
    """In rising order of concern."""

    UNTRUSTED = 0
    CLEAR = 1
    UNSURE = 2
    POSSIBLE = 3
    LIKELY = 4


@dataclass(frozen=True)
class Finding:
    row: int
    level: Level
    headline: str
    sentences: tuple[str, ...]
    calls: tuple[str, ...] = ()  # (zones,), keys of CALLS; none when untrusted
    ranking: tuple[int, ...] = ()  # zones, the most suspect first
    groups: tuple[tuple[int, ...], ...] = ()  # at least one zone of each is damaged

    def called(self, *calls: str) -> list[int]:
        return [zone for zone in self.ranking if self.calls[zone] in calls]


def prior_chance(diagnosis: Diagnosis) -> float:
    """A zone's `p_damaged` before anything is measured."""
    threshold = torch.tensor(diagnosis.threshold, dtype=torch.float64)
    return float(diagnosis.bridge.prior.zone.cdf(threshold))


def is_likely(p: Array, prior: float) -> NDArray[np.bool_]:
    return (p >= LIKELY) & (_odds(p) >= EVIDENCE * _odds(prior))


def share_of(draws: NDArray[np.bool_]) -> float:
    """A probability from draws. The half draw keeps a few of them from passing for certainty."""
    return float((draws.sum() + 0.5) / (len(draws) + 1))


def examine(diagnosis: Diagnosis, row: int) -> Finding:
    """Judge one measurement. One that failed a check neither reassures nor accuses."""
    if diagnosis.status[row] != "ok":
        return _untrusted(diagnosis, row)
    prior, p = prior_chance(diagnosis), diagnosis.p_damaged[row]
    low, high = diagnosis.q025[row], diagnosis.q975[row]
    shift = _odds(p) / _odds(prior)
    rules = {
        "likely": is_likely(p, prior),
        "possible": (p >= POSSIBLE) & (shift >= EVIDENCE),
        "sound": (p <= UNLIKELY) & (shift <= 1 / EVIDENCE),
        "borderline": (high - low < 0.15) & (high < 0.99) & (high > diagnosis.threshold),
    }
    calls = np.select(list(rules.values()), list(rules), "unknown").tolist()
    damaged = diagnosis.samples[row] < diagnosis.threshold
    groups = _groups(damaged, [z for z, call in enumerate(calls) if call != "likely"], prior)
    for zone in sum(groups, ()):
        calls[zone] = "shared"
    urgency = [list(CALLS).index(call) for call in calls]
    ranking = tuple(np.lexsort((diagnosis.mean[row], -p.round(2), urgency)).tolist())

    def called(call: str) -> list[int]:
        return [zone for zone in ranking if calls[zone] == call]

    likely, possible, borderline, unknown, sound = map(
        called, ("likely", "possible", "borderline", "unknown", "sound")
    )
    sentences = [_loss(diagnosis, row, zone) for zone in likely[:MAX_SENTENCES]]
    if rest := likely[MAX_SENTENCES:]:
        sentences.append(f"Damage is also likely in {words.zones(rest)}.")
    for group in groups:
        shares = words.listing([words.chance(p[zone]) for zone in group])
        either = words.chance(share_of(damaged[:, group].any(1)))
        sentences.append(
            f"At least one of {words.zones(group)} is probably damaged (probability "
            f"{either}), but these data cannot tell which: "
            f"they share the probability, at {shares}. Inspect "
            f"{'both' if len(group) == 2 else 'them all'}."
        )
    if possible:
        sentences.append(
            f"The data point to damage in {words.zones(possible)}, but not firmly (probability "
            f"{'up to ' * (len(possible) > 1)}{words.chance(p[possible].max())})."
        )
    if borderline:
        sentences.append(
            f"Some stiffness seems lost in {words.zones(borderline)}, too near the threshold of "
            f"{words.loss(diagnosis.threshold)} to call."
        )
    if unknown:
        sentences.append(
            f"These data cannot tell whether there is damage in {words.zones(unknown)} "
            f"(probability {'up to ' * (len(unknown) > 1)}{words.chance(p[unknown].max())}, "
            f"against {words.chance(prior)} before measuring). That is no all-clear. More "
            "sensors, more modes or repeat measurements would help."
        )
    if sound:
        where = "any zone" if len(sound) == len(calls) else words.zones(sound)
        sentences.append(
            f"No damage was found in {where}: the probability of a loss of more than "
            f"{words.loss(diagnosis.threshold)} is {_at_most(p[sound].max())}"
            f"{' in each' * (len(sound) > 1)}."
        )
    if diagnosis.method[row] == "network":
        sentences.append(
            "These figures are the network's quick estimate, not refined against the physics."
        )

    if likely or groups:
        places = [words.zones(likely)] * bool(likely) + [words.zones(g, "or") for g in groups]
        level, headline = Level.LIKELY, f"Damage is likely in {', and in '.join(places)}"
    elif possible or borderline:
        level = Level.POSSIBLE
        headline = f"Damage is possible in {words.zones(possible + borderline)}"
    elif not sound:
        level, headline = Level.UNSURE, "These data cannot tell whether the bridge is damaged"
    elif unknown and (len(unknown) > len(sound) or p[unknown].max() >= POSSIBLE):
        level = Level.UNSURE
        headline = f"These data cannot tell whether there is damage in {words.zones(unknown)}"
    elif unknown:
        level = Level.UNSURE
        headline = f"No damage found, but these data cannot tell for {words.zones(unknown)}"
    else:
        level, headline = Level.CLEAR, "No damage found"
    return Finding(row, level, headline, tuple(sentences), tuple(calls), ranking, tuple(groups))


def _odds(p: Array | float) -> Array:
    held = np.clip(p, 1e-4, 1 - 1e-4)
    return np.asarray(held / (1 - held))


def _at_most(p: float) -> str:
    return "under 1%" if p < 0.01 else f"at most {np.ceil(100 * p - 1e-9):.0f}%"


def _groups(damaged: NDArray[np.bool_], free: list[int], prior: float) -> list[tuple[int, ...]]:
    """Small sets of zones, none likely alone, of which nearly every draw has one damaged."""
    groups = []
    free = sorted(free, key=lambda zone: -damaged[:, zone].sum())
    while len(free) > 1:
        group = [free.pop(0)]
        covered = damaged[:, group[0]]
        while len(group) < min(MAX_GROUP, len(free) + 1) and covered.mean() < 0.95:
            gains = (damaged[:, free] & ~covered[:, None]).mean(0)
            if gains.max() < 0.1:
                break
            group.append(free[gains.argmax()])
            covered = covered | damaged[:, group[-1]]
        # The best of many sets flatters itself, so take the low end of its Wilson interval.
        hits, draws = covered.sum(), len(covered)
        together = (hits + 2 - 2 * np.sqrt(hits * (1 - hits / draws) + 1)) / (draws + 4)
        if len(group) > 1 and is_likely(together, 1 - (1 - prior) ** len(group)):
            groups.append(tuple(sorted(group)))
            free = [zone for zone in free if zone not in group]
    return groups


def _loss(diagnosis: Diagnosis, row: int, zone: int) -> str:
    start, end = map(words.metres, diagnosis.bridge.zone_edges[zone : zone + 2])
    most, middle, least = (
        max(1 - q[row, zone], 0) for q in (diagnosis.q025, diagnosis.q50, diagnosis.q975)
    )
    sentence = (
        f"Zone {zone + 1}, from {start} to {end} m, has lost about {middle:.0%} of its stiffness "
        f"(plausibly {least:.0%} to {most:.0%}). The probability of damage is "
        f"{words.chance(diagnosis.p_damaged[row, zone])}."
    )
    if 1 - most < diagnosis.bridge.prior.lower + 0.01:
        sentence += " That reaches the largest loss that the model allows, so it may be worse."
    return sentence


def _untrusted(diagnosis: Diagnosis, row: int) -> Finding:
    if diagnosis.status[row] == "poor_fit":
        headline = "No conclusion: the model does not explain this measurement"
        cause = (
            "No state of the modelled bridge matches what was measured. The cause may be a faulty "
            "sensor, an error in the bridge's description, or a change that the model does not "
            "cover, such as a failed bearing or very severe damage."
        )
    else:
        headline = "No conclusion: the calculation is not reliable"
        cause = "The calculation did not settle on an answer for this measurement."
    advice = (
        "This says neither that the bridge is sound nor that it is damaged. The cause should be "
        "found: the trust checks below give the details."
    )
    return Finding(row, Level.UNTRUSTED, headline, (cause, advice))
