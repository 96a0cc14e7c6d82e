"""Statistics of each measurement's posterior draws."""

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.errors import InputError
from copula_vae.inference.diagnosis.inference import Answer, Posterior
from copula_vae.inference.diagnosis.pooling import FALSE_ALARMS
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.diagnosis.result import Status
from copula_vae.inference.sampling.target import moments, resample
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.kinds import LOWEST, wording_of
from copula_vae.text import listing

QUANTILES = {"q025": 0.025, "q50": 0.5, "q975": 0.975}
DESCRIBED = "mean", "sd", *QUANTILES
# Of one unknown. For a zone, `p_changed` is of a loss alone, and `p_high` of being stiffer.
STATISTICS = np.dtype([(name, float) for name in (*DESCRIBED, "p_changed", "p_high")])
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
    """The answers to the `prepared` measurements, which are filled in one at a time."""

    def __init__(self, prepared: Prepared, threshold: float) -> None:
        self.prepared = prepared
        self.bridge = bridge = prepared.table.bridge if prepared.table else prepared.bridge
        n, width = len(prepared.labels), len(bridge.unknowns)
        self.answers: dict[int, Answer] = {}  # by row
        self.statistics = np.empty((n, width), STATISTICS)
        kept = max(1, min(MAX_KEPT_DRAWS, MAX_KEPT_VALUES // (n * width)))
        self.samples = np.empty((n, kept, width), dtype=np.float32)  # equally weighted
        priors = [unknown.whole_prior for unknown in bridge.unknowns]
        self._bounds = np.array([(prior.lower, prior.upper) for prior in priors]).T
        self._least, self._most = np.array([unknown.unchanged for unknown in bridge.unknowns]).T
        self._is_zone = np.arange(width) < bridge.n_zones
        self._threshold = np.where(self._is_zone, threshold, self._least)
        concerns = [wording_of(unknown).concern for unknown in bridge.unknowns]
        self._of_bridge = np.not_equal(concerns, "monitoring")

    def add(self, row: int, posterior: Posterior, rng: np.random.Generator) -> None:
        (states, weights, answer, samples), own = posterior, self.statistics[row]
        is_even = weights.min() == weights.max()
        even = states if is_even else states.take(resample(weights, len(states), rng), axis=0)
        own["mean"], own["sd"] = moments(states, weights)
        own["q025"], own["q50"], own["q975"] = _quantiles(even)
        is_low, is_high = states < self._threshold, states > self._most
        own["p_high"] = (weights @ is_high).clip(max=1)
        own["p_changed"] = (weights @ is_low + own["p_high"] * ~self._is_zone).clip(max=1)
        if samples is None:
            samples = states.take(resample(weights, self.samples.shape[1], rng), axis=0)
        self.samples[row] = samples
        self._add_miswiring(row)

        if self.prepared.is_mixed:  # whichever of them is healthy, the others are not
            answer = answer._replace(status=Status.UNRELIABLE, p_changed=1 - FALSE_ALARMS)
        elif answer.p_changed is None:
            # A zone has changed before it reaches a threshold that the user has set low.
            is_changed = (is_low | is_high | (states < self._least)) & self._of_bridge
            answer = answer._replace(p_changed=min(weights @ is_changed.any(1), 1))
        said = answer.message, self._bound_warning(row), self.prepared.messages[row]
        self.answers[row] = answer._replace(message=" ".join(filter(None, said)))

    def at_bound(self, rows: int | slice = slice(None)) -> Mask:
        """Which unknowns have probably changed, and by as much as their priors allow."""
        (lower, upper), own = self._bounds, self.statistics[rows]
        low = (own["q025"] < lower + AT_BOUND) & (lower < self._threshold)
        high = (own["q975"] > upper - AT_BOUND) & (upper > self._most)
        return (low | high) & (own["p_changed"] > 0.5) & self._of_bridge

    def _add_miswiring(self, row: int) -> None:
        """Count in each sensor's gain the fault that was undone before sampling."""
        wiring = self.prepared.wiring
        columns = {u.name: i for i, u in enumerate(self.bridge.unknowns) if u.kind == "sensor"}
        for sensor in np.flatnonzero((wiring.p_faulty[row] > 0) | (wiring.gain[row] != 1)):
            column, gain = columns[self.bridge.sensors[sensor].label], wiring.gain[row, sensor]
            own = self.statistics[row, column]
            own["p_changed"] += wiring.p_faulty[row, sensor] * (1 - own["p_changed"])
            own["mean"], own["sd"] = gain * own["mean"], abs(gain) * own["sd"]
            own["q025"], own["q50"], own["q975"] = sorted(gain * own[name] for name in QUANTILES)
            self.samples[row, :, column] *= gain

    def _bound_warning(self, row: int) -> str:
        bridge, at_bound = self.bridge, self.at_bound(row)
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
