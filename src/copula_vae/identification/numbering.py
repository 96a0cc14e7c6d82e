"""Which of the model's modes each pick is. The model names the picks, and never moves one.

A record's modes come unnumbered, with some missing and some that the model lacks. They are
compared with the model in many states, sound and badly damaged, and at many overall stiffnesses.
The state that explains most of them, most closely, gives the numbers.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from copula_vae.arrays import Array, Indices
from copula_vae.bridge import Bridge
from copula_vae.identification.picking import Pick
from copula_vae.identification.states import likely_states
from copula_vae.observation.mac import mac

SPARE_MODES = 3  # so that a higher mode is not passed off as one that was not excited
SCALES = np.linspace(-0.4, 0.4, 17)  # logarithms of a factor on all frequencies
# What a model may miss by: all frequencies together, each one, and 1 - MAC.
SCALE_ERROR, FREQUENCY_ERROR, MAC_ERROR = 0.12, 0.04, 0.04
LEAST_MAC = 0.7
CLOSE = 0.08  # modes this near in frequency may mix their shapes
# Costs are like χ². A match costs less than the first; a shape wholly turned within the plane of
# two close modes costs the second.
MATCH, MIXING = 12.0, 1.5
# A state's mode takes another healthy mode's number if its MAC with that is above the first, and
# gains the second.
PLAINLY, CROSSED = 0.9, 0.6
SHORTLIST = 8  # of states at a scale, which are then assigned in full


class Numbering:
    def __init__(self, bridge: Bridge) -> None:
        self._n_modes, self._groups = bridge.n_modes, bridge.sensor_groups
        states = likely_states(bridge.with_spare_modes(SPARE_MODES))
        frequencies, self._shapes, self._state_costs = states
        self._log_frequencies = np.log(frequencies)
        self.healthy = frequencies[0, : bridge.n_modes]  # Hz

    def number(self, picks: Sequence[Pick], highest: float) -> dict[int, Pick]:
        """The picks by the model's modes, from 0. A mode above `highest` Hz could be an alias."""
        if not picks:
            return {}
        misses = np.log([one.frequency for one in picks])[:, None] - self._log_frequencies[:, None]
        misses = (misses - SCALES[:, None, None, None]) / FREQUENCY_ERROR
        # Student's t with three degrees of freedom: one frequency may be far out.
        costs = 4 * np.log1p(misses**2 / 3) + self._shape_costs(np.array([p.shape for p in picks]))
        gains = np.maximum(MATCH - costs, 0) * (self._log_frequencies[0] < np.log(highest))
        priors = (SCALES[:, None] / SCALE_ERROR) ** 2 + self._state_costs  # (scales, states)

        at_most = np.minimum(gains.max(-1).sum(-1), gains.max(-2).sum(-1)) - priors
        outcomes = []
        for flat in np.argsort(-at_most, axis=None)[:SHORTLIST]:
            scale, state = np.unravel_index(flat, priors.shape)
            table = gains[scale, state]  # (picks, modes)
            pairs = [p for p in zip(*linear_sum_assignment(-table), strict=True) if table[p] > 0]
            outcomes.append(
                (sum(table[p] for p in pairs) - priors[scale, state], int(state), pairs)
            )
        _, best, pairs = max(outcomes)
        numbers = self._healthy_numbers(best)
        return {int(numbers[m]): picks[k] for k, m in pairs if numbers[m] < self._n_modes}

    def _shape_costs(self, measured: Array) -> Array:
        """(states, picks, modes), on the sensors of the one type that has most readings."""
        seen = np.isfinite(measured).sum(0)
        sensors = max(([s for s in group if seen[s]] for group in self._groups), key=len)
        measured, shapes = measured[:, None, sensors], self._shapes[:, None][..., sensors]
        alone = mac(measured, shapes)
        mixed = alone + np.max([mac(measured, self._partners(shapes, s)) for s in (-1, 1)], 0)
        costs = (1 - np.minimum(mixed, 1)) / MAC_ERROR + MIXING * (1 - alone)
        telling = np.isfinite(measured).sum(-1) > 1
        return np.where(mixed < LEAST_MAC, np.inf, costs).clip(max=MATCH) * telling

    def _partners(self, shapes: Array, side: int) -> Array:
        """What the next mode on one side adds to each mode's shape; zero unless it is close."""
        other = np.roll(shapes, side, -2)
        close = np.abs(np.roll(self._log_frequencies, side, -1) - self._log_frequencies) < CLOSE
        along = (other * shapes).sum(-1) / ((shapes**2).sum(-1) + 1e-300)
        added = other - along[..., None] * shapes
        differs = (added**2).sum(-1) > MAC_ERROR * (other**2).sum(-1)
        return added * (close[:, None] & differs)[..., None]

    def _healthy_numbers(self, state: int) -> Indices:
        """The healthy mode that each of a state's modes is, where damage has made them cross."""
        alike = mac(self._shapes[state][:, None], self._shapes[0])
        apart = np.abs(self._log_frequencies[state][:, None] - self._log_frequencies[state])
        crossing = np.where((apart < 3 * CLOSE) & (alike > PLAINLY), CROSSED, np.inf)
        np.fill_diagonal(crossing, 0)
        return linear_sum_assignment(crossing - alike)[1]
