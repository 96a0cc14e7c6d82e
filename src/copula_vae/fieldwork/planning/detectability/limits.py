"""The smallest change in each unknown that a diagnosis finds, and puts in the right place."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.fieldwork.planning.change import SLIGHT, Change
from copula_vae.fieldwork.planning.detectability.power import PowerAnalysis
from copula_vae.fieldwork.planning.response import PLACES
from copula_vae.fieldwork.planning.settings import POWER
from copula_vae.inference.diagnosis.summary import check_threshold
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.unknown import can_be_found

RELIABLY = 0.9  # the power asked for: the share of surveys in which a change must be found
CALLED = 0.5  # a probability above this is a finding
RIVAL_SHARE = 0.15  # of the probability, for one unknown to be named as mistaken for another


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
        false_alarms: The share of surveys of the healthy bridge that call a zone or a support.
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
    zone and support is not.

    Args:
        bridge: The bridge, with its sensors and their noise.
        threshold: The factor under which the diagnosis will count a zone as damaged.
        baseline_surveys: How many surveys of the healthy bridge it will have; 0 for none.
        progress: Called after each unknown.
    """
    check_threshold(bridge, threshold)
    analysis = PowerAnalysis(bridge, threshold, baseline_surveys, POWER.surveys)
    is_place = np.array([unknown.kind in PLACES for unknown in bridge.unknowns])
    smallest, largest = np.full((2, len(is_place)), math.nan)
    rivals: list[tuple[int, ...]] = [()] * len(is_place)
    for j, unknown in enumerate(bridge.unknowns):
        if can_be_found(unknown):
            curve = _PowerCurve(analysis, j, is_place)
            smallest[j], largest[j], rivals[j] = curve.smallest(), curve.sizes[-1], curve.rivals()
        if progress:
            progress()
    healthy = analysis.probabilities(0, None, POWER.surveys)
    false_alarms = float((healthy[:, is_place] > CALLED).any(1).mean())
    return Detectability(smallest, largest, tuple(rivals), false_alarms)


class _PowerCurve:
    """The power to find and place a change in one unknown, against the change's size."""

    def __init__(self, analysis: PowerAnalysis, index: int, is_place: Mask) -> None:
        change = Change(analysis.unknowns[index])
        least = abs(analysis.unchanged[index, int(change.rises)] - change.value(0.0))
        least, largest = min(max(least, SLIGHT * change.largest), change.largest), change.largest
        steps = math.ceil(math.log(largest / least, POWER.size_ratio))
        self.sizes = np.geomspace(least, largest, steps + 1).tolist()
        self._surveys = POWER.surveys if is_place[index] else POWER.pilot_surveys
        self._index, self._others = index, is_place & (np.arange(len(is_place)) != index)
        self._probabilities = cache(
            lambda size, count: analysis.probabilities(index, change.value(size), count)
        )

    def smallest(self) -> float:
        high = next((size for size in self.sizes if self._power(size) >= RELIABLY), math.nan)
        if not high > self.sizes[0]:
            return high
        low = self.sizes[self.sizes.index(high) - 1]
        for _ in range(POWER.bisections):
            middle = (low + high) / 2
            low, high = (low, middle) if self._power(middle) >= RELIABLY else (middle, high)
        return float(np.interp(RELIABLY, [self._power(low), self._power(high)], [low, high]))

    def rivals(self) -> tuple[int, ...]:
        for size in self.sizes:
            probabilities = self._probabilities(size, POWER.pilot_surveys)
            total = probabilities.sum(1)
            if (total > CALLED).mean() >= RELIABLY:
                shares = probabilities.sum(0) / total.sum()
                likeliest = np.argsort(-shares).tolist()
                return tuple(j for j in likeliest if j != self._index and shares[j] >= RIVAL_SHARE)
        return ()

    def _power(self, size: float) -> float:
        pilot = self._share_placed(size, POWER.pilot_surveys)
        if pilot < POWER.pilot_power:
            return pilot
        return self._share_placed(size, self._surveys)

    def _share_placed(self, size: float, count: int) -> float:
        called = self._probabilities(size, count) > CALLED
        return float((called[:, self._index] & ~called[:, self._others].any(1)).mean())
