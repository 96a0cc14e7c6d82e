"""On a linear model with normal priors, the Laplace approximation is the exact posterior."""

import numpy as np
import pytest
import torch

from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.physics.unknowns.priors import NormalPrior
from copula_vae.vae.laplace import CELLS, REACH, Laplace
from copula_vae.vae.prior_scores import PriorScores

UNKNOWNS, VALUES = 5, 9


@pytest.mark.parametrize("seed", range(3))
def test_the_unchanged_scores_are_those_of_ridge_regression(seed):
    rng = np.random.default_rng(seed)
    design, sd = rng.normal(size=(UNKNOWNS, VALUES)), rng.uniform(0.5, 2, VALUES)
    table = PriorScores(JointPrior([NormalPrior(0, 1, -6, 6)] * UNKNOWNS))
    laplace = Laplace(UNKNOWNS, VALUES)
    laplace.fit(table, torch.zeros(UNKNOWNS), lambda z: z.float() @ single(design), single(sd))
    is_missing = np.arange(VALUES) == seed
    measured = (0.5 * rng.normal(size=UNKNOWNS) @ design) * ~is_missing

    none = torch.zeros(UNKNOWNS)
    precision = laplace.precision(single(sd), torch.from_numpy(is_missing))
    fit = laplace(single(measured), precision, none.bool(), none, none)
    weighted = design * ~is_missing / sd**2
    exact = np.linalg.solve(np.eye(UNKNOWNS) + weighted @ design.T, weighted @ measured)
    assert fit.mean.numpy() == pytest.approx(exact, abs=0.01)


def test_changed_scores_are_fitted_together_and_a_misfit_widens_them():
    rng = np.random.default_rng(0)
    design, laplace = 3 * rng.normal(size=(UNKNOWNS, VALUES)), Laplace(UNKNOWNS, VALUES)
    laplace.curves.copy_(single(np.linspace(-REACH, REACH, CELLS + 1)[:, None] * design[:, None]))
    changed = torch.tensor([True, False, True, True, False])
    own, precision = design[changed], laplace.precision(torch.ones(VALUES), torch.zeros(VALUES) > 0)
    measured, guess = [0.3, -0.5, 0.6] @ own, 0.1 * changed

    fit = laplace(single(measured), precision, changed, guess, guess)
    covariance = np.linalg.inv(np.eye(3) + own @ own.T)
    assert fit.mean[changed].numpy() == pytest.approx(covariance @ own @ measured, abs=1e-3)
    assert fit.sd[changed].numpy() ** 2 == pytest.approx(covariance.diagonal(), rel=1e-3)

    unexplained = 6 * np.linalg.svd(own)[2][-1]
    wider = laplace(single(measured + unexplained), precision, changed, guess, guess)
    assert (wider.sd / fit.sd)[changed].tolist() == pytest.approx([6 / 10**0.5] * 3, rel=0.01)


def single(array):
    return torch.from_numpy(array).float()
