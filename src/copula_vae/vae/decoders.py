"""The decoders of the paper's loss: the physics, or the network of GCVAE-NN that imitates it."""

import dataclasses
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.solvers.solver import Modes
from copula_vae.vae.components import Component
from copula_vae.vae.data import ScenarioData
from copula_vae.vae.schedule import OneCycle
from copula_vae.vae.seeds import stream
from copula_vae.vae.trunks import dense_layers

BATCH_SIZE = 128
LEARNING_RATE = 5e-3
PROBES = 60


class Decoder(Component):
    """`forward` takes states (..., unknowns) to modes, as `bridge.modes_at` does."""

    def setup(self, bridge: Bridge) -> None:
        """Build whatever depends on the bridge."""

    def fit(self, data: ScenarioData) -> None:
        """Learn from the training scenarios, before the encoder does."""


class PhysicsDecoder(Decoder):
    """The eigen-solver. `solver="eigh"` forces `torch.linalg.eigh`."""

    def __init__(self, solver: str = "auto") -> None:
        super().__init__()
        self.solver = solver

    def setup(self, bridge: Bridge) -> None:
        self.physics = bridge.decoder(self.solver)

    def forward(self, z: Tensor) -> Modes:
        return self.physics(z)


class SurrogateDecoder(Decoder):
    """A ReLU network between standardised inputs and outputs, trained for `steps` and frozen."""

    def __init__(self, hidden: Sequence[int] = (128, 256, 128), steps: int = 6000) -> None:
        super().__init__()
        self.hidden, self.steps = hidden, steps

    def setup(self, bridge: Bridge) -> None:
        inputs = torch.ones(len(bridge.unknowns), dtype=torch.float64)
        outputs = inputs.new_ones(bridge.n_modes, 1 + len(bridge.sensors))  # log f, then the shape
        self.z_mean, self.z_sd = nn.Buffer(inputs), nn.Buffer(inputs.clone())
        self.mean, self.sd = nn.Buffer(outputs), nn.Buffer(outputs.clone())
        self.network = self._layers().requires_grad_(False)

    def fit(self, data: ScenarioData) -> None:
        data.require_states("A surrogate")
        z = data.z.cpu()
        targets = smooth_targets(data.bridge, z, data.solver)
        self.z_mean[:], self.z_sd[:], self.mean[:] = z.mean(0), z.std(0), targets.mean(0)
        self.sd[:] = targets.std(0).clamp_min(1e-12)  # a sensor may be on a support
        wanted = ((targets - self.mean) / self.sd).float()
        with stream(data.shuffle_seed, "surrogate"):
            self.network = self._layers()
            adam = torch.optim.Adam(self.parameters(), LEARNING_RATE, fused=True)
            schedule = OneCycle(adam, self.steps)
            for _ in range(self.steps):
                rows = torch.randint(len(z), (BATCH_SIZE,))
                nn.functional.mse_loss(self._standardised(z[rows]), wanted[rows]).backward()
                adam.step()
                adam.zero_grad()
                schedule.step()
        self.requires_grad_(False)

    def forward(self, z: Tensor) -> Modes:
        outputs = self.mean + self.sd * self._standardised(z)
        return Modes(outputs[..., 0].exp(), outputs[..., 1:])

    def _layers(self) -> nn.Module:
        layers = dense_layers([len(self.z_mean), *self.hidden], nn.ReLU)
        return layers.append(nn.Linear(self.hidden[-1], self.mean.numel()))

    def _standardised(self, z: Tensor) -> Tensor:
        inputs = ((z - self.z_mean) / self.z_sd).float()
        return self.network(inputs).unflatten(-1, self.mean.shape)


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


def score_surrogate(surrogate: Decoder, bridge: Bridge, z: Tensor) -> dict[str, float]:
    """Its error against the physics: relative in frequency, and MAC within each sensor group."""
    exact, learned = bridge.modes_at(z, "eigh"), surrogate(z)
    error = learned.frequencies / exact.frequencies - 1
    macs = SensorGroups(bridge).mac(exact.shapes, learned.shapes)
    return {
        "surrogate_parameters": sum(p.numel() for p in surrogate.parameters()),
        "surrogate_frequency_error": error.square().mean().sqrt().item(),
        "surrogate_frequency_error_max": error.abs().max().item(),
        "surrogate_mac": macs.nanmean().nan_to_num(1.0).item(),
    }
