"""The smallest change in each unknown that a diagnosis finds, and puts in the right place."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.fieldwork.planning.detectability.power import PowerAnalysis
from copula_vae.fieldwork.planning.response import SLIGHT, Change
from copula_vae.inference.diagnosis.summary import check_threshold
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.kinds import wording_of
from copula_vae.physics.unknowns.unknown import PLACES, Unknown, can_be_found

RELIABLY = 0.9  # the power asked for: the share of surveys in which a change must be found
CALLED = 0.5  # a probability above this is a finding
RIVAL_SHARE = 0.15  # of the probability, for one unknown to be named as mistaken for another
SURVEYS = 512  # a power near 90% then has a standard error of 1.3%
# So many are diagnosed first, and no more for what is none of the `PLACES`. If their
# power is under the second number, it is 3 standard errors short.
PILOT_SURVEYS, PILOT_POWER = 128, 0.82
SIZE_RATIO = 1.3  # between the sizes tried; power need not rise steadily with size
BISECTIONS = 2  # of the last step, which leaves about 7% of the size to interpolate


@dataclass(frozen=True)
class Detectability:
    """What one survey can tell of each of a bridge's unknowns, if that alone has changed.

    Attributes:
        smallest: (unknowns,), zones first. The least change that is found and placed in 9 surveys
            of 10: a share of the stiffness or the weight, a bearing's gain in fixity, a load in
            tonnes, or the share by which a sensor reads low. NaN if no change within the prior is.
        largest: (unknowns,). The greatest change that the prior allows. NaN for an unknown that
            never counts as changed, such as a deck's inertia in twist.
        mistaken_for: For each unknown, the indices of those that a barely detectable change in
            it is attributed to, the likeliest first.
        false_alarms: The share of surveys of the healthy bridge that call one of the `PLACES`.
    """

    smallest: Array
    largest: Array
    mistaken_for: tuple[tuple[int, ...], ...]
    false_alarms: float


def detectability(
    bridge: Bridge,
    *,
    threshold: float = 0.9,
    baseline_surveys: int = 1,
    progress: Callable[[], object] | None = None,
) -> Detectability:
    """Predict what `diagnose` will find with this bridge's sensors.

    A change is *found and placed* when its probability is above 0.5, and that of every other
    zone, support and pier is not.

    Args:
        bridge: The bridge, with its sensors and their noise.
        threshold: The factor under which the diagnosis will count a zone as damaged.
        baseline_surveys: How many surveys of the healthy bridge it will have; 0 for none.
        progress: Called after each unknown.
    """
    check_threshold(bridge, threshold)
    analysis = PowerAnalysis(bridge, threshold, baseline_surveys, SURVEYS)
    is_place = np.array([unknown.kind in PLACES for unknown in bridge.unknowns])
    smallest, largest = np.full((2, len(is_place)), math.nan)
    rivals: list[tuple[int, ...]] = [()] * len(is_place)
    for j, unknown in enumerate(bridge.unknowns):
        if can_be_found(unknown):
            curve = _PowerCurve(analysis, j, is_place)
            smallest[j], largest[j], rivals[j] = curve.smallest(), curve.sizes[-1], curve.rivals()
        if progress:
            progress()
    healthy = analysis.probabilities(0, None, SURVEYS)
    false_alarms = float((healthy[:, is_place] > CALLED).any(1).mean())
    return Detectability(smallest, largest, tuple(rivals), false_alarms)


class _PowerCurve:
    """The power to find and place a change in one unknown, against the change's size."""

    def __init__(self, analysis: PowerAnalysis, index: int, is_place: Mask) -> None:
        change = Change(analysis.unknowns[index])
        least = abs(analysis.unchanged[index, int(change.rises)] - change.value(0.0))
        least, largest = min(max(least, SLIGHT * change.largest), change.largest), change.largest
        steps = math.ceil(math.log(largest / least, SIZE_RATIO))
        self.sizes = np.geomspace(least, largest, steps + 1).tolist()
        self._surveys = SURVEYS if is_place[index] else PILOT_SURVEYS
        self._index, self._others = index, is_place & (np.arange(len(is_place)) != index)
        self._probabilities = cache(
            lambda size, count: analysis.probabilities(index, change.value(size), count)
        )

    def smallest(self) -> float:
        high = next((size for size in self.sizes if self._power(size) >= RELIABLY), math.nan)
        if not high > self.sizes[0]:
            return high
        low = self.sizes[self.sizes.index(high) - 1]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self._power(middle) >= RELIABLY else (middle, high)
        return float(np.interp(RELIABLY, [self._power(low), self._power(high)], [low, high]))

    def rivals(self) -> tuple[int, ...]:
        for size in self.sizes:
            probabilities = self._probabilities(size, PILOT_SURVEYS)
            total = probabilities.sum(1)
            if (total > CALLED).mean() >= RELIABLY:
                shares = probabilities.sum(0) / total.sum()
                likeliest = np.argsort(-shares).tolist()
                return tuple(j for j in likeliest if j != self._index and shares[j] >= RIVAL_SHARE)
        return ()

    def _power(self, size: float) -> float:
        pilot = self._share_placed(size, PILOT_SURVEYS)
        return pilot if pilot < PILOT_POWER else self._share_placed(size, self._surveys)

    def _share_placed(self, size: float, count: int) -> float:
        called = self._probabilities(size, count) > CALLED
        return float((called[:, self._index] & ~called[:, self._others].any(1)).mean())


class Row(NamedTuple):
    name: str
    members: list[int]  # indices of the bridge's unknowns
    size: str  # with its unit; for several members, from the least to the greatest


def rows_of(bridge: Bridge, smallest: Array) -> list[Row]:
    """A table of `smallest` (unknowns,). The many loads share one row, as do the sensors."""
    groups: dict[str, list[int]] = {}
    for j, unknown in enumerate(bridge.unknowns):
        if can_be_found(unknown):
            groups.setdefault(_row_name(unknown), []).append(j)
    return [
        Row(name, members, _sizes(bridge.unknowns[members[0]], smallest[members]))
        for name, members in groups.items()
    ]


def rounded_up(sizes: Array, step: float = 0.001) -> Array:
    """To the digit shown, so that the figure which is read holds too."""
    return np.ceil((sizes / step).round(6)) * step


def _row_name(unknown: Unknown) -> str:
    if unknown.kind == "sensor":
        return "a sensor's gain"
    return "weight in one place" if _is_load(unknown) else unknown.name


def _is_load(unknown: Unknown) -> bool:
    return wording_of(unknown).unit == "t"


def _sizes(unknown: Unknown, sizes: Array) -> str:
    found = np.sort(sizes[~np.isnan(sizes)])
    if not len(found):
        return f"none up to {wording_of(unknown).number(Change(unknown).largest)}"
    text = " to ".join(dict.fromkeys(_size(unknown, size) for size in found[[0, -1]]))
    missed = len(sizes) - len(found)
    return f"{text}; none at {missed} of {len(sizes)}" if missed else text


def _size(unknown: Unknown, size: Array) -> str:
    if _is_load(unknown):
        third_digit = 10.0 ** (math.floor(math.log10(size)) - 2)
        return wording_of(unknown).number(float(rounded_up(size, third_digit)))
    return f"{rounded_up(size):.1%}"
