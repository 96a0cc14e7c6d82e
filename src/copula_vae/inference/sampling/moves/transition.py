"""A surrogate transition's proposal: sweeps of cheap updates, in a reversible order."""

from functools import partial

import numpy as np
from numba import njit

from copula_vae.arrays import Array
from copula_vae.inference.sampling.adaptation import LARGEST_BLOCK, Kernel
from copula_vae.inference.sampling.moves.block import block_updates
from copula_vae.inference.sampling.moves.particle import (
    FAST_MATH,
    POINT,
    Particle,
    set_gaussian,
    set_position,
    uniform,
    write_gradient,
)
from copula_vae.inference.sampling.moves.scans import marginal_scan, single_site_scan
from copula_vae.inference.sampling.prior_table import PriorTable
from copula_vae.physics.solvers.kernel.cache import compiled


def propose(c: Array, kernel: Kernel, table: PriorTable, rng: np.random.Generator) -> Array:
    """The proposal for each particle of c, (cases, particles, unknowns)."""
    n, moved = c.shape[-1], c.copy()
    particle = Particle(
        current=np.empty(n, POINT),
        proposed=np.empty(n, POINT),
        mean=np.empty(n),
        covariance=np.empty((n, n)),
        vector=np.empty(n),
        shifted=np.empty(n),
        matrices=np.empty((2, LARGEST_BLOCK, LARGEST_BLOCK + 1)),
        counter=rng.integers(2**62, size=1, dtype=np.uint64),
        first=table.first,
        components=table.components,
        densities=table.densities,
    )
    _propose(moved, kernel, particle)
    return moved


@partial(compiled, fastmath=FAST_MATH)
def _propose(c: Array, kernel: Kernel, p: Particle) -> None:
    for case in range(len(c)):
        for index in range(c.shape[1]):
            for _ in range(kernel.steps[case, 0]):
                set_position(p, c[case, index])
                _sweep(p, kernel, case, kernel.gradient[case, index])
                for i in range(len(p.current)):
                    c[case, index, i] = p.current[i].c


@njit(inline="always")
def _sweep(p: Particle, kernel: Kernel, case: int, gradient: Array) -> None:
    """A single-site scan, a marginal scan and block updates; or, as likely, the reverse."""
    hessian, p_other = kernel.hessian[case], kernel.p_other[case]
    blocks = kernel.blocks[kernel.first_block[case] : kernel.first_block[case + 1]]
    _, n_single, n_marginal, n_block = kernel.steps[case]
    backwards = uniform(p) < 0.5
    for turn in range(2):
        write_gradient(p, hessian, gradient)
        if turn == backwards:
            single_site_scan(p, hessian, p_other, n_single)
            continue
        set_gaussian(p, kernel.covariance[case], kernel.commonest[case])
        for inner in range(2):
            if inner == backwards:
                marginal_scan(p, hessian, p_other, n_marginal)
            elif len(blocks):
                block_updates(p, blocks, n_block)
