"""Scores of posteriors against known truth."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Mask

LEVELS = np.arange(1, 20) / 20  # nominal coverages, 0.05 to 0.95


class Scores(NamedTuple):
    """What the metrics need to know of each scenario's posterior."""

    mean: Array  # (scenarios, unknowns)
    sd: Array  # (scenarios, unknowns)
    rank: Array  # (scenarios, unknowns): the probability below the truth
    log_density: Array  # (scenarios,): at the truth
    joint_rank: Array  # (scenarios,): the probability where the density is above the truth's

    @staticmethod
    def stack(rows: list["Scores"]) -> "Scores":
        return Scores(*map(np.array, zip(*rows, strict=True)))


def score(z: Array, weights: Array, log_density: Array, truth: Array, at_truth: float) -> Scores:
    """Score one scenario's draws (draws, unknowns)."""
    above = weights @ (log_density > at_truth)
    mean = weights @ z
    sd = np.sqrt(weights @ (z - mean) ** 2)
    return Scores(mean, sd, weights @ (z < truth), np.asarray(at_truth), above)


def score_each(z: Array, log_density: Array, truth: Array, at_truth: Array) -> list[Scores]:
    """Score equally weighted draws (scenarios, draws, unknowns)."""
    weights = np.full(z.shape[1], 1 / z.shape[1])
    return [score(z[i], weights, log_density[i], truth[i], at_truth[i]) for i in range(len(z))]


def _check_shapes(scores: Scores, truth: Array) -> None:
    # Broadcasting would score each estimate against other scenarios' truths, with no error.
    if not scores.mean.shape == scores.sd.shape == scores.rank.shape == truth.shape:
        raise ValueError(f"Estimates have shape {scores.mean.shape}, but truths {truth.shape}.")


def central_coverage(rank: Array) -> Array:
    """The share of ranks (scenarios, unknowns) inside the central interval of each level."""
    return (abs(2 * rank - 1)[..., None] <= LEVELS).mean((0, 1))


def coverage_curves(scores: Scores, truth: Array) -> dict[str, Array]:
    """The share of truths inside regions of each nominal level, for three kinds of region."""
    _check_shapes(scores, truth)
    widths = np.array([NormalDist().inv_cdf((1 + level) / 2) for level in LEVELS])
    return {
        "quantiles": central_coverage(scores.rank),
        "sd": (abs(scores.mean - truth)[..., None] <= scores.sd[..., None] * widths).mean((0, 1)),
        "joint": (scores.joint_rank[:, None] <= LEVELS).mean(0),
    }


def summarise(scores: Scores, truth: Array, kinds: Sequence[str] = ()) -> dict[str, float]:
    """Errors and coverages of the first of the unknowns' `kinds`, and densities of whole states.

    Each further kind has units of its own, so it gets its own MSE and coverage.
    """
    _check_shapes(scores, truth)
    kinds = kinds or ["zone"] * truth.shape[1]
    first, *others = dict.fromkeys(kinds)
    values = _summarise(scores, truth, np.array(kinds) == first)
    for kind in others:
        own = _summarise(scores, truth, np.array(kinds) == kind)
        values |= {f"{name}_{kind}": own[name] for name in ("mse", "coverage95")}
    return values


def _summarise(scores: Scores, truth: Array, columns: Mask) -> dict[str, float]:
    scores = Scores(*(part[:, columns] if part.ndim > 1 else part for part in scores))
    curves = coverage_curves(scores, truth[:, columns])
    error = scores.mean - truth[:, columns]
    values = {
        "mse": (error**2).mean(),
        "mae": abs(error).mean(),
        "coverage95": curves["quantiles"][-1],
        "coverage95_sd": curves["sd"][-1],
        "mace": abs(curves["quantiles"] - LEVELS).mean(),
        "mace_sd": abs(curves["sd"] - LEVELS).mean(),
        "all": scores.log_density.mean(),
        "all_per_zone": scores.log_density.mean() / truth.shape[1],
        "joint_coverage95": curves["joint"][-1],
        "joint_mace": abs(curves["joint"] - LEVELS).mean(),
    }
    return {name: float(value) for name, value in values.items()}
