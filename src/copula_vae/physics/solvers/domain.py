"""The parameter domain of a reduced basis: the states that it is built from and tested on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.cache import key_of
from copula_vae.physics.structures.sensors import NoiseLevels
from copula_vae.physics.structures.system import System
from copula_vae.physics.unknowns.factors import Factors, unchanged_state
from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.physics.unknowns.unknown import Unknown

SPARE_MODES = 3  # that a variant may ask for beyond the domain's
# What a typical state adds to a draw from the prior, in turn: so many changes, each anywhere in
# its range. The turn with none wears every zone instead, by up to `WEAR` of its range.
CHANGES, WEAR = (1, 3, 1, 0), 0.6
# A spare mode more than this share above the last in frequency only tells which measured mode is
# which, so its error counts for less. The third, which only numbers a record's modes, counts least.
NEAR, FAR_IMPORTANCE, LEAST_IMPORTANCE = 0.15, 0.2, 0.04
# The snapshots' tolerance. A shape's error at the sensors is about a tenth of that in the energy
# norm, and a frequency's half its square. So theirs are about a twenty-fifth of the noise, or less.
OF_SHAPE_NOISE, OF_ROOT_FREQUENCY_NOISE, COARSEST = 0.4, 0.15, 0.007
FINER = 4.0  # a variant's tolerance may be so many times finer than its domain's


@dataclass(frozen=True)
class ParameterDomain:
    """A bridge's unknowns, modes and noise as first described. Its variants share a basis."""

    unknowns: tuple[Unknown, ...]
    n_modes: int
    noise: NoiseLevels

    def __post_init__(self) -> None:
        # An unknown with no parts, such as a sensor's gain, changes no mode.
        drawn = tuple(replace(u, built=None) for u in self.unknowns if u.parts)
        object.__setattr__(self, "unknowns", drawn)

    @property
    def tolerance(self) -> float:
        """The error of a snapshot in the energy norm, as a share of the mode."""
        of_frequency = OF_ROOT_FREQUENCY_NOISE * float(np.sqrt(min(self.noise.frequency)))
        return min(OF_SHAPE_NOISE * min(self.noise.shape), of_frequency, COARSEST)

    @cached_property
    def key(self) -> str:
        """A hash of its states, which stand for any priors and effects, a user's own too."""
        parts, reference = self.factors.parts, self.factors.reference
        states = self.extremes(), self.typical(64, seed=0)
        return key_of(parts, reference, *states, self.n_modes, self.tolerance)

    def importance(self, values: Array) -> Array:
        """How much each mode's error counts, given ω² (states, modes)."""
        last = values[:, : self.n_modes][:, -1:]
        importance = np.where(values < (1 + NEAR) ** 2 * last, 1.0, FAR_IMPORTANCE)
        importance[:, self.n_modes + 2 :] = LEAST_IMPORTANCE
        return importance

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.unknowns)

    def covers(self, variant: "ParameterDomain", system: System) -> bool:
        """Whether its basis serves a variant, whose priors must be within its unknowns' reach."""
        lowest, highest = self.reach(variant.unknowns).tolist()
        priors = zip((unknown.prior for unknown in variant.unknowns), lowest, highest, strict=True)
        return (
            all(low <= prior.lower and prior.upper <= high for prior, low, high in priors)
            and set(self.factors.parts) <= set(system.parts)
            and variant.n_modes <= self.n_modes + SPARE_MODES
            and variant.tolerance >= self.tolerance / FINER
        )

    def reach(self, unknowns: Sequence[Unknown]) -> Tensor:
        """The least and greatest value (2, unknowns) in the domain's states; NaN if it has none."""
        own = {(unknown.parts, unknown.effect): unknown.reach for unknown in self.unknowns}
        own |= {((), u.effect): (-torch.inf, torch.inf) for u in unknowns}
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
        is_zone = torch.tensor([u.kind == "zone" for u in self.unknowns])
        states = torch.where((changes == 0) & is_zone, unchanged.lerp(anywhere, WEAR), states)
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
