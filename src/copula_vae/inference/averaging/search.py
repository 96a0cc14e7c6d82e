"""A beam search for the sets of causes that explain a survey, from which chains then start.

Each level adds one cause to the best sets of the last, in every possible way. The causes' sizes
are integrated out exactly, by rank-one updates.
"""

from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, single
from copula_vae.inference.averaging.likelihood import Whitened

WIDTH = 3  # sets that are kept for each size of the model's error
LEAST_SHARE = 0.02  # a level with less of the evidence is the last
MOST_CAUSES = 20
NONE = -1  # in place of a cause
FLOOR = -60.0  # a smaller log weight is as good as none, and its exponential would be slow


class Sets(NamedTuple):
    """Sets of k causes, each under one size of the model's error. All are (sets, ...)."""

    root: Indices
    members: Indices  # (sets, k): among the survey's effects
    log_weight: Array  # without the root's prior, which depends on the whole set
    pull: Array  # (sets, values): the precision times the misses that are left
    loadings: Array  # (sets, k, values): L, where that precision is the root's less LᵀL


class Found(NamedTuple):
    states: Indices  # (count, 1 + MOST_CAUSES): a root, then causes, then NONE
    weights: Array  # (count,): roughly, the posterior probability of each, with its near variants
    promise: Array  # (effects,): roughly, each cause's posterior probability


def no_cause(survey: Whitened, misses: Array) -> Sets:
    """The empty set under each root, for each of `misses` (surveys, values) in turn."""
    variances = survey.roots.variances
    pull = misses[:, None] / variances
    fits = (pull * misses[:, None]).sum(-1) + survey.roots.log_det
    root = np.tile(np.arange(len(variances)), len(misses))
    pull = pull.reshape(len(root), -1).astype(np.float32)
    none = single(np.zeros((len(root), 0, pull.shape[1])))
    return Sets(root, np.zeros((len(root), 0), int), -fits.ravel() / 2, pull, none)


def one_more(survey: Whitened, sets: Sets) -> tuple[Array, Array]:
    """The log of what each further cause multiplies a set's weight by, and the mean of its t.

    Both are (sets, effects).
    """
    along, lengths = sets.pull @ survey.effects.T, survey.lengths[sets.root]
    for loading in sets.loadings.swapaxes(0, 1):
        lengths -= (loading @ survey.effects.T) ** 2
    np.maximum(lengths, 0, out=lengths)
    missed, spread = along - survey.mean * lengths, 1 + survey.variance * lengths
    step = survey.variance * missed / spread
    gains = survey.mean * (along + missed) + step * missed - np.log(spread)
    return gains / 2 + survey.log_odds, step + survey.mean


def search(survey: Whitened) -> Found:
    sets = no_cause(survey, survey.misses[None])
    chances = survey.roots.prior(sets.root, np.zeros((len(sets.root), 1)))[:, 0]
    logs = [sets.log_weight + np.log(chances + 1e-30)]
    states, promises = [_states(sets.root, sets.members)], []
    # The causes of one unknown are together, and so are all the outliers.
    firsts = np.flatnonzero(np.diff(survey.unknown.clip(min=NONE), prepend=NONE - 1))
    group = firsts.searchsorted(np.arange(len(survey.unknown)), "right") - 1
    for _ in range(MOST_CAUSES if len(firsts) else 0):
        gains, t = one_more(survey, sets)
        for unknown in survey.unknown[sets.members].T:
            gains[survey.unknown == unknown[:, None]] = -1e30
        tops = gains.max(1)
        weights = np.exp(np.maximum(gains - tops[:, None], FLOOR))
        squares = survey.squares[sets.members].sum(1, keepdims=True) + survey.squares
        weighed = weights * survey.roots.prior(sets.root, squares)
        offsets = sets.log_weight + tops
        promises.append((offsets, weighed))

        scores = np.log(np.add.reduceat(weights, firsts, 1)) + offsets[:, None]
        rows, groups = _best_of_each_root(sets.root, scores)
        own = group == groups[:, None]
        causes = (weights[rows] * own).argmax(1)
        logs.append(np.log((weighed[rows] * own).sum(1) + 1e-30) + offsets[rows])
        log_weight = sets.log_weight[rows] + gains[rows, causes]
        sets = _extended(survey, sets, rows, causes, t[rows, causes], log_weight)
        states.append(_states(sets.root, sets.members))
        if len(logs) > 2 and logs[-1].max() < np.log(LEAST_SHARE) + np.concatenate(logs).max():
            break
    top = np.concatenate(logs).max()
    weights, found = np.exp(np.concatenate(logs) - top), np.vstack(states)
    promise = np.bincount(found[:, 1:].ravel() + 1, weights.repeat(MOST_CAUSES), 1 + len(group))[1:]
    for offsets, weighed in promises:
        promise += np.exp((offsets - top).clip(max=-FLOOR)) @ weighed
    return Found(found, weights / weights.sum(), promise / weights.sum())


def _states(root: Indices, members: Indices) -> Indices:
    states = np.full((len(root), 1 + MOST_CAUSES), NONE)
    states[:, 0], states[:, 1 : 1 + members.shape[1]] = root, members
    return states


def _best_of_each_root(root: Indices, scores: Array) -> tuple[Indices, Indices]:
    """The rows and columns of each root's highest `scores`. Every root has as many rows."""
    by_root = scores.reshape(root[-1] + 1, -1)
    best = np.argsort(-by_root, 1)[:, :WIDTH] + by_root.shape[1] * np.arange(len(by_root))[:, None]
    return np.divmod(best.ravel(), scores.shape[1])


def _extended(
    survey: Whitened, sets: Sets, rows: Indices, causes: Indices, t: Array, log_weight: Array
) -> Sets:
    """These `rows`, each with one more cause, by the Sherman–Morrison formula."""
    root, members, _, pull, loadings = Sets._make(part[rows] for part in sets)
    effects, variance = survey.effects[causes], survey.variance[causes, None]
    explained = ((loadings @ effects[..., None]) * loadings).sum(1)
    weighted = effects * survey.precision[root] - explained
    lengths = (weighted * effects).sum(1, keepdims=True).clip(min=0)
    loading = weighted * np.sqrt(variance / (1 + variance * lengths))
    loadings = np.hstack([loadings, loading[:, None]])
    return Sets(root, np.c_[members, causes], log_weight, pull - t[:, None] * weighted, loadings)
