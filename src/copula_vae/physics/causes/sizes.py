"""A prior, cut into cells by the size of the change.

Size is measured from no change: in flexibility for a stiffness, and else in the value itself.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.priors import Prior

STEP = 0.04  # of a prior's range: the change whose effect gives an unknown's slope
MOST_CELLS, FINE = 12, 6  # on each side of no change
SMALLEST = 0.12  # of a prior's mass: what is nearer to no change than this is one cell
WIDTH = 0.36  # a cell's sd over its width; a little more than a box's, so that the cells blend


class Sizes(NamedTuple):
    """The cells on one side of no change, from the furthest. All are (cells,)."""

    share: Array  # of the prior
    value: Array  # the median
    size: Array
    sd: Array  # of the size, with its sign


def trial_changes(bridge: Bridge, share: float = STEP) -> torch.Tensor:
    """A small change (unknowns,) in each, towards the side on which its prior has more room."""
    prior, state = bridge.joint_prior, bridge.unchanged_state
    sizes = share * (prior.upper - prior.lower)
    return torch.where(state - prior.lower >= prior.upper - state, -sizes, sizes)


@cache
def cut(
    prior: Prior, unchanged: float, is_reciprocal: bool, is_fine: bool = False, split: int = 1
) -> list[Sizes]:
    """Each cell is half as far from no change as the last, so its effects differ by little.

    For a change that the model has no error in, a cut that `is_fine` has equal cells instead.
    Otherwise each halving is `split` into so many.
    """

    def size_of(values: Array) -> Array:
        return 1 / values - 1 / unchanged if is_reciprocal else values - unchanged

    def cdf(sizes: Array) -> Array:
        values = 1 / (sizes + 1 / unchanged) if is_reciprocal else sizes + unchanged
        return prior.cdf(torch.from_numpy(values)).numpy()

    sides = []
    ends = prior.icdf(torch.tensor([1e-4, 1 - 1e-4], dtype=torch.float64)).numpy()
    for far in size_of(ends[[ends[0] < unchanged, ends[1] > unchanged]]):
        halvings = np.arange(MOST_CELLS * split) / split
        edges = far * (np.arange(FINE, 0, -1) / FINE if is_fine else 0.5**halvings)
        inside = abs(cdf(edges) - cdf(np.zeros(1)))
        edges = np.r_[edges[: 1 + (inside > SMALLEST).sum()], 0]
        reached = cdf(edges)
        shares, middles = abs(np.diff(reached)), (reached[1:] + reached[:-1]) / 2
        if (kept := shares > 1e-3).any():
            values = prior.icdf(torch.from_numpy(middles[kept])).numpy()
            sides.append(
                Sizes(shares[kept], values, size_of(values), -WIDTH * np.diff(edges)[kept])
            )
    return sides
