"""Small full matrices in lanes: assembly, LDLᵀ, solves and products.

A symmetric matrix is kept as panels of four rows, each up to and including its diagonal block.
A column of a panel is a quad, a tuple of four Lanes, so inner loops keep four sums in registers.
"""

from typing import Any, NamedTuple

from copula_vae.physics.solvers.kernel.lanes import (
    Lanes,
    Quad,
    Rows,
    gather,
    inlined,
    plus,
    quad,
    rows,
    splat,
    where,
    zeros,
)
from copula_vae.physics.solvers.kernel.layouts import Packed

MATRIX_ROWS = 6  # of scratch, which `carve` takes


class Vector(NamedTuple):
    """Two views of the same memory."""

    quads: Rows
    entries: Rows


class Work(NamedTuple):
    """One group of states."""

    panels: int
    is_lumped: bool
    z: Rows  # the parts' factors, then a 1
    stiffness: Rows  # quads
    mass: Rows  # quads; of the diagonal alone if `is_lumped`
    lower: Vector  # L, below its unit diagonal
    inverse: Vector  # 1/D
    scaled: Vector  # one panel of LD


@inlined
def vector(memory: Any) -> Vector:
    return Vector(rows(memory, 4), rows(memory, 1))


@inlined
def carve(packed: Packed, scratch: Any) -> Work:
    return Work(
        len(packed.start) // 4,
        packed.is_lumped,
        rows(scratch[0], 1),
        rows(scratch[1], 4),
        rows(scratch[2], 4),
        vector(scratch[3]),
        vector(scratch[4]),
        vector(scratch[5]),
    )


@inlined
def minus(a: Quad, b: Quad, s: Lanes) -> Quad:
    """a - b·s."""
    return a[0] - b[0] * s, a[1] - b[1] * s, a[2] - b[2] * s, a[3] - b[3] * s


@inlined
def times(a: Quad, s: Lanes) -> Quad:
    return a[0] * s, a[1] * s, a[2] * s, a[3] * s


@inlined
def each_times(a: Quad, b: Quad) -> Quad:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@inlined
def _start(panel: int) -> int:
    """The number of quads before a panel."""
    return 2 * panel * (panel + 1)


@inlined
def assemble(packed: Packed, work: Work, scratch: Any, z: Any, first: int) -> None:
    """K and M of the states from row `first` of z."""
    gather(scratch[0], z, first)
    work.z[z.shape[1]] = splat(1)
    factors = work.scaled.entries  # free until the factorisation
    for table, parts, out in (
        (packed.stiffness, packed.stiffness_parts, work.stiffness),
        (packed.mass, packed.mass_parts, work.mass),
    ):
        for p in range(len(parts)):
            factors[p] = work.z[parts[p]]
        for q in range(len(table)):
            total, terms = zeros(), table[q]
            for p in range(len(parts)):
                total = plus(total, quad(terms, p), factors[p])
            out[q] = total


@inlined
def factorise(work: Work, shift: Lanes) -> Lanes:
    """K - shift·M = LDLᵀ, without pivoting. Returns the number of eigenvalues below `shift`."""
    lower, scaled = work.lower.quads, work.scaled.quads
    _shift(work, shift)
    below = splat(0)
    for i in range(work.panels):
        for j in range(i + 1):
            column = 4 * j
            own, other = _start(i) + column, _start(j)
            a, b, c, d = lower[own], lower[own + 1], lower[own + 2], lower[own + 3]
            for k in range(column):
                left, right = scaled[k], lower[other + k]
                a, b = minus(a, left, right[0]), minus(b, left, right[1])
                c, d = minus(c, left, right[2]), minus(d, left, right[3])
            scaled[column], scaled[column + 1], scaled[column + 2], scaled[column + 3] = a, b, c, d
            for n in range(4):
                a = scaled[column + n]
                for k in range(column, column + n):
                    a = minus(a, scaled[k], work.lower.entries[4 * (other + k) + n])
                scaled[column + n] = a
                if j == i:
                    pivot = work.scaled.entries[4 * (column + n) + n]
                    work.inverse.entries[column + n] = 1 / pivot
                    below += where(pivot > 0, 0, 1)
                lower[own + n] = times(a, work.inverse.entries[column + n])
    return below


@inlined
def _shift(work: Work, shift: Lanes) -> None:
    """Puts K - shift·M in `lower`."""
    lower = work.lower.quads
    if not work.is_lumped:
        for q in range(_start(work.panels)):
            lower[q] = minus(work.stiffness[q], work.mass[q], shift)
        return
    for q in range(_start(work.panels)):
        lower[q] = work.stiffness[q]
    for i in range(work.panels):
        corner, mass = 4 * (_start(i) + 4 * i), work.mass[i]
        for n in range(4):
            work.lower.entries[corner + 5 * n] -= mass[n] * shift


@inlined
def solve_lower(work: Work, x: Vector) -> None:
    """x ← L⁻¹x."""
    lower = work.lower.quads
    for i in range(work.panels):
        row, total = _start(i), x.quads[i]
        for k in range(4 * i):
            total = minus(total, lower[row + k], x.entries[k])
        p, q, r = lower[row + 4 * i], lower[row + 4 * i + 1], lower[row + 4 * i + 2]
        a = total[0]
        b = total[1] - p[1] * a
        c = total[2] - p[2] * a - q[2] * b
        x.quads[i] = a, b, c, total[3] - p[3] * a - q[3] * b - r[3] * c


@inlined
def solve_upper(work: Work, x: Vector) -> None:
    """x ← L⁻ᵀx."""
    lower = work.lower.quads
    for i in range(work.panels - 1, -1, -1):
        row = _start(i)
        p, q, r = lower[row + 4 * i], lower[row + 4 * i + 1], lower[row + 4 * i + 2]
        a, b, c, d = x.quads[i]
        c = c - r[3] * d
        b = b - q[3] * d - q[2] * c
        a = a - p[3] * d - p[2] * c - p[1] * b
        x.quads[i] = a, b, c, d
        for k in range(4 * i):
            p = lower[row + k]
            x.entries[k] = x.entries[k] - p[3] * d - p[2] * c - p[1] * b - p[0] * a


@inlined
def times_mass(work: Work, x: Vector, out: Vector) -> None:
    """out ← Mx."""
    for i in range(work.panels):
        own = x.quads[i]
        if work.is_lumped:
            out.quads[i] = each_times(work.mass[i], own)
            continue
        row, total = _start(i), zeros()
        for k in range(4 * i):
            m = work.mass[row + k]
            total = plus(total, m, x.entries[k])
            out.entries[k] += m[0] * own[0] + m[1] * own[1] + m[2] * own[2] + m[3] * own[3]
        for k in range(4 * i, 4 * i + 4):
            total = plus(total, work.mass[row + k], x.entries[k])
        out.quads[i] = total
