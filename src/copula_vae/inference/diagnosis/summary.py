"""Statistics of each measurement's posterior draws."""

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.errors import InputError
from copula_vae.inference.diagnosis.screening import Wiring
from copula_vae.inference.sampling.target import moments, resample
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.kinds import LOWEST, wording_of
from copula_vae.text import listing

QUANTILES = {"q025": 0.025, "q50": 0.5, "q975": 0.975}
MAX_KEPT_DRAWS, MAX_KEPT_VALUES = 2000, 25_000_000  # for each measurement, and 100 MB in all
AT_BOUND = 0.01  # a 95% interval that ends this near a bound is pressed against it


def check_threshold(bridge: Bridge, threshold: float) -> None:
    """Refuse a threshold of damage that no zone could pass, or that a healthy one would."""
    if not bridge.prior.lower < threshold <= 1:
        raise InputError(
            f"The threshold is {threshold:g}, but must be above the prior's lower bound of "
            f"{bridge.prior.lower:g}, and at most 1. For a loss of 10%, give 0.9."
        )


class Summary:
    """Statistics (n, unknowns) and equally weighted `samples`, filled a measurement at a time."""

    def __init__(self, bridge: Bridge, n: int, threshold: float) -> None:
        self._bridge, width = bridge, len(bridge.unknowns)
        self.statistics = {name: np.empty((n, width)) for name in ("mean", "sd", *QUANTILES)}
        # That each zone is damaged and that each other has changed; then that each zone is stiffer.
        self.p_each = np.empty((n, width + bridge.n_zones))
        self.p_any = np.empty(n)
        kept = max(1, min(MAX_KEPT_DRAWS, MAX_KEPT_VALUES // (n * width)))
        self.samples = np.empty((n, kept, width), dtype=np.float32)
        priors = [unknown.whole_prior for unknown in bridge.unknowns]
        self._bounds = np.array([(prior.lower, prior.upper) for prior in priors]).T
        self._least, self._most = np.array([unknown.unchanged for unknown in bridge.unknowns]).T
        self._threshold = np.r_[np.full(bridge.n_zones, threshold), self._least[bridge.n_zones :]]
        concerns = [wording_of(unknown).concern for unknown in bridge.unknowns]
        self._of_bridge = np.not_equal(concerns, "monitoring")
        labels = [sensor.label for sensor in bridge.sensors]
        gains = [(i, u.name) for i, u in enumerate(bridge.unknowns) if u.kind == "sensor"]
        self._gains = [(i, labels.index(name)) for i, name in gains if name in labels]

    def add(self, row: int, states: Array, weights: Array, rng: np.random.Generator) -> None:
        """Take in one measurement's draws (draws, unknowns)."""
        is_even, zones = weights.min() == weights.max(), self._bridge.n_zones
        even = states if is_even else states.take(resample(weights, len(states), rng), axis=0)
        found = *moments(states, weights), *_quantiles(even)
        for values, own in zip(self.statistics.values(), found, strict=True):
            values[row] = own
        is_low, is_high = states < self._threshold, states > self._most
        low, high = weights @ is_low, weights @ is_high
        self.p_each[row] = np.r_[low[:zones], (low + high)[zones:], high[:zones]].clip(max=1)
        # A zone has changed before it reaches a threshold that the user has set low.
        is_changed = (is_low | is_high | (states < self._least)) & self._of_bridge
        self.p_any[row] = min(weights @ is_changed.any(1), 1)
        self.samples[row] = states.take(resample(weights, self.samples.shape[1], rng), axis=0)

    def add_miswiring(self, row: int, wiring: Wiring) -> None:
        """Count in the faults that were undone before sampling."""
        for column, sensor in self._gains if wiring.p_faulty[row].any() else ():
            gain, chance = wiring.gain[row, sensor], wiring.p_faulty[row, sensor]
            self.p_each[row, column] += chance * (1 - self.p_each[row, column])
            self.samples[row, :, column] *= gain
            for name, values in self.statistics.items():
                values[row, column] *= abs(gain) if name == "sd" else gain
            low, high = self.statistics["q025"], self.statistics["q975"]
            low[row, column], high[row, column] = sorted((low[row, column], high[row, column]))

    def at_bound(self, rows: int | slice = slice(None)) -> Mask:
        """Which unknowns have probably changed, and by as much as their priors allow."""
        lower, upper = self._bounds
        low = (self.statistics["q025"][rows] < lower + AT_BOUND) & (lower < self._threshold)
        high = (self.statistics["q975"][rows] > upper - AT_BOUND) & (upper > self._most)
        return (low | high) & (self.p_each[rows, : len(lower)] > 0.5) & self._of_bridge

    def bound_warning(self, row: int) -> str:
        bridge, at_bound = self._bridge, self.at_bound(row)
        if not at_bound.any():
            return ""
        names = listing(bridge.unknowns[i].name for i in np.flatnonzero(at_bound))
        can_lower = bool(at_bound[: bridge.n_zones].any()) and bridge.prior.lower > LOWEST
        remedy = " Lower `prior: lower` in the bridge file." * can_lower
        return f"The answer for {names} is at the prior's bound, so the truth may be worse.{remedy}"


def _quantiles(states: Array) -> Array:
    """(quantiles, unknowns), of equally weighted draws (draws, unknowns), which sort far faster."""
    ranks = np.ceil(np.array(list(QUANTILES.values())) * len(states)).astype(int) - 1
    return np.sort(np.ascontiguousarray(states.T))[:, ranks].T
