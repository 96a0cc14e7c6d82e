"""Compiled Metropolis-within-Gibbs updates on the true prior × a Gaussian surrogate likelihood.

Each unknown has a latent indicator of its prior's mixture component (George and McCulloch, 1993).
With each component replaced by a normal, the posterior has a *Gaussian approximation*, which
shapes the proposals. The true densities accept or reject them.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from copula_vae.arrays import Array, Indices
from copula_vae.inference.sampling.prior_table import CELLS, PriorTable
from copula_vae.inference.sampling.surrogate import Quadratic
from copula_vae.physics.solvers.kernel.cache import compiled
from copula_vae.physics.solvers.kernel.lanes import INLINE

# Kinds of scan over the unknowns. The last three are made of collapsed updates, which keep one
# unknown's component, switch it, or switch those of a block.
SINGLE_SITE, MARGINAL, SWITCH, BLOCK = range(4)
SWEEP = (SINGLE_SITE, MARGINAL, SWITCH, SINGLE_SITE, BLOCK)
BLOCKS_PER_UNKNOWN = 0.3  # in a scan; they are the dearest updates
P_LEAVING = 0.3  # of trying to leave the likeliest component, which mostly fails
# Below this ratio of marginal to conditional variance, single-site updates mix an unknown well.
MIN_VARIANCE_RATIO = 1.7
# Proposals are Student's t with 2 degrees of freedom. Both values are in sds of their target.
SCALE = 0.8  # under 1, since the t's tails are heavy
INSET = 0.6  # the centre's least distance inside a bound, so that most draws fall within it

FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
inlined: Any = njit(**INLINE | {"fastmath": FAST_MATH, "no_cpython_wrapper": True})


class Particle(NamedTuple):
    """The working state of the particle that is being moved. Each vector is (unknowns,)."""

    table: PriorTable
    counter: Any  # (1,): the state of its random numbers
    gaussian: Array  # (unknowns + 1, unknowns): the approximation's covariance, and then its mean
    marginal: Array  # scratch for the same, of one block
    component: Indices
    new_component: Indices  # proposed; the same as `component` outside an update
    c: Array
    density: Array  # of its component, at c
    new_c: Array  # scratch, like the next two
    new_density: Array
    drawn: Array


def propose(
    c: Array,
    surrogate: Quadratic,
    blocks: Indices,
    table: PriorTable,
    rng: np.random.Generator,
    scans: tuple[int, ...] = SWEEP,
) -> Array:
    """Where these `scans` take each particle of c, (particles, unknowns). They are reversible.

    Each row of `blocks` lists unknowns, and then -1s. The first rows have one unknown each.
    """
    n, moved, hessian = c.shape[1], c.copy(), surrogate.hessian
    gradients, likeliest = surrogate.gradient + 0 * c, table.components[table.first[:-1]]
    covariance = np.linalg.inv(hessian + np.diag(likeliest["precision"]))
    covariance = (covariance + covariance.T) / 2
    means = (likeliest["precision"] * likeliest["centre"] - gradients) @ covariance
    scratch = *np.empty((2, n + 1, n)), *np.empty((2, n), np.intp), *np.empty((5, n))
    particle = Particle(table, rng.integers(2**62, size=1, dtype=np.uint64), *scratch)
    schedule = np.array(scans), blocks, (blocks >= 0).sum(1)
    _propose(moved, particle, hessian, gradients, covariance, means, *schedule)
    return moved


@partial(compiled, fastmath=FAST_MATH)
def _propose(
    c: Array,
    p: Particle,
    hessian: Array,
    gradients: Array,
    covariance: Array,
    means: Array,
    scans: Indices,
    blocks: Indices,
    sizes: Indices,
) -> None:
    n, first = c.shape[1], p.table.first
    for index in range(len(c)):
        _start(p, c[index], covariance, means[index])
        # Every order is as likely as its reverse.
        for kind in scans[:: _direction(p)]:
            i, direction = _choose(p, n), _direction(p)
            for _ in range(int(np.ceil(BLOCKS_PER_UNKNOWN * n)) if kind == BLOCK else n):
                i += direction
                i = row = n - 1 if i < 0 else 0 if i == n else i
                if kind == SINGLE_SITE:
                    _single_site_update(p, i, hessian[i], gradients[index, i])
                    continue
                if kind == MARGINAL:
                    precision = hessian[i, i] + p.table.components[p.component[i]].precision
                    is_useful = p.gaussian[i, i] * precision > MIN_VARIANCE_RATIO
                elif kind == SWITCH:
                    is_useful = first[i + 1] > first[i] + 1
                    is_useful &= _uniform(p) < _p_tried(p, i, p.component[i])
                else:
                    is_useful, row = len(blocks) > n, n + _choose(p, len(blocks) - n)
                if is_useful:
                    block = blocks[row, : sizes[row]][:: _direction(p) if kind == BLOCK else 1]
                    _collapsed_update(p, block, kind != MARGINAL)
        for i in range(n):
            c[index, i] = p.c[i]


@inlined
def _start(p: Particle, c: Array, covariance: Array, mean: Array) -> None:
    """Put the particle at c, and draw each unknown's component given its value (a Gibbs step)."""
    n, first = len(c), p.table.first
    for i in range(n):
        p.gaussian[n, i] = mean[i]
        for k in range(n):
            p.gaussian[i, k] = covariance[i, k]
    for i in range(n):
        p.c[i], p.component[i], p.density[i], total = c[i], first[i], 0.0, 0.0
        for component in range(first[i], first[i + 1]):
            density = _density(p, component, c[i])
            total += density
            if _uniform(p) * total < density:
                p.component[i], p.density[i] = component, density
        p.new_component[i] = p.component[i]
        _switch(p, p.gaussian, n, i, first[i], p.component[i])


