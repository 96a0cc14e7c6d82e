"""The fast eigen-solver on the CPU for small full systems, such as reduced ones."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.physics.solvers.adjoint import Eigenpairs, adjoint_vectors
from copula_vae.physics.solvers.dense import DenseSolver, stacked_parts
from copula_vae.physics.solvers.packed import Packed, pack
from copula_vae.physics.solvers.solver import (
    SMALLEST_BATCH,
    Modes,
    Solver,
    Task,
    signed,
    suits_kernel,
    with_rows,
)
from copula_vae.physics.structures.system import System

MAX_DOFS = 400
SHIFT = 1e-8  # the share by which a shift misses its eigenvalue, so that K - σM has an inverse
ENTRIES_PER_CALL = 2**24  # of all scenarios' matrices, which bounds memory
TRIALS, SCATTER = 32, 0.3  # the factors that the number of steps is tuned on, and their log's sd
TUNED = 0.95  # the share of those that ever pass which must pass at once


class LanczosSolver(Solver):
    """Small batches, other devices and the rare failed solve go to `eigh`."""

    @staticmethod
    def accepts(system: System) -> bool:
        return int(system.free.sum()) <= MAX_DOFS

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task, self.dense = task, DenseSolver(task)

    @cached_property
    def parts(self) -> tuple[Tensor, Tensor]:
        """Those of K and of M, each (parts + 1, size, size). Only gradients need them kept."""
        stiffness, mass = stacked_parts(self.task.system)
        return torch.from_numpy(stiffness), torch.from_numpy(mass)

    @cached_property
    def packed(self) -> Packed:
        return pack(*stacked_parts(self.task.system), self.task.n_modes)

    @cached_property
    def steps(self) -> tuple[int, int]:
        """How many steps a solve takes, and how many if it is tried again.

        They are the same for every state, so that results are smooth in the factors.
        """
        from copula_vae.physics.solvers.kernel.krylov import lowest_modes  # Numba is slow to import

        n_modes, size = self.task.n_modes, self.packed.size
        z = np.random.default_rng(0).lognormal(0, SCATTER, (TRIALS, len(self.task.system.parts)))

        def passes(steps: int) -> int:
            return int(lowest_modes(self.packed, z, n_modes, steps)[2].sum())

        enough = TUNED * passes(most := min(size, 6 * n_modes + 60))
        least = next((n for n in range(n_modes, most, 2) if passes(n) >= enough), most)
        return min(least + 1, most), min(2 * least, size)

    def forward(self, factors: Tensor) -> Modes:
        if not suits_kernel(factors):
            return self.dense(factors)
        if factors.shape[1] != len(self.task.system.parts):  # compiled code checks no bounds
            raise ValueError(f"{factors.shape[1]} factors for {len(self.task.system.parts)} parts.")
        size = max(SMALLEST_BATCH, ENTRIES_PER_CALL // self.packed.size**2)
        if len(factors) <= size:
            return self._solve(factors)
        return Modes(*map(torch.cat, zip(*map(self._solve, factors.split(size)), strict=True)))

    def _solve(self, factors: Tensor) -> Modes:
        values, vectors, solved = _LanczosModes.apply(factors.contiguous(), self)
        shapes = signed(vectors @ self.dense.readout.T, self.dense.signed_by)
        modes = Modes(values.sqrt() / (2 * math.pi), shapes)
        if solved.numpy().all():
            return modes
        return with_rows(modes, ~solved, self.dense(factors[~solved]))


class _LanczosModes(torch.autograd.Function):
    """Factors (batch, parts) -> ω² (batch, modes), shapes (batch, modes, size), solved (batch,)."""

    @staticmethod
    def forward(ctx: Any, factors: Tensor, solver: LanczosSolver) -> tuple[Tensor, ...]:
        from copula_vae.physics.solvers.kernel.krylov import lowest_modes

        z, n_modes, (steps, more) = factors.detach().numpy(), solver.task.n_modes, solver.steps
        results = lowest_modes(solver.packed, z, n_modes, steps)
        if more > steps and (failed := ~results[2]).any():
            again = lowest_modes(solver.packed, z[failed], n_modes, more)
            for result, redone in zip(results, again, strict=True):
                result[failed] = redone
        values, vectors, solved = map(torch.from_numpy, results)
        ctx.solver = solver
        ctx.save_for_backward(factors, values, vectors, solved)
        ctx.mark_non_differentiable(solved)
        return values, vectors, solved

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_values: Tensor, d_vectors: Tensor, _: Tensor) -> tuple[Tensor, None]:
        from copula_vae.physics.solvers.kernel.krylov import responses

        factors, values, vectors, solved = (tensor.detach() for tensor in ctx.saved_tensors)
        stiffness, mass = ctx.solver.parts

        def respond(loads: Tensor) -> Tensor:
            arrays = (tensor.numpy() for tensor in (factors, (1 + SHIFT) * values, loads))
            return torch.from_numpy(responses(ctx.solver.packed, *arrays))

        # Few parts have mass, so each one's Mφ is cheaper than the states' whole matrices.
        in_mass = torch.from_numpy(ctx.solver.packed.mass_parts)
        by_part = torch.einsum("bjr,prs->bpjs", vectors, mass[in_mass])
        weights = nn.functional.pad(factors, (0, 1), value=1.0)[:, in_mass, None, None]
        modes = Eigenpairs(values, vectors, (weights * by_part).sum(1))
        u, v = adjoint_vectors(modes, d_values, d_vectors, respond)
        gradient = (u.mT @ vectors).flatten(1) @ stiffness.flatten(1).T
        gradient[:, in_mass] += (v[:, None] * by_part).sum((2, 3))
        return gradient[:, :-1].masked_fill(~solved[:, None], 0), None
