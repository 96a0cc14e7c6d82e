"""The lowest modes of a small full system by Lanczos's method, checked by a Sturm count.

With K = LDLᵀ and R = 1/√D, it works on A = RL⁻¹ML⁻ᵀR, whose largest eigenvalues are 1/ω².
"""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from copula_vae.physics.solvers.kernel.cache import compiled
from copula_vae.physics.solvers.kernel.lanes import (
    WIDTH,
    Lanes,
    Rows,
    gather,
    inlined,
    larger,
    rows,
    scatter,
    splat,
    sqrt,
    where,
)
from copula_vae.physics.solvers.kernel.launch import launch
from copula_vae.physics.solvers.kernel.panels import (
    MATRIX_ROWS,
    Vector,
    Work,
    assemble,
    carve,
    each_times,
    factorise,
    minus,
    plus,
    solve_lower,
    solve_upper,
    times,
    vector,
    weigh,
    zeros,
)
from copula_vae.physics.solvers.kernel.tridiagonal import (
    TRIDIAGONAL_ROWS,
    Tridiagonal,
    bracket,
    carve_tridiagonal,
    eigenpair,
)
from copula_vae.physics.solvers.lanczos import Packed

TOLERANCE = 1e-9  # of a residual, as a share of its eigenvalue
MIN_GAP = 1e-5  # eigenvalues closer than this share count as tied, and fail the check
EXHAUSTED = 1e-14  # a remainder below this share of A's norm is rounding: no mode is left
WORK_PER_CHUNK = 300_000  # in states × size²: about a millisecond
# Rows of scratch.
X, Y, ROOT, BASIS, VALUES, SOUND, TRIDIAGONAL = range(MATRIX_ROWS, MATRIX_ROWS + 7)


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
    scratch = TRIDIAGONAL + TRIDIAGONAL_ROWS, longest
    launch(kernel, (z, *others), WORK_PER_CHUNK / size**2, scratch)


@compiled
def _solve(
    packed: Packed, steps: int, scratch: Any, z: Any, values: Any, vectors: Any, solved: Any
) -> None:
    work, t = carve(packed, scratch), carve_tridiagonal(steps, scratch[TRIDIAGONAL:])
    size, n_modes = packed.size, values.shape[1]
    for first in range(0, len(z), WIDTH):
        assemble(packed, work, scratch, z, first)
        sound = factorise(work, splat(0)) == 0
        _tridiagonalise(packed, work, t, scratch)
        bracket(t, n_modes)
        value = splat(0)
        for j in range(n_modes):
            flexibility, residual = eigenpair(t, j)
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
        largest = larger(largest, diagonal)
        if step:
            t.diagonal[step - 1], t.beside[step - 1] = diagonal, norm
        if step == t.size:
            break
        scale = where(norm > EXHAUSTED * largest, 1 / norm, 0)
        for i in range(n):
            basis[step * n + i] = unit = times(y.quads[i], scale)
            x.quads[i] = each_times(unit, root.quads[i])
        solve_upper(work, x)
        weigh(work, x, y)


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
