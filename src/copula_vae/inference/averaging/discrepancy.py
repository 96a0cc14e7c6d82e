"""The model's error, a²C: its settings, the prior of its size, and its directions."""

from dataclasses import dataclass

import numpy as np

from copula_vae.arrays import Array, Indices

TINY = 1e-30


@dataclass(frozen=True)
class Discrepancy:
    """These were chosen on the simulated bridges of experiments/fleet."""

    share: float = 0.5  # times the length of the causes' effects: the scale of a's Weibull(4) prior
    # The shares of C that are like other causes, like noise, and in each frequency on its own.
    mix: tuple[float, ...] = (0.75, 0.05, 0.2)
    by_mode: float = 0.7  # the share of the first and the last that follows the survey's misses
    least_unexplained: float = 4.0  # sds; a smaller change on no list is lost in the noise
    least_explained: float = 0.25  # the share of a change, in χ², that its causes must account for
    ratio: float = 1.8  # between the sizes a that are summed over


DISCREPANCY = Discrepancy()


def draw_sizes(squares: Array, rng: np.random.Generator) -> Array:
    """Draws of a from its prior, given the effects' sums of `squares`."""
    return np.asarray(DISCREPANCY.share * np.sqrt(squares) * rng.weibull(4, squares.shape))


def directions(
    typical: Array, frequencies: Array, misses: Array, block: Indices, free: float
) -> Array:
    """Rows (count, values) whose Gram matrix is C, but for its white part.

    They come from `typical` effects, and an error in each of the `frequencies`. A model errs most
    in the modes that a change moves most. So C is drawn towards each `block` (values,) by the
    share of this survey's `misses` that it holds: an empirical Bayes estimate.
    """
    (alike, _, own), squares = DISCREPANCY.mix, misses.astype(float) ** 2
    total = squares.sum()
    share = DISCREPANCY.by_mode * total / (total + free)  # slight misses say little
    parts = (alike, typical), (own, frequencies)
    rows = np.vstack([part * np.sqrt(mix / ((part**2).sum() + TINY)) for mix, part in parts])
    held, given = (np.bincount(block, each) for each in (squares, (rows**2).sum(0)))
    ratios = held / (total + TINY) * given.sum() / (given + TINY)
    return np.asarray(rows * np.sqrt(1 - share + share * ratios)[block])
