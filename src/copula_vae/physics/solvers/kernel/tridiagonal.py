"""The largest eigenpairs of a positive semidefinite tridiagonal matrix, in lanes."""

from typing import Any, NamedTuple

from copula_vae.physics.solvers.kernel.lanes import (
    Lanes,
    Rows,
    inlined,
    larger,
    magnitude,
    rows,
    smaller,
    splat,
    sqrt,
    where,
)

TRIDIAGONAL_ROWS = 5  # of scratch, which `carve_tridiagonal` takes
RANGE = 1e-12  # the least eigenvalue that can be found, as a share of the trace
BISECTIONS = 22  # of that range's logarithm: to within 7e-6 of the eigenvalue
ITERATIONS = 3  # of the Rayleigh quotient, from there


class Tridiagonal(NamedTuple):
    """T, and room to work on it."""

    size: int
    diagonal: Rows
    beside: Rows  # entry i joins rows i and i + 1; the last is the norm of Lanczos's remainder
    brackets: Rows  # for each eigenvalue: low, high, and bisection's pivot and count
    inverse: Rows  # 1/pivot
    vector: Rows


@inlined
def carve_tridiagonal(size: int, scratch: Any) -> Tridiagonal:
    return Tridiagonal(
        size,
        rows(scratch[0], 1),
        rows(scratch[1], 1),
        rows(scratch[2], 4),
        rows(scratch[3], 1),
        rows(scratch[4], 1),
    )


@inlined
def bracket(t: Tridiagonal, count: int) -> None:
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
def eigenpair(t: Tridiagonal, j: int) -> tuple[Lanes, Lanes]:
    """Leaves unit eigenvector j in `vector`. Returns its eigenvalue and its residual's norm.

    The residual includes Lanczos's remainder, so it is that of the matrix which T came from.
    """
    low, high = t.brackets[j][:2]
    value, x = sqrt(low * high), t.vector
    for i in range(t.size):
        x[i] = splat(1 / (1 + i))
    for _ in range(ITERATIONS):
        _inverse_iteration(t, smaller(larger(value, low), high))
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
        t.inverse[i] = 1 / where(magnitude(pivot) < tiny, tiny, pivot)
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
