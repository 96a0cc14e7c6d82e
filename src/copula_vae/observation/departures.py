"""How modes differ from the healthy bridge's."""

import torch
from torch import Tensor, nn

from copula_vae.bridge import Bridge
from copula_vae.observation.close_modes import CloseModes, face, sort_clusters
from copula_vae.observation.noise import Observation, SensorGroups, noise_peaks
from copula_vae.solvers.solver import Modes


class Departures(nn.Module):
    """Modes -> (..., modes, 1 + sensors), in the units of the noise's levels, with NaN for gaps.

    Those are a log ratio of frequencies, and then each reading's difference as a share of the peak.
    """

    frequencies: Tensor  # (modes,)
    shapes: Tensor  # (modes, sensors)

    def __init__(self, bridge: Bridge) -> None:
        super().__init__()
        self.groups, self.close_modes = SensorGroups(bridge), CloseModes(bridge)
        self.register_buffer("frequencies", None)
        self.register_buffer("shapes", None)
        self.refer_to(bridge)

    def refer_to(self, bridge: Bridge) -> None:
        """Take this variant of the bridge, such as the one as built, for the healthy one."""
        self.frequencies, shapes = bridge.healthy_modes()
        self.shapes = shapes / noise_peaks(bridge, shapes)

    def forward(self, modes: Modes | Observation) -> Tensor:
        joined = self.close_modes(modes.frequencies)
        shifts = (sort_clusters(modes.frequencies, joined) / self.frequencies).log()
        turned = face(self.groups, modes.shapes, self.shapes, joined)
        bends = self.groups.overlay(turned, self.shapes) - self.shapes
        return torch.cat([shifts[..., None], bends], -1)
