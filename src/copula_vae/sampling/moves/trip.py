"""A trip: many cheap moves in a row, in an order that makes the whole reversible."""

from functools import partial

import numpy as np
from numba import njit

from copula_vae.arrays import Array
from copula_vae.sampling.guide import LARGEST_GROUP, Guide
from copula_vae.sampling.moves.exchange import exchange
from copula_vae.sampling.moves.particle import (
    FAST_MATH,
    POINT,
    Particle,
    place_at,
    set_gaussian,
    uniform,
    write_slope,
)
from copula_vae.sampling.moves.sweeps import sweep_alone, sweep_with_response
from copula_vae.sampling.prior_table import PriorTable
from copula_vae.solvers.kernel.cache import compiled


def take_trips(c: Array, guide: Guide, table: PriorTable, rng: np.random.Generator) -> Array:
    """Where one trip takes each particle of c, (cases, particles, unknowns)."""
    n, moved = c.shape[-1], c.copy()
    particle = Particle(
        now=np.empty(n, POINT),
        offer=np.empty(n, POINT),
        mean=np.empty(n),
        covariance=np.empty((n, n)),
        vector=np.empty(n),
        shifted=np.empty(n),
        block=np.empty((2, LARGEST_GROUP, LARGEST_GROUP + 1)),
        counter=rng.integers(2**62, size=1, dtype=np.uint64),
        first=table.first,
        components=table.components,
        densities=table.densities,
    )
    _take_trips(moved, guide, particle)
    return moved


@partial(compiled, fastmath=FAST_MATH)
def _take_trips(c: Array, guide: Guide, p: Particle) -> None:
    for case in range(len(c)):
        for index in range(c.shape[1]):
            for _ in range(guide.steps[case, 0]):
                place_at(p, c[case, index])
                _take_leg(p, guide, case, guide.gradient[case, index])
                for i in range(len(p.now)):
                    c[case, index, i] = p.now[i].c


@njit(inline="always")
def _take_leg(p: Particle, guide: Guide, case: int, gradient: Array) -> None:
    """Sweep alone, sweep with response, and exchange; or, as likely, the reverse."""
    hessian, other_share = guide.hessian[case], guide.other_share[case]
    groups = guide.groups[guide.first_group[case] : guide.first_group[case + 1]]
    _, alone, with_response, exchanges = guide.steps[case]
    backwards = uniform(p) < 0.5
    for turn in range(2):
        write_slope(p, hessian, gradient)
        if turn == backwards:
            sweep_alone(p, hessian, other_share, alone)
            continue
        set_gaussian(p, guide.covariance[case], guide.commonest[case])
        for inner in range(2):
            if inner == backwards:
                sweep_with_response(p, hessian, other_share, with_response)
            elif len(groups):
                exchange(p, groups, exchanges)
