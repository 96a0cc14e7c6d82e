"""What is believed of one unknown before measuring."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property

import torch
from torch import Tensor
from torch.special import ndtr

QUANTILE_CELLS = 2**14


class Prior(ABC):
    """A distribution on [lower, upper]. A subclass is a frozen dataclass.

    Every method acts on each entry of a tensor alone.
    """

    lower: float
    upper: float

    @abstractmethod
    def density(self, value: Tensor) -> Tensor:
        """The density, which is 0 outside the bounds."""

    @abstractmethod
    def cdf(self, value: Tensor) -> Tensor:
        """The probability of anything smaller."""

    def log_prob(self, value: Tensor) -> Tensor:
        return self.density(value).log()

    @property
    def components(self) -> tuple[tuple[float, "Prior"], ...]:
        """It as a weighted sum of priors with one peak each."""
        return ((1.0, self),)

    @property
    def quantiles(self) -> Tensor:
        """The value at probabilities 0, 1/cells, ..., 1."""
        return _quantiles(self)

    @property
    def mean(self) -> float:
        return float(torch.trapezoid(self.quantiles)) / QUANTILE_CELLS

    @property
    def sd(self) -> float:
        return float(self.quantiles.std())

    def icdf(self, u: Tensor) -> Tensor:
        place, table = u.double() * QUANTILE_CELLS, self.quantiles
        cell = place.long().clamp(max=QUANTILE_CELLS - 1)
        return table.take(cell).lerp(table.take(cell + 1), place - cell)

    def _inside(self, value: Tensor) -> Tensor:
        return ((value >= self.lower) & (value <= self.upper)).to(value)


@cache
def _quantiles(prior: Prior) -> Tensor:
    values = torch.linspace(prior.lower, prior.upper, QUANTILE_CELLS, dtype=torch.float64)
    reached = prior.cdf(values)
    wanted = torch.linspace(0, 1, QUANTILE_CELLS + 1, dtype=torch.float64)
    left = (torch.searchsorted(reached, wanted) - 1).clamp(0, len(values) - 2)
    share = (wanted - reached[left]) / reached.diff()[left].clamp(min=1e-300)
    return values[left].lerp(values[left + 1], share.clamp(0, 1))


@dataclass(frozen=True)
class UniformPrior(Prior):
    """Any value from `lower` to `upper` is as likely as another. The paper's is 0.5 to 1.

    >>> round(UniformPrior(0.5, 1.0).mean, 6)
    0.75
    """

    lower: float
    upper: float = 1.0

    def density(self, value: Tensor) -> Tensor:
        return self._inside(value) / (self.upper - self.lower)

    def cdf(self, value: Tensor) -> Tensor:
        return ((value - self.lower) / (self.upper - self.lower)).clamp(0, 1)


@dataclass(frozen=True)
class NormalPrior(Prior):
    """A normal distribution about `centre`, with sd `scale`, cut to `lower` and `upper`."""

    centre: float
    scale: float
    lower: float
    upper: float

    @cached_property
    def _cuts(self) -> list[float]:
        ends = torch.tensor([self.lower, self.upper], dtype=torch.float64)
        return ndtr((ends - self.centre) / self.scale).tolist()

    def density(self, value: Tensor) -> Tensor:
        below, above = self._cuts
        height = 1 / (math.sqrt(2 * math.pi) * self.scale * (above - below))
        return (
            self._inside(value) * height * (-0.5 * ((value - self.centre) / self.scale) ** 2).exp()
        )

    def cdf(self, value: Tensor) -> Tensor:
        below, above = self._cuts
        return ((ndtr((value - self.centre) / self.scale) - below) / (above - below)).clamp(0, 1)


@dataclass(frozen=True)
class SparsePrior(Prior):
    """Usually unchanged: drawn from `changed` with probability `p_changed`, else from `usual`.

    A uniform prior puts the healthy state on its edge, so it finds damage in every zone.
    """

    usual: Prior
    changed: Prior
    p_changed: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "lower", min(self.usual.lower, self.changed.lower))
        object.__setattr__(self, "upper", max(self.usual.upper, self.changed.upper))

    @property
    def components(self) -> tuple[tuple[float, Prior], ...]:
        halves = (1 - self.p_changed, self.usual), (self.p_changed, self.changed)
        return tuple((p * share, own) for p, half in halves for share, own in half.components)

    def density(self, value: Tensor) -> Tensor:
        return self.usual.density(value).lerp(self.changed.density(value), self.p_changed)

    def cdf(self, value: Tensor) -> Tensor:
        return self.usual.cdf(value).lerp(self.changed.cdf(value), self.p_changed)
