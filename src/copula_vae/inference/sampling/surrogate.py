"""A Gaussian surrogate of the likelihood, which needs no eigen-solve."""

from typing import Any, NamedTuple

import numpy as np

from copula_vae.arrays import Array

RIDGE = 1e-10  # of each variance: it keeps a covariance invertible when points coincide


class Points(NamedTuple):
    """Points in the coordinates of `PriorTable`, and their exact fit."""

    c: Array  # (points, unknowns)
    log_likelihood: Array  # (points,), like the next
    chi_square: Array
    residuals: Array  # (points, values)

    def select(self, rows: Any) -> "Points":
        return Points._make(part[rows] for part in self)


class Quadratic(NamedTuple):
    """A log likelihood -(cᵀHc/2 + gᵀc), with n unknowns."""

    hessian: Array  # (n, n): H
    gradient: Array  # (n,), or (particles, n): g

    def log_ratio(self, start: Array, end: Array) -> Array:
        """The log likelihood at `end` less that at `start`, both (particles, n)."""
        return np.einsum("pn,pn->p", start - end, (start + end) @ self.hessian / 2 + self.gradient)

    def given_auxiliary(self, c: Array, precision: float, rng: np.random.Generator) -> "Quadratic":
        """The surrogate given an auxiliary variable (Titsias and Papaspiliopoulos, 2018).

        That variable is drawn from a normal about each particle of c, with `precision` times the
        particles' own. It shortens proposals, and as a Gibbs step it keeps the posterior.
        """
        if not precision:
            return self
        covariance = _with_ridge(np.atleast_2d(np.cov(c.T)))
        root = np.linalg.inv(np.linalg.cholesky(covariance / precision))
        pull = (c @ root.T + rng.standard_normal(c.shape)) @ root
        return Quadratic(self.hessian + root.T @ root, self.gradient - pull)


def linearise(points: Points, weights: Array, beta: float) -> Quadratic:
    """The surrogate of the likelihood to the power beta, by a weighted regression of the residuals.

    This statistical linearisation holds across all the points, where a derivative might not.
    """
    c, log_likelihood, chi_square, residuals = points
    weights = weights / weights.sum()
    centre = weights @ c
    weighted = (c - centre).T * weights
    precision = np.linalg.inv(_with_ridge(weighted @ (c - centre)))
    jacobian = precision @ (weighted @ residuals)
    hessian = jacobian @ jacobian.T
    rest = precision @ (weighted @ (log_likelihood + chi_square / 2))
    gradient = jacobian @ (weights @ residuals) - rest - hessian @ centre
    return Quadratic(beta * hessian, beta * gradient)


def _with_ridge(covariance: Array) -> Array:
    return covariance + np.diag(RIDGE * (covariance.diagonal() + RIDGE))
