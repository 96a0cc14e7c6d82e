"""Draws of which unknowns have changed, from the patterns of a mixture of copulas."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.physics.solvers.kernel.cache import compiled


class PatternDraws(NamedTuple):
    """Most draws repeat a pattern, so each of a case's patterns is listed once."""

    which: Indices  # (cases, draws): the row of each draw's pattern
    changed: Mask  # (patterns, unknowns)
    cases: Indices  # (patterns,)
    log_prob: Array  # (patterns,)


@torch.no_grad()
def draw_patterns(
    weights: Tensor, log_odds: Tensor, count: int, rng: np.random.Generator
) -> PatternDraws:
    """From components with `weights` (cases, 1 + unknowns), as `Patterns` defines them."""
    cases, _, n = log_odds.shape
    marks = (np.arange(count) + rng.random((cases, 1))) / count
    leaders = torch.searchsorted(weights.cumsum(-1)[:, :-1].contiguous(), torch.from_numpy(marks))
    offsets = weights.log() - softplus(log_odds).sum(-1)
    most = cases * count
    found = PatternDraws(
        np.empty((cases, count), np.intp),
        np.empty((most, n), bool),
        np.empty(most, np.intp),
        np.empty(most),
    )
    given = (part.contiguous().numpy() for part in (leaders, log_odds.sigmoid(), log_odds, offsets))
    uniform = 1 - rng.random(count * n + cases, np.float32)  # a 0 would be under every rate
    tags = rng.integers(1, 2**50, size=n)
    _draw(*given, uniform, tags, np.empty((2 * count, 2), np.int64), *found)
    used = slice(found.which.max() + 1)
    return PatternDraws(found.which, found.changed[used], found.cases[used], found.log_prob[used])


@partial(compiled, fastmath={"contract", "arcp", "reassoc"})
def _draw(
    leaders: Indices,
    rates: Array,
    log_odds: Array,
    offsets: Array,
    uniform: Array,
    tags: Indices,
    table: Indices,
    which: Indices,
    changed: Mask,
    cases: Indices,
    log_prob: Array,
) -> None:
    """The sum of its `tags` tells a pattern from the others, in the hash `table` of sums and rows.

    Each case reads the `uniform` numbers from one place further on.
    """
    n, row = len(tags), 0
    for c in range(leaders.shape[0]):
        table[:, 0] = -1
        for d in range(leaders.shape[1]):
            own, chances, key = uniform[c + d * n :], rates[c, leaders[c, d]], 0
            for i in range(n):
                changed[row, i] = own[i] <= chances[i]
                key += tags[i] * changed[row, i]
            slot = key % len(table)
            while table[slot, 0] != key and table[slot, 0] >= 0:
                slot = (slot + 1) % len(table)
            if table[slot, 0] < 0:
                table[slot, 0], table[slot, 1] = key, row
                total = -np.inf if key else offsets[c, 0]
                for leader in range(n):
                    if changed[row, leader]:
                        each = offsets[c, 1 + leader]
                        for i in range(n):
                            each += changed[row, i] * log_odds[c, 1 + leader, i]
                        total = np.logaddexp(total, each)
                cases[row], log_prob[row] = c, total
                row += 1
            which[c, d] = table[slot, 1]