@inlined
def _single_site_update(p: Particle, i: int, row: Array, gradient: float) -> None:
    """Update unknown i with all others fixed. `row` is its row of the surrogate's Hessian."""
    slope = gradient
    for k in range(len(row)):
        slope += row[k] * p.c[k]
    c, ratio, exponent = _draw(p, i, p.c[i], row[i], row[i] * p.c[i] - slope)
    density = _density(p, p.component[i], c)
    if _uniform(p) * p.density[i] < density * ratio * np.exp(exponent):
        p.c[i], p.density[i] = c, density


@inlined
def _collapsed_update(p: Particle, block: Indices, switches: bool) -> None:
    """Draw the block's unknowns from their marginals, and shift the others by regression on them.

    If it `switches` their components, it jumps between peaks, as from a zone to its neighbour. The
    block is judged first, and the others only then: delayed acceptance (Christen and Fox, 2005).
    """
    for i in block[: len(block) * switches]:
        first, others = p.table.first[i], p.table.first[i + 1] - p.table.first[i] - 1
        other = first + _choose(p, others)
        p.new_component[i] = other + (other >= p.component[i])
    if _accepts_block(p, block):
        _shift_others(p, block)
    for i in block:
        p.new_component[i] = p.component[i]


@inlined
def _accepts_block(p: Particle, block: Indices) -> bool:
    """Draw each in turn, and judge them by their priors and the Gaussian's marginal."""
    size, marginal, ratio, exponent, i = len(block), p.marginal, 1.0, 0.0, block[0]
    if size == 1:
        ratio = _p_tried(p, i, p.new_component[i]) / _p_tried(p, i, p.component[i])
    for a, i in enumerate(block):
        marginal[size, a], p.new_c[a] = p.gaussian[-1, i], p.c[i]
        for b, k in enumerate(block):
            marginal[a, b] = p.gaussian[i, k]
    for a, i in enumerate(block):
        # The marginal, divided by this unknown's normal prior, is its likelihood.
        old, precision = p.table.components[p.component[i]], 1 / marginal[a, a]
        natural = precision * marginal[size, a] - old.precision * old.centre
        p.drawn[a], factor, power = _draw(p, i, p.new_c[a], precision - old.precision, natural)
        ratio *= factor
        exponent += power + _log_normal_ratio(p, i, p.new_c[a], p.drawn[a])
        _shift(p.new_c[:size], marginal[a], a, p.drawn[a])
        if a + 1 < size:
            _switch(p, marginal, size, a, p.component[i], p.new_component[i])
    for a, i in enumerate(block):
        ratio *= _density(p, p.new_component[i], p.new_c[a]) / p.density[i]
        exponent -= _log_normal_ratio(p, i, p.c[i], p.new_c[a])
    return _uniform(p) < ratio * np.exp(exponent)


@inlined
def _shift_others(p: Particle, block: Indices) -> None:
    """Follow the block's draws, and accept by the ratio of the others' priors to their normals."""
    n, ratio, exponent = len(p.c), 1.0, 0.0
    for k in range(n):
        p.new_c[k] = p.c[k]
    for a, i in enumerate(block):
        _shift(p.new_c, p.gaussian[i], i, p.drawn[a])
        _switch(p, p.gaussian, n, i, p.component[i], p.new_component[i])
    for k in range(n):
        p.new_density[k] = _density(p, p.new_component[k], p.new_c[k])
        ratio *= p.new_density[k] / p.density[k]
        exponent -= _log_normal_ratio(p, k, p.c[k], p.new_c[k])
    for i in block:  # these have been judged
        ratio /= p.new_density[i] / p.density[i]
        exponent += _log_normal_ratio(p, i, p.c[i], p.new_c[i])
    if _uniform(p) < ratio * np.exp(exponent):
        for k in range(n):
            p.c[k], p.component[k], p.density[k] = p.new_c[k], p.new_component[k], p.new_density[k]
    for i in block:  # back again, unless they were accepted
        _switch(p, p.gaussian, n, i, p.new_component[i], p.component[i])


