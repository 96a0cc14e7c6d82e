"""Block updates, which jump between peaks by switching several prior components at once."""

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.sampling.moves.particle import (
    Particle,
    Record,
    accept,
    called,
    centre_and_scale,
    draw_point,
    inlined,
    inverse_density,
    shift_others,
    uniform,
)


@called
def block_updates(p: Particle, blocks: Indices, steps: int) -> None:
    """Switch the components of a random block, as from a damaged zone to its neighbour."""
    inverse, system = p.matrices[0], p.matrices[1]
    for _ in range(steps):
        block = blocks[int(uniform(p) * len(blocks))]
        while block[-1] < 0:
            block = block[:-1]
        _invert_covariance(p, block, inverse)
        for i in block:
            p.proposed[i].component = _other_component(p, i)
        ratio, exponent = 1.0, 0.0
        for is_proposed in range(2):
            points = p.proposed if is_proposed else p.current
            _write_system(p, block, points, inverse, system)
            factor, power = _weight(p, block, points, system, is_proposed)
            ratio, exponent = factor / ratio, power - exponent
        if uniform(p) < ratio * np.exp(exponent):
            _write_shift(p, block, inverse)
            if shift_others(p):
                for i in block:
                    accept(p, i)


@inlined
def _other_component(p: Particle, i: int) -> int:
    other = p.first[i] + int(uniform(p) * (p.first[i + 1] - p.first[i] - 1))
    return other + (other >= p.current[i].component)


@inlined
def _invert_covariance(p: Particle, block: Indices, inverse: Array) -> None:
    """Write the inverse of the block's covariance, by Gauss-Jordan elimination."""
    size = len(block)
    for a in range(size):
        for b in range(size):
            inverse[a, b] = p.covariance[block[a], block[b]]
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
    p: Particle, block: Indices, points: Record, inverse: Array, system: Array
) -> None:
    """Write the block's precision and natural parameter, under the components of `points`."""
    size = len(block)
    for a in range(size):
        own, other = (
            p.components[p.current[block[a]].component],
            p.components[points[block[a]].component],
        )
        system[a, size] = other.precision * other.centre - own.precision * own.centre
        for b in range(size):
            system[a, b] = inverse[a, b]
            system[a, size] += inverse[a, b] * p.mean[block[b]]
        system[a, a] += other.precision - own.precision


@inlined
def _weight(
    p: Particle, block: Indices, points: Record, system: Array, draw: int
) -> tuple[float, float]:
    """The target over the proposal at the block's `points`, as a factor and an exponent.

    With `draw`, the points are drawn on the way, each given those before it.
    """
    size, factor, exponent = len(block), 1.0, 0.0
    for a in range(size - 1, 0, -1):  # leaves each row's law given the rows before it
        for row in range(a):
            share = system[row, a] / system[a, a]
            system[row, size] -= share * system[a, size]
            for b in range(a):
                system[row, b] -= share * system[a, b]
    for a in range(size):
        point, precision, natural = points[block[a]], system[a, a], system[a, size]
        exponent += natural * natural / (2 * precision)
        for b in range(a):
            natural -= system[a, b] * points[block[b]].c
        component = p.components[point.component]
        centre, scale = centre_and_scale(component, precision, natural)
        if draw:
            draw_point(p, point, centre, scale)
        factor *= point.density * inverse_density(point.c, centre, scale)
        exponent -= (precision * point.c - natural) ** 2 / (2 * precision)
        exponent += component.precision * (point.c * (point.c / 2 - component.centre))
    return factor, exponent


@inlined
def _write_shift(p: Particle, block: Indices, inverse: Array) -> None:
    """Put in `p.vector` the shift that the block's proposal gives the others' conditional mean."""
    for k in range(len(p.current)):
        p.vector[k] = 0.0
    for a in range(len(block)):
        step = 0.0
        for b in range(len(block)):
            step += inverse[a, b] * (p.proposed[block[b]].c - p.current[block[b]].c)
        for k in range(len(p.current)):
            p.vector[k] += step * p.covariance[block[a], k]
    for i in block:
        p.vector[i] = 0.0
