"""The gradient of a loss on the modes, at one banded solve a mode.

With Kₖ = ∂K/∂zₖ and g = ∂loss/∂φ, a mode adds (φ ∂loss/∂λ - a)ᵀKₖφ to ∂loss/∂zₖ, where a is
M-orthogonal to φ and solves (K - λM)a = g - Mφ(φᵀg).
"""

import math
from typing import Any

from copula_vae.solvers.band import Band
from copula_vae.solvers.kernel.lanes import WIDTH, Lanes, Rows, inlined, rows, splat
from copula_vae.solvers.kernel.pencil import (
    Work,
    assemble,
    block,
    carve,
    dot,
    eliminate,
    plus_times,
    substitute,
    times,
    transposed,
    weigh,
)

DETUNING = 1e-7  # moves the shift off λ, where K - λM is singular


def differentiate(
    band: Band,
    scratch: Any,
    z: Any,
    frequencies: Any,
    d_frequencies: Any,
    d_shapes: Any,
    d_z: Any,
    vectors: Any,
) -> None:
    """Fills d_z (batch, zones), given what `solve` wrote and the gradients of its results."""
    work = carve(scratch)
    d_readings, spill = rows(scratch[6], 1), rows(scratch[7], 1)
    inertia, gradient = rows(scratch[8], 2), rows(scratch[9], 1)
    n_modes, n_sensors = d_shapes.shape[1:]
    for first in range(0, len(z), WIDTH):
        assemble(band, work, scratch, z, first)
        for k in range(z.shape[1] + 1):
            gradient[k] = splat(0)
        for j in range(n_modes):
            for lane in range(WIDTH):
                row = min(first + lane, len(z) - 1)
                scratch[7, lane] = frequencies[row, j]
                scratch[7, WIDTH + lane] = d_frequencies[row, j]
                for s in range(n_sensors):
                    scratch[6, s * WIDTH + lane] = d_shapes[row, j, s]
            omega = spill[0] * (2 * math.pi)
            d_value = spill[1] / (omega * (4 * math.pi))
            shape = rows(vectors[first // WIDTH, j], 2)

            _spread(band, d_readings, work.load)
            weigh(band, shape, inertia)
            _add(band, work.load, 0 - _inner(band, shape, work.load), inertia)
            eliminate(band, work, omega * omega * (1 + DETUNING), splat(-1))
            substitute(band, work)
            _add(band, work.solution, d_value - _inner(band, inertia, work.solution), shape)
            _accumulate(band, work, shape, gradient)
        for lane in range(min(WIDTH, len(z) - first)):
            for k in range(z.shape[1]):
                d_z[first + lane, k] = scratch[9, k * WIDTH + lane]


@inlined
def _spread(band: Band, d_readings: Rows, g: Rows) -> None:
    """The transpose of reading the sensors."""
    for i in range(len(band.zone)):
        g[i] = splat(0), splat(0)
    weights = band.sensor_weights
    for s in range(len(weights)):
        e, d = int(band.sensor_element[s]), d_readings[s]
        g[e] = g[e][0] + weights[s, 0] * d, g[e][1] + weights[s, 1] * d
        g[e + 1] = g[e + 1][0] + weights[s, 2] * d, g[e + 1][1] + weights[s, 3] * d


@inlined
def _inner(band: Band, x: Rows, y: Rows) -> Lanes:
    total = splat(0)
    for i in range(len(band.zone)):
        total += dot(x[i], y[i])
    return total


@inlined
def _add(band: Band, y: Rows, scale: Lanes, x: Rows) -> None:
    for i in range(len(band.zone)):
        y[i] = y[i][0] + scale * x[i][0], y[i][1] + scale * x[i][1]


@inlined
def _accumulate(band: Band, work: Work, shape: Rows, gradient: Rows) -> None:
    """Adds solutionᵀKₖφ to each zone's gradient, element by element."""
    for e in range(len(band.zone) - 1):
        across = block(band.across, e)
        near = plus_times(times(block(band.near, e), shape[e]), across, shape[e + 1])
        far = plus_times(times(transposed(across), shape[e]), block(band.far, e), shape[e + 1])
        gradient[band.zone[e]] += dot(work.solution[e], near) + dot(work.solution[e + 1], far)
