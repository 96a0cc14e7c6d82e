"""A network for many unknowns, whose weights they all share."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import NoiseModel, Observation
from copula_vae.physics.solvers.solver import Modes
from copula_vae.vae.features import modal_values
from copula_vae.vae.seeds import stream
from copula_vae.vae.trunks import Trunk

CHANNELS = 16  # hidden values for each unknown
RANK = 4  # of the outputs that belong to no one unknown, such as the correlations
NOISE_DRAWS = 1000


class ScalableNetwork(Trunk):
    """A linear estimate of each unknown from the physics, refined by layers that they all share.

    There is a residual block for each `hidden` width. As in learned iterative shrinkage (Gregor and
    LeCun, 2010), a block sees an unknown's own values, and those of the unknowns that the
    measurement confuses with it.
    """

    style = "scalable"

    def __init__(self, hidden: Sequence[int] = (32, 32, 32)) -> None:
        super().__init__(hidden)

    def build(self, bridge: Bridge, inputs: int) -> nn.Module:
        values = modal_values(bridge)
        if inputs not in (values, 2 * values):
            raise InputError("The scalable network cannot read its features. Use encoder=gated.")
        return SharedLayers(len(bridge.unknowns), values, inputs, self.hidden).float()

    def fit(self, layers: nn.Module, bridge: Bridge, features: nn.Module) -> None:
        assert isinstance(layers, SharedLayers)
        layers.linearise(bridge, features)

    def head(self, width: int, start: Tensor, each: int = 0) -> nn.Module:
        if not each:
            return super().head(width, start)
        return SharedHead(width // CHANNELS, start, each).float()


class SharedLayers(nn.Module):
    """Features (..., inputs), the values first -> (..., unknowns × CHANNELS)."""

    def __init__(self, unknowns: int, values: int, inputs: int, hidden: Sequence[int]) -> None:
        super().__init__()
        self.gain = nn.Buffer(torch.zeros(values, unknowns))  # to estimates, in the priors' sds
        self.resolution = nn.Buffer(torch.zeros(unknowns, unknowns))  # of estimates by true values
        self.places = nn.Parameter(torch.zeros(unknowns, CHANNELS))
        self.first = nn.Linear(3, CHANNELS)
        # What the linear estimates lose, which matters where the noise is small.
        self.whole = nn.Sequential(
            nn.Linear(inputs, hidden[0]), nn.SiLU(), nn.Linear(hidden[0], CHANNELS)
        )
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Linear(3 * CHANNELS, width), nn.SiLU(), nn.Linear(width, CHANNELS))
            for width in hidden
        )

    @torch.no_grad()
    def linearise(self, bridge: Bridge, features: nn.Module) -> None:
        """The Kalman gain, for physics that is linear about the prior's mean and a normal prior."""
        prior, values = bridge.joint_prior, len(self.gain)
        steps = torch.stack([prior.sd.diag(), -prior.sd.diag()])
        states = (prior.mean + steps).clamp(prior.lower, prior.upper)
        above, below = features(Observation.of(bridge.modes_at(states), bridge))[..., :values]
        slopes = (above - below).double() / 2  # (unknowns, values)
        centre = (part.expand(NOISE_DRAWS, *part.shape) for part in bridge.modes_at(prior.mean))
        with stream(0, "linearising"):
            noise = features(NoiseModel(bridge).observe(Modes(*centre)))[:, :values].var(0)
        weighted = slopes / noise.clamp(min=1e-6)
        gain = torch.linalg.solve(weighted @ slopes.T + torch.eye(len(prior)), weighted)
        self.gain.copy_(gain.T)
        self.resolution.copy_(gain @ slopes.T)

    def forward(self, features: Tensor) -> Tensor:
        values, precisions = features.tensor_split([len(self.gain)], -1)
        estimates = values @ self.gain
        shares = nn.functional.normalize(self.gain**2, p=1, dim=0)
        lost = precisions @ shares if precisions.shape[-1] else torch.zeros_like(estimates)
        resolved = self.resolution.diagonal().expand_as(estimates)
        own = self.first(torch.stack([estimates, lost, resolved], -1))
        hidden = own + self.places + self.whole(features)[..., None, :]
        for block in self.blocks:
            overall = hidden.mean(-2, keepdim=True).expand_as(hidden)
            hidden = hidden + block(torch.cat([hidden, self.resolution @ hidden, overall], -1))
        return hidden.flatten(-2)


class SharedHead(nn.Module):
    """One layer gives `each` outputs for every unknown, and one of low rank gives the rest."""

    def __init__(self, unknowns: int, start: Tensor, each: int) -> None:
        super().__init__()
        self.start = nn.Parameter(start.clone())
        self.own = nn.Linear(CHANNELS, each, bias=False)
        self.down = nn.Linear(unknowns * CHANNELS, RANK, bias=False)
        self.up = nn.Parameter(torch.zeros(RANK, len(start) - unknowns * each))

    def forward(self, hidden: Tensor) -> Tensor:
        own = self.own(hidden.unflatten(-1, (-1, CHANNELS))).flatten(-2)
        return self.start + torch.cat([own, self.down(hidden) @ self.up], -1)
