"""What the encoder sees of a measurement."""

import torch
from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import CloseModes, align_modes, sort_clusters
from copula_vae.physics.observation.noise import NoiseModel, Observation

FIT_CASES = 10_000


def modal_values(bridge: Bridge) -> int:
    """The count of numbers in one scenario's modes."""
    return bridge.n_modes * (1 + len(bridge.sensors))


class Features(nn.Module):
    """Standardised log frequencies and unit shapes, free of each shape's scale and sign.

    A shape takes its sign from a fixed reference: the sign of its largest entry flips at random
    on antisymmetric modes. With `gaps`, each value comes with its precision relative to the
    stated noise, which is 0 when it is missing.
    """

    def __init__(self, bridge: Bridge, gaps: bool) -> None:
        super().__init__()
        self.noise, self.gaps = NoiseModel(bridge), gaps
        self.close_modes = CloseModes(bridge)
        n_values = modal_values(bridge)
        self.size = n_values * (2 if gaps else 1)
        reference = torch.ones(bridge.n_modes, len(bridge.sensors), dtype=torch.float64)
        if self.close_modes.applies:  # `fit` must align close modes before it has a reference
            reference = self.noise.groups.unit(bridge.healthy_modes().shapes)[0]
        self.reference = nn.Buffer(reference)  # (modes, sensors), of unit length in each group
        self.mean = nn.Buffer(torch.zeros(n_values, dtype=torch.float64))
        self.sd = nn.Buffer(torch.ones(n_values, dtype=torch.float64))

    @property
    def log_frequency_sd(self) -> Tensor:
        return self.sd[: len(self.reference)]

    @torch.no_grad()
    def fit(self, observation: Observation) -> None:
        """Take the reference shapes and the standardising from training cases (cases, ...)."""
        observation = observation.select(slice(FIT_CASES)).to(self.mean.device)
        groups = self.noise.groups
        unit, seen = groups.unit(self._aligned(observation).shapes)
        whole = (unit * (groups.total(~seen) == 0)).transpose(0, 1)  # (modes, cases, sensors)
        for member in groups.member.T.bool():
            shapes = whole[..., member]
            self.reference[:, member] = torch.linalg.eigh(shapes.mT @ shapes).eigenvectors[..., -1]
        values = self._values(observation)
        self.mean.copy_(values.nanmean(0).nan_to_num(0.0))
        variances = (values - self.mean).square().nanmean(0)
        self.sd.copy_(variances.sqrt().nan_to_num(1.0).clamp(min=1e-9))

    def forward(self, observation: Observation) -> Tensor:
        """(..., size), in float32."""
        values = ((self._values(observation) - self.mean) / self.sd).float()
        # The clamp keeps the network's answer finite on a measurement of something else.
        features = values.nan_to_num(0.0).clamp(-12, 12)
        if not self.gaps:
            return features
        frequency_level, shape_level = self.noise.levels
        shape_precision = (shape_level / observation.shape_noise)[..., None]
        precision = _join(
            frequency_level / observation.frequency_noise,
            shape_precision.expand_as(observation.shapes),
        )
        return torch.cat([features, precision.float() * ~values.isnan() - 1], dim=-1)

    def _aligned(self, observation: Observation) -> Observation:
        """With close modes sorted and rotated onto the reference, since any change mixes them."""
        joined = self.close_modes(observation.frequencies)
        return observation._replace(
            frequencies=sort_clusters(observation.frequencies, joined),
            shapes=align_modes(self.noise.groups, observation.shapes, self.reference, joined),
        )

    def _values(self, observation: Observation) -> Tensor:
        """The log frequencies and the shapes, (..., values), before they are standardised."""
        observation = self._aligned(observation)
        shapes = self.noise.groups.overlay(observation.shapes, self.reference)
        return _join(observation.frequencies.log(), shapes)


def _join(frequencies: Tensor, shapes: Tensor) -> Tensor:
    return torch.cat([frequencies, shapes.flatten(-2)], dim=-1)
