"""The learned decoder of GCVAE-NN: trained on the solved scenarios first, then frozen."""

import dataclasses
from itertools import pairwise
from pathlib import Path

import torch
from torch import Tensor, nn

from copula_vae.experiment.settings import Settings
from copula_vae.files import atomic
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.solvers.solver import Modes
from copula_vae.vae.module import one_cycle
from copula_vae.vae.seeds import start_stream

BATCH_SIZE = 128
LEARNING_RATE = 5e-3
PROBES = 60


class Surrogate(nn.Module):
    """z (..., unknowns) -> `Modes`, by a ReLU network between standardised inputs and outputs."""

    z_mean: Tensor  # (unknowns,)
    z_sd: Tensor
    mean: Tensor  # (modes, 1 + sensors): the log frequency, then the shape
    sd: Tensor

    def __init__(self, z: Tensor, targets: Tensor, hidden: list[int]) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for inputs, outputs in pairwise([z.shape[-1], *hidden]):
            layers += [nn.Linear(inputs, outputs), nn.ReLU()]
        self.network = nn.Sequential(*layers, nn.Linear(hidden[-1], targets[0].numel()))
        self.register_buffer("z_mean", z.mean(0))
        self.register_buffer("z_sd", z.std(0))
        self.register_buffer("mean", targets.mean(0))
        self.register_buffer("sd", targets.std(0).clamp_min(1e-12))  # a sensor on a support

    def standardised(self, z: Tensor) -> Tensor:
        inputs = ((z - self.z_mean) / self.z_sd).float()
        return self.network(inputs).unflatten(-1, self.mean.shape)

    def forward(self, z: Tensor) -> Modes:
        outputs = self.mean + self.sd * self.standardised(z)
        return Modes(outputs[..., 0].exp(), outputs[..., 1:])


def train_surrogate(settings: Settings, z: Tensor, saved: Path | None = None) -> Surrogate:
    """Fit on the scenarios `z`, or read the weights that an earlier attempt left in `saved`."""
    start_stream(settings["seed"], "surrogate")
    targets = smooth_targets(settings.bridge, z, settings["solver"])
    surrogate = Surrogate(z, targets, settings["surrogate.hidden"])
    if saved is not None and saved.exists():
        surrogate.load_state_dict(torch.load(saved, weights_only=True))
        return surrogate.requires_grad_(False)

    wanted = ((targets - surrogate.mean) / surrogate.sd).float()
    steps = settings["surrogate.steps"]
    adam = torch.optim.Adam(surrogate.parameters(), LEARNING_RATE, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(adam, lambda step: one_cycle(step, steps))
    for _ in range(steps):
        rows = torch.randint(len(z), (BATCH_SIZE,))
        nn.functional.mse_loss(surrogate.standardised(z[rows]), wanted[rows]).backward()
        adam.step()
        adam.zero_grad()
        schedule.step()
    if saved is not None:
        with atomic(saved) as scratch:
            torch.save(surrogate.state_dict(), scratch)
    return surrogate.requires_grad_(False)


def smooth_targets(bridge: Bridge, z: Tensor, solver: str = "auto") -> Tensor:
    """Log frequencies and shapes (scenarios, modes, 1 + sensors), with no jump of sign in z.

    Each shape takes the sign that agrees with the healthy mode. The bridge's own sensors may
    all sit on that mode's nodes, so probes all over the structure help to tell.
    """
    probes = bridge.structure.probes("displacement")
    probes = probes[:: len(probes) // PROBES + 1]
    probed = dataclasses.replace(bridge, sensors=bridge.sensors + probes)
    frequencies, shapes = probed.modes_at(z, solver)
    agreement = (shapes * probed.healthy_modes().shapes).sum(-1, keepdim=True)
    aligned = torch.where(agreement < 0, -shapes, shapes)[..., : len(bridge.sensors)]
    return torch.cat([frequencies.log()[..., None], aligned], -1)


def score_surrogate(surrogate: Surrogate, bridge: Bridge, z: Tensor) -> dict[str, float]:
    """Its error against the physics: relative in frequency, and MAC within each sensor group."""
    exact, learned = bridge.modes_at(z, "eigh"), surrogate(z)
    error = learned.frequencies / exact.frequencies - 1
    scores = {
        "surrogate_parameters": sum(p.numel() for p in surrogate.parameters()),
        "surrogate_frequency_error": error.square().mean().sqrt().item(),
        "surrogate_frequency_error_max": error.abs().max().item(),
    }
    macs = SensorGroups(bridge).mac(exact.shapes, learned.shapes)
    return scores | {"surrogate_mac": macs.nanmean().nan_to_num(1.0).item()}
