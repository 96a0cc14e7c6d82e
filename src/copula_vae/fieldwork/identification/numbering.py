"""Gives identified modes the model's numbers. The model never alters a mode's values.

A record's modes come unnumbered, with some missing and some that the model lacks. They are
compared with the model in many states, sound and badly damaged, and at many overall stiffnesses.
The state that explains most of them, most closely, gives the numbers.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from copula_vae.arrays import Indices
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.states import likely_states
from copula_vae.inference.diagnosis.matching import Matcher, MatchSettings
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac

SPARE_MODES = 3  # so that a higher mode is not passed off as one that was not excited
# With no numbers to fall back on, a frequency may be far out, but a shape must agree.
SETTINGS = MatchSettings(
    frequency_error=0.04,
    mac_error=0.04,
    max_cost=12.0,
    tail_freedom=3,
    min_mac=0.7,
    close=0.08,
    scales=tuple(np.linspace(-0.4, 0.4, 17)),
)
# A damaged state's mode takes the number of another healthy mode if that is this near in log
# frequency, and its MAC with that is this high and gains this much.
CROSSING_REACH, CROSSING_MAC, CROSSING_GAIN = 0.24, 0.9, 0.6


class Numbering:
    def __init__(self, bridge: Bridge) -> None:
        wider = bridge.with_spare_modes(SPARE_MODES)
        self._matcher = Matcher(wider, likely_states(wider), SETTINGS)
        self.healthy = self._matcher.states.frequencies[0, : bridge.n_modes]  # Hz

    def number(self, picks: Sequence[Pick], highest: float) -> dict[int, Pick]:
        """The picks by the model's modes, from 0. A mode above `highest` Hz could be an alias."""
        if not picks:
            return {}
        frequencies, shapes = map(
            np.array, zip(*((p.frequency, p.shape) for p in picks), strict=True)
        )
        match = self._matcher.match(frequencies, shapes, np.full(len(picks), -1), highest)
        numbers = self._healthy_numbers(match.state)[match.places]
        kept = np.flatnonzero((match.places >= 0) & (numbers < len(self.healthy)))
        return {int(numbers[k]): picks[k] for k in kept.tolist()}

    def _healthy_numbers(self, state: int) -> Indices:
        """The healthy mode that each of a state's modes is, where damage has made them cross."""
        frequencies, shapes, _ = self._matcher.states
        alike = mac(shapes[state][:, None], shapes[0])
        near = np.abs(np.log(frequencies[state][:, None] / frequencies[state])) < CROSSING_REACH
        crossing = np.where(near & (alike > CROSSING_MAC), CROSSING_GAIN, np.inf)
        np.fill_diagonal(crossing, 0)
        return linear_sum_assignment(crossing - alike)[1]
