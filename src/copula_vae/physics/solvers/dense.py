"""The reference eigen-solver: batched `torch.linalg.eigh`, on any device."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.arrays import Array, Mask
from copula_vae.physics.solvers.pencil import BUCKLED
from copula_vae.physics.solvers.solver import TIE, Modes, Task, compact, signed
from copula_vae.physics.structures.system import System, Terms

MATRICES_PER_CALL = 16_384  # CUDA's eigh is reported to fail past about 32,000
ENTRIES_PER_CALL = 2**22  # bounds memory on fine meshes
FULL = 1.5  # terms for each entry of a matrix, beyond which a matrix product adds them faster


class DenseSolver(nn.Module):
    """Solves Kφ = ω²Mφ as (L⁻¹ML⁻ᵀ)v = v/ω², with K = LLᵀ and φ = ωL⁻ᵀv.

    In this flexibility form the wanted eigenvalues are the largest, so rounding spares them,
    and a dof may have no mass.
    """

    readout: Tensor  # (sensors, free dofs)
    signed_by: Tensor

    def __init__(self, task: Task) -> None:
        super().__init__()
        system, self.n_modes = task.system, task.n_modes
        self.stiffness = _assembler(system.stiffness, system)
        self.mass = _assembler(system.mass, system)
        read, weights = map(torch.from_numpy, compact(system))
        readout = weights.new_zeros(len(weights), self.mass.size).index_copy(1, read, weights)
        self.register_buffer("readout", readout, persistent=False)
        signed_by = torch.tensor(task.signed_by, dtype=torch.long)
        self.register_buffer("signed_by", signed_by, persistent=False)

    def forward(self, factors: Tensor) -> Modes:
        size = max(1, min(MATRICES_PER_CALL, ENTRIES_PER_CALL // self.mass.size**2))
        frequencies, shapes = zip(*map(self._solve, factors.split(size)), strict=True)
        return Modes(torch.cat(frequencies), signed(torch.cat(shapes), self.signed_by))

    def _solve(self, factors: Tensor) -> tuple[Tensor, Tensor]:
        factors = nn.functional.pad(factors, (0, 1), value=1.0)
        stiffness, mass = self.stiffness(factors), self.mass(factors)
        # The _ex form does not wait for the GPU. Only a state that has buckled under a geometric
        # stiffness has no factor, and its frequencies are made to vanish.
        root, failed = torch.linalg.cholesky_ex(stiffness)
        soft = torch.diag_embed(BUCKLED * stiffness.detach().diagonal(dim1=1, dim2=2).abs().sqrt())
        root = torch.where(failed[:, None, None] > 0, soft, root)
        half = torch.linalg.solve_triangular(root, mass, upper=False)
        whole = torch.linalg.solve_triangular(root, half.mT, upper=False)
        flexibility, vectors = LargestEigenpairs.apply(whole, self.n_modes)
        omega = flexibility.rsqrt()
        shapes = torch.linalg.solve_triangular(root.mT, vectors, upper=True).mT
        return omega / (2 * math.pi), shapes * omega[..., None] @ self.readout.T


def stacked(terms: Terms, system: System) -> Array:
    """Each part's matrix on the free dofs, and the unscaled rest: (parts + 1, size, size)."""
    size, number = int(system.free.sum()), np.cumsum(system.free) - 1
    shape = len(system.parts) + 1, size, size
    entry = np.ravel_multi_index((terms.part, number[terms.row], number[terms.column]), shape)
    return np.bincount(entry, terms.value, math.prod(shape)).astype(float).reshape(shape)


def _assembler(terms: Terms, system: System) -> "_StackedSum | _ScatteredSum":
    is_full = len(terms.value) > FULL * system.free.sum() ** 2
    return _StackedSum(stacked(terms, system)) if is_full else _ScatteredSum(terms, system.free)


class _StackedSum(nn.Module):
    """`_ScatteredSum` for parts that fill the matrix, as those of a reduced system do."""

    used: Tensor  # the parts that are in this matrix; most are in only one of K and M
    parts: Tensor  # (used, size²)

    def __init__(self, parts: Array) -> None:
        super().__init__()
        self.size, used = parts.shape[1], np.flatnonzero(parts.any((1, 2)))
        self.register_buffer("used", torch.from_numpy(used), persistent=False)
        self.register_buffer("parts", torch.from_numpy(parts[used]).flatten(1), persistent=False)

    def forward(self, factors: Tensor) -> Tensor:
        return (factors[:, self.used] @ self.parts).unflatten(1, (self.size, self.size))


class _ScatteredSum(nn.Module):
    """Factors (batch, parts + 1) -> a matrix on the free dofs, (batch, size, size)."""

    entry: Tensor  # (entries,): each one's place in the flattened matrix
    part: Tensor
    value: Tensor

    def __init__(self, terms: Terms, free: Mask) -> None:
        super().__init__()
        self.size, number = int(free.sum()), np.cumsum(free) - 1
        entry = number[terms.row] * self.size + number[terms.column]
        for name, array in (("entry", entry), ("part", terms.part), ("value", terms.value)):
            self.register_buffer(name, torch.tensor(array), persistent=False)

    def forward(self, factors: Tensor) -> Tensor:
        empty = factors.new_zeros(len(factors), self.size**2)
        flat = empty.index_add(1, self.entry, factors[:, self.part] * self.value)
        return flat.unflatten(1, (self.size, self.size))


class LargestEigenpairs(torch.autograd.Function):
    """`eigh` cut to its k largest pairs, largest first.

    PyTorch's own gradient is NaN when any two eigenvalues tie, even two that were discarded.
    """

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, k: int) -> tuple[Tensor, Tensor]:
        # eigh raises on NaN. Pass it on instead, as other layers do, for the loss to report.
        poison = 0 * matrix.sum(-1)
        values, vectors = (part.flip(-1) for part in torch.linalg.eigh(matrix.nan_to_num(0, 0, 0)))
        values, vectors = values + poison, vectors + poison[..., None]
        ctx.save_for_backward(values, vectors)
        return values[..., :k].clone(), vectors[..., :k].clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_values: Tensor, d_vectors: Tensor) -> tuple[Tensor, None]:
        values, vectors = ctx.saved_tensors
        k = d_values.shape[-1]
        gap = values[..., None, :k] - values[..., :, None]  # (..., all, kept)
        apart = gap.abs() > TIE * values[..., None, :k].abs()
        mixing = torch.where(apart, vectors.mT @ d_vectors / gap, 0.0)
        mixing.diagonal(dim1=-2, dim2=-1).copy_(d_values)
        gradient = vectors @ mixing @ vectors[..., :k].mT
        return (gradient + gradient.mT) / 2, None
