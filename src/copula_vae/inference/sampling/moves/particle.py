"""The particle that is being moved: its state, Gaussian approximation and random numbers."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from copula_vae.arrays import Array, Indices
from copula_vae.physics.solvers.kernel.lanes import INLINE, OPTIONS

# Proposals are Student's t with 2 degrees of freedom. Both values are in sd of their target.
SCALE = 0.8  # under 1, since the t's tails are heavy
INSET = 0.6  # the centre's least distance inside a bound, so that most draws fall within it

FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_INNER: Any = {"fastmath": FAST_MATH, "no_cpython_wrapper": True}
inlined: Any = njit(**INLINE, **_INNER)
called: Any = njit(**OPTIONS, **_INNER)

Record = Any  # of a structured array, whose fields mypy cannot follow

# One unknown of a particle: its coordinate c, its component, and that one's density at c.
POINT = np.dtype([("c", float), ("component", np.intp), ("density", float)])


class Particle(NamedTuple):
    """One particle's working state, with n unknowns."""

    current: Record  # (n,) of POINT, like the next
    proposed: Record
    mean: Array  # (n,): of the Gaussian approximation, like the next
    covariance: Array  # (n, n)
    vector: Array  # (n,): scratch, like the next two
    shifted: Array
    matrices: Array
    counter: Any  # (1,): the state of its random numbers
    first: Indices  # these three are the `PriorTable`'s
    components: Record
    densities: Array


@called
def set_position(p: Particle, c: Array) -> None:
    """Put the particle at c, and draw each unknown's component given its value (a Gibbs step)."""
    for i in range(len(c)):
        current, total = p.current[i], 0.0
        current.c, current.component, current.density = c[i], p.first[i], 0.0
        for component in range(p.first[i], p.first[i + 1]):
            density = density_at(p, p.components[component], c[i])
            total += density
            if uniform(p) * total < density:
                current.component, current.density = component, density


@called
def write_gradient(p: Particle, hessian: Array, gradient: Array) -> None:
    """Put Hc + g in `p.vector`."""
    for i in range(len(gradient)):
        p.shifted[i] = p.current[i].c
    for i in range(len(gradient)):
        slope = gradient[i]
        for k in range(len(gradient)):
            slope += hessian[i, k] * p.shifted[k]
        p.vector[i] = slope


@called
def set_gaussian(p: Particle, covariance: Array, commonest: Indices) -> None:
    """Set the Gaussian approximation, from that of `commonest`. `p.vector` must hold Hc + g."""
    n = len(p.current)
    for i in range(n):
        for k in range(n):
            p.covariance[i, k] = covariance[i, k]
    for i in range(n):
        own = p.components[p.current[i].component]
        p.vector[i] += own.precision * (p.current[i].c - own.centre)
        if p.current[i].component != commonest[i]:
            _switch_component(p.covariance, p.mean, i, p.components[commonest[i]], own)
    for i in range(n):
        step = 0.0
        for k in range(n):
            step += p.covariance[i, k] * p.vector[k]
        p.mean[i] = p.current[i].c - step


@called
def _switch_component(covariance: Array, mean: Array, i: int, old: Record, new: Record) -> None:
    """Update the Gaussian for unknown i's new component, by the Sherman-Morrison formula."""
    more = new.precision - old.precision
    kept = 1 / (1 + more * covariance[i, i])
    step = kept * (new.precision * new.centre - old.precision * old.centre - more * mean[i])
    own = covariance[i]
    for j in range(len(mean)):
        mean[j] += step * own[j]
        if j != i:
            row, share = covariance[j], more * kept * own[j]
            for k in range(len(mean)):
                row[k] -= share * own[k]
    for k in range(len(mean)):
        own[k] *= kept


@inlined
def accept(p: Particle, i: int) -> None:
    if p.proposed[i].component != p.current[i].component:
        old, new = p.components[p.current[i].component], p.components[p.proposed[i].component]
        _switch_component(p.covariance, p.mean, i, old, new)
    p.current[i] = p.proposed[i]


@inlined
def shift_others(p: Particle) -> bool:
    """Propose to shift c by `p.vector`, and accept by the priors' ratio to their normals."""
    ratio, exponent = 1.0, 0.0
    for k in range(len(p.current)):
        current, shift = p.current[k], p.vector[k]
        own = p.components[current.component]
        p.shifted[k] = density_at(p, own, current.c + shift)
        ratio *= p.shifted[k] / current.density
        exponent += own.precision * shift * (current.c + shift / 2 - own.centre)
    if not uniform(p) < ratio * np.exp(exponent):
        return False
    for k in range(len(p.current)):
        p.current[k].c += p.vector[k]
        p.current[k].density = p.shifted[k]
    return True


@inlined
def centre_and_scale(component: Record, precision: float, natural: float) -> tuple[float, float]:
    """The t proposal for a normal that is truncated to the component's bounds."""
    sd, centre = 1 / np.sqrt(precision), natural / precision
    beyond = max(max(component.low - centre, centre - component.high), 0.0)
    sd *= sd / (sd + beyond)  # against a bound, the density falls off as a steep exponential
    return min(max(centre, component.low + INSET * sd), component.high - INSET * sd), SCALE * sd


@inlined
def draw_point(p: Particle, point: Record, centre: float, scale: float) -> None:
    u = uniform(p)
    point.c = centre + scale * (2 * u - 1) / np.sqrt(2 * u * (1 - u))
    point.density = density_at(p, p.components[point.component], point.c)


@inlined
def inverse_density(c: float, centre: float, scale: float) -> float:
    """The inverse of the t proposal's density at c."""
    base = 2 + ((c - centre) / scale) ** 2
    return scale * base * np.sqrt(base)


@inlined
def density_at(p: Particle, component: Record, c: float) -> float:
    """The component's weight × its density at the coordinate c."""
    value = 1 / c if component.reciprocal else c
    index = component.origin + component.cells_per_unit * value
    index = index if index > component.before else component.before  # also for NaN
    index = index if index < component.after else component.after
    stretch = value * value if component.reciprocal else 1.0
    return component.weight * p.densities[np.uint64(int(index))] * stretch


@inlined
def uniform(p: Particle) -> float:
    """SplitMix64 (Steele, Lea and Flood, 2014): several times faster than Numba's generator."""
    p.counter[0] += np.uint64(0x9E3779B97F4A7C15)
    x = p.counter[0]
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
