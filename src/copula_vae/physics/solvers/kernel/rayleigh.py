"""A band's lowest modes by Rayleigh-quotient iteration, steered and checked by Sturm counts.

Their gradient is the adjoint method's, at one banded solve for each mode.
"""

from functools import partial
from math import pi, sqrt
from typing import Any

import numpy as np
import torch
from torch import Tensor

from copula_vae.physics.solvers.kernel.blocks import (
    WORK_ROWS,
    Work,
    assemble,
    carve,
    dot,
    eliminate,
    rounding,
    substitute,
    times,
    times_mass,
)
from copula_vae.physics.solvers.kernel.cache import compiled
from copula_vae.physics.solvers.kernel.lanes import (
    WIDTH,
    Lanes,
    Rows,
    every,
    gather,
    inlined,
    quad,
    rows,
    scatter,
    splat,
    where,
)
from copula_vae.physics.solvers.kernel.launch import aligned, launch
from copula_vae.physics.solvers.kernel.layouts import BLOCKS, MASS, Band
from copula_vae.physics.solvers.solver import PEAK_TIE, Modes

MAX_ANGLE = 4e-6  # the bound on a shape's error, in radians under the mass norm
MIN_GAP = 1e-5  # eigenvalues closer than this share count as tied, and go to the dense solver
# The residuals to stop at, as shares of the healthy gap. The second is for states whose
# gap turns out to have closed.
TOLERANCES = (1e-6, 1e-11)
MAX_ITERATIONS = 40
DETUNING = 1e-7  # moves the adjoint's shift off λ, where K - λM is singular
WORK_PER_CHUNK = 100_000  # in states × modes × nodes: about a millisecond
# Rows of scratch.
FREQUENCIES, D_FREQUENCIES, READINGS, MOMENTUM, RESULT, ROWS = range(WORK_ROWS, WORK_ROWS + 6)


def solve(band: Band, z: Tensor, keep_vectors: bool) -> tuple[Tensor, ...]:
    """Frequencies, shapes, which states passed the check, and the whole modes, in lanes."""
    frequencies = z.new_empty(len(z), len(band.eigenvalues))
    shapes = z.new_empty(*frequencies.shape, len(band.sensor_node))
    solved = z.new_empty(len(z), dtype=torch.bool)
    padded = len(z) + -len(z) % WIDTH
    vectors = torch.from_numpy(aligned(padded if keep_vectors else 0, band.start.size))
    _launch(_solve, band, z, frequencies, shapes, solved, vectors)
    return frequencies, shapes, solved, vectors


def differentiate(band: Band, z: Tensor, frequencies: Tensor, vectors: Tensor, d: Modes) -> Tensor:
    d_z = torch.empty_like(z)
    _launch(_differentiate, band, z, frequencies, vectors, *d, d_z)
    return d_z


def _launch(kernel: Any, band: Band, *tensors: Tensor) -> None:
    n_modes, n_parts = band.energy.shape
    longest = max(2 * BLOCKS * band.nodes, n_modes * len(band.sensor_node), n_parts)
    launch(partial(kernel, band), tensors, WORK_PER_CHUNK / (n_modes * band.nodes), (ROWS, longest))


@compiled
def _solve(
    band: Band, scratch: Any, z: Any, frequencies: Any, shapes: Any, solved: Any, vectors: Any
) -> None:
    work, n_modes, n_sensors = carve(band, scratch), len(band.eigenvalues), len(band.sensor_node)
    for first in range(0, len(z), WIDTH):
        assemble(band, work, scratch, z, first)
        softest, stiffest = _extremes(band.in_stiffness, work.z)
        lightest, heaviest = _extremes(band.in_mass, work.z)
        valid = (softest > 0) & (lightest > 0)
        softest, stiffest = softest / heaviest, stiffest / lightest

        for tolerance in TOLERANCES:
            sound = valid
            value = clearance = splat(0)
            for j in range(n_modes):
                previous, previous_clearance = value, clearance
                value, residual, scale = _iterate(band, work, j, softest, stiffest, tolerance)
                # A shape's error is at most residual / gap, so no other mode may be this near.
                clearance = max(MIN_GAP * value, residual * (1 / MAX_ANGLE))
                sound &= value - previous > max(clearance, previous_clearance)

                rows(scratch[FREQUENCIES], 1)[j] = sqrt(value) * (0.5 / pi)
                readings = rows(scratch[READINGS], 1, j * n_sensors)
                scale = _read_sensors(band, work.solution, scale, readings)
                if len(vectors):
                    kept = rows(vectors[first], 2, j * band.nodes)
                    for i in range(band.nodes):
                        kept[i] = work.solution[i][0] * scale, work.solution[i][1] * scale
            # Distinct eigenvalues, and no others up to just past the last: they are the lowest.
            sound &= eliminate(band, work, value + clearance, splat(0))[0] == n_modes
            rows(scratch[RESULT], 1)[0] = where(sound, 1, 0)
            if every(sound):
                break
        scatter(scratch[FREQUENCIES], frequencies, first)
        scatter(scratch[READINGS], shapes, first)
        scatter(scratch[RESULT], solved, first)


@inlined
def _extremes(counted: Any, z: Rows) -> tuple[Lanes, Lanes]:
    """The least and the greatest of 1 and the `counted` factors, which bound ω²'s change."""
    least = greatest = splat(1)
    for k in range(len(counted)):
        if counted[k]:
            least, greatest = min(least, z[k]), max(greatest, z[k])
    return least, greatest


