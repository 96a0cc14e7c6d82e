"""The lowest modes by Rayleigh-quotient iteration, steered and checked by Sturm counts."""

import math
from typing import Any

from copula_vae.physics.solvers.band import Band
from copula_vae.physics.solvers.kernel.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Rows,
    every,
    inlined,
    larger,
    magnitude,
    rows,
    smaller,
    splat,
    sqrt,
    where,
)
from copula_vae.physics.solvers.kernel.pencil import (
    Work,
    assemble,
    carve,
    eliminate,
    rounding,
    substitute,
    weigh,
)
from copula_vae.physics.solvers.solver import PEAK_TIE

MAX_ANGLE = 4e-6  # the bound on a shape's error, in radians under the mass norm
MIN_GAP = 1e-5  # eigenvalues closer than this share count as tied, and go to the dense solver
# The residuals to stop at, as shares of the healthy gap. The second is for scenarios whose
# gap turns out to have closed.
TOLERANCES = (1e-6, 1e-11)
MAX_ITERATIONS = 40


def solve(
    band: Band, scratch: Any, z: Any, frequencies: Any, shapes: Any, solved: Any, vectors: Any
) -> None:
    """Fills frequencies (batch, modes), shapes (batch, modes, sensors) and solved (batch,).

    `vectors` (groups, modes, dofs · WIDTH) takes the whole modes, unless it has no rows.
    """
    work = carve(band, scratch)
    readings, spill = rows(scratch[6], 1), rows(scratch[7], 1)
    n_modes, n_sensors = shapes.shape[1:]
    for first in range(0, len(z), WIDTH):
        used = min(WIDTH, len(z) - first)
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
                clearance = larger(MIN_GAP * value, residual * (1 / MAX_ANGLE))
                sound &= value - previous > larger(clearance, previous_clearance)

                scale = scale * _read_sensors(band, work.solution, readings)
                spill[0], spill[1] = sqrt(value) * (0.5 / math.pi), scale
                for lane in range(used):
                    frequencies[first + lane, j] = scratch[7, lane]
                    out, lane_scale = shapes[first + lane, j], scratch[7, WIDTH + lane]
                    for s in range(n_sensors):
                        out[s] = scratch[6, s * WIDTH + lane] * lane_scale
                if len(vectors):
                    kept = rows(vectors[first // WIDTH, j], 2)
                    for i in range(band.nodes):
                        kept[i] = work.solution[i][0] * scale, work.solution[i][1] * scale
            # Distinct eigenvalues, and no others up to just past the last: they are the lowest.
            sound &= eliminate(band, work, value + clearance, splat(0))[0] == n_modes
            spill[0] = where(sound, 1, 0)
            if every(sound):
                break
        for lane in range(used):
            solved[first + lane] = scratch[7, lane] == 1


@inlined
def _extremes(counted: Any, z: Rows) -> tuple[Lanes, Lanes]:
    """The least and the greatest of 1 and the `counted` factors, which bound ω²'s change."""
    least = greatest = splat(1)
    for k in range(len(counted)):
        if counted[k]:
            least, greatest = smaller(least, z[k]), larger(greatest, z[k])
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
        scale = 1 / sqrt(weigh(band, work, work.solution, work.load))
        cosine = overlap * scale  # of the angle from the last iterate
        value = shift + cosine * scale
        residual = sqrt(magnitude(1 - cosine * cosine) + 1e-15) * scale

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
        if not every(on_course):
            _restart(band, work.load, j, on_course)
    return value, residual + rounding(band, work) * scale * scale, scale


@inlined
def _restart(band: Band, load: Rows, j: int, keep: Mask) -> None:
    """A lane that was heading for another mode has lost most of this one, so it starts anew."""
    for i in range(band.nodes):
        load[i] = (
            where(keep, load[i][0], band.restart[j, 2 * i]),
            where(keep, load[i][1], band.restart[j, 2 * i + 1]),
        )


@inlined
def _read_sensors(band: Band, shape: Rows, readings: Rows) -> Lanes:
    """Fills `readings`, and returns the sign that `solver.signed` would give them."""
    weights = band.sensor_weights
    for s in range(len(weights)):
        e = int(band.sensor_node[s])
        (a, b), (c, d) = shape[e], shape[e + 1]
        readings[s] = weights[s, 0] * a + weights[s, 1] * b + weights[s, 2] * c + weights[s, 3] * d
    peak = leader = splat(0)
    for s in band.signed_by:
        peak = larger(peak, magnitude(readings[s]))
    for n in range(len(band.signed_by) - 1, -1, -1):
        reading = readings[band.signed_by[n]]
        leader = where(magnitude(reading) < peak * (1 - PEAK_TIE), leader, reading)
    return where(leader < 0, -1, 1)
