"""The Laplace approximation of the scores, given which unknowns have changed.

Each unknown's effect on the departures is taken to add to the others'. That of an unchanged one is
linear in its score, so they are all integrated out as correlated noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from copula_vae.vae.prior_scores import PriorScores

REACH, CELLS = 3.5, 56  # each change's effect is tabulated between these scores
RANK = 8  # directions in which a sound bridge's scatter is taken as correlated
MAX_CHANGES = 6  # that are fitted together; any more keep their first guesses
LONGEST_STEP = 1.0  # in a score: further than this, the effect's tangent is no guide


class Precision(NamedTuple):
    """Of the departures, with noise and scatter: diag(`weights`) - `root`ᵀ `root`."""

    weights: Tensor  # (..., values), 0 for a gap
    root: Tensor  # (..., RANK, values)

    def times(self, rows: Tensor) -> Tensor:
        """`rows` (..., count, values) times this matrix."""
        return rows * self.weights[..., None, :] - rows @ self.root.mT @ self.root


class LaplaceFit(NamedTuple):
    mean: Tensor  # (..., unknowns), of the scores
    sd: Tensor
    residuals: Tensor  # (..., values), in sds
    excess: Tensor  # (..., 1): their mean square, or 1 if that is more


class Laplace(nn.Module):
    """Tables of each unknown's effect on so many `values`, and the fit that uses them."""

    def __init__(self, unknowns: int, values: int) -> None:
        super().__init__()

        def table(*size: int) -> Tensor:
            return nn.Buffer(torch.zeros(*size, values, dtype=torch.float32))

        self.centre = table()  # the mean departures of a sound bridge
        self.curves = table(unknowns, CELLS + 1)  # each change's effect, by its score
        self.slopes = table(unknowns)  # of each unchanged one's effect, by its score
        self.shared = table(min(RANK, unknowns, values))  # a low-rank root of their covariance
        self.own = table()  # the variance that this root leaves

    def fit(
        self, table: PriorScores, usual: Tensor, departures: Callable[[Tensor], Tensor], sd: Tensor
    ) -> None:
        """Solve the `departures` of states about the `usual` one. `sd` (values,) is the noise."""
        start = departures(usual[None])[0]
        grid = torch.linspace(-REACH, REACH, CELLS + 1)
        self.curves.copy_(departures(table.each_alone(usual, grid, changed=True)) - start)
        ends = table.each_alone(usual, torch.tensor([-1.0, 1.0]), changed=False)
        low, high = (departures(ends) - start).unbind(1)
        self.centre.copy_(start + (low + high).sum(0) / 2)
        self.slopes.copy_((high - low) / 2)
        directions = torch.linalg.svd(self.slopes / sd, full_matrices=False).U
        self.shared.copy_(directions.T[:RANK] @ self.slopes)
        self.own.copy_((self.slopes.square().sum(0) - self.shared.square().sum(0)).clamp(min=0))

    def precision(self, sd: Tensor, is_missing: Tensor) -> Precision:
        """For noise `sd` (..., values), by Woodbury's identity."""
        weights = ~is_missing / (sd**2 + self.own)
        weighted = self.shared * weights[..., None, :]
        root = torch.linalg.cholesky_ex(_plus_identity(weighted @ self.shared.T)).L
        return Precision(weights, torch.linalg.solve_triangular(root, weighted, upper=False))

    def forward(
        self, residuals: Tensor, precision: Precision, changed: Tensor, guess: Tensor, rank: Tensor
    ) -> LaplaceFit:
        """The scores' means and sds (..., unknowns), by one Gauss-Newton step from a `guess`.

        The `changed` unknowns that `rank` highest are fitted.
        """
        count = min(MAX_CHANGES, len(self.curves))
        fitted = rank.masked_fill(~changed, -torch.inf).topk(count).indices
        is_fitted, start = changed.gather(-1, fitted), guess.gather(-1, fitted)
        width = 2 * REACH / CELLS
        place = ((start + REACH) / width).clamp(0, CELLS - 1e-3)
        cell = fitted * (CELLS + 1) + place.long()
        curves = self.curves.flatten(0, 1)
        low, high = (
            nn.functional.embedding(cell + end, curves) * is_fitted[..., None] for end in (0, 1)
        )
        tangents = (high - low) / width
        left = (residuals - low.lerp(high, place.frac()[..., None]).sum(-2))[..., None, :]
        weighted = precision.times(torch.cat([tangents, left], -2))
        products = tangents @ weighted.mT
        covariance = torch.linalg.inv_ex(_plus_identity(products[..., :count])).inverse
        step = (covariance @ (products[..., count:] - start[..., None])).nan_to_num(0.0)
        pull = weighted[..., count, :] - (step * weighted[..., :count, :]).sum(-2)
        chi_square = (pull * (left[..., 0, :] - (step * tangents).sum(-2))).sum(-1, keepdim=True)
        # Large changes interact, and the misfit that this leaves is taken as more noise.
        excess = (chi_square / (1 + (precision.weights > 0).sum(-1, keepdim=True))).clamp(min=1)
        step = step[..., 0] / (step.abs().amax(-2) / LONGEST_STEP).clamp(min=1)
        usual = (pull @ self.slopes.T / excess).clamp(-REACH, REACH)
        variances = covariance.diagonal(dim1=-2, dim2=-1).nan_to_num(1.0) * excess
        return LaplaceFit(
            torch.where(changed, guess.scatter(-1, fitted, start + step), usual),
            torch.ones_like(guess).scatter(-1, fitted, variances.clamp(1e-6, 1).sqrt()),
            pull * (precision.weights * excess).clamp(min=1e-12).rsqrt(),
            excess,
        )


def _plus_identity(matrices: Tensor) -> Tensor:
    return matrices + torch.eye(matrices.shape[-1], device=matrices.device)
