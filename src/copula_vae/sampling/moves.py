"""Cheap Metropolis moves on the true prior × a Gaussian likelihood, compiled.

A particle takes many of them in one *trip*, which is reversible as a whole. Each unknown is given
one component of its prior. With a normal standing in for each of those, the posterior would be
Gaussian, and that Gaussian shapes the proposals. The true densities accept or refuse them.

All that is compiled stays in this file, since Numba's cache would miss a change to another.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from copula_vae.arrays import Array
from copula_vae.sampling.guide import LARGEST_GROUP, Guide, Indices
from copula_vae.sampling.prior_table import PriorTable
from copula_vae.solvers.kernel.cache import compiled
from copula_vae.solvers.kernel.lanes import INLINE, OPTIONS

SPREAD = 0.8  # of a proposal, Student's t with 2 degrees of freedom, in sd of what it aims at
INSET = 0.6  # how far inside a bound a proposal is centred at least, in the same sd

FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_inlined: Any = njit(**INLINE, fastmath=FAST_MATH, no_cpython_wrapper=True)
_called: Any = njit(**OPTIONS, fastmath=FAST_MATH, no_cpython_wrapper=True)

Record = Any  # of a structured array, whose fields mypy cannot follow

# One unknown of a particle: its coordinate c, its component, and that one's density at c.
POINT = np.dtype([("c", float), ("component", np.intp), ("density", float)])


class Particle(NamedTuple):
    """The particle that is on its trip, with n unknowns."""

    now: Record  # (n,) of POINT, like the next
    offer: Record
    mean: Array  # (n,): the Gaussian's
    covariance: Array  # (n, n): the Gaussian's
    vector: Array  # (n,): scratch, like the next two
    shifted: Array
    block: Array
    counter: Any  # (1,): the state of its random numbers
    first: Indices  # these three are the `PriorTable`'s
    components: Record
    densities: Array


def take_trips(c: Array, guide: Guide, table: PriorTable, rng: np.random.Generator) -> Array:
    """Where one trip takes each particle of c, (cases, particles, unknowns)."""
    n, moved = c.shape[-1], c.copy()
    scratch = np.empty(n), np.empty((n, n)), np.empty(n), np.empty(n)
    block = np.empty((3, LARGEST_GROUP, LARGEST_GROUP + 1))
    counter = rng.integers(2**62, size=1, dtype=np.uint64)
    _take_trips(
        moved, guide, Particle(*np.empty((2, n), POINT), *scratch, block, counter, *table[1:])
    )
    return moved


@partial(compiled, fastmath=FAST_MATH)
def _take_trips(c: Array, guide: Guide, p: Particle) -> None:
    for case in range(len(c)):
        hessian, other_share = guide.hessian[case], guide.other_share[case]
        groups = guide.groups[guide.first_group[case] : guide.first_group[case + 1]]
        legs, alone, with_response, exchanges = guide.steps[case]
        for index in range(c.shape[1]):
            particle, gradient = c[case, index], guide.gradient[case, index]
            for _ in range(legs):
                _place(p, particle)
                backwards = _uniform(p) < 0.5  # either order of the moves is as likely
                for turn in range(2):
                    _write_slope(p, hessian, gradient)
                    if turn == backwards:
                        _sweep_alone(p, hessian, other_share, alone)
                        continue
                    _set_gaussian(p, guide.covariance[case], guide.commonest[case])
                    for inner in range(2):
                        if inner == backwards:
                            _sweep_with_response(p, other_share, with_response)
                        elif len(groups):
                            _exchange(p, groups, exchanges)
                for i in range(len(particle)):
                    particle[i] = p.now[i].c


@_called
def _sweep_alone(p: Particle, hessian: Array, other_share: Array, steps: int) -> None:
    """Redraw each unknown in turn, with all the others fixed."""
    slope, n = p.vector, len(p.now)
    i, direction = _start_sweep(p)
    for _ in range(steps):
        i = _next(p, i, direction)
        before = p.now[i].c
        pull = hessian[i, i] * before - slope[i]
        if _offer_one(p, i, other_share[i], hessian[i, i], pull):
            p.now[i] = p.offer[i]
            shift = p.now[i].c - before
            for k in range(n):
                slope[k] += shift * hessian[i, k]


@_called
def _sweep_with_response(p: Particle, other_share: Array, steps: int) -> None:
    """Redraw each unknown in turn, while all the others make up for it as best they can."""
    i, direction = _start_sweep(p)
    for _ in range(steps):
        i = _next(p, i, direction)
        own, precision = p.components[p.now[i].component], 1 / p.covariance[i, i]
        pull = precision * p.mean[i] - own.precision * own.centre
        if _offer_one(p, i, other_share[i], precision - own.precision, pull):
            push = (p.offer[i].c - p.now[i].c) * precision
            for k in range(len(p.now)):
                p.vector[k] = push * p.covariance[i, k]
            p.vector[i] = 0
            if _others_follow(p):
                _take_offer(p, i)


@_called
def _exchange(p: Particle, groups: Indices, steps: int) -> None:
    """Switch the components of a group at once, as from a damaged zone to its neighbour."""
    inverse, old, new = p.block[0], p.block[1], p.block[2]
    for _ in range(steps):
        group = groups[int(_uniform(p) * len(groups))]
        size = _invert_block(p, group, inverse)
        for a in range(size):
            i, pull = group[a], 0.0
            for b in range(size):
                old[a, b] = new[a, b] = inverse[a, b]
                pull += inverse[a, b] * p.mean[group[b]]
            p.offer[i].component = _other_component(p, i)
            own, other = p.components[p.now[i].component], p.components[p.offer[i].component]
            old[a, size] = pull
            new[a, size] = pull + other.precision * other.centre - own.precision * own.centre
            new[a, a] += other.precision - own.precision
        odds, log_odds = _weigh_group(p, group[:size], new, p.offer, draw=True)
        old_odds, old_log_odds = _weigh_group(p, group[:size], old, p.now, draw=False)
        if _uniform(p) * old_odds < odds * np.exp(log_odds - old_log_odds):
            for k in range(len(p.now)):
                p.vector[k] = 0.0
            for a in range(size):
                push = 0.0
                for b in range(size):
                    push += inverse[a, b] * (p.offer[group[b]].c - p.now[group[b]].c)
                for k in range(len(p.now)):
                    p.vector[k] += push * p.covariance[group[a], k]
            for a in range(size):
                p.vector[group[a]] = 0.0
            if _others_follow(p):
                for a in range(size):
                    _take_offer(p, group[a])


@_inlined
def _invert_block(p: Particle, group: Indices, inverse: Array) -> int:
    """Invert the group's covariance by Gauss-Jordan. Gives its size."""
    size = 0
    while size < LARGEST_GROUP and group[size] >= 0:
        size += 1
    for a in range(size):
        for b in range(size):
            inverse[a, b] = p.covariance[group[a], group[b]]
    for a in range(size):
        pivot, inverse[a, a] = 1 / inverse[a, a], 1.0
        for b in range(size):
            inverse[a, b] *= pivot
        for row in range(size):
            if row != a:
                factor, inverse[row, a] = inverse[row, a], 0.0
                for b in range(size):
                    inverse[row, b] -= factor * inverse[a, b]
    return size