@inlined
def _iterate(
    band: Band, work: Work, j: int, softest: Lanes, stiffest: Lanes, tolerance: float
) -> tuple[Lanes, Lanes, Lanes]:
    """Leaves mode j in `solution`. Returns ω², the residual's norm, and the normalising scale."""
    healthy = band.eigenvalues[j]
    low, high = softest * (0.999 * healthy), stiffest * (1.001 * healthy)
    # Parts bend in series, so their flexibilities add.
    flexibility = weight = splat(0)
    for k in range(band.energy.shape[1]):
        flexibility += band.energy[j, k] / work.z[k]
        weight += band.inertia[j, k] * work.z[k]
    shift = healthy / (flexibility * weight)
    for i in range(band.nodes):
        work.load[i] = splat(band.start[j, 2 * i]), splat(band.start[j, 2 * i + 1])
    value = residual = scale = load_scale = splat(1)
    tolerance *= max(band.gaps[j], 0.01)

    for _ in range(MAX_ITERATIONS):
        below, overlap = eliminate(band, work, shift, load_scale)
        substitute(band, work)
        scale = 1 / sqrt(times_mass(band, work, work.solution, work.load))
        cosine = overlap * scale  # of the angle from the last iterate
        value = shift + cosine * scale
        residual = sqrt(abs(1 - cosine * cosine) + 1e-15) * scale

        # The next eigenvalue above the shift is number `below`, counting from 0.
        on_course = where(cosine > 0, below, below - 1) == j
        done = on_course & (residual < tolerance * value)
        if every(done):
            break
        past = below > j
        low, high = where(past, low, shift), where(past, shift, high)
        on_course &= done | ((value > low * (1 - MIN_GAP)) & (value < high * (1 + MIN_GAP)))
        shift = where(done, shift, where(on_course, value, sqrt(low * high)))
        load_scale = where(on_course, scale, 1)
        # A lane that was heading for another mode has lost most of this one, so it starts anew.
        if not every(on_course):
            for i in range(band.nodes):
                work.load[i] = (
                    where(on_course, work.load[i][0], band.restart[j, 2 * i]),
                    where(on_course, work.load[i][1], band.restart[j, 2 * i + 1]),
                )
    return value, residual + rounding(band, work) * scale * scale, scale


@inlined
def _read_sensors(band: Band, shape: Rows, scale: Lanes, readings: Rows) -> Lanes:
    """Fills `readings`, times `scale` with the sign of `solver.signed`. Returns that factor."""
    weights = band.sensor_weights
    for s in range(len(weights)):
        e = int(band.sensor_node[s])
        (a, b), (c, d) = shape[e], shape[e + 1]
        readings[s] = weights[s, 0] * a + weights[s, 1] * b + weights[s, 2] * c + weights[s, 3] * d
    peak = leader = splat(0)
    for s in band.signed_by:
        peak = max(peak, abs(readings[s]))
    for n in range(len(band.signed_by) - 1, -1, -1):
        reading = readings[band.signed_by[n]]
        leader = where(abs(reading) < peak * (1 - PEAK_TIE), leader, reading)
    scale = scale * where(leader < 0, -1, 1)
    for s in range(len(weights)):
        readings[s] = readings[s] * scale
    return scale


@compiled
def _differentiate(
    band: Band,
    scratch: Any,
    z: Any,
    hertz: Any,
    vectors: Any,
    d_hertz: Any,
    d_shapes: Any,
    d_z: Any,
) -> None:
    """With Kₖ = ∂K/∂zₖ, Mₖ = ∂M/∂zₖ and g = ∂loss/∂φ, a mode adds yᵀ(Kₖ - λMₖ)φ - (gᵀφ) φᵀMₖφ/2.

    Here y = φ ∂loss/∂λ - a, and a is M-orthogonal to φ with (K - λM)a = g - Mφ(φᵀg).
    """
    work, n_sensors = carve(band, scratch), len(band.sensor_node)
    momentum, gradient = rows(scratch[MOMENTUM], 2), rows(scratch[RESULT], 1)
    for first in range(0, len(z), WIDTH):
        assemble(band, work, scratch, z, first)
        gather(scratch[FREQUENCIES], hertz, first)
        gather(scratch[D_FREQUENCIES], d_hertz, first)
        gather(scratch[READINGS], d_shapes, first)
        for k in range(z.shape[1]):
            gradient[k] = splat(0)
        for j in range(len(band.eigenvalues)):
            omega = rows(scratch[FREQUENCIES], 1)[j] * (2 * pi)
            d_value = rows(scratch[D_FREQUENCIES], 1)[j] / (omega * (4 * pi))
            shape = rows(vectors[first], 2, j * band.nodes)

            _spread(band, rows(scratch[READINGS], 1, j * n_sensors), work.load)
            times_mass(band, work, shape, momentum)
            stretch = _inner(band, shape, work.load)
            _add(band, work.load, 0 - stretch, momentum)
            eliminate(band, work, omega * omega * (1 + DETUNING), splat(-1))
            substitute(band, work)
            _add(band, work.solution, d_value - _inner(band, momentum, work.solution), shape)
            _accumulate(band, work.solution, shape, omega * omega, stretch, gradient)
        scatter(scratch[RESULT], d_z, first)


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
        matrix, across = quad(band.block, term), which % 2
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
