"""A second, smaller reduction for a sampler, which trusts a change's effect only in part.

The first must serve any bridge that the drawings allow, to well within the noise. This one serves
one prior, and may err by more where the change is larger. A solve costs about a third as much.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from copula_vae.physics.solvers.basis import Basis, Groups
from copula_vae.physics.solvers.dense import stacked_parts
from copula_vae.physics.solvers.domain import ParameterDomain
from copula_vae.physics.solvers.packed import PANEL
from copula_vae.physics.solvers.pencil import ritz_pairs
from copula_vae.physics.solvers.reduction import Reduction, small_system
from copula_vae.physics.solvers.snapshots import Solved, Space
from copula_vae.physics.unknowns.factors import Factors, unchanged_state
from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.physics.unknowns.unknown import Unknown

LEVELS = (0.1, 0.45, 0.85)  # quantiles of each unknown's change, in the states that it is made from
ALLOWED = 0.5  # of what the likelihood takes as noise: the worst reading's error in any of those
SMALLEST = 40  # vectors: under this, a solve is no longer most of a sampler's cost


def coarsened(
    reduction: Reduction,
    unknowns: Sequence[Unknown],
    domain: ParameterDomain,
    groups: Groups,
    share_of_effect: float,
) -> Reduction:
    """The reduction for these `unknowns` as built. `domain` has their modes and their noise."""
    if reduction.system.size <= SMALLEST:
        return reduction
    factors = Factors(unknowns)
    system = reduction.varying(factors.parts, factors.reference)
    rows = factors(_states(unknowns)).numpy()
    parts = stacked_parts(system)
    root = np.linalg.cholesky(np.tensordot(np.append(rows[0], 1), parts[0], 1))
    directions = np.linalg.inv(root).T
    space = Space(directions, *(directions.T @ each @ directions for each in parts))
    solved = Solved(rows, *ritz_pairs(space.stiffness, space.mass, rows, domain.n_modes))
    basis = Basis(solved, space, domain, system.readout, groups)

    effects = abs(np.sqrt(solved.values / solved.values[0]) - 1).max(1)
    noise = np.array([domain.noise.frequency, domain.noise.shape])
    limits = ALLOWED * np.hypot(noise, share_of_effect * effects[:, None, None])
    sizes = range(SMALLEST, min(basis.vectors.shape[1], system.size), 2 * PANEL)
    least = bisect_left(sizes, True, key=lambda n: bool((basis.errors(n, solved) < limits).all()))
    if least == len(sizes):
        return reduction
    small = small_system(factors.parts, basis.matrices(sizes[least]))
    as_drawn = small.varying(factors.parts, domain.factors.reference / factors.reference)
    return replace(reduction, system=as_drawn, domain=domain)


def _states(unknowns: Sequence[Unknown]) -> torch.Tensor:
    """The unchanged state, and then each change at each level, with all else as it usually is."""
    levels = torch.tensor(LEVELS, dtype=torch.float64)
    columns = [i for i, unknown in enumerate(unknowns) if unknown.parts]
    size, generator = (len(columns), len(levels), len(unknowns)), torch.Generator().manual_seed(0)
    usual = JointPrior([unknown.prior.components[0][1] for unknown in unknowns])
    states = usual.icdf(torch.rand(size, dtype=torch.float64, generator=generator))
    for own, i in zip(states, columns, strict=True):
        own[:, i] = unknowns[i].prior.components[-1][1].icdf(levels)
    return torch.cat([unchanged_state(unknowns)[None], states.flatten(0, 1)])
