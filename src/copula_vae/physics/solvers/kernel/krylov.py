"""The lowest modes of a small full system by Lanczos's method, checked by a Sturm count.

With K = LDLᵀ and R = 1/√D, it works on A = RL⁻¹ML⁻ᵀR, whose largest eigenvalues are 1/ω².
"""

from functools import partial
from math import sqrt
from typing import Any, NamedTuple

import torch
from torch import Tensor

from copula_vae.physics.solvers.kernel.cache import compiled
from copula_vae.physics.solvers.kernel.lanes import (
    WIDTH,
    Lanes,
    Rows,
    gather,
    inlined,
    plus,
    rows,
    scatter,
    splat,
    where,
    zeros,
)
from copula_vae.physics.solvers.kernel.launch import launch
from copula_vae.physics.solvers.kernel.layouts import Packed
from copula_vae.physics.solvers.kernel.panels import (
    MATRIX_ROWS,
    Vector,
    Work,
    assemble,
    carve,
    each_times,
    factorise,
    minus,
    solve_lower,
    solve_upper,
    times,
    times_mass,
    vector,
)

TOLERANCE = 1e-9  # of a residual, as a share of its eigenvalue
MIN_GAP = 1e-5  # eigenvalues closer than this share count as tied, and fail the check
EXHAUSTED = 1e-14  # a remainder below this share of A's norm is rounding: no mode is left
WORK_PER_CHUNK = 300_000  # in states × size²: about a millisecond
RANGE = 1e-12  # the least eigenvalue that can be found, as a share of the trace
BISECTIONS = 22  # of that range's logarithm: to within 7e-6 of the eigenvalue
ITERATIONS = 3  # of the Rayleigh quotient, from there
# Rows of scratch. A `Tridiagonal` takes the last five.
X, Y, ROOT, BASIS, VALUES, SOUND, TRIDIAGONAL = range(MATRIX_ROWS, MATRIX_ROWS + 7)


class Tridiagonal(NamedTuple):
    """T = QᵀAQ, and room to work on it."""

    size: int
    diagonal: Rows
    beside: Rows  # entry i joins rows i and i + 1; the last is the norm of Lanczos's remainder
    brackets: Rows  # for each eigenvalue: low, high, and bisection's pivot and count
    inverse: Rows  # 1/pivot
    vector: Rows


def lowest_modes(
    packed: Packed, z: Tensor, n_modes: int, steps: int
) -> tuple[Tensor, Tensor, Tensor]:
    """ω² (batch, modes), mass-normalised shapes (batch, modes, size), and which rows are sound."""
    values, solved = z.new_empty(len(z), n_modes), z.new_empty(len(z), dtype=torch.bool)
    vectors = z.new_empty(*values.shape, packed.size)
    _launch(partial(_solve, packed, steps), packed, steps, z, values, vectors, solved)
    return values, vectors, solved


def responses(packed: Packed, z: Tensor, shifts: Tensor, loads: Tensor) -> Tensor:
    """(K - shift·M)⁻¹ load, for shifts (batch, modes) and loads (batch, modes, size)."""
    result = loads.clone(memory_format=torch.contiguous_format)
    _launch(partial(_respond, packed), packed, 0, z, shifts, result)
    return result


def _launch(kernel: Any, packed: Packed, steps: int, z: Tensor, *others: Tensor) -> None:
    size = len(packed.start)
    # An odd length keeps the rows from falling on the same lines of the cache.
    longest = max(4 * len(packed.stiffness), (steps + 1) * size, z.shape[1] + 1) | 1
    scratch = TRIDIAGONAL + 5, longest
    launch(kernel, (z, *others), WORK_PER_CHUNK / size**2, scratch)


