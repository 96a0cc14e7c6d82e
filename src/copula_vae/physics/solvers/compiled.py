"""What the two compiled solvers share: when they run, their gradient, and the fallback."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from copula_vae.physics.solvers.dense import DenseSolver
from copula_vae.physics.solvers.solver import Modes, Task, has_values, with_rows

SMALLEST_BATCH = 8  # fewer solves than this are not worth importing Numba for


class CompiledSolver(nn.Module, ABC):
    """Small batches, other devices and the states that fail the kernel's own check go to `eigh`."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task, self.dense = task, DenseSolver(task)

    def forward(self, factors: Tensor) -> Modes:
        if not (factors.is_cpu and has_values(factors) and len(factors) >= SMALLEST_BATCH):
            return self.dense(factors)
        frequencies, shapes, solved = self.attempt(factors)
        if solved.numpy().all():
            return Modes(frequencies, shapes)
        return with_rows(Modes(frequencies, shapes), ~solved, self.dense(factors[~solved]))

    def attempt(self, factors: Tensor) -> tuple[Tensor, ...]:
        """The kernel's frequencies and shapes, and which states (batch,) passed its check."""
        if factors.shape[1] != len(self.task.system.parts):  # compiled code checks no bounds
            raise ValueError(f"{factors.shape[1]} factors for {len(self.task.system.parts)} parts.")
        return _Kernel.apply(factors.contiguous(), self)

    @abstractmethod
    def solve(self, z: Tensor, keep_vectors: bool) -> tuple[Tensor, ...]:
        """What `attempt` gives, and then the whole modes, which only a gradient needs."""

    @abstractmethod
    def differentiate(self, z: Tensor, frequencies: Tensor, vectors: Tensor, d: Modes) -> Tensor:
        """A loss's gradient in z (batch, parts), from its gradient `d` in the modes."""


class _Kernel(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor, solver: CompiledSolver) -> tuple[Tensor, ...]:
        frequencies, shapes, solved, vectors = solver.solve(z, ctx.needs_input_grad[0])
        ctx.solver = solver
        ctx.save_for_backward(z, frequencies, vectors, solved)
        ctx.mark_non_differentiable(solved)
        return frequencies, shapes, solved

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_frequencies: Tensor, d_shapes: Tensor, _: Tensor) -> Any:
        *solution, solved = ctx.saved_tensors
        d_z = ctx.solver.differentiate(*solution, Modes(d_frequencies, d_shapes))
        return d_z.masked_fill_(~solved[:, None], 0), None
