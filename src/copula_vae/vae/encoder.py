"""The network that turns a measurement into a posterior."""

import math
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn

from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.unknowns.priors import Prior, SparsePrior
from copula_vae.vae.copula import GaussianCopula, correlation_root
from copula_vae.vae.copula_mixture import CopulaMixture, MixtureHead, Scored, scored
from copula_vae.vae.features import Features
from copula_vae.vae.gated import gated_mlp
from copula_vae.vae.marginals import Marginal, Mixture, TruncatedNormal
from copula_vae.vae.matched_filter import MatchedFilter, Seen

POSTERIORS = ("copula", "independent", "mixture", "flow", "copula_mixture")
STYLES = ("paper", "smooth", "gated")
MIN_SCALE = 1e-4
SCALE_SHIFT = 2.5  # a smooth network starts with scales of 0.08


@dataclass(frozen=True)
class EncoderSettings:
    """`paper` has ReLU, He-uniform weights, and locations inside the bounds. `smooth` has SiLU,
    and lets a location leave the bounds, which a density that piles up at a bound needs. `gated`
    is `smooth` with residual blocks.
    """

    posterior: str = "copula"
    hidden: tuple[int, ...] = (128, 128, 128)
    style: str = "paper"
    gaps: bool = False  # trained on measurements with missing values
    model_error: bool = False  # trained with the model's error in the noise, and given it
    odds: tuple[float, ...] = ()  # of each change in training, as a multiple of the prior's
    spares: int = 0  # modes above the last, with which it may blend

    def __post_init__(self) -> None:
        for key, known in (("posterior", POSTERIORS), ("style", STYLES)):
            if getattr(self, key) not in known:
                raise InputError(f"{key}={getattr(self, key)} is unknown. Use {', '.join(known)}.")


class Encoder(nn.Module):
    """`Observation` (...) -> a distribution over states, with batch shape (...)."""

    lower: Tensor  # (unknowns,)
    upper: Tensor

    def __init__(self, bridge: Bridge, settings: EncoderSettings) -> None:
        super().__init__()
        self.settings, self.n_unknowns = settings, len(bridge.unknowns)
        self.prior = bridge.joint_prior
        self.register_buffer("lower", self.prior.lower, persistent=False)
        self.register_buffer("upper", self.prior.upper, persistent=False)
        by_cause = settings.posterior == "copula_mixture"
        self.features: MatchedFilter | Features = (
            MatchedFilter(bridge, settings.spares) if by_cause else Features(bridge, settings.gaps)
        )
        if settings.style == "gated":
            self.trunk, width = gated_mlp(self.features.size, settings.hidden), settings.hidden[0]
        else:
            self.trunk, width = _plain_mlp(self.features.size, settings), settings.hidden[-1]
        if by_cause:
            values = bridge.n_modes * (1 + len(bridge.sensors))
            self.mixture = MixtureHead(self.prior, values, width, settings.odds)
            return

        # For each unknown: a location and a scale, or three components that each add a weight.
        n = self.n_unknowns
        each = 9 if settings.posterior == "mixture" else 2
        n_pairs = 0 if settings.posterior == "independent" else n * (n - 1) // 2
        self.splits = [n * each, n_pairs]
        self.head = nn.Linear(width, sum(self.splits), dtype=torch.float32)
        nn.init.zeros_(self.head.bias)
        if settings.posterior == "mixture":
            starts = [_mixture_start(unknown.prior) for unknown in bridge.unknowns]
            self.head.bias.data[: n * each] = torch.tensor(starts).flatten()
        if settings.posterior == "flow":
            from copula_vae.vae.flow import Splines  # zuko is slow to import

            self.splines = Splines(width, n).float()

    def forward(self, observation: Observation | Seen) -> GaussianCopula | CopulaMixture:
        """A mixture's `features` have no weights, so what they give may be passed instead."""
        if isinstance(self.features, MatchedFilter):
            seen = observation if isinstance(observation, Seen) else self.features(observation)
            return self.mixture(self.trunk(seen.features), seen.matched, self.features.laplace)
        hidden = self.trunk(self.features(observation))
        each, pairs = self.head(hidden).double().split(self.splits, dim=-1)
        marginals = self._marginals(each.unflatten(-1, (self.n_unknowns, -1)))
        if self.settings.posterior == "independent":
            return GaussianCopula(marginals, torch.diag_embed(pairs.new_ones(marginals.shape)))
        root = correlation_root(pairs, self.n_unknowns)
        if self.settings.posterior == "flow":
            from copula_vae.vae.flow import FlowPosterior

            return FlowPosterior(marginals, root, self.splines(hidden))
        return GaussianCopula(marginals, root)

    def prepare(self, z: Tensor, observation: Observation) -> tuple[Seen, Scored]:
        """All of a mixture's training step on the true states `z` that needs no weights."""
        assert isinstance(self.features, MatchedFilter)
        seen = self.features(observation)
        return seen, scored(z, self.mixture.scores, seen.matched, self.features.laplace)

    def _marginals(self, outputs: Tensor) -> Marginal:
        if self.settings.posterior != "mixture":
            return self._truncated_normal(outputs[..., 0], outputs[..., 1], self.lower, self.upper)
        loc, scale, logits = outputs.unflatten(-1, (3, 3)).unbind(-1)
        bounds = self.lower[:, None], self.upper[:, None]
        return Mixture(logits, self._truncated_normal(loc, scale, *bounds))

    def _truncated_normal(
        self, loc: Tensor, scale: Tensor, lower: Tensor, upper: Tensor
    ) -> TruncatedNormal:
        if self.settings.style == "paper":
            share, scale = loc.sigmoid(), scale.sigmoid()
        else:
            share, scale = 0.5 + loc / 4, (scale - SCALE_SHIFT).sigmoid()
        return TruncatedNormal(lower + (upper - lower) * share, scale + MIN_SCALE, lower, upper)


def _plain_mlp(inputs: int, settings: EncoderSettings) -> nn.Sequential:
    paper = settings.style == "paper"
    layers: list[nn.Module] = []
    for n_in, n_out in pairwise([inputs, *settings.hidden]):
        layer = nn.Linear(n_in, n_out, dtype=torch.float32)
        if paper:
            nn.init.kaiming_uniform_(layer.weight, nonlinearity="relu")
            nn.init.zeros_(layer.bias)
        layers += [layer, nn.ReLU() if paper else nn.SiLU()]
    return nn.Sequential(*layers)


def _mixture_start(prior: Prior) -> list[list[float]]:
    """The first outputs for three components: apart, with a narrow one at the usual value."""
    if not isinstance(prior, SparsePrior):
        return [[-1.0, 0.0, 0.0], [0.3, 0.0, 0.0], [1.4, -1.5, 0.0]]

    def place(value: float) -> float:
        return 4 * ((value - prior.lower) / (prior.upper - prior.lower) - 0.5)

    changed, usual = prior.changed, prior.usual
    wide = [[place(changed.mean + side * changed.sd), 0.0, -1.0] for side in (-1, 1)]
    return [*wide, [place(usual.mean), math.log(usual.sd) + SCALE_SHIFT, 1.0]]
