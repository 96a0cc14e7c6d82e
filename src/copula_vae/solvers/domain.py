"""The parameter domain of a reduced basis: the states that it is built from and tested on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.solvers.solver import Task
from copula_vae.unknowns.factors import Factors, unchanged_state
from copula_vae.unknowns.joint import JointPrior
from copula_vae.unknowns.unknown import Unknown

SPARE_MODES = 2  # that a variant may ask for beyond the domain's
# What a typical state adds to a draw from the prior, in turn: so many changes, each anywhere in
# its range. The turn with none wears every zone instead, by up to `WEAR` of its range.
CHANGES, WEAR = (1, 3, 1, 0), 0.6


@dataclass(frozen=True)
class ParameterDomain:
    """A bridge's unknowns and number of modes as first described. Its variants share a basis."""

    unknowns: tuple[Unknown, ...]
    n_modes: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "unknowns", tuple(replace(u, built=None) for u in self.unknowns))

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.unknowns)

    def covers(self, unknowns: Sequence[Unknown], task: Task) -> bool:
        """Whether a variant's unknowns are among the domain's, with priors within their reach."""
        lowest, highest = self.reach(unknowns).tolist()
        has_parts = set(self.factors.parts) <= set(task.system.parts)
        has_modes = task.n_modes <= self.n_modes + SPARE_MODES
        priors = zip((unknown.prior for unknown in unknowns), lowest, highest, strict=True)
        is_within = all(low <= prior.lower and prior.upper <= high for prior, low, high in priors)
        return has_parts and has_modes and is_within

    def reach(self, unknowns: Sequence[Unknown]) -> Tensor:
        """The least and greatest value (2, unknowns) in the domain's states; NaN for a stranger."""
        own = {(unknown.parts, unknown.effect): unknown.reach for unknown in self.unknowns}
        found = [own.get((u.parts, u.effect), (torch.nan, torch.nan)) for u in unknowns]
        return torch.tensor(found, dtype=torch.float64).T

    def extremes(self) -> Array:
        """Factors (unknowns, parts): each unknown alone at the far end of its range."""
        prior, unchanged = self._prior, unchanged_state(self.unknowns)
        is_down = unchanged - prior.lower > prior.upper - unchanged
        far = torch.where(is_down, prior.lower, prior.upper)
        states = torch.where(torch.eye(len(far), dtype=torch.bool), far, unchanged)
        return self._as_built(states, torch.Generator().manual_seed(0))

    def typical(self, count: int, seed: int) -> Array:
        """Factors (count, parts), with more and deeper changes than the prior would often draw."""
        generator, prior = torch.Generator().manual_seed(seed), self._prior
        draws, depth, order = torch.rand(
            3, count, len(prior), dtype=torch.float64, generator=generator
        )
        changes = torch.tensor(CHANGES)[torch.arange(count) % len(CHANGES), None]
        anywhere, unchanged = prior.lower.lerp(prior.upper, depth), unchanged_state(self.unknowns)
        states = torch.where(order.argsort(1) < changes, anywhere, prior.icdf(draws))
        is_worn = (changes == 0) & torch.tensor([u.kind == "zone" for u in self.unknowns])
        states = torch.where(is_worn, unchanged.lerp(anywhere, WEAR), states)
        return self._as_built(states, generator)

    @cached_property
    def _prior(self) -> JointPrior:
        return JointPrior([unknown.prior for unknown in self.unknowns])

    def _as_built(self, states: Tensor, generator: torch.Generator) -> Array:
        """The factors of these changes, each on a bridge that was built in its own way."""
        uniform = torch.rand(states.shape, dtype=torch.float64, generator=generator)
        for i, unknown in enumerate(self.unknowns):
            if unknown.as_built is not None:
                built = unknown.as_built.icdf(uniform[:, i])
                states[:, i] = unknown.effect.after(built, states[:, i])
        return self.factors(states).numpy()
