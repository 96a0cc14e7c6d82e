"""The move that takes a particle from one explanation to another."""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.sampling.guide import Indices
from copula_vae.sampling.moves.particle import (
    Particle,
    Record,
    called,
    draw_point,
    inlined,
    others_follow,
    proposal,
    rarity,
    take_offer,
    uniform,
)


@called
def exchange(p: Particle, groups: Indices, steps: int) -> None:
    """Switch the components of one of `groups` at once, as from a damaged zone to its neighbour."""
    inverse, system = p.block[0], p.block[1]
    for _ in range(steps):
        group = groups[int(uniform(p) * len(groups))]
        while group[-1] < 0:
            group = group[:-1]
        _invert_covariance(p, group, inverse)
        for i in group:
            p.offer[i].component = _other_component(p, i)
        odds, gain = 1.0, 0.0
        for is_offer in range(2):
            points = p.offer if is_offer else p.now
            _write_system(p, group, points, inverse, system)
            factor, exponent = _weigh(p, group, points, system, is_offer)
            odds, gain = factor / odds, exponent - gain
        if uniform(p) < odds * np.exp(gain):
            _write_response(p, group, inverse)
            if others_follow(p):
                for i in group:
                    take_offer(p, i)


@inlined
def _other_component(p: Particle, i: int) -> int:
    other = p.first[i] + int(uniform(p) * (p.first[i + 1] - p.first[i] - 1))
    return other + (other >= p.now[i].component)


@inlined
def _invert_covariance(p: Particle, group: Indices, inverse: Array) -> None:
    """Write the inverse of the group's covariance, by Gauss-Jordan elimination."""
    size = len(group)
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


@inlined
def _write_system(
    p: Particle, group: Indices, points: Record, inverse: Array, system: Array
) -> None:
    """Write the group's Gaussian with the components of `points`: its precision, then its pull."""
    size = len(group)
    for a in range(size):
        own, other = (
            p.components[p.now[group[a]].component],
            p.components[points[group[a]].component],
        )
        system[a, size] = other.precision * other.centre - own.precision * own.centre
        for b in range(size):
            system[a, b] = inverse[a, b]
            system[a, size] += inverse[a, b] * p.mean[group[b]]
        system[a, a] += other.precision - own.precision


@inlined
def _weigh(
    p: Particle, group: Indices, points: Record, system: Array, draw: int
) -> tuple[float, float]:
    """The target over the proposal at the group's `points`, as a factor and an exponent.

    With `draw`, the points are drawn on the way, each given those before it.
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
        centre, scale = proposal(component, precision, pull)
        if draw:
            draw_point(p, point, centre, scale)
        factor *= point.density * rarity(point.c, centre, scale)
        exponent -= (precision * point.c - pull) ** 2 / (2 * precision)
        exponent += component.precision * (point.c * (point.c / 2 - component.centre))
    return factor, exponent


@inlined
def _write_response(p: Particle, group: Indices, inverse: Array) -> None:
    """Put in `p.vector` how the other unknowns best make up for the group's offer."""
    for k in range(len(p.now)):
        p.vector[k] = 0.0
    for a in range(len(group)):
        push = 0.0
        for b in range(len(group)):
            push += inverse[a, b] * (p.offer[group[b]].c - p.now[group[b]].c)
        for k in range(len(p.now)):
            p.vector[k] += push * p.covariance[group[a], k]
    for i in group:
        p.vector[i] = 0.0