@_inlined
def _weigh_group(
    p: Particle, group: Indices, system: Array, points: Record, draw: bool
) -> tuple[float, float]:
    """The target over the proposal at the group's `points`, as a factor and an exponent.

    `system` holds the Gaussian's precision, then its pull. With `draw`, the points are drawn.
    """
    size, factor, exponent = len(group), 1.0, 0.0
    for a in range(size - 1, 0, -1):  # leaves each row's law given the rows before it
        for row in range(a):
            share = system[row, a] / system[a, a]
            system[row, size] -= share * system[a, size]
            for b in range(a):
                system[row, b] -= share * system[a, b]
    for a in range(size):
        point, precision, pull = points[group[a]], system[a, a], system[a, size]
        exponent += pull * pull / (2 * precision)
        for b in range(a):
            pull -= system[a, b] * points[group[b]].c
        component = p.components[point.component]
        centre, scale = _proposal(component, precision, pull)
        if draw:
            _draw(p, point, centre, scale)
        factor *= point.density * _rarity(point.c, centre, scale)
        exponent -= (precision * point.c - pull) ** 2 / (2 * precision)
        exponent += component.precision * (point.c * (point.c / 2 - component.centre))
    return factor, exponent


@_inlined
def _offer_one(p: Particle, i: int, other_share: float, precision: float, pull: float) -> bool:
    """Offer unknown i a new point, under a likelihood exp(pull c - precision c²/2). Is it taken?"""
    now, offer, first = p.now[i], p.offer[i], p.first[i]
    others, u = p.first[i + 1] - first - 1, _uniform(p)
    offer.component = first + 1 + int(u / other_share * others) if u < other_share else first
    own, other = p.components[now.component], p.components[offer.component]
    centre, scale = _proposal(
        other, precision + other.precision, pull + other.precision * other.centre
    )
    _draw(p, offer, centre, scale)
    odds = offer.density * _rarity(offer.c, centre, scale)
    if offer.component != now.component:
        odds *= 1 - other_share if now.component == first else other_share / others
        odds /= 1 - other_share if offer.component == first else other_share / others
        centre, scale = _proposal(own, precision + own.precision, pull + own.precision * own.centre)
    gain = (offer.c - now.c) * (pull - precision * (offer.c + now.c) / 2)
    return _uniform(p) * now.density * _rarity(now.c, centre, scale) < odds * np.exp(gain)


@_inlined
def _others_follow(p: Particle) -> bool:
    """Shift c by `p.vector`, if the true densities agree with their stand-ins well enough."""
    odds, gain = 1.0, 0.0
    for k in range(len(p.now)):
        now, shift = p.now[k], p.vector[k]
        own = p.components[now.component]
        p.shifted[k] = _density(p, own, now.c + shift)
        odds *= p.shifted[k] / now.density
        gain += own.precision * shift * (now.c + shift / 2 - own.centre)
    if not _uniform(p) < odds * np.exp(gain):
        return False
    for k in range(len(p.now)):
        p.now[k].c += p.vector[k]
        p.now[k].density = p.shifted[k]
    return True


