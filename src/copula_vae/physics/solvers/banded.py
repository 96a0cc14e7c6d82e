"""The fast eigen-solver for the CPU, whose cost is linear in the size of the mesh."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from copula_vae.physics.solvers.band import Band, is_banded, pack
from copula_vae.physics.solvers.dense import MAX_DOFS, DenseSolver
from copula_vae.physics.solvers.solver import Modes, Solver, Task, suits_kernel, with_rows
from copula_vae.physics.structures.system import System


class BandedSolver(Solver):
    """For a beam. Small batches, other devices and the rare failed solve go to `eigh`."""

    @staticmethod
    def accepts(system: System) -> bool:
        return system.size <= MAX_DOFS and is_banded(system)

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task, self.dense = task, DenseSolver(task)

    @cached_property
    def band(self) -> Band:
        return pack(self.task)

    def forward(self, factors: Tensor) -> Modes:
        if not suits_kernel(factors):
            return self.dense(factors)
        frequencies, shapes, solved = solve_banded(self.band, factors)
        if solved.numpy().all():
            return Modes(frequencies, shapes)
        return with_rows(Modes(frequencies, shapes), ~solved, self.dense(factors[~solved]))


def solve_banded(band: Band, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Factors z (batch, parts) -> Hz (batch, modes), shapes (batch, modes, sensors), solved.

    Rows where `solved` (batch,) is false failed the solver's own check, and hold nothing of use.
    """
    if z.shape[1] != len(band.in_mass):  # compiled code checks no bounds
        raise ValueError(f"z has {z.shape[1]} factors for {len(band.in_mass)} parts.")
    return _BandedModes.apply(z.contiguous(), band, z.requires_grad and torch.is_grad_enabled())


class _BandedModes(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor, band: Band, needs_gradient: bool) -> tuple[Tensor, ...]:
        from copula_vae.physics.solvers.kernel import launch  # Numba is slow to import

        *results, ctx.vectors = launch.solve(band, z.detach().numpy(), needs_gradient)
        frequencies, shapes, solved = map(torch.from_numpy, results)
        ctx.band = band
        ctx.save_for_backward(z, frequencies, solved)
        ctx.mark_non_differentiable(solved)
        return frequencies, shapes, solved

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_frequencies: Tensor, d_shapes: Tensor, _: Tensor) -> Any:
        from copula_vae.physics.solvers.kernel import launch

        z, frequencies, solved = (tensor.detach().numpy() for tensor in ctx.saved_tensors)
        gradients = (tensor.detach().contiguous().numpy() for tensor in (d_frequencies, d_shapes))
        d_z = launch.differentiate(ctx.band, z, frequencies, ctx.vectors, *gradients)
        d_z[~solved] = 0
        return torch.from_numpy(d_z), None, None
