"""The gradient of a loss on the modes, at one banded solve a mode.

With Kₖ = ∂K/∂zₖ, Mₖ = ∂M/∂zₖ and g = ∂loss/∂φ, a mode adds yᵀ(Kₖ - λMₖ)φ - (gᵀφ) φᵀMₖφ/2 to
∂loss/∂zₖ. Here y = φ ∂loss/∂λ - a, and a is M-orthogonal to φ with (K - λM)a = g - Mφ(φᵀg).
"""

import math
from typing import Any

import numpy as np

from copula_vae.physics.solvers.band import BLOCKS, MASS, Band
from copula_vae.physics.solvers.kernel.lanes import WIDTH, Lanes, Rows, inlined, rows, splat
from copula_vae.physics.solvers.kernel.pencil import (
    assemble,
    block,
    carve,
    dot,
    eliminate,
    substitute,
    times,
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
    """Fills d_z (batch, parts), given what `solve` wrote and the gradients of its results."""
    work = carve(band, scratch)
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
            weigh(band, work, shape, inertia)
            stretch = _inner(band, shape, work.load)
            _add(band, work.load, 0 - stretch, inertia)
            eliminate(band, work, omega * omega * (1 + DETUNING), splat(-1))
            substitute(band, work)
            _add(band, work.solution, d_value - _inner(band, inertia, work.solution), shape)
            _accumulate(band, work.solution, shape, omega * omega, stretch, gradient)
        for lane in range(min(WIDTH, len(z) - first)):
            for k in range(z.shape[1]):
                d_z[first + lane, k] = scratch[9, k * WIDTH + lane]


@inlined
def _spread(band: Band, d_readings: Rows, g: Rows) -> None:
    """The transpose of reading the sensors."""
    for i in range(band.nodes):
        g[i] = splat(0), splat(0)
    weights = band.sensor_weights
    for s in range(len(weights)):
        e, d = int(band.sensor_node[s]), d_readings[s]
        g[e] = g[e][0] + weights[s, 0] * d, g[e][1] + weights[s, 1] * d
        g[e + 1] = g[e + 1][0] + weights[s, 2] * d, g[e + 1][1] + weights[s, 3] * d


@inlined
def _inner(band: Band, x: Rows, y: Rows) -> Lanes:
    total = splat(0)
    for i in range(band.nodes):
        total += dot(x[i], y[i])
    return total


@inlined
def _add(band: Band, y: Rows, scale: Lanes, x: Rows) -> None:
    for i in range(band.nodes):
        y[i] = y[i][0] + scale * x[i][0], y[i][1] + scale * x[i][1]


@inlined
def _accumulate(
    band: Band, y: Rows, shape: Rows, value: Lanes, stretch: Lanes, gradient: Rows
) -> None:
    """Adds one mode's share to each part's gradient, term by term. `stretch` is gᵀφ."""
    for term in range(len(band.place)):
        i, which = divmod(np.intp(band.place[term]), BLOCKS)
        matrix, across = block(band.block, term), which % 2
        share = _product(y, matrix, shape, i, across)
        if which >= MASS:
            share = 0 - value * share - 0.5 * stretch * _product(shape, matrix, shape, i, across)
        gradient[band.part[term]] += share


@inlined
def _product(x: Rows, matrix: Any, y: Rows, i: int, across: int) -> Lanes:
    """xᵀAy, where A is `matrix` on node i, or `across` to the next node and back."""
    total = dot(x[i], times(matrix, y[i + across]))
    if across:
        total += dot(y[i], times(matrix, x[i + 1]))
    return total
