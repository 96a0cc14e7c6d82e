"""The reference eigen-solver: batched `torch.linalg.eigh`, on any device."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.structures.assembly import Assembly

MATRICES_PER_CALL = 16_384  # CUDA's eigh is reported to fail past about 32,000
ENTRIES_PER_CALL = 2**22  # bounds memory on fine meshes
PEAK_TIE = 1e-6  # readings within this share of the peak tie with it


class DenseSolver(nn.Module):
    """Solves K(z)φ = ω²Mφ as (CᵀK⁻¹C)v = v/ω², with M = CCᵀ and φ = C⁻ᵀv, in float64.

    In this flexibility form the wanted eigenvalues are the largest, so rounding spares them.
    """

    entry: Tensor  # (entries,): the place of each element stiffness in the flattened K
    value: Tensor  # (entries,)
    zone: Tensor  # (entries,)
    springs: Tensor  # (dofs · dofs,)
    mass_root: Tensor  # (dofs, dofs): C
    readout: Tensor  # (sensors, dofs), of v

    def __init__(self, assembly: Assembly, n_modes: int) -> None:
        super().__init__()
        self.n_modes = n_modes
        free = assembly.free
        number = np.cumsum(free) - 1
        element, i, j = np.indices(assembly.stiffness.shape).reshape(3, -1)
        row, column = 2 * element + i, 2 * element + j
        kept = free[row] & free[column]
        root = np.linalg.cholesky(assembly.mass[np.ix_(free, free)])
        arrays = {
            "entry": (number[row] * free.sum() + number[column])[kept],
            "value": assembly.stiffness.ravel()[kept],
            "zone": assembly.zone[element[kept]],
            "springs": np.diag(assembly.springs[free]).ravel(),
            "mass_root": root,
            "readout": np.linalg.solve(root, assembly.readout[:, free].T).T,
        }
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(array), persistent=False)

    def forward(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """z (batch, zones) -> Hz (batch, modes) and shapes (batch, modes, sensors), any sign."""
        size = max(1, min(MATRICES_PER_CALL, ENTRIES_PER_CALL // len(self.springs)))
        frequencies, shapes = zip(*map(self._solve, z.split(size)), strict=True)
        return torch.cat(frequencies), torch.cat(shapes)

    def _solve(self, z: Tensor) -> tuple[Tensor, Tensor]:
        factors = nn.functional.pad(z, (0, 1), value=1.0)[:, self.zone]
        stiffness = self.springs.expand(len(z), -1).index_add(1, self.entry, factors * self.value)
        # The _ex form does not wait for the GPU; K is positive definite for positive z.
        root = torch.linalg.cholesky_ex(stiffness.unflatten(1, self.mass_root.shape)).L
        half = torch.linalg.solve_triangular(root, self.mass_root, upper=False)
        flexibility, vectors = LargestEigenpairs.apply(half.mT @ half, self.n_modes)
        return flexibility.rsqrt() / (2 * math.pi), vectors.mT @ self.readout.T


def signed(shapes: Tensor, sensors: Tensor) -> Tensor:
    """Makes the largest reading among `sensors` positive; of several that tie, the first."""
    if not len(sensors):
        return shapes
    readings = shapes.detach()[..., sensors]
    at_peak = readings.abs() >= (1 - PEAK_TIE) * readings.abs().amax(-1, keepdim=True)
    leader = readings.gather(-1, at_peak.byte().argmax(-1, keepdim=True))
    return torch.where(leader < 0, -shapes, shapes)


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
        # Within a tie any basis is as good as another, so turning it carries no gradient.
        apart = gap.abs() > 1e-12 * values[..., None, :k].abs()
        mixing = torch.where(apart, vectors.mT @ d_vectors / gap, 0.0)
        mixing.diagonal(dim1=-2, dim2=-1).copy_(d_values)
        gradient = vectors @ mixing @ vectors[..., :k].mT
        return (gradient + gradient.mT) / 2, None
