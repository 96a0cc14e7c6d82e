"""What a swarm's particles say about how best to move them."""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from copula_vae.arrays import Array, Mask
from copula_vae.sampling.prior_table import PriorTable
from copula_vae.sampling.quadratic import Quadratic

Indices = NDArray[np.intp]

LARGEST_GROUP = 4  # of unknowns that switch components at once
CLEARLY_CHANGED = 3.0  # sd from the centre of an unknown's likeliest component
PAIRS_PER_UNKNOWN = 2  # among the groups to switch
SWEEPS_ALONE, EXCHANGES_PER_UNKNOWN = 2, 0.3  # in a leg of a trip, beside one sweep with response
LEAST_SHARE = 0.12  # of the offers to an unknown, for a component that no particle is in


class Guide(NamedTuple):
    """What shapes each case's trips, for n unknowns. The log likelihood is -(cᵀHc/2 + gᵀc)."""

    hessian: Array  # (cases, n, n): H
    gradient: Array  # (cases, particles, n): g
    commonest: Indices  # (cases, n): a component for each unknown
    other_share: Array  # (cases, n): how often to offer a component other than the first
    covariance: Array  # (cases, n, n): the Gaussian's with those
    groups: Indices  # (all, LARGEST_GROUP): unknowns to switch together, then -1s
    first_group: Indices  # (cases + 1,): where each case's groups start
    steps: Indices  # (cases, 4): a trip's legs, then a leg's moves of each kind


def make_guide(
    c: Array,
    quadratic: Quadratic,
    table: PriorTable,
    legs: Indices,
    rng: np.random.Generator,
) -> Guide:
    """The guide for particles c (cases, particles, n). A trip has `legs`, (cases,)."""
    (hessian, gradient), n = quadratic, c.shape[-1]
    likeliest = table.components[table.first[:-1]]
    changed = abs(c - likeliest["centre"]) > CLEARLY_CHANGED / np.sqrt(likeliest["precision"])
    can_switch = np.diff(table.first) > 1
    changed &= can_switch
    share = changed.mean(1)
    commonest = table.first[:-1] + (share > 0.5)
    precision = hessian + table.components["precision"][commonest, None] * np.eye(n)
    covariance = torch.linalg.inv_ex(torch.from_numpy(precision)).inverse.numpy()
    moves = SWEEPS_ALONE * n, n, math.ceil(EXCHANGES_PER_UNKNOWN * n)
    return Guide(
        hessian,
        np.broadcast_to(gradient, c.shape).copy(),
        commonest,
        (LEAST_SHARE + (1 - 2 * LEAST_SHARE) * share) * can_switch,
        np.ascontiguousarray(covariance + covariance.swapaxes(1, 2)) / 2,
        *_groups(changed, can_switch, rng),
        np.column_stack([legs, np.tile(moves, (len(c), 1))]),
    )


def _groups(changed: Mask, can_switch: Mask, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """Groups to switch together, from which unknowns have `changed`, (cases, particles, n).

    Where two particles differ leads from one known explanation to another. A changed unknown with
    its neighbour, or with any other, may lead to a new one.
    """
    cases, _, n = changed.shape
    if not changed.any():
        return np.empty((0, LARGEST_GROUP), np.intp), np.zeros(cases + 1, np.intp)
    size = cases, PAIRS_PER_UNKNOWN * n
    reached = changed.sum(1).cumsum(1)
    one = (rng.random(size)[..., None] * reached[:, None, -1:] >= reached[:, None]).sum(-1) % n
    hop = np.where(rng.random(size) < 0.5, rng.choice([-1, 1], size), rng.integers(n, size=size))
    each = np.eye(n, dtype=bool) & can_switch
    members = np.hstack([changed[:, 1:] ^ changed[:, :-1], each[one] ^ each[(one + hop) % n]])
    sizes = members.sum(-1)
    usable = (sizes > 1) & (sizes <= LARGEST_GROUP)
    groups = np.full((usable.sum(), LARGEST_GROUP), -1)
    groups[np.arange(LARGEST_GROUP) < sizes[usable, None]] = members[usable].nonzero()[1]
    return groups, np.pad(usable.sum(1).cumsum(), (1, 0))
