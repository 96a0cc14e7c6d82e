"""What is believed of each zone's factor before measuring. Zones are independent and alike."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor
from torch.special import ndtr

from copula_vae.bridge import PriorSettings
from copula_vae.posterior.marginals import log_normal

HEALTHY_SD = 0.02
QUANTILE_CELLS = 2**14


class Prior(ABC):
    """A distribution on [lower, upper]. Every method acts on each factor alone."""

    lower: float
    upper: float

    @abstractmethod
    def log_prob(self, z: Tensor) -> Tensor:
        """The log density, for z within the bounds."""

    @abstractmethod
    def cdf(self, z: Tensor) -> Tensor: ...

    @cached_property
    def quantiles(self) -> Tensor:
        """The factor at probabilities 0, 1/cells, ..., 1."""
        z = torch.linspace(self.lower, self.upper, QUANTILE_CELLS, dtype=torch.float64)
        reached = self.cdf(z)
        wanted = torch.linspace(0, 1, QUANTILE_CELLS + 1, dtype=torch.float64)
        left = (torch.searchsorted(reached, wanted) - 1).clamp(0, len(z) - 2)
        share = (wanted - reached[left]) / reached.diff()[left].clamp(min=1e-300)
        return z[left].lerp(z[left + 1], share.clamp(0, 1))

    @property
    def mean(self) -> float:
        return float(torch.trapezoid(self.quantiles)) / QUANTILE_CELLS

    def icdf(self, u: Tensor) -> Tensor:
        place = u.double() * QUANTILE_CELLS
        cell = place.long().clamp(max=QUANTILE_CELLS - 1)
        return self.quantiles.take(cell).lerp(self.quantiles.take(cell + 1), place - cell)

    def sample(self, shape: Sequence[int]) -> Tensor:
        return self.icdf(torch.rand(tuple(shape), dtype=torch.float64))


class UniformPrior(Prior):
    """The paper's prior: uniform on [lower, 1]."""

    def __init__(self, lower: float) -> None:
        self.lower, self.upper = lower, 1.0

    def log_prob(self, z: Tensor) -> Tensor:
        return torch.full_like(z, -math.log(1 - self.lower))

    def cdf(self, z: Tensor) -> Tensor:
        return ((z - self.lower) / (1 - self.lower)).clamp(0, 1)


class SparsePrior(Prior):
    """Damaged with probability p, and then uniform on [lower, 1]; otherwise N(1, 0.02²).

    A uniform prior puts the healthy state on its edge, so it finds damage in every zone.
    """

    def __init__(self, lower: float, p_damaged: float) -> None:
        self.lower, self.upper, self.p_damaged = lower, 1.1, p_damaged
        self.damaged = UniformPrior(lower)
        ends = ndtr(torch.tensor([lower - 1, self.upper - 1], dtype=torch.float64) / HEALTHY_SD)
        self.healthy_cut, self.healthy_mass = float(ends[0]), float(ends[1] - ends[0])

    def log_prob(self, z: Tensor) -> Tensor:
        healthy = log_normal((z - 1) / HEALTHY_SD).exp() / (HEALTHY_SD * self.healthy_mass)
        damaged = (z <= 1).to(z) / (1 - self.lower)
        return healthy.lerp(damaged, self.p_damaged).log()

    def cdf(self, z: Tensor) -> Tensor:
        healthy = (ndtr((z - 1) / HEALTHY_SD) - self.healthy_cut) / self.healthy_mass
        return healthy.clamp(0, 1).lerp(self.damaged.cdf(z), self.p_damaged)


def make_prior(settings: PriorSettings) -> Prior:
    if settings.type == "uniform":
        return UniformPrior(settings.lower)
    return SparsePrior(settings.lower, settings.p_damaged)
