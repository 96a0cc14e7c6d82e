"""Marginals that are mixtures of Kumaraswamy (1980) distributions, F(x) = 1 - (1 - xᵃ)ᵇ."""

import math

import torch
from torch import Tensor
from torch.distributions import Distribution
from torch.nn.functional import logsigmoid, softplus

from copula_vae.physics.unknowns.priors import Prior
from copula_vae.vae.families import Marginal

MAX_A = 300  # a peak's sd is about its place over a
MAX_LOG_HAZARD = 30.0  # above a peak the density falls as exp(-hazard), which must stay finite


class KumaraswamyMarginal(Marginal):
    """A mixture of so many `components`. They are bounded, so none is truncated."""

    def __init__(self, components: int = 3) -> None:
        super().__init__()
        self.size = 3 * components

    def start(self, prior: Prior) -> Tensor:
        start = torch.zeros(self.size // 3, 3)
        start[:, 0] = torch.linspace(-1, 1, len(start) + 2)[1:-1]
        return start.flatten()

    def distribution(self, outputs: Tensor) -> Distribution:
        # With b = 1 + place⁻ᵃ the peak lies near `place`, and the density is finite at both ends.
        place, narrowness, logits = outputs.unflatten(-1, (-1, 3)).unbind(-1)
        a = 1 + MAX_A * (narrowness - 5).sigmoid()
        return KumaraswamyMixture(logits, a, softplus(-a * (logsigmoid(place) + math.log(1.5))))


class KumaraswamyMixture(Distribution):
    """Components lie along the last axis. A narrow one has a huge b, so b stays in logs."""

    def __init__(self, logits: Tensor, a: Tensor, log_b: Tensor) -> None:
        self.log_weights, self.a, self.log_b = logits.log_softmax(-1), a, log_b
        super().__init__(a.shape[:-1], validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        log_x = value.log()[..., None]
        hazard, log_rest = self._hazard(log_x)
        each = self.a.log() + self.log_b + (self.a - 1) * log_x - hazard - log_rest
        return (self.log_weights + each).logsumexp(-1)

    def cdf(self, value: Tensor) -> Tensor:
        hazard, _ = self._hazard(value.log()[..., None])
        return -(self.log_weights.exp() * (-hazard).expm1()).sum(-1)

    def _hazard(self, log_x: Tensor) -> tuple[Tensor, Tensor]:
        """The cumulative hazard -b log(1 - xᵃ), and log(1 - xᵃ)."""
        log_power = self.a * log_x
        kept = log_power.clamp(min=-40)  # below this, -log(1 - xᵃ) is xᵃ
        log_rest = (-kept.exp()).log1p()
        log_hazard = self.log_b + (-log_rest).log() + (log_power - kept)
        return log_hazard.clamp(max=MAX_LOG_HAZARD).exp(), log_rest
