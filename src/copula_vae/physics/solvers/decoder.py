"""The physics decoder: the unknowns' values to modes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from torch import Tensor, device, nn

from copula_vae.errors import InputError
from copula_vae.physics.solvers.banded import BandedSolver, is_banded
from copula_vae.physics.solvers.basis import Groups
from copula_vae.physics.solvers.dense import DenseSolver
from copula_vae.physics.solvers.domain import ParameterDomain
from copula_vae.physics.solvers.lanczos import MAX_DOFS, LanczosSolver
from copula_vae.physics.solvers.reduction import Reduction, nearly_whole, reduce
from copula_vae.physics.solvers.solver import Modes, Task, has_values, with_rows
from copula_vae.physics.solvers.sparse import SparseSolver
from copula_vae.physics.structures.sensors import NoiseLevels
from copula_vae.physics.structures.system import System
from copula_vae.physics.unknowns.factors import Factors, unchanged_state
from copula_vae.physics.unknowns.unknown import Unknown

SOLVERS = ("auto", "eigh")
SOLVER_VARIABLE = "COPULA_VAE_SOLVER"  # decides what "auto" means
SMALL = 64  # free dofs: a basis would save too little to be worth its error
COSTLY = 5000  # dofs: from here on a factorisation takes long enough to be avoided

# The reduced basis; the several times larger space that it was chosen from; or the whole system.
Accuracy = Literal["basis", "space", "exact"]


def is_large(system: System) -> bool:
    """Whether solving it whole is too slow for anything but a few states."""
    return int(system.free.sum()) > SMALL and not is_banded(system)


class Decoder(nn.Module):
    """States (..., unknowns) -> `Modes`, in their dtype. It has no weights to train or save.

    Given a `reduction`, it solves that, and the whole system for states beyond its reach.
    """

    reach: Tensor | None  # (2, unknowns): the reduction's least and greatest values

    def __init__(
        self, task: Task, unknowns: Sequence[Unknown], solver: str, reduction: Reduction | None
    ) -> None:
        super().__init__()
        self.factors = Factors(unknowns)
        self.on_sensors = [i for i, unknown in enumerate(unknowns) if unknown.sensors]
        faults = [unknowns[i] for i in self.on_sensors]
        self.gains = Factors(faults, task.labels) if faults and task.labels else None
        reach = _reach(reduction, unknowns) if reduction else None
        self.register_buffer("reach", reach, persistent=False)
        self.whole = SparseSolver(task, self.factors)
        self.solver: nn.Module = self.whole
        is_forced = _forces_eigh(solver)
        if reduction or not is_large(task.system):
            system = (reduction or task.system).varying(self.factors.parts, self.factors.reference)
            kind = DenseSolver if is_forced else _fastest(system)
            self.solver = kind(replace(task, system=system))

    def forward(self, states: Tensor) -> Modes:
        *batch, width = states.shape
        if width != len(self.factors.start):
            raise ValueError(f"A state has {width} values for {len(self.factors.start)} unknowns.")
        flat = states.reshape(-1, width).double()
        modes = self._solve(flat)
        if self.gains is not None:
            gains = self.gains(flat[:, self.on_sensors])
            modes = Modes(modes.frequencies, modes.shapes * gains[:, None])
        return Modes(*(part.to(states.dtype).reshape(*batch, *part.shape[1:]) for part in modes))

    def _solve(self, states: Tensor) -> Modes:
        factors = self.factors(states)
        modes = self.solver(factors)
        if self.reach is None or not has_values(states):
            return modes
        is_beyond = ((states < self.reach[0]) | (states > self.reach[1])).any(1)
        if not is_beyond.any():
            return modes
        is_beyond &= ((factors > 0) & factors.isfinite()).all(1)
        return with_rows(modes, is_beyond, self.whole(factors[is_beyond]))


@dataclass(eq=False)
class Decoders:
    """The decoders of one task, each set up on first use, and the reduction that they share."""

    task: Task
    unknowns: tuple[Unknown, ...]
    noise: NoiseLevels
    sensor_groups: Groups
    domain: ParameterDomain | None
    _built: dict[tuple[str, device, Accuracy], Decoder] = field(default_factory=dict)

    def solve(self, states: Tensor, solver: str, exact: bool) -> Modes:
        accuracy: Accuracy = "exact" if exact else "basis"
        if exact and self.task.system.size >= COSTLY and has_values(states):
            # Every variant asks for the unchanged state, and each would factorise it again.
            is_unchanged = (states == unchanged_state(self.unknowns).to(states)).all()
            accuracy = "space" if is_unchanged else "exact"
        if (key := (solver, states.device, accuracy)) not in self._built:
            self._built[key] = self.build(solver, accuracy).to(states.device)
        return self._built[key](states)

    def build(self, solver: str, accuracy: Accuracy = "basis") -> Decoder:
        if accuracy == "exact" or not is_large(self.task.system):
            return Decoder(self.task, self.unknowns, solver, None)
        on_basis = self.reduction if accuracy == "basis" else None
        reduction = on_basis or nearly_whole(self.task.system, self._shared_domain)
        return Decoder(self.task, self.unknowns, solver, reduction)

    @cached_property
    def reduction(self) -> Reduction | None:
        if not is_large(self.task.system):
            return None
        return reduce(self.task.system, self._shared_domain, self.noise, self.sensor_groups)

    @property
    def _shared_domain(self) -> ParameterDomain:
        own = ParameterDomain(self.unknowns, self.task.n_modes, self.noise)
        return self.domain if self.domain and self.domain.covers(own, self.task.system) else own


def _reach(reduction: Reduction, unknowns: Sequence[Unknown]) -> Tensor:
    lowest, highest = reach = reduction.domain.reach(unknowns)
    # Rounding, as to float32, must not take a state on a bound beyond it.
    return reach + 1e-6 * (highest - lowest) * reach.new_tensor([[-1], [1]])


def _fastest(system: System) -> type[nn.Module]:
    if is_banded(system):
        return BandedSolver
    return LanczosSolver if system.free.sum() <= MAX_DOFS else DenseSolver


def _forces_eigh(solver: str) -> bool:
    setting = "solver"
    if solver == "auto":
        setting, solver = SOLVER_VARIABLE, os.environ.get(SOLVER_VARIABLE) or solver
    if solver not in SOLVERS:
        raise InputError(f"{setting}={solver} is unknown. Use {' or '.join(SOLVERS)}.")
    return solver == "eigh"
