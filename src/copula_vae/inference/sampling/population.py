"""The SMC particles of several cases, and the Metropolis-Hastings moves on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.inference.sampling.adaptation import adapt_kernel
from copula_vae.inference.sampling.mixing import autocorrelation, standardise
from copula_vae.inference.sampling.prior_table import PriorTable, prior_table
from copula_vae.inference.sampling.quadratic import linearise
from copula_vae.inference.sampling.settings import MoveSettings
from copula_vae.inference.sampling.target import Target

MIRROR_TRIAL = 16  # particles whose images are tried first
HOPELESS = -15.0  # a log likelihood ratio at which no image would be accepted


class Points(NamedTuple):
    """Points in the coordinates of `PriorTable`, and their exact fit."""

    c: Array  # (cases, points, unknowns)
    log_likelihood: Array  # (cases, points)
    chi_square: Array  # (cases, points)
    residuals: Array  # (cases, points, values)


@dataclass
class Population:
    """The sampler's state. The functions below update it in place, since its arrays are large."""

    table: PriorTable
    cases: Indices  # (cases,): each row's case in the target
    points: Points  # the particles, and after them each one's last rejected proposal
    regression_weights: Array  # (cases, points): in the surrogate's fit
    scores: Array  # (cases, particles, unknowns + 1): c and the log likelihood, standardised
    sweeps: Indices  # (cases,): in a surrogate transition
    precision: Array  # (cases,): the auxiliary variable's, over the particles' own; 0 for none

    @property
    def particles(self) -> Points:
        """Views, which the next move overwrites."""
        return Points(*(part[:, : self.scores.shape[1]] for part in self.points))


def initialise(target: Target, cases: Indices, z: Array) -> Population:
    """A population at the states z, (cases, particles, unknowns)."""
    table = prior_table(target.bridge.unknowns)
    particles = _evaluate(target, table, cases, table.convert(z))
    return Population(
        table,
        cases,
        Points(*(np.hstack([part, part]) for part in particles)),
        regression_weights=np.tile(np.repeat([1.0, 0.0], z.shape[1]), (len(cases), 1)),
        scores=_scores(particles),
        sweeps=np.ones(len(cases), np.intp),
        precision=np.zeros(len(cases)),
    )


def keep_cases(population: Population, kept: Mask) -> None:
    if not kept.all():
        population.points = Points(*(part[kept] for part in population.points))
        for name in ("cases", "regression_weights", "scores", "sweeps", "precision"):
            setattr(population, name, getattr(population, name)[kept])


def keep_particles(population: Population, ancestors: dict[int, Indices]) -> None:
    """Replace the particles of each row in `ancestors` by those that resampling chose."""
    particles = population.particles
    for row, chosen in ancestors.items():
        for part in particles:
            part[row] = part[row, chosen]
    if ancestors:
        population.scores = _scores(particles)


def move(
    population: Population,
    target: Target,
    beta: Array,
    settings: MoveSettings,
    rng: np.random.Generator,
) -> None:
    """One surrogate transition (Liu, 2001) that keeps prior × likelihood^beta; beta is (cases,).

    Many cheap steps, reversible under a Gaussian surrogate of the likelihood, make one proposal.
    The exact likelihood accepts or rejects it, so the surrogate affects only the speed.
    """
    from copula_vae.inference.sampling.moves.transition import (
        propose,  # Numba takes a moment to load
    )

    table, current, before = population.table, population.particles, population.scores
    c, log_likelihood, chi_square, residuals = population.points
    fitted = linearise(c, residuals, log_likelihood + chi_square / 2, population.regression_weights)
    surrogate = fitted.tempered(beta)
    local = surrogate.given_auxiliary(current.c, population.precision, rng)
    kernel = adapt_kernel(current.c, local, table, population.sweeps, settings, rng)
    proposed = _evaluate(target, table, population.cases, propose(current.c, kernel, table, rng))
    log_ratio = beta[:, None] * (proposed.log_likelihood - current.log_likelihood)
    log_ratio -= surrogate.log_ratio(current.c, proposed.c)
    accepted = _accept(population, proposed, log_ratio, settings, rng)
    _tune(population, accepted.mean(1), autocorrelation(before, population.scores), settings)


def mirror(population: Population, target: Target, rng: np.random.Generator) -> None:
    """Propose each particle's mirror image on a symmetric bridge, whose frequencies are the same.

    The acceptance rule is Barker's (1965), which flips half of the particles if both images fit
    equally. Metropolis's would flip them all, and so would not mix.
    """
    table, current = population.table, population.particles
    for order in map(np.array, target.bridge.symmetries):
        z, own = table.convert(current.c), np.arange(len(order))
        image = z[..., np.where(order[order] == own, order, own)]  # only pairs swap back
        log_ratio = target.log_prior(image) - target.log_prior(z)
        allowed = np.isfinite(log_ratio)
        c = table.convert(np.where(allowed[..., None], image, z))
        # Sensors mostly tell the images apart, which a few particles are enough to show.
        tried = _evaluate(target, table, population.cases, c[:, :MIRROR_TRIAL]).log_likelihood
        if (tried - current.log_likelihood[:, :MIRROR_TRIAL]).max() < HOPELESS:
            continue
        proposed = _evaluate(target, table, population.cases, c)
        log_ratio += proposed.log_likelihood - current.log_likelihood
        accepted = allowed & (log_ratio > rng.logistic(size=log_ratio.shape))
        for part, new in zip(current, proposed, strict=True):
            part[accepted] = new[accepted]
        population.scores = _scores(current)


def _accept(
    population: Population,
    proposed: Points,
    log_ratio: Array,
    settings: MoveSettings,
    rng: np.random.Generator,
) -> Mask:
    """The Metropolis test. A rejected proposal is stored for the surrogate's next fit."""
    accepted = log_ratio > -rng.exponential(size=log_ratio.shape)
    cases, count = accepted.shape
    rows, slots = np.arange(cases)[:, None], np.arange(count) + count * ~accepted
    for part, new in zip(population.points, proposed, strict=True):
        part[rows, slots] = new
    population.scores = _scores(population.particles)
    # The log ratio grows as the surrogate's squared error, so this weight is an inverse variance.
    weight = settings.rejected_weight / (1 + abs(log_ratio))
    rejected = population.regression_weights[:, count:]
    rejected[:] = np.where(accepted, settings.rejected_decay * rejected, weight)
    return accepted


def _tune(population: Population, rate: Array, correlation: Array, settings: MoveSettings) -> None:
    """Adapt each case's next move to the last one's acceptance `rate` and autocorrelation."""
    least, most = settings.min_precision, settings.max_precision
    change = 2 ** (settings.precision_gain * (settings.target_acceptance - rate))
    precision = np.maximum(population.precision * change, least * (rate < settings.low_acceptance))
    population.precision = np.where(precision < least, 0, np.minimum(precision, most))
    longer = (rate > settings.high_acceptance) & (correlation > settings.high_autocorrelation)
    population.sweeps = (population.sweeps + np.where(longer, 1, -1)).clip(1, settings.max_sweeps)


def _scores(particles: Points) -> Array:
    return standardise(np.dstack([particles.c, particles.log_likelihood]))


def _evaluate(target: Target, table: PriorTable, cases: Indices, c: Array) -> Points:
    fit = target.fit_each(cases, table.convert(c), residuals=True)
    return Points(c, fit.log_likelihood, fit.chi_square, fit.residuals.reshape(*c.shape[:2], -1))
