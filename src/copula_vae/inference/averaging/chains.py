"""Metropolis–Hastings on sets of causes and the size of the model's error (Madigan and York, 1995).

A step takes out up to two causes, and puts in up to two that the search or the chains have found
promising. It may change the root too.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.averaging.likelihood import SLIGHT, Whitened
from copula_vae.inference.averaging.search import MOST_CAUSES, NONE, Found, no_cause
from copula_vae.inference.sampling.target import resample
from copula_vae.physics.solvers.kernel.cache import compiled

CHAINS, DRAWS_PER_ESS = 32, 2
FIRST_THINNING, MOST_THINNING = 8, 1000  # steps for each draw that is kept
# Causes out, causes in, and whether the root moves. Each is as likely as its reverse.
MOVES = np.array(
    [(1, 1, 0)] * 5
    + [(0, 1, 0), (1, 0, 0), (0, 0, 1), (1, 1, 1)] * 2
    + [(0, 1, 1), (1, 0, 1), (1, 2, 0), (2, 1, 0), (2, 2, 0)]
)
NEIGHBOURS = 2.0  # on the odds that two adjoining zones have changed: damage ignores their edges
SLOTS = 2**14  # of the table from which causes are proposed
FROM_PRIOR = 0.15  # the share of proposals that ignore what has been found


class Chains(NamedTuple):
    states: Indices  # (draws, 1 + MOST_CAUSES): a root, then causes, then NONE
    ess: float
    log_evidence: float


def run_chains(survey: Whitened, found: Found, ess: float, rng: np.random.Generator) -> Chains:
    """Each round thins more than the last, which is its burn-in, until one reaches `ess`."""
    current = found.states[resample(found.weights, CHAINS, rng)]
    none = no_cause(survey, survey.misses[None])
    following = survey.survey.table.next_zone[survey.unknown.clip(min=NONE)]
    model = (
        *(survey.effects, survey.precision, survey.lengths, none.pull @ survey.effects.T),
        *(survey.mean, survey.variance, survey.log_odds, survey.squares, survey.unknown),
        *(none.log_weight, survey.roots.edges, survey.roots.chances, following),
    )
    scratch = current[0].copy(), np.empty((MOST_CAUSES + 1, MOST_CAUSES))
    prior, promise = np.exp(survey.log_odds.astype(float)), found.promise
    length, thinning = int(np.ceil(DRAWS_PER_ESS * ess / CHAINS)), FIRST_THINNING
    for is_burn_in in (True, *[False] * 8):
        chances = promise**0.7 + 1e-30
        chances = (1 - FROM_PRIOR) * chances / chances.sum() + FROM_PRIOR * prior / prior.sum()
        steps = (16, FIRST_THINNING) if is_burn_in else (length, thinning)
        states = np.empty((CHAINS, steps[0], 1 + MOST_CAUSES), np.int64)
        logs, seed = np.empty(states.shape[:2]), int(rng.integers(2**32))
        counts = np.ceil(SLOTS * chances).astype(np.int32)
        proposal = np.arange(len(counts), dtype=np.int32).repeat(counts), counts / counts.sum()
        _walk(model, *proposal, steps[1], seed, *scratch, current, states, logs)
        visits = np.bincount(states[..., 1:].ravel() + 1, minlength=1 + len(prior))[1:]
        promise = (promise + visits / logs.size) / 2
        if is_burn_in:
            continue
        reached = _ess(survey, states)
        if reached >= ess or thinning == MOST_THINNING:
            break
        wanted = thinning * (logs.size / reached - 1) / (DRAWS_PER_ESS - 1)
        thinning = int(min(np.clip(1.5 * wanted, 2 * thinning, 6 * thinning), MOST_THINNING))
    return Chains(states.reshape(logs.size, -1), reached, _log_evidence(logs))


def _ess(survey: Whitened, states: Indices) -> float:
    """The ESS, from the variance between chains of which unknowns they change."""
    chains, length, _ = states.shape
    owners = np.r_[survey.unknown.clip(min=NONE), NONE] + 1
    width = owners.max() + 2
    places = owners[states[..., 1:]]
    places = np.dstack([places, (width - 1) * survey.roots.is_unexplained[states[..., 0]]])
    places += width * np.arange(chains)[:, None, None]
    counts = np.bincount(places.ravel(), minlength=chains * width).reshape(chains, -1)
    shares = counts[:, 1:] / length
    # The constant stands for the unknowns' sizes, whose draws are independent.
    within = (shares.mean(0) * (1 - shares.mean(0))).sum() + 0.25
    return float(chains * min(within / (shares.var(0, ddof=1).sum() + 0.25 / length), length))


def _log_evidence(logs: Array) -> float:
    """By capture and recapture (George and McCulloch, 1997).

    Half of the chains list some states, and the others show what share of the posterior those are.
    """
    listed = np.unique(logs[::2].round(4))
    share = (np.isin(logs[1::2].round(4), listed).sum() + 1) / (logs[1::2].size + 1)
    return float(np.logaddexp.reduce(listed) - np.log(share))


@partial(compiled, fastmath={"contract", "arcp", "reassoc"})
def _walk(
    model: tuple[Array, ...],
    slots: Indices,
    chances: Array,
    thinning: int,
    seed: int,
    trial: Indices,
    scratch: Array,
    current: Indices,
    states: Indices,
    logs: Array,
) -> None:
    """Move each of the `current` states, and record every so many in `states` and `logs`."""
    np.random.seed(seed)  # Numba's own generator, of this thread
    unknown, roots = model[8], len(model[1])
    for chain in range(len(current)):
        state, size = current[chain], 0
        while size < MOST_CAUSES and state[1 + size] != NONE:
            size += 1
        log_weight = _log_weight(model, state, size, scratch)
        for step in range(thinning * states.shape[1]):
            out, added, is_moved = MOVES[int(np.random.random() * len(MOVES))]
            count, ratio = size, 1.0
            is_allowed = out <= size and size - out + added <= min(MOST_CAUSES, len(chances))
            for k in range(1 + size):
                trial[k] = state[k]
            if is_moved:
                near = trial[0] + (1 if np.random.random() < 0.5 else -1)
                trial[0] = near if np.random.random() < 0.7 else int(np.random.random() * roots)
                is_allowed &= 0 <= trial[0] < roots
            for _ in range(out if is_allowed else 0):
                k = 1 + int(np.random.random() * count)
                ratio *= chances[trial[k]] * count
                trial[k], count = trial[count], count - 1
            for _ in range(added if is_allowed else 0):
                cause = slots[int(np.random.random() * len(slots))]
                for k in range(1, 1 + count):
                    is_allowed &= unknown[trial[k]] != unknown[cause]
                count += 1
                trial[count] = cause
                ratio /= chances[cause] * count
            if is_allowed:
                proposed = _log_weight(model, trial, count, scratch)
                if np.random.random() < ratio * np.exp(min(proposed - log_weight, 200.0)):
                    size, log_weight = count, proposed
                    for k in range(1 + size):
                        state[k] = trial[k]
            if (step + 1) % thinning == 0:
                logs[chain, step // thinning] = log_weight
                for k in range(len(state)):
                    state[k] = state[k] if k <= size else NONE
                    states[chain, step // thinning, k] = state[k]


@partial(compiled, fastmath={"contract", "arcp", "reassoc"})
def _log_weight(model: tuple[Array, ...], state: Indices, size: int, scratch: Array) -> float:
    """Prior × likelihood of a root and `size` causes, whose t are integrated out one by one."""
    effects, precision, lengths, along, mean, variance, log_odds, squares = model[:8]
    unknown, none, edges, chances, following = model[8:]
    root, total, spreads, length = state[0], 0.0, 1.0, SLIGHT
    gram, pull = scratch[:-1], scratch[-1]
    for i in range(size):
        one = state[1 + i]
        gram[i, i], pull[i] = lengths[root, one], along[root, one]
        for j in range(i):
            other, product = state[1 + j], np.float32(0)
            for v in range(effects.shape[1]):
                product += effects[one, v] * precision[root, v] * effects[other, v]
            gram[i, j] = product
            if following[one] == unknown[other] or following[other] == unknown[one]:
                total += np.log(NEIGHBOURS)
    for i in range(size):
        one, own = state[1 + i], max(gram[i, i], 0.0)
        missed, spread = pull[i] - mean[one] * own, 1 + variance[one] * own
        step = variance[one] * missed / spread
        total += (mean[one] * (pull[i] + missed) + step * missed) / 2 + log_odds[one]
        spreads, length = spreads * spread, length + squares[one]
        for j in range(i + 1, size):
            pull[j] -= (mean[one] + step) * gram[j, i]
            for k in range(i + 1, j + 1):
                gram[j, k] -= gram[j, i] * gram[k, i] * variance[one] / spread
    low, high = edges[root]
    chance = chances[root] * (np.exp(-((low / length) ** 2)) - np.exp(-((high / length) ** 2)))
    return none[root] + total + np.log(chance / np.sqrt(spreads) + 1e-300)
