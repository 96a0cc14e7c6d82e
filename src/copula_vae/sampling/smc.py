"""Tempered sequential Monte Carlo, for when the network's proposal is poor."""

import math

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.sampling.moves import flip, prior_table, wander
from copula_vae.sampling.target import Draws, Target, effective_size, normalise, resample

KEPT_SHARE = 0.4  # each rise in temperature keeps this share of the ESS
MAX_STAGES = 100
STAGE_CORRELATION = 0.65  # particles move until they are no more like their start than this
STAGE_MOVES, FINAL_MOVES = 8, 40
STEPS_PER_ZONE = 8
RESAMPLING = 1 / 3  # the variance that one resampling adds, as a share of independent draws'


def smc(
    target: Target, case: int, ess: float, rng: np.random.Generator, start: Draws | None = None
) -> Draws:
    """Draws worth `ess`, from the prior or from `start`, a smaller sample of the same posterior.

    A run that mixes badly is tried once more, from the prior and with more particles.
    """
    count = max(math.ceil(1.3 * ess), 8 * len(target.prior))
    if start is None:
        draws = _anneal(target, case, count, ess, rng)
    else:
        swarm = _Swarm(target, case, start.z[resample(start.weights, count, rng)], rng)
        draws = _settle(swarm, count / start.ess - 1 + RESAMPLING, start.log_evidence, ess)
    if not draws.reliable:
        draws = _anneal(target, case, math.ceil(count * min(2 * ess / draws.ess, 5)), ess, rng)
    return draws


def _anneal(target: Target, case: int, count: int, ess: float, rng: np.random.Generator) -> Draws:
    uniform = torch.from_numpy(rng.random((count, len(target.prior))))
    swarm = _Swarm(target, case, target.prior.icdf(uniform).numpy(), rng)
    beta = log_evidence = excess = 0.0
    for _ in range(MAX_STAGES):
        rise = _next_rise(swarm.log_likelihood, 1 - beta)
        weights, log_mean = normalise(rise * swarm.log_likelihood)
        log_evidence += log_mean
        excess += count / effective_size(weights) - 1 + RESAMPLING
        swarm.keep(resample(weights, count, rng))
        if rise == 1 - beta:
            return _settle(swarm, excess, log_evidence, ess)
        beta += rise
        excess *= swarm.mix(beta, STAGE_CORRELATION, STAGE_MOVES) ** 2
    return swarm.draws(log_evidence, ess=1.0, reliable=False)


def _settle(swarm: "_Swarm", excess: float, log_evidence: float, ess: float) -> Draws:
    """Move particles of the posterior until they are worth `ess`.

    The variance of a mean is (1 + excess) / count of the posterior's. Weighting and resampling
    add to the excess, and moves that leave a correlation ρ with their start keep ρ² of it.
    """
    count = len(swarm.c)
    excess *= swarm.mix(1.0, math.sqrt((count / ess - 1) / excess), FINAL_MOVES) ** 2
    reached = count / (1 + excess)
    return swarm.draws(log_evidence, reached, reliable=reached >= ess)


def _next_rise(log_likelihood: Array, room: float) -> float:
    """The largest rise in the likelihood's exponent, up to `room`, that keeps enough ESS."""
    below_best = log_likelihood - log_likelihood.max()

    def keeps_enough(rise: float) -> bool:
        return effective_size(np.exp(rise * below_best)) >= KEPT_SHARE * len(below_best)

    if keeps_enough(room):
        return room
    low, high = 1e-14, room
    for _ in range(10):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return low


class _Swarm:
    """Particles in compliance c = 1/z, (particles, zones), and their exact fit."""

    def __init__(self, target: Target, case: int, z: Array, rng: np.random.Generator) -> None:
        self.target, self.case, self.rng = target, case, rng
        self.unknowns = target.bridge.unknowns
        self.c = flip(z, self.unknowns)
        self.log_likelihood, self.chi_square, _ = target.fit(case, z)
        self.steps = self.max_steps = STEPS_PER_ZONE * len(target.prior)

    def draws(self, log_evidence: float, ess: float, reliable: bool) -> Draws:
        z, weights = flip(self.c, self.unknowns), np.full(len(self.c), 1 / len(self.c))
        density = self.target.log_prior(z) + self.log_likelihood
        return Draws(z, weights, density, self.chi_square, log_evidence, ess, "smc", reliable)

    def keep(self, chosen: np.ndarray) -> None:
        self.c, self.chi_square = self.c[chosen], self.chi_square[chosen]
        self.log_likelihood = self.log_likelihood[chosen]

    def mix(self, beta: float, goal: float, max_moves: int) -> float:
        """Move until no direction's correlation with its start is above `goal`; give the worst."""
        hessian, gradient = (beta * part for part in self._linearise())
        # The slowest direction is seldom one zone, so the swarm's principal axes are watched too.
        axes = np.linalg.eigh(np.atleast_2d(np.cov(self.c.T))).eigenvectors
        watched = np.hstack([np.eye(len(axes)), axes])
        start = _standardise(self.c @ watched)
        for _ in range(max_moves):
            self._move(beta, hessian, gradient)
            now = _standardise(self.c @ watched)
            correlation = float(abs(np.einsum("pz,pz->z", start, now)).max())
            if correlation <= goal:
                break
        return correlation

    def _linearise(self) -> tuple[Array, Array]:
        """H and g of the quadratic, by regressing some particles' residuals on their compliance.

        A regression holds across the swarm's whole width, where a derivative might not.
        """
        c = self.c[: 6 * self.c.shape[1] + 34]
        fit = self.target.fit(self.case, flip(c, self.unknowns), residuals=True)
        residuals = fit.residuals.reshape(len(c), -1)
        centre = c.mean(0)
        offsets = c - centre
        inverse = np.linalg.solve(offsets.T @ offsets + 1e-12 * np.eye(len(centre)), offsets.T)
        jacobian = inverse @ residuals  # (zones, residuals)
        hessian = jacobian @ jacobian.T
        volume = fit.log_likelihood + fit.chi_square / 2
        gradient = jacobian @ residuals.mean(0) - inverse @ (volume - volume.mean())
        return hessian, gradient - hessian @ centre

    def _move(self, beta: float, hessian: Array, gradient: Array) -> None:
        table = prior_table(self.unknowns)
        image = np.array([*self.target.bridge.symmetries, range(len(hessian))][0])
        c = wander(
            self.c, hessian, gradient, table, image, self.steps, int(self.rng.integers(2**62))
        )
        fit = self.target.fit(self.case, flip(c, self.unknowns))
        # The quadratic's change in log likelihood, which the wandering has paid for already.
        expected = -np.einsum("pz,pz->p", c - self.c, (c + self.c) / 2 @ hessian + gradient)
        surprise = beta * (fit.log_likelihood - self.log_likelihood) - expected
        accepted = surprise > -self.rng.exponential(size=len(c))
        self.c[accepted] = c[accepted]
        self.log_likelihood[accepted] = fit.log_likelihood[accepted]
        self.chi_square[accepted] = fit.chi_square[accepted]
        # Where the quadratic is poor, shorter trips are accepted more often.
        if accepted.mean() < 0.25:
            self.steps = max(self.steps // 2, 3)
        elif accepted.mean() > 0.45:
            self.steps = min(self.steps * 2, self.max_steps)


def _standardise(c: Array) -> Array:
    """Columns with mean 0 and length 1; one with no spread correlates fully with itself."""
    offsets = c - c.mean(0) + 1e-12
    return offsets / np.sqrt(np.einsum("pz,pz->z", offsets, offsets))