@_inlined
def _take_offer(p: Particle, i: int) -> None:
    if p.offer[i].component != p.now[i].component:
        old, new = p.components[p.now[i].component], p.components[p.offer[i].component]
        _change_stand_in(p.covariance, p.mean, i, old, new)
    p.now[i] = p.offer[i]


@_called
def _change_stand_in(covariance: Array, mean: Array, i: int, old: Record, new: Record) -> None:
    """Update the Gaussian, by the Sherman-Morrison formula."""
    more = new.precision - old.precision
    kept = 1 / (1 + more * covariance[i, i])
    push = kept * (new.precision * new.centre - old.precision * old.centre - more * mean[i])
    own = covariance[i]
    for j in range(len(mean)):
        mean[j] += push * own[j]
        if j != i:
            row, share = covariance[j], more * kept * own[j]
            for k in range(len(mean)):
                row[k] -= share * own[k]
    for k in range(len(mean)):
        own[k] *= kept


@_called
def _set_gaussian(p: Particle, covariance: Array, commonest: Indices) -> None:
    """Find the particle's own Gaussian, from that of the commonest components and its slope."""
    n = len(p.now)
    for i in range(n):
        for k in range(n):
            p.covariance[i, k] = covariance[i, k]
    for i in range(n):
        own = p.components[p.now[i].component]
        p.vector[i] += own.precision * (p.now[i].c - own.centre)
        if p.now[i].component != commonest[i]:
            _change_stand_in(p.covariance, p.mean, i, p.components[commonest[i]], own)
    for i in range(n):
        step = 0.0
        for k in range(n):
            step += p.covariance[i, k] * p.vector[k]
        p.mean[i] = p.now[i].c - step


@_called
def _write_slope(p: Particle, hessian: Array, gradient: Array) -> None:
    """Put Hc + g in `p.vector`."""
    for i in range(len(gradient)):
        p.shifted[i] = p.now[i].c
    for i in range(len(gradient)):
        slope = gradient[i]
        for k in range(len(gradient)):
            slope += hessian[i, k] * p.shifted[k]
        p.vector[i] = slope


@_called
def _place(p: Particle, c: Array) -> None:
    """Put the particle at c, and draw each unknown's component by its density there."""
    for i in range(len(c)):
        now, total = p.now[i], 0.0
        now.c, now.component, now.density = c[i], p.first[i], 0.0
        for component in range(p.first[i], p.first[i + 1]):
            density = _density(p, p.components[component], c[i])
            total += density
            if _uniform(p) * total < density:
                now.component, now.density = component, density


@_inlined
def _start_sweep(p: Particle) -> tuple[int, int]:
    """An unknown and a direction at random, so that a sweep is as likely as its reverse."""
    return int(_uniform(p) * len(p.now)), 1 if _uniform(p) < 0.5 else -1


@_inlined
def _next(p: Particle, i: int, direction: int) -> int:
    i += direction
    return len(p.now) - 1 if i < 0 else 0 if i == len(p.now) else i


@_inlined
def _other_component(p: Particle, i: int) -> int:
    other = p.first[i] + int(_uniform(p) * (p.first[i + 1] - p.first[i] - 1))
    return other + (other >= p.now[i].component)


@_inlined
def _proposal(component: Record, precision: float, pull: float) -> tuple[float, float]:
    """The centre and scale that suit exp(pull c - precision c²/2) in the component's bounds."""
    sd, centre = 1 / np.sqrt(precision), pull / precision
    beyond = max(max(component.low - centre, centre - component.high), 0.0)
    sd *= sd / (sd + beyond)  # against a bound, the density falls off as a steep exponential
    return min(max(centre, component.low + INSET * sd), component.high - INSET * sd), SPREAD * sd


@_inlined
def _draw(p: Particle, point: Record, centre: float, scale: float) -> None:
    u = _uniform(p)
    point.c = centre + scale * (2 * u - 1) / np.sqrt(2 * u * (1 - u))
    point.density = _density(p, p.components[point.component], point.c)


@_inlined
def _rarity(c: float, centre: float, scale: float) -> float:
    """1 / the density of `_draw`."""
    base = 2 + ((c - centre) / scale) ** 2
    return scale * base * np.sqrt(base)


@_inlined
def _density(p: Particle, component: Record, c: float) -> float:
    """The component's weight × its density at the coordinate c."""
    value = 1 / c if component.reciprocal else c
    place = component.origin + component.cells_per_unit * value
    place = place if place > component.before else component.before  # also for NaN
    place = place if place < component.after else component.after
    stretch = value * value if component.reciprocal else 1.0
    return component.weight * p.densities[np.uint64(int(place))] * stretch


@_inlined
def _uniform(p: Particle) -> float:
    """By SplitMix64, which is several times faster than Numba's generator."""
    p.counter[0] += np.uint64(0x9E3779B97F4A7C15)
    x = p.counter[0]
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
