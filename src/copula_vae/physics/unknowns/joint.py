"""Operations on states: tensors (..., unknowns) with a value for each of a list of unknowns."""

from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

import torch
from torch import Tensor

from copula_vae.physics.unknowns.priors import Prior

Key = TypeVar("Key", bound=Hashable)


class Columns(Generic[Key]):
    """Applies each column's own function, with one call for all columns that share a key."""

    def __init__(self, keys: Sequence[Key]) -> None:
        self.groups: dict[Key, list[int]] = {}
        for column, key in enumerate(keys):
            self.groups.setdefault(key, []).append(column)
        joined = [column for columns in self.groups.values() for column in columns]
        self._restore = sorted(range(len(joined)), key=joined.__getitem__)

    def map(self, function: Callable[[Key, Tensor], Tensor], states: Tensor) -> Tensor:
        if len(self.groups) == 1:
            return function(next(iter(self.groups)), states)
        # Whole rows are gathered several times as fast as columns.
        rows = states.movedim(-1, 0).contiguous()
        pieces = [function(key, rows[own].movedim(0, -1)) for key, own in self.groups.items()]
        return torch.cat([piece.movedim(-1, 0) for piece in pieces])[self._restore].movedim(0, -1)


class JointPrior:
    """Independent priors, one for each unknown. Bounds and moments are (unknowns,)."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self.priors, self._columns = tuple(priors), Columns(priors)
        self.lower, self.upper = self._each("lower"), self._each("upper")

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def mean(self) -> Tensor:
        return self._each("mean")

    @property
    def sd(self) -> Tensor:
        return self._each("sd")

    def log_prob(self, states: Tensor) -> Tensor:
        """The log density (...,) of states (..., unknowns)."""
        return self._columns.map(lambda prior, values: prior.log_prob(values), states).sum(-1)

    def cdf(self, states: Tensor) -> Tensor:
        """Each unknown's own distribution function, (..., unknowns)."""
        return self._columns.map(lambda prior, values: prior.cdf(values), states)

    def icdf(self, uniform: Tensor) -> Tensor:
        """States from numbers in [0, 1], both (..., unknowns)."""
        return self._columns.map(lambda prior, values: prior.icdf(values), uniform)

    def sample(self, count: int) -> Tensor:
        """States (count, unknowns), from PyTorch's generator."""
        return self.icdf(torch.rand(count, len(self), dtype=torch.float64))

    def _each(self, name: str) -> Tensor:
        return torch.tensor([getattr(prior, name) for prior in self.priors], dtype=torch.float64)
