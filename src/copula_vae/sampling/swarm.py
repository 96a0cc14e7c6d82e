"""Particles for several measurements at once, and their exact Metropolis moves."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.sampling.guide import Indices, make_guide
from copula_vae.sampling.mixing import correlation, standardise
from copula_vae.sampling.moves.trip import take_trips
from copula_vae.sampling.prior_table import prior_table
from copula_vae.sampling.quadratic import linearise
from copula_vae.sampling.target import Target

# A refused point teaches the regression where it was wrong, and is then slowly forgotten.
REFUSED_WEIGHT, MEMORY = 0.5, 0.5
# Trips are tethered once few are accepted. The tether's tightness then steers to a good share.
FEW_ACCEPTED, GOOD_ACCEPTANCE, MANY_ACCEPTED = 0.3, 0.45, 0.55
LOOSEST, TIGHTEST, TETHER_GAIN = 0.25, 4096.0, 6.0
# They get more legs while many are accepted, yet the particles stay this like their last step.
SLUGGISH, MOST_LEGS = 0.7, 3


class Points(NamedTuple):
    """Points in the coordinates of `PriorTable`, and their exact fit."""

    c: Array  # (cases, points, unknowns)
    log_likelihood: Array  # (cases, points)
    chi_square: Array  # (cases, points)
    residuals: Array  # (cases, points, values)


class Swarm:
    """Particles for these `cases`, which start at the states z, (cases, particles, unknowns)."""

    def __init__(self, target: Target, cases: Indices, z: Array, rng: np.random.Generator) -> None:
        self.target, self.cases, self.rng, self.count = target, cases, rng, z.shape[1]
        self.table = prior_table(target.bridge.unknowns)
        # The particles, and after them each one's last refused proposal.
        points = self._evaluate(self.table.convert(z))
        self._known = Points(*(np.hstack([part, part]) for part in points))
        self._weights = np.tile(np.repeat([1.0, 0.0], self.count), (len(cases), 1))
        self._legs, self._tightness = np.ones(len(cases), np.intp), np.zeros(len(cases))

    @property
    def particles(self) -> Points:
        """Views, which the next move overwrites."""
        return Points(*(part[:, : self.count] for part in self._known))

    @property
    def states(self) -> Array:
        return self.table.convert(self.particles.c)

    @cached_property
    def scores(self) -> Array:
        """The coordinates and log likelihood, standardised: (cases, particles, unknowns + 1)."""
        c, log_likelihood, *_ = self.particles
        return standardise(np.dstack([c, log_likelihood]))

    def keep_cases(self, kept: Mask) -> None:
        if not kept.all():
            self.cases, self.scores = self.cases[kept], self.scores[kept]
            self._legs, self._tightness = self._legs[kept], self._tightness[kept]
            self._known = Points(*(part[kept] for part in self._known))
            self._weights = self._weights[kept]

    def keep_particles(self, row: int, chosen: Indices) -> None:
        for part in self.particles:
            part[row] = part[row, chosen]
        self._forget_scores()

    def move(self, beta: Array) -> None:
        """One step that keeps prior × likelihood^beta, with an exponent for each case.

        A trip is reversible under a Gaussian likelihood, and the exact one accepts or refuses its
        end. So the Gaussian sets the speed, never the answer (Liu's surrogate transition method).
        """
        c, log_likelihood, chi_square, residuals = self._known
        known = linearise(c, residuals, log_likelihood + chi_square / 2, self._weights)
        now, before, quadratic = self.particles, self.scores, known.tempered(beta)
        tethered = quadratic.tethered(now.c, self._tightness, self.rng)
        guide = make_guide(now.c, tethered, self.table, self._legs, self.rng)
        offer = self._evaluate(take_trips(now.c, guide, self.table, self.rng))
        rise = beta[:, None] * (offer.log_likelihood - now.log_likelihood)
        accepted = self._decide(offer, rise - quadratic.rise(now.c, offer.c))
        self._tune(accepted.mean(1), correlation(before, self.scores))

    def mirror(self) -> None:
        """Offer each particle its mirror image, which frequencies may not tell apart."""
        for order in map(np.array, self.target.bridge.symmetries):
            z, own = self.states, np.arange(len(order))
            image = z[..., np.where(order[order] == own, order, own)]  # only pairs swap back
            gain = self.target.log_prior(image) - self.target.log_prior(z)
            allowed = np.isfinite(gain)
            offer = self._evaluate(self.table.convert(np.where(allowed[..., None], image, z)))
            gain += offer.log_likelihood - self.particles.log_likelihood
            # Barker's rule flips half of equal images. Metropolis's would flip all, and mix none.
            accepted = allowed & (gain > self.rng.logistic(size=gain.shape))
            for part, new in zip(self.particles, offer, strict=True):
                part[accepted] = new[accepted]
            self._forget_scores()

    def _forget_scores(self) -> None:
        vars(self).pop("scores", None)

    def _decide(self, offer: Points, log_odds: Array) -> Mask:
        """Each offer replaces its particle if accepted, and else that particle's last refusal."""
        accepted = log_odds > -self.rng.exponential(size=log_odds.shape)
        rows = np.arange(len(accepted))[:, None]
        slots = np.arange(self.count) + self.count * ~accepted
        for part, new in zip(self._known, offer, strict=True):
            part[rows, slots] = new
        self._forget_scores()
        # The odds against a point grow as its squared error, so this is an inverse variance.
        refused = self._weights[:, self.count :]
        refused[:] = np.where(accepted, MEMORY * refused, REFUSED_WEIGHT / (1 + abs(log_odds)))
        return accepted

    def _tune(self, accepted: Array, likeness: Array) -> None:
        few, many = accepted < FEW_ACCEPTED, accepted > MANY_ACCEPTED
        change = 2 ** (TETHER_GAIN * (GOOD_ACCEPTANCE - accepted))
        tightness = np.maximum(self._tightness * change, LOOSEST * few)
        self._tightness = np.where(tightness < LOOSEST, 0, np.minimum(tightness, TIGHTEST))
        longer = many & (likeness > SLUGGISH)
        self._legs = (self._legs + np.where(longer, 1, -1)).clip(1, MOST_LEGS)

    def _evaluate(self, c: Array) -> Points:
        fit = self.target.fit_each(self.cases, self.table.convert(c), residuals=True)
        return Points(
            c, fit.log_likelihood, fit.chi_square, fit.residuals.reshape(*c.shape[:2], -1)
        )
