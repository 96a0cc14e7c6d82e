"""The rules that turn one measurement's probabilities into a call on each cause."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copula_vae.alerts.assessment.causes import Causes, Estimate
from copula_vae.arrays import Array, Mask
from copula_vae.physics.unknowns.unknown import PLACES

SURE, LIKELY, POSSIBLE, UNLIKELY = 0.98, 0.8, 0.3, 0.1
# A probability counts only if the data moved its odds this many times from the prior's.
EVIDENCE = 3.0
CLEARING = 10.0  # for a zone to be sound: the data would have shown nine in ten of its damages
MAX_GROUP = 4  # causes that may share the blame
COVERED = 0.95  # a group with a change in this share of the draws needs no more members
NARROW = 0.15  # the widest 95% interval that can be called near the threshold
# With no baseline, a support or a bearing this far from its file is suspect, though it may have
# been built so.
FAR = 0.35

# The most urgent first.
CALLS = ("likely", "shared", "possible", "departs", "borderline", "unknown", "sound")
SUSPECT, FAINT = CALLS[:5], CALLS[2:5]  # faint ones raise no alert
FIRM = CALLS[:3]  # those that rest on a probability


class Call(NamedTuple):
    cause: int
    call: str  # among CALLS, or "stiffer"
    p: float
    size: Estimate


@dataclass(frozen=True)
class Calls:
    """The call on each cause, from the measurement in `row`."""

    causes: Causes
    row: int
    each: tuple[str, ...]  # (causes,), among CALLS
    ranking: tuple[int, ...]  # causes, the most suspect first
    groups: tuple[tuple[int, ...], ...]  # at least one cause of each has changed

    def called(self, *calls: str) -> list[int]:
        return [cause for cause in self.ranking if self.each[cause] in calls]

    def on(self, cause: int) -> Call:
        """A suspect's size is that if it has changed: the median of two peaks is neither's."""
        causes, row, call = self.causes, self.row, self.each[cause]
        has_two_peaks = call in (FIRM[1:] if causes.is_zone[cause] else FIRM)
        size = causes.if_changed(row, cause) if has_two_peaks else causes.overall(row, cause)
        return Call(cause, call, float(causes.p[row, cause]), size)

    @property
    def stiffer(self) -> list[Call]:
        """The zones that are likely to have gained stiffness."""
        causes, p = self.causes, self.causes.diagnosis.p_stiffer[self.row]
        zones = causes.stiffer(self.row, LIKELY)
        return [Call(z, "stiffer", float(p[z]), causes.overall(self.row, z)) for z in zones]


def make_calls(causes: Causes, row: int) -> Calls:
    p, low, high = causes.p[row], causes.q025[row], causes.q975[row]
    shift, changed = _odds(p) / _odds(causes.prior), causes.changed(row)
    near = causes.is_zone & (high - low < NARROW) & (high < 0.99) & (high > causes.least)
    # Any large loss has been ruled out. With no baseline, the model's error could hide one.
    is_narrowed = (causes.sd[row] <= causes.prior_sd / 2) & causes.diagnosis.has_baseline
    is_cleared = is_narrowed | (shift <= 1 / CLEARING)
    alike = causes.is_widespread, causes.is_of_the_whole & ~causes.is_widespread
    is_hinted = np.any([_hinted(causes, changed, p, among) for among in alike], 0)
    rules = {
        "likely": is_likely(p, causes.prior),
        "possible": ((p >= POSSIBLE) & (shift >= EVIDENCE)) | is_hinted,
        "departs": causes.is_damage & causes.departs(row, FAR),
        "sound": (p <= UNLIKELY) & np.where(causes.is_zone, is_cleared, shift <= 1 / EVIDENCE),
        "borderline": near,
    }
    calls = np.select(list(rules.values()), list(rules), "unknown").tolist()
    groups = _groups(causes, changed, [c for c, call in enumerate(calls) if call != "likely"])
    groups += _at_one_place(
        causes, p, [c for c, call in enumerate(calls) if call == "likely"], groups
    )
    for cause in sum(groups, ()):
        calls[cause] = "shared"
    # That the data say little of an unlikely bearing is no reason to look at it first.
    idle = ~causes.is_zone & (p <= UNLIKELY) & np.equal(calls, "unknown")
    urgency = np.where(idle, len(CALLS) - 1, [CALLS.index(call) for call in calls])
    keys = np.where(causes.is_zone & (p > UNLIKELY), causes.mean[row], 1), -p.round(2), urgency
    return Calls(causes, row, tuple(calls), tuple(np.lexsort(keys).tolist()), tuple(groups))


def is_likely(p: Array | float, prior: Array | float) -> Mask:
    return np.asarray((p >= LIKELY) & (_odds(p) >= EVIDENCE * _odds(prior)))


def share_of(draws: Mask) -> float:
    """A probability from draws. The half draw keeps a few of them from passing for certainty."""
    return float((draws.sum() + 0.5) / (len(draws) + 1))


def _odds(p: Array | float) -> Array:
    held = np.clip(p, 1e-4, 1 - 1e-4)
    return np.asarray(held / (1 - held))


def _hinted(causes: Causes, changed: Mask, p: Array, whole: Mask) -> Mask:
    """Factors on the whole look alike, as loads do, so a change is possible if their sum is."""
    if (p[whole] >= LIKELY).any():
        return np.zeros_like(whole)
    either, prior = changed[:, whole].any(1).mean(), causes.prior_of_any(np.flatnonzero(whole))
    return (
        whole & (p > UNLIKELY) & (either >= POSSIBLE and _odds(either) >= EVIDENCE * _odds(prior))
    )


def _at_one_place(
    causes: Causes, p: Array, likely: list[int], groups: list[tuple[int, ...]]
) -> list[tuple[int, ...]]:
    """A girder's end, its bearing and a pier look alike, so unless one is sure, two are named."""
    found: list[tuple[int, ...]] = []
    is_place = np.isin(causes.kinds, PLACES)
    for cause in (c for c in likely if is_place[c] and p[c] < SURE):
        rivals = np.flatnonzero(is_place & np.not_equal(causes.kinds, causes.kinds[cause]))
        taken = sum([*groups, *found], ())
        near = [r for r in rivals.tolist() if UNLIKELY / 2 <= p[r] < SURE and r not in taken]
        if cause not in taken and (near := [r for r in near if causes.shared_place([cause, r])]):
            found.append(tuple(sorted((cause, max(near, key=lambda r: p[r])))))
    return found


def _groups(causes: Causes, changed: Mask, free: list[int]) -> list[tuple[int, ...]]:
    """Small sets of causes, none likely alone, of which nearly every draw has one changed."""
    groups, shares = [], changed.mean(0)
    free = sorted((cause for cause in free if shares[cause] >= UNLIKELY), key=lambda c: -shares[c])
    while len(free) > 1:
        group = [free.pop(0)]
        covered = changed[:, group[0]]
        while len(group) < min(MAX_GROUP, len(free) + 1) and covered.mean() < COVERED:
            gains = (changed[:, free] & ~covered[:, None]).mean(0)
            if gains.max() < UNLIKELY:
                break
            group.append(free[gains.argmax()])
            covered = covered | changed[:, group[-1]]
        # The best of many sets flatters itself, so take the low end of its Wilson interval.
        hits, draws = covered.sum(), len(covered)
        together = (hits + 2 - 2 * np.sqrt(hits * (1 - hits / draws) + 1)) / (draws + 4)
        if len(group) > 1 and is_likely(together, causes.prior_of_any(group)):
            groups.append(tuple(sorted(group)))
            free = [cause for cause in free if cause not in group]
    return groups
