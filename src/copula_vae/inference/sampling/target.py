"""The exact posterior that the samplers target, and weighted draws from it."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from copula_vae.arrays import Array, Indices
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.likelihood import Fit, Likelihood
from copula_vae.physics.observation.noise import Observation

VALUES_PER_SOLVE = 2**20  # shape entries solved at once: 8 MB, which bounds memory


class Target:
    """Prior × noise likelihood, through the exact physics, for `observation` (cases, ...)."""

    def __init__(
        self,
        bridge: Bridge,
        observation: Observation,
        solver: str = "auto",
        likelihood: Likelihood | None = None,
    ) -> None:
        self.bridge, self.observation, self.prior = bridge, observation, bridge.joint_prior
        self.decoder = partial(bridge.modes_at, solver=solver)
        self.likelihood = likelihood or Likelihood(bridge, observation)
        self.solves = 0

    def __len__(self) -> int:
        return len(self.observation.frequencies)

    def fit(self, case: int, z: Array, residuals: bool = False) -> Fit:
        """How well the draws z (draws, unknowns) explain one case; the result has no case axis."""
        fit = self.fit_each(slice(case, case + 1), z[None], residuals)
        return Fit(*(part[0] if len(part) else part for part in fit))

    def fit_each(self, cases: Any, z: Array, residuals: bool = False) -> Fit:
        """How well z (cases, draws, unknowns) explains `cases`: a slice, or an array of indices."""
        values = len(z) * self.bridge.n_modes * (1 + len(self.bridge.sensors))
        self.solves += z.shape[0] * z.shape[1]
        fits = [
            self.likelihood(self.decoder(block), cases, residuals)
            for block in torch.from_numpy(z).split(max(64, VALUES_PER_SOLVE // values), dim=1)
        ]
        if len(fits) == 1:
            return fits[0]
        return Fit(*(np.concatenate(parts, axis=1) for parts in zip(*fits, strict=True)))

    def misfit(self, case: int, draws: "Draws") -> float:
        """By how many sd the mean χ² is above what the noise alone would give."""
        free = max(self.likelihood.degrees_of_freedom[case], 1)
        return float(draws.weights @ draws.chi_square - free) / math.sqrt(2 * free)

    def log_prior(self, z: Array) -> Array:
        return self.prior.log_prob(torch.from_numpy(z)).numpy()


@dataclass(frozen=True)
class Draws:
    """A weighted sample of one measurement's posterior."""

    z: Array  # (draws, unknowns)
    weights: Array  # (draws,), summing to 1
    log_density: Array  # (draws,): log prior + log likelihood
    chi_square: Array  # (draws,)
    log_evidence: float  # what normalises `log_density`
    ess: float
    method: str
    reliable: bool = True  # whether they reach the effective sample size asked for
    # Two independent SMC runs both ended with a very large misfit. That shows a poor fit even if
    # the draws are not `reliable`.
    fits_nowhere: bool = False
    misses_peak: bool = False  # the physics favours an explanation that the network's draws lack
    samples: Array | None = None  # (count, unknowns), equally weighted and distinct, if asked for


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the log of the mean of the raw ones."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    return weights / weights.sum(), float(top + np.log(weights.mean()))


def moments(z: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and sd, (unknowns,), of draws (draws, unknowns)."""
    mean = weights @ z
    return mean, np.sqrt(weights @ (z - mean) ** 2)


def effective_size(weights: Array) -> float:
    """The effective sample size (ESS) of weighted draws (Kish, 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def resample(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling (Carpenter et al., 1999): `count` indices, in random order."""
    marks = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(weights.cumsum()[:-1], marks))
