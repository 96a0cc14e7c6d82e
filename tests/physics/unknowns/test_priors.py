import numpy as np
import pytest
import torch
from scipy import stats

from copula_vae.physics.unknowns.defaults import PriorSettings
from copula_vae.physics.unknowns.priors import UniformPrior


def test_uniform_prior():
    prior = UniformPrior(0.5)
    assert prior.mean == pytest.approx(0.75)
    assert prior.log_prob(torch.full((5,), 0.8)).sum() == pytest.approx(5 * np.log(2))
    assert stats.kstest(prior.icdf(torch.rand(5000)), stats.uniform(0.5, 0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize("lower", [0.4, 0.97])
def test_sparse_prior_matches_scipy(lower):
    prior = PriorSettings("sparse", lower, 0.2).zone
    damaged = stats.uniform(lower, 1 - lower)
    healthy = stats.truncnorm((lower - 1) / 0.02, 5, 1, 0.02)
    z = torch.linspace(lower + 1e-6, 1.1 - 1e-6, 99, dtype=torch.float64)
    np.testing.assert_allclose(prior.log_prob(z).exp(), 0.2 * damaged.pdf(z) + 0.8 * healthy.pdf(z))
    u = torch.rand(1000, dtype=torch.float64)
    z = prior.icdf(u)
    np.testing.assert_allclose(0.2 * damaged.cdf(z) + 0.8 * healthy.cdf(z), u, atol=1e-4)
    assert prior.mean == pytest.approx(0.2 * damaged.mean() + 0.8 * healthy.mean(), abs=1e-5)
