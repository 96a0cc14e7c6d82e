"""The physics decoder: the unknowns' values to modes."""

import os
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn

from copula_vae.errors import InputError
from copula_vae.solvers.banded import BandedSolver
from copula_vae.solvers.dense import DenseSolver
from copula_vae.solvers.solver import Modes, Solver, Task
from copula_vae.structures.system import System
from copula_vae.unknowns.factors import Factors
from copula_vae.unknowns.joint import JointPrior
from copula_vae.unknowns.unknown import Unknown

# For each value of `solver`, the first of these that accepts a system solves it.
SOLVERS: dict[str, tuple[type[Solver], ...]] = {
    "auto": (BandedSolver, DenseSolver),
    "eigh": (DenseSolver,),
}
SOLVER_VARIABLE = "COPULA_VAE_SOLVER"  # decides what "auto" means


class Decoder(nn.Module):
    """States (..., unknowns) -> `Modes`, in their dtype. It has no weights to train or save."""

    def __init__(
        self,
        system: System,
        unknowns: Sequence[Unknown],
        n_modes: int,
        signed_by: tuple[int, ...],
        solver: str = "auto",
    ) -> None:
        super().__init__()
        self.factors = Factors(unknowns)
        prior = JointPrior([unknown.prior for unknown in unknowns])
        typical_factors = partial(_typical_factors, prior, self.factors)
        system = system.varying(self.factors.parts, self.factors.reference)
        chosen = next(kind for kind in _candidates(solver) if kind.accepts(system))
        self.solver = chosen(Task(system, n_modes, signed_by, typical_factors))

    def forward(self, states: Tensor) -> Modes:
        *batch, width = states.shape
        if width != len(self.factors.start):
            raise ValueError(f"A state has {width} values for {len(self.factors.start)} unknowns.")
        modes = self.solver(self.factors(states.reshape(-1, width).double()))
        return Modes(*(part.to(states.dtype).reshape(*batch, *part.shape[1:]) for part in modes))


def _typical_factors(prior: JointPrior, factors: Factors, count: int, seed: int) -> Tensor:
    generator = torch.Generator().manual_seed(seed)
    uniform = torch.rand(count, len(prior), dtype=torch.float64, generator=generator)
    return factors(prior.icdf(uniform))


def _candidates(solver: str) -> tuple[type[Solver], ...]:
    setting = "solver"
    if solver == "auto":
        setting, solver = SOLVER_VARIABLE, os.environ.get(SOLVER_VARIABLE) or solver
    if solver not in SOLVERS:
        raise InputError(f"{setting}={solver} is unknown. Use {' or '.join(SOLVERS)}.")
    return SOLVERS[solver]