@compiled
def _solve(
    packed: Packed, steps: int, scratch: Any, z: Any, values: Any, vectors: Any, solved: Any
) -> None:
    work, t = carve(packed, scratch), _carve(steps, scratch[TRIDIAGONAL:])
    size, n_modes = packed.size, values.shape[1]
    for first in range(0, len(z), WIDTH):
        assemble(packed, work, scratch, z, first)
        sound = factorise(work, splat(0)) == 0
        _tridiagonalise(packed, work, t, scratch)
        _bracket(t, n_modes)
        value = splat(0)
        for j in range(n_modes):
            flexibility, residual = _eigenpair(t, j)
            sound &= (residual < TOLERANCE * flexibility) & (flexibility * value < 1 - MIN_GAP)
            rows(scratch[VALUES], 1)[j] = value = 1 / flexibility
            _shape(work, t, scratch, sqrt(value), vector(scratch[X]))
            scatter(scratch[X], vectors[:, j * size : (j + 1) * size], first)
        # Distinct eigenvalues, and no others up to just past the last: they are the lowest.
        sound &= factorise(work, value * (1 + MIN_GAP)) == n_modes
        rows(scratch[SOUND], 1)[0] = where(sound, 1, 0)
        scatter(scratch[VALUES], values, first)
        scatter(scratch[SOUND], solved, first)


@compiled
def _respond(packed: Packed, scratch: Any, z: Any, shifts: Any, loads: Any) -> None:
    work, x = carve(packed, scratch), vector(scratch[X])
    for first in range(0, len(z), WIDTH):
        assemble(packed, work, scratch, z, first)
        gather(scratch[VALUES], shifts, first)
        for j in range(shifts.shape[1]):
            own = loads[:, j * packed.size : (j + 1) * packed.size]
            x.quads[work.panels - 1] = zeros()  # for the dofs that fill the last panel
            gather(scratch[X], own, first)
            factorise(work, rows(scratch[VALUES], 1)[j])
            solve_lower(work, x)
            for i in range(work.panels):
                x.quads[i] = each_times(x.quads[i], work.inverse.quads[i])
            solve_upper(work, x)
            scatter(scratch[X], own, first)


@inlined
def _tridiagonalise(packed: Packed, work: Work, t: Tridiagonal, scratch: Any) -> None:
    """Fills T = QᵀAQ and the rows of Q, each made orthogonal to all before it."""
    x, y, root = vector(scratch[X]), vector(scratch[Y]), vector(scratch[ROOT])
    basis, n = rows(scratch[BASIS], 4), work.panels
    for i in range(4 * n):
        root.entries[i], y.entries[i] = sqrt(work.inverse.entries[i]), splat(packed.start[i])
    largest = splat(0)
    for step in range(t.size + 1):  # y holds a load: the start, and then M times a shape
        solve_lower(work, y)
        for i in range(n):
            y.quads[i] = each_times(y.quads[i], root.quads[i])
        diagonal = splat(0)
        # The last two rows hold nearly all that is to go, and a second pass takes the rounding.
        for since in (max(step - 2, 0), 0):
            for k in range(since, step):
                overlap = _dot(y.quads, basis, k * n, n)
                for i in range(n):
                    y.quads[i] = minus(y.quads[i], basis[k * n + i], overlap)
                if k == step - 1:
                    diagonal += overlap
        norm = sqrt(_dot(y.quads, y.quads, 0, n))
        largest = max(largest, diagonal)
        if step:
            t.diagonal[step - 1], t.beside[step - 1] = diagonal, norm
        if step == t.size:
            break
        scale = where(norm > EXHAUSTED * largest, 1 / norm, 0)
        for i in range(n):
            basis[step * n + i] = unit = times(y.quads[i], scale)
            x.quads[i] = each_times(unit, root.quads[i])
        solve_upper(work, x)
        times_mass(work, x, y)


@inlined
def _dot(a: Rows, b: Rows, offset: int, quads: int) -> Lanes:
    p, q, r, s = zeros()
    for i in range(quads):
        left, right = a[i], b[offset + i]
        p, q = p + left[0] * right[0], q + left[1] * right[1]
        r, s = r + left[2] * right[2], s + left[3] * right[3]
    return (p + q) + (r + s)


