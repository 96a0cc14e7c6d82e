"""Exact modes of a large sparse system, one state at a time."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.physics.solvers.adjoint import adjoint_vectors
from copula_vae.physics.solvers.pencil import Pencil
from copula_vae.physics.solvers.solver import TIE, Modes, Task, compact, signed
from copula_vae.physics.structures.symmetric import lu_factors
from copula_vae.physics.unknowns.factors import Factors


class SparseSolver(nn.Module):
    """Shift-invert Lanczos on the whole system. It works on the CPU, whatever the device."""

    def __init__(self, task: Task, factors: Factors) -> None:
        super().__init__()
        self.task, self.parts, self.reference = task, factors.parts, factors.reference
        self.free = task.system.free_with(self.parts)

    @cached_property
    def pencil(self) -> Pencil:
        return Pencil(self.task.system.varying(self.parts, self.reference))

    def forward(self, factors: Tensor) -> Modes:
        read, weights = map(torch.from_numpy, compact(replace(self.task.system, free=self.free)))
        frequencies = torch.empty(len(factors), self.task.n_modes, dtype=torch.float64)
        shapes = frequencies.new_empty(*frequencies.shape, len(weights))
        for i, row in enumerate(factors.cpu()):
            frequencies[i], vectors = _SparseModes.apply(row, self.pencil, self.task.n_modes)
            shapes[i] = vectors[:, read] @ weights.T
        shapes = signed(shapes, torch.tensor(self.task.signed_by, dtype=torch.long))
        return Modes(frequencies.to(factors), shapes.to(factors))


class _SparseModes(torch.autograd.Function):
    """Factors (parts,) -> frequencies (modes,) and shapes (modes, dofs)."""

    @staticmethod
    def forward(ctx: Any, factors: Tensor, pencil: Pencil, count: int) -> tuple[Tensor, Tensor]:
        ctx.pencil = pencil
        values, vectors = map(torch.tensor, pencil.lowest_modes(factors.detach().numpy(), count))
        modes = values.sqrt() / (2 * math.pi), vectors.T.contiguous()
        ctx.save_for_backward(factors, *modes)
        return modes

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *d_modes: Tensor) -> tuple[Tensor, None, None]:
        factors, frequencies, vectors = (tensor.detach() for tensor in ctx.saved_tensors)
        stiffness, mass = (part_sum(factors.numpy()) for part_sum in ctx.pencil.matrices)

        def respond(values: Tensor, loads: Tensor) -> Tensor:
            # Under an imaginary shift, a twin of the last mode leaves no real response.
            shifted = (stiffness - (1 + 1j * TIE) * value * mass for value in values.tolist())
            pairs = zip(shifted, loads.numpy(), strict=True)
            solved = [lu_factors(matrix, pivoting=0.1).solve(load) for matrix, load in pairs]
            return torch.tensor(np.array(solved).real)

        momenta = torch.from_numpy(vectors.numpy() @ mass)
        adjoints = adjoint_vectors(Modes(frequencies, vectors), momenta, Modes(*d_modes), respond)
        gradient = sum(
            part_sum.project(adjoint.numpy().T, vectors.numpy().T).trace(axis1=1, axis2=2)
            for part_sum, adjoint in zip(ctx.pencil.matrices, adjoints, strict=True)
        )
        return torch.tensor(gradient)[:-1], None, None
