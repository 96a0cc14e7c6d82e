"""How an unknown's value becomes a factor on parts of K or M."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

# Keep a rigid support's spring finite, and a free bearing's above zero. Each moves a frequency
# by under 0.01%.
LEAST_GIVE, LEAST_FIXITY = 1e-5, 1e-5
LEAST_ADDED = 1e-9  # keeps an absent load's factor above zero: a milligram


@dataclass(frozen=True)
class Effect:
    """The value is the factor itself, as for a mass. Subclass it for another law."""

    unchanged: ClassVar[float] = 1.0  # the value of a bridge as drawn
    # Whether modes follow 1/value more nearly linearly than the value. It only speeds up sampling.
    reciprocal: ClassVar[bool] = False

    def factor(self, value: Tensor) -> Tensor:
        """The positive factor on the unknown's parts, entry by entry."""
        return value

    def after(self, built: Tensor, value: Tensor) -> Tensor:
        """The value against the drawings, of a change by `value` to a bridge `built` otherwise."""
        return built * value / self.unchanged if self.unchanged else built + value


@dataclass(frozen=True)
class Stiffness(Effect):
    """A factor on stiffness. Parts bend in series, so it is their flexibilities that add."""

    reciprocal: ClassVar[bool] = True


@dataclass(frozen=True)
class Yielding(Stiffness):
    """A support that was rigid at 1. Its flexibility is 1/value - 1 times its spring's."""

    def factor(self, value: Tensor) -> Tensor:
        return value / ((1 - value).clamp(min=0) + LEAST_GIVE)


@dataclass(frozen=True)
class Fixity(Effect):
    """A bearing's added restraint: it turns freely at 0, and is clamped at 1."""

    unchanged: ClassVar[float] = 0.0

    def factor(self, value: Tensor) -> Tensor:
        return (value.clamp(min=0) + LEAST_FIXITY) / (1 - value)

    def after(self, built: Tensor, value: Tensor) -> Tensor:
        return 1 - (1 - built) * (1 - value)


@dataclass(frozen=True)
class Added(Effect):
    """How many of a part there are, where the drawings have none: tonnes of a load, say."""

    unchanged: ClassVar[float] = 0.0

    def factor(self, value: Tensor) -> Tensor:
        return value.clamp(min=0) + LEAST_ADDED


@dataclass(frozen=True)
class Following(Effect):
    """A power: each part's factor is that of its leader, an unknown's name, raised to this."""

    unchanged: ClassVar[float] = 0.0
    leaders: tuple[str, ...] = ()

    def factor(self, value: Tensor) -> Tensor:
        return torch.ones_like(value)  # alone it does nothing: `Factors` applies it


@dataclass(frozen=True)
class Further(Effect):
    """A change that is no factor on a part. `causes/` solves it, for the things that it is `of`."""

    of: tuple[str, ...] = ()

    def factor(self, value: Tensor) -> Tensor:
        return torch.ones_like(value)


class Restraint(Further):
    """A factor on the stiffness with which these bearings resist turning."""

    reciprocal = True


class Tension(Further):
    """A factor on a cable's tension."""

    reciprocal = True


class Arching(Further):
    """Bearings under the soffit that cannot slide hold the differences of its turns: a fixity."""

    unchanged = 0.0


class Offset(Further):
    """How far a sensor has moved along the bridge, in m."""

    unchanged = 0.0


class Unlisted(Further):
    """The size of a change that no other unknown explains, in sds of the noise."""

    unchanged = 0.0


@dataclass(frozen=True, kw_only=True)
class Tabulated(Effect):
    """A user's own law, as a saved model holds it: linear between `factors` at `values`."""

    values: tuple[float, ...]
    factors: tuple[float, ...]
    unchanged: float = 1.0  # type: ignore[misc]
    reciprocal: bool = False  # type: ignore[misc]

    def factor(self, value: Tensor) -> Tensor:
        values, factors = value.new_tensor(self.values), value.new_tensor(self.factors)
        left = (torch.searchsorted(values, value.contiguous()) - 1).clamp(0, len(values) - 2)
        share = (value - values[left]) / values.diff()[left]
        return factors[left].lerp(factors[left + 1], share)
