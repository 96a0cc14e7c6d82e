"""The particle that is being moved: its point, its Gaussian, and its random numbers."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from copula_vae.arrays import Array
from copula_vae.sampling.guide import Indices
from copula_vae.solvers.kernel.lanes import INLINE, OPTIONS

SPREAD = 0.8  # of a proposal, Student's t with 2 degrees of freedom, in sd of what it aims at
INSET = 0.6  # how far inside a bound a proposal is centred at least, in the same sd

FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_INNER: Any = {"fastmath": FAST_MATH, "no_cpython_wrapper": True}
inlined: Any = njit(**INLINE, **_INNER)
called: Any = njit(**OPTIONS, **_INNER)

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


@called
def place_at(p: Particle, c: Array) -> None:
    """Put the particle at c, and draw each unknown's component by its density there."""
    for i in range(len(c)):
        now, total = p.now[i], 0.0
        now.c, now.component, now.density = c[i], p.first[i], 0.0
        for component in range(p.first[i], p.first[i + 1]):
            density = density_at(p, p.components[component], c[i])
            total += density
            if uniform(p) * total < density:
                now.component, now.density = component, density


@called
def write_slope(p: Particle, hessian: Array, gradient: Array) -> None:
    """Put Hc + g in `p.vector`."""
    for i in range(len(gradient)):
        p.shifted[i] = p.now[i].c
    for i in range(len(gradient)):
        slope = gradient[i]
        for k in range(len(gradient)):
            slope += hessian[i, k] * p.shifted[k]
        p.vector[i] = slope


@called
def set_gaussian(p: Particle, covariance: Array, commonest: Indices) -> None:
    """Find the particle's own Gaussian, from that of the commonest components and `write_slope`."""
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


@called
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


@inlined
def take_offer(p: Particle, i: int) -> None:
    if p.offer[i].component != p.now[i].component:
        old, new = p.components[p.now[i].component], p.components[p.offer[i].component]
        _change_stand_in(p.covariance, p.mean, i, old, new)
    p.now[i] = p.offer[i]


@inlined
def others_follow(p: Particle) -> bool:
    """Shift c by `p.vector`, if the true densities agree with their stand-ins well enough."""
    odds, gain = 1.0, 0.0
    for k in range(len(p.now)):
        now, shift = p.now[k], p.vector[k]
        own = p.components[now.component]
        p.shifted[k] = density_at(p, own, now.c + shift)
        odds *= p.shifted[k] / now.density
        gain += own.precision * shift * (now.c + shift / 2 - own.centre)
    if not uniform(p) < odds * np.exp(gain):
        return False
    for k in range(len(p.now)):
        p.now[k].c += p.vector[k]
        p.now[k].density = p.shifted[k]
    return True


@inlined
def proposal(component: Record, precision: float, pull: float) -> tuple[float, float]:
    """The centre and scale that suit exp(pull c - precision c²/2) in the component's bounds."""
    sd, centre = 1 / np.sqrt(precision), pull / precision
    beyond = max(max(component.low - centre, centre - component.high), 0.0)
    sd *= sd / (sd + beyond)  # against a bound, the density falls off as a steep exponential
    return min(max(centre, component.low + INSET * sd), component.high - INSET * sd), SPREAD * sd


@inlined
def draw_point(p: Particle, point: Record, centre: float, scale: float) -> None:
    u = uniform(p)
    point.c = centre + scale * (2 * u - 1) / np.sqrt(2 * u * (1 - u))
    point.density = density_at(p, p.components[point.component], point.c)


@inlined
def rarity(c: float, centre: float, scale: float) -> float:
    """1 / the density of `draw_point`."""
    base = 2 + ((c - centre) / scale) ** 2
    return scale * base * np.sqrt(base)


@inlined
def density_at(p: Particle, component: Record, c: float) -> float:
    """The component's weight × its density at the coordinate c."""
    value = 1 / c if component.reciprocal else c
    place = component.origin + component.cells_per_unit * value
    place = place if place > component.before else component.before  # also for NaN
    place = place if place < component.after else component.after
    stretch = value * value if component.reciprocal else 1.0
    return component.weight * p.densities[np.uint64(int(place))] * stretch


@inlined
def uniform(p: Particle) -> float:
    """By SplitMix64, which is several times faster than Numba's generator."""
    p.counter[0] += np.uint64(0x9E3779B97F4A7C15)
    x = p.counter[0]
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