@inlined
def _shift(c: Array, covariances: Array, i: int, value: float) -> None:
    """Set c[i] to `value`, and move the others by their regression on it."""
    step = (value - c[i]) / covariances[i]
    for k in range(len(c)):
        c[k] += step * covariances[k]


@inlined
def _switch(p: Particle, gaussian: Array, n: int, i: int, before: int, after: int) -> None:
    """Update a Gaussian of n unknowns for a new component of one, by Sherman-Morrison's formula."""
    if before == after:
        return
    old, new = p.table.components[before], p.table.components[after]
    more, own, mean = new.precision - old.precision, gaussian[i], gaussian[n]
    kept = 1 / (1 + more * own[i])
    step = kept * (new.precision * new.centre - old.precision * old.centre - more * mean[i])
    for j in range(n):
        mean[j] += step * own[j]
        if j != i:
            row, share = gaussian[j], more * kept * own[j]
            for k in range(n):
                row[k] -= share * own[k]
    for k in range(n):
        own[k] *= kept


@inlined
def _draw(
    p: Particle, i: int, before: float, precision: float, natural: float
) -> tuple[float, float, float]:
    """A value in unknown i's new component, under the likelihood exp(natural c - precision c²/2).

    With it come the ratio of the reverse proposal's density to its own, and the likelihood's log
    ratio.
    """
    centre, scale = _t_proposal(p.table.components[p.new_component[i]], precision, natural)
    u = _uniform(p)
    c = centre + scale * (2 * u - 1) / np.sqrt(2 * u * (1 - u))
    ratio = _inverse_t_density(c, centre, scale)
    if p.new_component[i] != p.component[i]:
        centre, scale = _t_proposal(p.table.components[p.component[i]], precision, natural)
    ratio /= _inverse_t_density(before, centre, scale)
    return c, ratio, (c - before) * (natural - precision * (c + before) / 2)


@inlined
def _t_proposal(component: Any, precision: float, natural: float) -> tuple[float, float]:
    """Its centre and scale, for a normal posterior that is cut to the component's bounds."""
    variance = 1 / (precision + component.precision)
    sd, centre = np.sqrt(variance), variance * (natural + component.precision * component.centre)
    beyond = max(max(component.low - centre, centre - component.high), 0.0)
    sd *= sd / (sd + beyond)  # against a bound, the density falls off as a steep exponential
    return min(max(centre, component.low + INSET * sd), component.high - INSET * sd), SCALE * sd


@inlined
def _inverse_t_density(c: float, centre: float, scale: float) -> float:
    base = 2 + ((c - centre) / scale) ** 2
    return scale * base * np.sqrt(base)


@inlined
def _density(p: Particle, index: int, c: float) -> float:
    """A component's weight × its density at the coordinate c."""
    component = p.table.components[index]
    if not component.low <= c <= component.high:
        return 0.0
    value = 1 / c if component.reciprocal else c
    cell = min(int((value - component.start) * component.cells_per_unit), CELLS - 1)
    stretch = value * value if component.reciprocal else 1.0
    return component.weight * p.table.densities[component.row, cell] * stretch


@inlined
def _log_normal_ratio(p: Particle, i: int, before: float, after: float) -> float:
    """Of unknown i's new component at `after` to its old one at `before`, both as normals."""
    old, new = p.table.components[p.component[i]], p.table.components[p.new_component[i]]
    was = old.precision * (before - old.centre) ** 2
    return (was - new.precision * (after - new.centre) ** 2) / 2


@inlined
def _p_tried(p: Particle, i: int, component: int) -> float:
    """The probability that a scan tries to switch unknown i out of this component."""
    return P_LEAVING if component == p.table.first[i] else 1.0


@inlined
def _direction(p: Particle) -> int:
    return 2 * _choose(p, 2) - 1


@inlined
def _choose(p: Particle, count: int) -> int:
    return int(_uniform(p) * count)


@inlined
def _uniform(p: Particle) -> float:
    """SplitMix64 (Steele, Lea and Flood, 2014): several times faster than Numba's generator."""
    p.counter[0] += np.uint64(0x9E3779B97F4A7C15)
    x = p.counter[0]
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
