"""The SMC particles of one case, and the Metropolis-Hastings moves on them."""

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.inference.sampling.prior_table import PriorTable, prior_table
from copula_vae.inference.sampling.surrogate import Points, linearise
from copula_vae.inference.sampling.target import Target

LARGEST_BLOCK = 4  # of unknowns that switch components at once
LOW_ACCEPTANCE = 0.3  # below this the surrogate holds only nearby, so moves are shortened
TARGET_ACCEPTANCE = 0.45  # their length is then steered to this rate
# The auxiliary variable's: less would hardly shorten a move, and more would stop the particles.
MIN_PRECISION, MAX_PRECISION = 0.25, 4096.0
CHANGED_SDS = 3.0  # from its likeliest component's centre, a value is in another
HOPELESS = -15.0  # a log ratio at which no mirror image would be accepted


class Particles:
    """Equally weighted states of one case's posterior, which may be tempered."""

    def __init__(self, target: Target, case: int, z: Array, rng: np.random.Generator) -> None:
        """At the states z, (count, unknowns)."""
        self.target, self.case, self.rng = target, case, rng
        self.table = prior_table(target.bridge.unknowns)
        self.points = self._solved(self.table.convert(z))
        self._rejected = self.points.select(slice(0)), np.empty(0)  # with their weights
        self._precision = 0.0  # of the auxiliary variable
        self._mirrors = [np.array(order) for order in target.bridge.symmetries]

    def record(self) -> Array:
        """(count, unknowns + 2): the coordinates, the log likelihood and χ²."""
        return np.column_stack(self.points[:3])

    def move(self, beta: float = 1.0) -> None:
        """One surrogate transition (Liu, 2001) that keeps prior × likelihood^beta.

        Many cheap updates, reversible under a Gaussian surrogate of the likelihood, make one
        proposal. The exact likelihood accepts or rejects it, so the surrogate affects only speed.
        """
        from copula_vae.inference.sampling.kernel import propose  # Numba is slow to import

        c, table, rng = self.points.c, self.table, self.rng
        rejected, weights = self._rejected
        known = Points._make(map(np.concatenate, zip(self.points, rejected, strict=True)))
        surrogate = linearise(known, np.r_[np.ones(len(c)), weights], beta)
        local = surrogate.given_auxiliary(c, self._precision, rng)
        proposed = self._solved(propose(c, local, blocks_of(c, table, rng), table, rng))
        log_ratio = beta * (proposed.log_likelihood - self.points.log_likelihood)
        log_ratio -= surrogate.log_ratio(c, proposed.c)
        is_accepted = log_ratio > -rng.exponential(size=len(c))
        self._accept(proposed, is_accepted)
        # A rejected point shows where the surrogate was wrong. Its log ratio grows as the squared
        # error, so its weight is an inverse variance.
        self._rejected = proposed.select(~is_accepted), 0.5 / (1 + abs(log_ratio[~is_accepted]))
        self._steer(is_accepted.mean())

    def mirror(self) -> None:
        """Propose each particle's mirror image on a symmetric bridge, whose frequencies are equal.

        The acceptance rule is Barker's (1965), which flips half of the particles if both images fit
        equally. Metropolis's would flip them all, and so would not mix.
        """
        orders, self._mirrors = self._mirrors, []
        for order in orders:
            z, own = self.table.convert(self.points.c), np.arange(len(order))
            image = z[:, np.where(order[order] == own, order, own)]  # only pairs swap back
            log_ratio = np.subtract(*self.target.log_prior(np.stack([image, z])))
            image = np.where(np.isfinite(log_ratio)[:, None], image, z)
            proposed = self._solved(self.table.convert(image))
            log_ratio += proposed.log_likelihood - self.points.log_likelihood
            self._accept(proposed, log_ratio > self.rng.logistic(size=len(z)))
            if log_ratio.max() > HOPELESS:  # or else the sensors tell the images apart
                self._mirrors.append(order)

    def _solved(self, c: Array) -> Points:
        fit = self.target.fit(self.case, self.table.convert(c), residuals=True)
        return Points(c, fit.log_likelihood, fit.chi_square, fit.residuals.reshape(len(c), -1))

    def _accept(self, proposed: Points, is_accepted: Mask) -> None:
        for part, new in zip(self.points, proposed, strict=True):
            part[is_accepted] = new[is_accepted]

    def _steer(self, acceptance: float) -> None:
        """Shorten or lengthen the next move. The gain settles its length within a few moves."""
        precision = self._precision * 64 ** (TARGET_ACCEPTANCE - acceptance)
        if precision < MIN_PRECISION:
            precision = MIN_PRECISION * (acceptance < LOW_ACCEPTANCE)
        self._precision = min(precision, MAX_PRECISION)


def blocks_of(c: Array, table: PriorTable, rng: np.random.Generator) -> Indices:
    """Each unknown alone, and then some that may switch components together, padded with -1.

    Switching the unknowns in which two particles differ jumps between their peaks. Random pairs,
    of a changed unknown and its neighbour or any other, may reach a peak that no particle is in.
    """
    likeliest, can_switch = table.components[table.first[:-1]], np.diff(table.first) > 1
    n, scores = len(can_switch), (c - likeliest["centre"]) * np.sqrt(likeliest["precision"])
    changed, members = can_switch & (abs(scores) > CHANGED_SDS), np.eye(n, dtype=bool)
    if changed.any():
        one, each = rng.choice(changed.nonzero()[1], 2 * n), np.diag(can_switch)
        hop = np.r_[2 * rng.integers(2, size=n) - 1, rng.integers(n, size=n)]
        others = np.vstack([changed[1:] ^ changed[:-1], each[one] ^ each[(one + hop) % n]])
        sizes = others.sum(1)
        members = np.vstack([members, others[(sizes > 1) & (sizes <= LARGEST_BLOCK)]])
    blocks = np.full((len(members), LARGEST_BLOCK), -1)
    blocks[np.arange(LARGEST_BLOCK) < members.sum(1, keepdims=True)] = members.nonzero()[1]
    return blocks
