"""Scans of Metropolis-Hastings updates, of one unknown at a time."""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.sampling.moves.particle import (
    Particle,
    accept,
    called,
    centre_and_scale,
    draw_point,
    inlined,
    inverse_density,
    shift_others,
    uniform,
)

# Below this ratio of marginal to conditional variance, single-site updates mix an unknown well.
# A marginal update evaluates every prior, so it is then made only to switch the component.
MIN_VARIANCE_RATIO = 1.7


@called
def single_site_scan(p: Particle, hessian: Array, p_other: Array, steps: int) -> None:
    """Update each unknown in turn, with all the others fixed. `p.vector` must hold Hc + g."""
    slope, n = p.vector, len(p.current)
    i, direction = _start_scan(p)
    for _ in range(steps):
        i = _next(p, i, direction)
        before, row = p.current[i].c, hessian[i]
        _propose_component(p, i, p_other[i])
        if _propose_value(p, i, p_other[i], row[i], row[i] * before - slope[i]):
            p.current[i] = p.proposed[i]
            shift = p.current[i].c - before
            for k in range(n):
                slope[k] += shift * row[k]


@called
def marginal_scan(p: Particle, hessian: Array, p_other: Array, steps: int) -> None:
    """Update each unknown from its marginal, and shift the others by their regression on it."""
    i, direction = _start_scan(p)
    for _ in range(steps):
        i = _next(p, i, direction)
        own, column = p.components[p.current[i].component], p.covariance[i]
        _propose_component(p, i, p_other[i])
        stays = p.proposed[i].component == p.current[i].component
        if stays and column[i] * (hessian[i, i] + own.precision) < MIN_VARIANCE_RATIO:
            continue
        # The Gaussian marginal, divided by this unknown's normal prior, is its likelihood.
        natural = p.mean[i] / column[i] - own.precision * own.centre
        if _propose_value(p, i, p_other[i], 1 / column[i] - own.precision, natural):
            step = (p.proposed[i].c - p.current[i].c) / column[i]
            for k in range(len(p.current)):
                p.vector[k] = step * column[k]
            p.vector[i] = 0
            if shift_others(p):
                accept(p, i)


@inlined
def _propose_component(p: Particle, i: int, p_other: float) -> None:
    first, others, u = p.first[i], p.first[i + 1] - p.first[i] - 1, uniform(p)
    p.proposed[i].component = first + 1 + int(u / p_other * others) if u < p_other else first


@inlined
def _propose_value(p: Particle, i: int, p_other: float, precision: float, natural: float) -> bool:
    """Propose a value for unknown i under this normal likelihood, and say if it is accepted."""
    current, proposed, first = p.current[i], p.proposed[i], p.first[i]
    others = p.first[i + 1] - first - 1
    own, other = p.components[current.component], p.components[proposed.component]
    centre, scale = centre_and_scale(
        other, precision + other.precision, natural + other.precision * other.centre
    )
    draw_point(p, proposed, centre, scale)
    ratio = proposed.density * inverse_density(proposed.c, centre, scale)
    if proposed.component != current.component:
        ratio *= 1 - p_other if current.component == first else p_other / others
        ratio /= 1 - p_other if proposed.component == first else p_other / others
        centre, scale = centre_and_scale(
            own, precision + own.precision, natural + own.precision * own.centre
        )
    exponent = (proposed.c - current.c) * (natural - precision * (proposed.c + current.c) / 2)
    threshold = uniform(p) * current.density * inverse_density(current.c, centre, scale)
    return threshold < ratio * np.exp(exponent)


@inlined
def _start_scan(p: Particle) -> tuple[int, int]:
    """An unknown and a direction at random, so that a scan is as likely as its reverse."""
    return int(uniform(p) * len(p.current)), 1 if uniform(p) < 0.5 else -1


@inlined
def _next(p: Particle, i: int, direction: int) -> int:
    i += direction
    return len(p.current) - 1 if i < 0 else 0 if i == len(p.current) else i
