"""The physics decoder: stiffness factors to modes."""

import torch
from torch import Tensor, nn

from copula_vae.errors import InputError
from copula_vae.physics.assembly import assemble
from copula_vae.physics.bridge import Bridge, Modes
from copula_vae.physics.dense_solver import DenseSolver

SOLVERS = ("auto", "eigh")


class Decoder(nn.Module):
    """z (..., zones) -> `Modes`, in the dtype of z. It has no parameters and no saved state."""

    signed_by: Tensor  # the sensors whose largest reading is made positive

    def __init__(self, bridge: Bridge, solver: str = "auto") -> None:
        super().__init__()
        if solver not in SOLVERS:
            raise InputError(f"solver={solver} is unknown. Use {' or '.join(SOLVERS)}.")
        self.dense = DenseSolver(assemble(bridge), bridge.n_modes)
        signed_by = torch.tensor(sum(bridge.sensor_groups[:1], ()), dtype=torch.long)
        self.register_buffer("signed_by", signed_by, persistent=False)

    def forward(self, z: Tensor) -> Modes:
        frequencies, shapes = self.dense(z.reshape(-1, z.shape[-1]).double())
        if len(self.signed_by):
            readings = shapes.detach()[..., self.signed_by]
            peak = readings.gather(-1, readings.abs().argmax(-1, keepdim=True))
            shapes = torch.where(peak < 0, -shapes, shapes)
        return Modes(
            frequencies.to(z.dtype).reshape(*z.shape[:-1], *frequencies.shape[1:]),
            shapes.to(z.dtype).reshape(*z.shape[:-1], *shapes.shape[1:]),
        )
