"""A Gaussian surrogate of the likelihood, which needs no eigen-solve."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array

RIDGE = 1e-10  # keeps a covariance invertible when points coincide


class Quadratic(NamedTuple):
    """A log likelihood -(cᵀHc/2 + gᵀc) for each case, with n unknowns."""

    hessian: Array  # (cases, n, n): H
    gradient: Array  # (cases, 1 or particles, n): g

    def log_ratio(self, start: Array, end: Array) -> Array:
        """The log likelihood at `end` less that at `start`, both (cases, particles, n)."""
        middle = torch.from_numpy((start + end) / 2)
        slope = (middle @ torch.from_numpy(self.hessian)).numpy() + self.gradient
        return np.einsum("cpn,cpn->cp", start - end, slope)

    def tempered(self, beta: Array) -> "Quadratic":
        """The surrogate of the likelihood to the power beta, (cases,)."""
        return Quadratic(*(beta[:, None, None] * part for part in self))

    def given_auxiliary(self, c: Array, precision: Array, rng: np.random.Generator) -> "Quadratic":
        """The surrogate given an auxiliary variable (Titsias and Papaspiliopoulos, 2018).

        That variable is drawn from a normal about each particle of c, with `precision` (cases,)
        times the particles' own. It shortens proposals, and as a Gibbs step it keeps the posterior.
        """
        rows = np.flatnonzero(precision)
        if not len(rows):
            return self
        x = torch.from_numpy(c[rows])
        offsets = x - x.mean(1, keepdim=True)
        covariance = _with_ridge(offsets.mT @ offsets / c.shape[1])
        root = torch.linalg.cholesky(
            covariance / torch.from_numpy(precision[rows, None, None])
        ).inverse()
        added, noise = root.mT @ root, torch.from_numpy(rng.standard_normal(x.shape))
        hessian, gradient = self.hessian.copy(), np.broadcast_to(self.gradient, c.shape).copy()
        hessian[rows] += added.numpy()
        gradient[rows] -= (x @ added + noise @ root).numpy()
        return Quadratic(hessian, gradient)


def linearise(c: Array, residuals: Array, rest: Array, weights: Array) -> Quadratic:
    """The surrogate of a log likelihood rest - |residuals|²/2, by statistical linearisation.

    A weighted regression on c holds across all the points, where a derivative might not. The
    shapes are (cases, points, n), (cases, points, values), and (cases, points) twice.
    """
    x, r, y, w = map(torch.from_numpy, (c, residuals, rest[..., None], weights[:, None]))
    w = w / w.sum(-1, keepdim=True)
    centre = w @ x
    offsets = x - centre
    weighted = offsets.mT * w
    moments = torch.cat([weighted @ r, weighted @ y], -1)
    slopes = torch.linalg.solve(_with_ridge(weighted @ offsets), moments)
    jacobian = slopes[..., :-1]
    hessian = jacobian @ jacobian.mT
    gradient = jacobian @ (w @ r).mT - slopes[..., -1:] - hessian @ centre.mT
    return Quadratic(hessian.numpy(), gradient.mT.numpy())


def _with_ridge(covariance: Tensor) -> Tensor:
    return covariance + torch.diag_embed(RIDGE * (covariance.diagonal(dim1=1, dim2=2) + RIDGE))
