"""Adapts the MCMC kernel's proposals to the current particles."""

import math
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.inference.sampling.prior_table import PriorTable
from copula_vae.inference.sampling.quadratic import Quadratic
from copula_vae.inference.sampling.settings import MoveSettings

LARGEST_BLOCK = 4  # of unknowns that switch components at once; it sizes the kernel's scratch


class Kernel(NamedTuple):
    """Each case's proposal parameters, for n unknowns. The surrogate is -(cᵀHc/2 + gᵀc)."""

    hessian: Array  # (cases, n, n): H
    gradient: Array  # (cases, particles, n): g
    commonest: Indices  # (cases, n): the prior component that most particles are in
    p_other: Array  # (cases, n): the probability of proposing any component but the first
    covariance: Array  # (cases, n, n): of the Gaussian approximation, with `commonest`
    blocks: Indices  # (all, LARGEST_BLOCK): unknowns to switch together, then -1s
    first_block: Indices  # (cases + 1,): where each case's blocks start
    steps: Indices  # (cases, 4): a transition's sweeps, then a sweep's updates of each kind


def adapt_kernel(
    c: Array,
    quadratic: Quadratic,
    table: PriorTable,
    sweeps: Indices,
    settings: MoveSettings,
    rng: np.random.Generator,
) -> Kernel:
    """The kernel for particles c (cases, particles, n), with `sweeps` (cases,) in a transition."""
    (hessian, gradient), n = quadratic, c.shape[-1]
    likeliest = table.components[table.first[:-1]]
    changed = abs(c - likeliest["centre"]) > settings.changed_sds / np.sqrt(likeliest["precision"])
    can_switch = np.diff(table.first) > 1
    changed &= can_switch
    share = changed.mean(1)
    commonest = table.first[:-1] + (share > 0.5)
    precision = hessian + table.components["precision"][commonest, None] * np.eye(n)
    covariance = torch.linalg.inv_ex(torch.from_numpy(precision)).inverse.numpy()
    updates = settings.single_site_scans * n, n, math.ceil(settings.block_updates_per_unknown * n)
    least = settings.min_switch_probability
    return Kernel(
        hessian,
        np.broadcast_to(gradient, c.shape).copy(),
        commonest,
        (least + (1 - 2 * least) * share) * can_switch,
        np.ascontiguousarray(covariance + covariance.swapaxes(1, 2)) / 2,
        *_blocks(changed, can_switch, settings.pairs_per_unknown * n, rng),
        np.column_stack([sweeps, np.tile(updates, (len(c), 1))]),
    )


def _blocks(
    changed: Mask, can_switch: Mask, pairs: int, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """Blocks of unknowns to switch together, given which have `changed`, (cases, particles, n).

    Switching the unknowns in which two particles differ jumps between their peaks. Random `pairs`,
    of a changed unknown and its neighbour or any other, may reach a peak that no particle is in.
    """
    cases, _, n = changed.shape
    if not changed.any():
        return np.empty((0, LARGEST_BLOCK), np.intp), np.zeros(cases + 1, np.intp)
    size = cases, pairs
    reached = changed.sum(1).cumsum(1)
    one = (rng.random(size)[..., None] * reached[:, None, -1:] >= reached[:, None]).sum(-1) % n
    hop = np.where(rng.random(size) < 0.5, rng.choice([-1, 1], size), rng.integers(n, size=size))
    each = np.eye(n, dtype=bool) & can_switch
    members = np.hstack([changed[:, 1:] ^ changed[:, :-1], each[one] ^ each[(one + hop) % n]])
    sizes = members.sum(-1)
    usable = (sizes > 1) & (sizes <= LARGEST_BLOCK)
    blocks = np.full((usable.sum(), LARGEST_BLOCK), -1)
    blocks[np.arange(LARGEST_BLOCK) < sizes[usable, None]] = members[usable].nonzero()[1]
    return blocks, np.pad(usable.sum(1).cumsum(), (1, 0))
