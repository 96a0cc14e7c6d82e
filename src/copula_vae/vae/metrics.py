"""Scores of posteriors against known truth."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from copula_vae.arrays import Array, Mask

LEVELS = np.arange(1, 20) / 20  # nominal coverages, 0.05 to 0.95


class Scores(NamedTuple):
    """What the metrics need to know of each scenario's posterior."""

    truth: Array  # (scenarios, unknowns), like the next three
    mean: Array
    sd: Array
    rank: Array  # the probability below the truth
    log_density: Array  # (scenarios,): at the truth
    joint_rank: Array  # (scenarios,): the probability where the density is above the truth's

    @staticmethod
    def of(
        z: Array, log_q: Array, truth: Array, at_truth: Array, weights: Array | None = None
    ) -> "Scores":
        """From draws `z` (scenarios, draws, unknowns), which may share `weights` (draws,).

        `log_q` (scenarios, draws) is their log density, and `at_truth` is that of the `truth`.
        """
        if z.shape[::2] != truth.shape:  # broadcasting would score against others' truths
            raise ValueError(f"The draws have shape {z.shape}, but the truths {truth.shape}.")
        weights = np.full(z.shape[1], 1 / z.shape[1]) if weights is None else weights
        mean, rank = weights @ z, weights @ (z < truth[:, None])
        sd = np.sqrt(weights @ (z - mean[:, None]) ** 2)
        return Scores(truth, mean, sd, rank, at_truth, (log_q > at_truth[:, None]) @ weights)

    @staticmethod
    def concatenate(batches: Iterable["Scores"]) -> "Scores":
        return Scores(*map(np.concatenate, zip(*batches, strict=True)))

    def coverages(self) -> tuple[Array, Array, Array]:
        """At each level: of central intervals, of mean ± k sd, and of highest-density regions."""
        reaches = self.sd[..., None] * ndtri((1 + LEVELS) / 2)
        by_sd = (abs(self.mean - self.truth)[..., None] <= reaches).mean((0, 1))
        return central_coverage(self.rank), by_sd, (self.joint_rank[:, None] <= LEVELS).mean(0)

    def metrics(self, kinds: Sequence[str]) -> dict[str, float]:
        """Errors and coverages of the first of the unknowns' `kinds`, and densities of states.

        Each further kind has units of its own, so it gets its own MSE and coverage.
        """
        first, *others = dict.fromkeys(kinds)
        values = self._metrics(np.array(kinds) == first)
        for kind in others:
            own = self._metrics(np.array(kinds) == kind)
            values |= {f"{name}_{kind}": own[name] for name in ("mse", "coverage95")}
        return values

    def _metrics(self, columns: Mask) -> dict[str, float]:
        own = Scores(*(part[:, columns] if part.ndim > 1 else part for part in self))
        central, by_sd, joint = own.coverages()
        values = {
            "mse": ((own.mean - own.truth) ** 2).mean(),
            "mae": abs(own.mean - own.truth).mean(),
            "coverage95": central[-1],
            "coverage95_sd": by_sd[-1],
            "mace": abs(central - LEVELS).mean(),
            "mace_sd": abs(by_sd - LEVELS).mean(),
            "all": own.log_density.mean(),
            "all_per_zone": own.log_density.mean() / len(columns),
            "joint_coverage95": joint[-1],
            "joint_mace": abs(joint - LEVELS).mean(),
        }
        return {name: float(value) for name, value in values.items()}


def central_coverage(rank: Array) -> Array:
    """The share of ranks (scenarios, unknowns) inside the central interval of each level."""
    return (abs(2 * rank - 1)[..., None] <= LEVELS).mean((0, 1))
