"""The network that turns a measurement into a posterior."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn

from copula_vae.bridge import Bridge
from copula_vae.errors import InputError
from copula_vae.observation.noise import Observation
from copula_vae.posterior.copula import GaussianCopula, correlation_root
from copula_vae.posterior.features import Features
from copula_vae.posterior.marginals import Marginal, Mixture, TruncatedNormal
from copula_vae.unknowns.priors import make_prior

POSTERIORS = ("copula", "independent", "mixture", "flow")
STYLES = ("paper", "smooth")
MIN_SCALE = 1e-4


@dataclass(frozen=True)
class EncoderSettings:
    """`paper` has ReLU, He-uniform weights, and locations inside the bounds. `smooth` has SiLU,
    and lets a location leave the bounds, which a density that piles up at a bound needs.
    """

    posterior: str = "copula"
    hidden: tuple[int, ...] = (128, 128, 128)
    style: str = "paper"
    gaps: bool = False  # trained on measurements with missing values

    def __post_init__(self) -> None:
        for key, known in (("posterior", POSTERIORS), ("style", STYLES)):
            if getattr(self, key) not in known:
                raise InputError(f"{key}={getattr(self, key)} is unknown. Use {', '.join(known)}.")


class Encoder(nn.Module):
    """`Observation` (...) -> a distribution over factors, with batch shape (...)."""

    def __init__(self, bridge: Bridge, settings: EncoderSettings) -> None:
        super().__init__()
        self.settings, self.n_zones = settings, bridge.n_zones
        self.prior = make_prior(bridge.prior)
        self.features = Features(bridge, settings.gaps)
        paper = settings.style == "paper"

        layers: list[nn.Module] = []
        for n_in, n_out in pairwise([self.features.size, *settings.hidden]):
            layer = nn.Linear(n_in, n_out)
            if paper:
                nn.init.kaiming_uniform_(layer.weight, nonlinearity="relu")
                nn.init.zeros_(layer.bias)
            layers += [layer, nn.ReLU() if paper else nn.SiLU()]
        self.trunk = nn.Sequential(*layers)

        # Per zone: a location and a scale, or three components that each add a weight.
        n = self.n_zones
        per_zone = 9 if settings.posterior == "mixture" else 2
        n_pairs = 0 if settings.posterior == "independent" else n * (n - 1) // 2
        self.splits = [n * per_zone, n_pairs]
        self.head = nn.Linear(settings.hidden[-1], sum(self.splits))
        nn.init.zeros_(self.head.bias)
        if settings.posterior == "mixture":
            # Components start apart, with a narrow one near the healthy state.
            start = [[-1.0, 0.0, 0.0], [0.3, 0.0, 0.0], [1.4, -1.5, 0.0]]
            self.head.bias.data[: n * per_zone] = torch.tensor(start).flatten().repeat(n)
        if settings.posterior == "flow":
            from copula_vae.posterior.flow import Splines  # zuko is slow to import

            self.splines = Splines(settings.hidden[-1], n)

    def forward(self, observation: Observation) -> GaussianCopula:
        hidden = self.trunk(self.features(observation))
        per_zone, pairs = self.head(hidden).double().split(self.splits, dim=-1)
        marginals = self._marginals(per_zone.unflatten(-1, (self.n_zones, -1)))
        if self.settings.posterior == "independent":
            return GaussianCopula(marginals, torch.diag_embed(pairs.new_ones(marginals.shape)))
        root = correlation_root(pairs, self.n_zones)
        if self.settings.posterior == "flow":
            from copula_vae.posterior.flow import FlowPosterior

            return FlowPosterior(marginals, root, self.splines(hidden))
        return GaussianCopula(marginals, root)

    def _marginals(self, outputs: Tensor) -> Marginal:
        if self.settings.posterior != "mixture":
            return self._truncated_normal(*outputs.unbind(-1))
        loc, scale, logits = outputs.unflatten(-1, (3, 3)).unbind(-1)
        return Mixture(logits, self._truncated_normal(loc, scale))

    def _truncated_normal(self, loc: Tensor, scale: Tensor) -> TruncatedNormal:
        lower, upper = self.prior.lower, self.prior.upper
        if self.settings.style == "paper":
            share, scale = loc.sigmoid(), scale.sigmoid()
        else:
            share, scale = 0.5 + loc / 4, (scale - 2.5).sigmoid()
        return TruncatedNormal(lower + (upper - lower) * share, scale + MIN_SCALE, lower, upper)
