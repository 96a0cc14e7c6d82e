"""Exact modes of a large sparse system, one state at a time."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.solvers.adjoint import SHIFT, Eigenpairs, adjoint_vectors
from copula_vae.solvers.solver import Modes, Solver, Task, compact, signed
from copula_vae.structures.symmetric import lu_factors
from copula_vae.structures.system import System, Terms

Sparse = Any  # a matrix of SciPy's, which is imported only when a large system needs it
EXTRA_MODES = (0, 8, 32, 128)  # solved for and dropped, in each attempt
STURM_GAP = 1e-3  # the share below the last mode at which modes are counted, clear of rounding
NO_MASS = 1e-15  # of the largest 1/ω²: what rounding leaves of a mode that M's rank lacks
TOLERANCE = 1e-11  # of ARPACK's residuals


class PartSum:
    """Σ fₚ Aₚ on the free dofs, as a sparse matrix, for factors f (parts,)."""

    def __init__(self, terms: Terms, system: System) -> None:
        from scipy import sparse

        self.size, number = int(system.free.sum()), np.cumsum(system.free) - 1
        flat = number[terms.column] * self.size + number[terms.row]
        places, entry = np.unique(flat, return_inverse=True)
        self.column, self.row = (index.astype(np.int32) for index in np.divmod(places, self.size))
        self.starts = np.searchsorted(self.column, np.arange(self.size + 1)).astype(np.int32)
        shape = len(system.parts) + 1, len(places)
        self.values = sparse.csr_array((terms.value, (terms.part, entry)), shape=shape)

    def __call__(self, factors: Array) -> Sparse:
        from scipy import sparse

        values = self.values.T @ np.append(factors, 1.0)
        return sparse.csc_array((values, self.row, self.starts), shape=(self.size, self.size))

    def project(self, left: Array, right: Array) -> Array:
        """leftᵀ Aₚ right for each part and for the unscaled rest, (parts + 1, a, b).

        Each part is multiplied on its own rows alone, so the cost does not grow with their number.
        """
        from scipy import sparse

        products = np.zeros((self.values.shape[0], left.shape[1], right.shape[1]))
        for part, product in enumerate(products):
            own = slice(*self.values.indptr[part : part + 2])
            entries = self.values.indices[own]
            rows, local = np.unique(self.row[entries], return_inverse=True)
            places, shape = (local, self.column[entries]), (len(rows), self.size)
            matrix = sparse.csr_array((self.values.data[own], places), shape=shape)
            product[:] = left[rows].T @ (matrix @ right)
        return products


class Pencil:
    """A system's K and M on its free dofs."""

    def __init__(self, system: System) -> None:
        self.stiffness, self.mass = PartSum(system.stiffness, system), PartSum(system.mass, system)
        self.size = self.stiffness.size

    def lowest_modes(self, factors: Array, count: int, repeats: bool = True) -> tuple[Array, Array]:
        """ω² (count,) and mass-normalised shapes (dofs, count).

        If modes may have `repeats`, of which Lanczos can miss some, a Sturm count checks them.
        """
        stiffness, mass = self.stiffness(factors), self.mass(factors)
        for more in EXTRA_MODES:
            values, shapes = _lanczos(stiffness, mass, min(count + more, self.size - 1))
            shift = (1 - STURM_GAP) * values[count - 1]
            pivots = lu_factors(stiffness - shift * mass).U.diagonal() if repeats else np.empty(0)
            if (pivots < 0).sum() <= (values < shift).sum():
                break
        return values[:count], shapes[:, :count]


def _lanczos(stiffness: Sparse, mass: Sparse, count: int) -> tuple[Array, Array]:
    """Solves Mφ = Kφ/ω² in K's inner product, which holds however few dofs have mass."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    solve = lu_factors(stiffness).solve
    start = solve(mass @ np.random.default_rng(0).normal(size=mass.shape[0]))
    # ARPACK's tolerance is absolute for small eigenvalues, so bring the largest near 1.
    scale = start @ (stiffness @ start) / (start @ (mass @ start))
    # Given matrices, SciPy would take its slower product for blocks of vectors.
    a, b, inverse = (
        LinearOperator(mass.shape, product, dtype=float)
        for product in ((scale * mass).T.__matmul__, stiffness.T.__matmul__, solve)
    )
    flexibility, shapes = eigsh(a, count, b, Minv=inverse, which="LA", v0=start, tol=TOLERANCE)
    order = np.argsort(-flexibility)
    values = scale / flexibility[order].clip(NO_MASS * flexibility.max())
    return values, shapes[:, order] * np.sqrt(values)


class SparseSolver(Solver):
    """Shift-invert Lanczos on the whole system. It works on the CPU, whatever the device."""

    @staticmethod
    def accepts(system: System) -> bool:
        return True

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task, self.pencil = task, Pencil(task.system)

    def forward(self, factors: Tensor) -> Modes:
        system = self.task.system
        read, weights = map(torch.from_numpy, compact(system))
        values = torch.empty(len(factors), self.task.n_modes, dtype=torch.float64)
        shapes = values.new_empty(*values.shape, len(weights))
        for i, row in enumerate(factors.cpu()):
            values[i], vectors = _SparseModes.apply(row, self.pencil, self.task.n_modes)
            shapes[i] = vectors[:, read] @ weights.T
        shapes = signed(shapes, torch.tensor(self.task.signed_by, dtype=torch.long))
        return Modes((values.sqrt() / (2 * math.pi)).to(factors), shapes.to(factors))


class _SparseModes(torch.autograd.Function):
    """Factors (parts,) -> ω² (modes,) and shapes (modes, dofs)."""

    @staticmethod
    def forward(ctx: Any, factors: Tensor, pencil: Pencil, count: int) -> tuple[Tensor, Tensor]:
        ctx.pencil = pencil
        values, vectors = map(torch.tensor, pencil.lowest_modes(factors.detach().numpy(), count))
        vectors = vectors.T.contiguous()
        ctx.save_for_backward(factors, values, vectors)
        return values, vectors

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_values: Tensor, d_vectors: Tensor) -> tuple[Tensor, None, None]:
        factors, values, vectors = (tensor.detach() for tensor in ctx.saved_tensors)
        sums = ctx.pencil.stiffness, ctx.pencil.mass
        stiffness, mass = (part_sum(factors.numpy()) for part_sum in sums)

        def respond(loads: Tensor) -> Tensor:
            shifted = (stiffness - (1 + SHIFT) * value * mass for value in values.tolist())
            pairs = zip(shifted, loads.numpy(), strict=True)
            solved = [lu_factors(matrix, pivoting=0.1).solve(load) for matrix, load in pairs]
            return torch.tensor(np.array(solved))

        modes = Eigenpairs(values, vectors, torch.from_numpy(vectors.numpy() @ mass))
        adjoints = adjoint_vectors(modes, d_values, d_vectors, respond)
        gradient = sum(
            part_sum.project(adjoint.numpy().T, vectors.numpy().T).trace(axis1=1, axis2=2)
            for part_sum, adjoint in zip(sums, adjoints, strict=True)
        )
        return torch.tensor(gradient)[:-1], None, None
