"""The block-tridiagonal matrix K - σM: its assembly, and solves by block LDLᵀ.

A pair is one node's (displacement, rotation), and a block is a 2×2 matrix in row order.
"""

from typing import Any, NamedTuple

from copula_vae.physics.solvers.kernel.lanes import (
    Lanes,
    Rows,
    gather,
    inlined,
    plus,
    quad,
    rows,
    splat,
    where,
    zeros,
)
from copula_vae.physics.solvers.kernel.layouts import (
    BLOCKS,
    COUPLING,
    MASS,
    MASS_COUPLING,
    STIFFNESS,
    Band,
)

Pair = Any
Block = Any

# Keeps an exactly singular pivot finite. The band's scaling makes other pivots dwarf it.
TINY = 1e-40
UNIT_ROUNDOFF = 2.0**-53
WORK_ROWS = 6  # of scratch, which `carve` takes


class Work(NamedTuple):
    """One thread's memory."""

    z: Rows  # the parts' factors, then a 1
    blocks: Rows  # each node's blocks of K and M
    multiplier: Rows  # each node's block of Lᵀ
    load: Rows  # each node's pair of the right-hand side
    solution: Rows  # pairs


@inlined
def carve(band: Band, scratch: Any) -> Work:
    """Lays `Work` over the first rows of `scratch`, with the blocks that never change."""
    work = Work(
        rows(scratch[0], 1),
        rows(scratch[1], 4),  # and the row after it
        rows(scratch[3], 4),
        rows(scratch[4], 2),
        rows(scratch[5], 2),
    )
    for place in range(len(band.fixed)):
        work.blocks[place] = _spread(quad(band.fixed, place))
    return work


@inlined
def _spread(a: Block) -> Block:
    return splat(a[0]), splat(a[1]), splat(a[2]), splat(a[3])


@inlined
def dot(x: Pair, y: Pair) -> Lanes:
    return x[0] * y[0] + x[1] * y[1]


@inlined
def transposed(a: Block) -> Block:
    return a[0], a[2], a[1], a[3]


@inlined
def times(a: Block, x: Pair) -> Pair:
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@inlined
def plus_times(y: Pair, a: Block, x: Pair) -> Pair:
    return y[0] + a[0] * x[0] + a[1] * x[1], y[1] + a[2] * x[0] + a[3] * x[1]


@inlined
def minus_times(y: Pair, a: Block, x: Pair) -> Pair:
    return y[0] - a[0] * x[0] - a[1] * x[1], y[1] - a[2] * x[0] - a[3] * x[1]


@inlined
def assemble(band: Band, work: Work, scratch: Any, z: Any, first: int) -> None:
    """Builds K and M for the states from row `first` of z."""
    gather(scratch[0], z, first)
    work.z[z.shape[1]] = splat(1)
    for place in band.varied:
        work.blocks[place] = _spread(quad(band.fixed, place))
    for term in range(len(band.place)):
        place, factor = band.place[term], work.z[band.part[term]]
        work.blocks[place] = plus(work.blocks[place], quad(band.block, term), factor)


@inlined
def eliminate(band: Band, work: Work, shift: Lanes, scale: Lanes) -> tuple[Lanes, Lanes]:
    """The forward half of solving (K - shift·M) y = b, where b = scale · load.

    Returns the number of eigenvalues under the shift (by Sylvester's law of inertia), and bᵀy.
    """
    zero = splat(0)
    below = compliance = zero
    coupling = multiplier = zeros()
    force = (zero, zero)
    minus_shift = 0 - shift
    for i in range(band.nodes):
        at = BLOCKS * i
        pivot = plus(work.blocks[at + STIFFNESS], work.blocks[at + MASS], minus_shift)
        a, b = minus_times(pivot[:2], transposed(coupling), (multiplier[0], multiplier[2]))
        d = pivot[3] - coupling[1] * multiplier[1] - coupling[3] * multiplier[3]
        load = work.load[i]
        force = minus_times((scale * load[0], scale * load[1]), transposed(multiplier), force)

        determinant = a * d - b * b + TINY
        below += where(determinant < 0, 1, where(a < 0, 2, 0))
        reciprocal = 1 / determinant
        cross = (0 - b) * reciprocal
        inverse = (d * reciprocal, cross, cross, a * reciprocal)

        coupling = plus(work.blocks[at + COUPLING], work.blocks[at + MASS_COUPLING], minus_shift)
        left = times(inverse, (coupling[0], coupling[2]))
        right = times(inverse, (coupling[1], coupling[3]))
        multiplier = (left[0], right[0], left[1], right[1])
        # Cramer's rule for both unknowns is unstable after a nearly singular pivot, so the
        # second comes from the stronger equation.
        top, turn = abs(a) > abs(b), dot(inverse[2:], force)
        remainder = where(top, force[0] - b * turn, force[1] - d * turn)
        partial = remainder / where(top, a, b + TINY), turn
        work.multiplier[i] = multiplier
        work.solution[i] = partial
        compliance += dot(force, partial)
    return below, compliance


@inlined
def substitute(band: Band, work: Work) -> None:
    """The backward half, which leaves y in `solution`."""
    y = (splat(0), splat(0))
    for i in range(band.nodes - 1, -1, -1):
        y = minus_times(work.solution[i], work.multiplier[i], y)
        work.solution[i] = y


@inlined
def rounding(band: Band, work: Work) -> Lanes:
    """About the most that one node's rounding added to yᵀ(K - shift·M)y in the last solve.

    It is tiny unless a pivot was nearly singular, which inflates the next by its multiplier.
    """
    worst = splat(0)
    for i in range(band.nodes - 1):
        a, b, c, d = work.multiplier[i]
        y = work.solution[i + 1]
        growth = abs(a) + abs(b) + abs(c) + abs(d)
        worst = max(worst, growth * dot(y, y))
    return worst * UNIT_ROUNDOFF


@inlined
def times_mass(band: Band, work: Work, x: Rows, out: Rows) -> Lanes:
    """Writes Mx to `out`, and returns xᵀMx."""
    last = band.nodes - 1
    total = splat(0)
    here, carried = x[0], (total, total)
    for i in range(last + 1):
        after, across = x[min(i + 1, last)], work.blocks[BLOCKS * i + MASS_COUPLING]
        product = plus_times(
            plus_times(carried, work.blocks[BLOCKS * i + MASS], here), across, after
        )
        out[i] = product
        total += dot(here, product)
        here, carried = after, times(transposed(across), here)
    return total
