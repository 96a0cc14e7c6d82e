"""The moments of a weighted sample and its chances of a change, in one compiled pass."""

from functools import partial
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.solvers.kernel.cache import compiled


class Tally(NamedTuple):
    mean: Array  # (unknowns,), like the next two
    sd: Array
    p_outside: Array
    p_any: float  # that any of those that count is outside


def tally(states: Array, weights: Array, limits: Array) -> Tally:
    """Of `states` (draws, unknowns).

    `limits` (4, unknowns) are the least and the most that are inside, and the same for `p_any`.
    """
    sums = np.zeros((4, states.shape[1]))
    _sum(*(np.ascontiguousarray(each, float) for each in (states, weights, limits)), sums)
    return Tally(sums[0], np.sqrt(sums[1]), sums[2].clip(max=1), min(float(sums[3, 0]), 1))


@partial(compiled, fastmath={"contract", "reassoc"})
def _sum(states: Array, weights: Array, limits: Array, sums: Array) -> None:
    for d, weight in enumerate(weights):
        count = 0
        for i in range(states.shape[1]):
            value = states[d, i]
            sums[0, i] += weight * value
            sums[2, i] += weight * ((value < limits[0, i]) | (value > limits[1, i]))
            count += (value < limits[2, i]) | (value > limits[3, i])
        sums[3, 0] += weight * (count > 0)
    for d, weight in enumerate(weights):
        for i in range(states.shape[1]):
            sums[1, i] += weight * (states[d, i] - sums[0, i]) ** 2