@inlined
def _shape(work: Work, t: Tridiagonal, scratch: Any, omega: Lanes, x: Vector) -> None:
    """x ← ωL⁻ᵀRQᵀs, the mass-normalised shape of T's eigenvector s."""
    basis, root = rows(scratch[BASIS], 4), rows(scratch[ROOT], 4)
    for i in range(work.panels):
        total = zeros()
        for k in range(t.size):
            total = plus(total, basis[k * work.panels + i], t.vector[k])
        x.quads[i] = each_times(times(total, omega), root[i])
    solve_upper(work, x)


@inlined
def _carve(size: int, scratch: Any) -> Tridiagonal:
    return Tridiagonal(
        size,
        rows(scratch[0], 1),
        rows(scratch[1], 1),
        rows(scratch[2], 4),
        rows(scratch[3], 1),
        rows(scratch[4], 1),
    )


@inlined
def _bracket(t: Tridiagonal, count: int) -> None:
    """Brackets the `count` largest eigenvalues. They take turns, which hides each division."""
    trace = splat(0)
    for i in range(t.size):
        trace += t.diagonal[i]
    for j in range(count):
        t.brackets[j] = trace * RANGE, trace * 1.001, splat(0), splat(0)
    trial = t.inverse
    for _ in range(BISECTIONS):
        for j in range(count):
            low, high = t.brackets[j][:2]
            trial[j] = sqrt(low * high)
            t.brackets[j] = low, high, splat(1), splat(0)
        coupling = splat(0)
        for i in range(t.size):
            for j in range(count):
                low, high, pivot, above = t.brackets[j]
                pivot = t.diagonal[i] - trial[j] - coupling / pivot
                t.brackets[j] = low, high, pivot, above + where(pivot > 0, 1, 0)
            coupling = t.beside[i] * t.beside[i]
        for j in range(count):
            low, high, pivot, above = t.brackets[j]
            is_low = above > j
            low, high = where(is_low, trial[j], low), where(is_low, high, trial[j])
            t.brackets[j] = low, high, pivot, above


@inlined
def _eigenpair(t: Tridiagonal, j: int) -> tuple[Lanes, Lanes]:
    """Leaves unit eigenvector j in `vector`. Returns its eigenvalue and its residual's norm.

    The residual includes Lanczos's remainder, so it is that of the matrix which T came from.
    """
    low, high = t.brackets[j][:2]
    value, x = sqrt(low * high), t.vector
    for i in range(t.size):
        x[i] = splat(1 / (1 + i))
    for _ in range(ITERATIONS):
        _inverse_iteration(t, min(max(value, low), high))
        value = splat(0)
        for i in range(t.size):
            value += x[i] * _product(t, i)
    remainder = t.beside[t.size - 1] * x[t.size - 1]
    squares = remainder * remainder
    for i in range(t.size):
        residual = _product(t, i) - value * x[i]
        squares += residual * residual
    return value, sqrt(squares)


@inlined
def _product(t: Tridiagonal, i: int) -> Lanes:
    """Entry i of T times `vector`."""
    total = t.diagonal[i] * t.vector[i]
    if i > 0:
        total += t.beside[i - 1] * t.vector[i - 1]
    if i < t.size - 1:
        total += t.beside[i] * t.vector[i + 1]
    return total


@inlined
def _inverse_iteration(t: Tridiagonal, shift: Lanes) -> None:
    """vector ← (T - shift)⁻¹ vector, normalised.

    It eliminates from the last row, where a converged eigenvector is small and pivots are safe.
    """
    x, tiny = t.vector, shift * 1e-16
    ratio = carried = splat(0)
    for i in range(t.size - 1, -1, -1):
        pivot = t.diagonal[i] - shift - ratio * t.beside[i]
        t.inverse[i] = 1 / where(abs(pivot) < tiny, tiny, pivot)
        carried = x[i] - ratio * carried
        x[i] = carried
        ratio = t.beside[max(i - 1, 0)] * t.inverse[i]
    squares = carried = splat(0)
    for i in range(t.size):
        x[i] = (x[i] - carried) * t.inverse[i]
        carried = t.beside[i] * x[i]
        squares += x[i] * x[i]
    scale = 1 / sqrt(squares)
    for i in range(t.size):
        x[i] = x[i] * scale
