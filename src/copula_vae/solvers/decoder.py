"""The physics decoder: stiffness factors to modes."""

import os
from functools import cached_property

import torch
from torch import Tensor, nn

from copula_vae.bridge import Bridge, Modes
from copula_vae.errors import InputError
from copula_vae.solvers.band import Band, pack
from copula_vae.solvers.banded import solve_banded
from copula_vae.solvers.dense import DenseSolver, signed
from copula_vae.structures.assembly import assemble

SOLVERS = ("auto", "eigh")
SOLVER_VARIABLE = "COPULA_VAE_SOLVER"  # decides what "auto" means
SMALLEST_BANDED_BATCH = 8  # fewer solves than this are not worth importing Numba for


class Decoder(nn.Module):
    """z (..., zones) -> `Modes`, in the dtype of z. It has no parameters and no saved state.

    `auto` takes the banded solver for batches on the CPU, and `eigh` for everything else.
    """

    signed_by: Tensor  # the sensors whose largest reading is made positive

    def __init__(self, bridge: Bridge, solver: str = "auto") -> None:
        super().__init__()
        setting = "solver"
        if solver == "auto":
            setting, solver = SOLVER_VARIABLE, os.environ.get(SOLVER_VARIABLE) or solver
        if solver not in SOLVERS:
            raise InputError(f"{setting}={solver} is unknown. Use {' or '.join(SOLVERS)}.")
        self.solver = solver
        self.n_zones = bridge.n_zones
        self.assembly = assemble(bridge)
        self.dense = DenseSolver(self.assembly, bridge.n_modes)
        signed_by = torch.tensor(sum(bridge.sensor_groups[:1], ()), dtype=torch.long)
        self.register_buffer("signed_by", signed_by, persistent=False)

    def forward(self, z: Tensor) -> Modes:
        batch = z.reshape(-1, z.shape[-1]).double()
        # Subclasses, such as fake tensors, may have no memory for compiled code to read.
        plain = batch.is_cpu and type(batch) in (Tensor, nn.Parameter)
        if self.solver == "auto" and plain and len(batch) >= SMALLEST_BANDED_BATCH:
            frequencies, shapes = self._solve_banded(batch)
        else:
            frequencies, shapes = self._solve_dense(batch)
        return Modes(
            frequencies.to(z.dtype).reshape(*z.shape[:-1], *frequencies.shape[1:]),
            shapes.to(z.dtype).reshape(*z.shape[:-1], *shapes.shape[1:]),
        )

    @cached_property
    def band(self) -> Band:
        signed_by = tuple(self.signed_by.tolist())
        return pack(self.assembly, self.n_zones, self.dense.n_modes, signed_by)

    def _solve_dense(self, z: Tensor) -> tuple[Tensor, Tensor]:
        frequencies, shapes = self.dense(z)
        return frequencies, signed(shapes, self.signed_by)

    def _solve_banded(self, z: Tensor) -> tuple[Tensor, Tensor]:
        frequencies, shapes, solved = solve_banded(self.band, z)
        if solved.numpy().all():
            return frequencies, shapes
        failed = (~solved).nonzero(as_tuple=True)
        redone = self._solve_dense(z[failed])
        return frequencies.index_put(failed, redone[0]), shapes.index_put(failed, redone[1])
