import doctest
import gc
from functools import partial

import numpy as np
import pytest
import torch
from scipy import stats

import copula_vae as cv
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.vae import copula
from copula_vae.vae.copula import GaussianCopula, correlation_root
from copula_vae.vae.encoder import NAMED_PAIRS
from copula_vae.vae.marginals import TruncatedNormal, log_normal


def test_docstring_example():
    assert doctest.testmod(copula) == (0, 4)


def test_root_gives_a_correlation_matrix():
    root = correlation_root(5 * torch.randn(20, 15), 6)
    torch.testing.assert_close((root @ root.mT).diagonal(0, 1, 2), torch.ones(20, 6).double())
    assert (root.triu(1) == 0).all()
    assert (root.diagonal(0, 1, 2) > 0).all()


def test_density_matches_scipy():
    loc, scale = np.array([0.6, 0.8, 0.98]), np.array([0.2, 0.05, 0.1])
    root = correlation_root(torch.tensor([0.8, -0.5, 1.2]), 3)
    q = GaussianCopula(TruncatedNormal(torch.tensor(loc), torch.tensor(scale), 0.5, 1.0), root)
    z = q.sample((200,)).numpy()
    marginals = stats.truncnorm((0.5 - loc) / scale, (1 - loc) / scale, loc, scale)
    y = stats.norm.ppf(marginals.cdf(z))
    expected = stats.multivariate_normal(cov=root @ root.T).logpdf(y)
    expected += (marginals.logpdf(z) - stats.norm.logpdf(y)).sum(-1)
    np.testing.assert_allclose(q.log_prob(torch.tensor(z)), expected, atol=1e-7)


ENCODERS = {
    **{
        name: partial(cv.CopulaEncoder, marginal=marginal(), copula=joint())
        for name, (marginal, joint) in NAMED_PAIRS.items()
    },
    "kumaraswamy": partial(cv.CopulaEncoder, marginal=cv.KumaraswamyMarginal()),
    "student_t": partial(cv.CopulaEncoder, copula=cv.StudentCopula()),
    "gaussian_mixture": cv.GaussianMixtureEncoder,
}
TRANSPORTED = list(ENCODERS)[:-2]


@pytest.fixture(params=ENCODERS)
def q(request):
    """A two-zone posterior from a network with random weights."""
    bridge = paper_beam(n_elements=2, n_modes=2)
    encoder = ENCODERS[request.param](bridge, trunk=cv.SmoothMLP([16]))
    with torch.no_grad():
        for parameter in encoder.parameters():
            parameter += 0.06 * torch.randn_like(parameter)
    observation = NoiseModel(bridge).observe(bridge.modes(encoder.prior.sample(100)))
    encoder.features.fit(observation)
    return encoder.requires_grad_(False)(observation.select(0))


def test_unit_mass_and_draws_that_follow_the_density(q):
    axis = 0.5 + (torch.arange(300).double() + 0.5) / 600
    grid = torch.cartesian_prod(axis, axis)
    mass = q.log_prob(grid).exp() / 600**2
    assert mass.sum() == pytest.approx(1, abs=2e-3)
    draws = q.sample((20_000,))
    assert ((draws >= 0.5) & (draws <= 1)).all()
    torch.testing.assert_close(draws.mean(0), mass @ grid, rtol=0, atol=3e-3)
    torch.testing.assert_close(
        draws.T.cov(), grid.T.cov(correction=0, aweights=mass), rtol=0, atol=4e-4
    )


def test_sampled_density_is_the_density(q):
    z, log_q = copula.rsample_and_log_prob(q, (500,))
    torch.testing.assert_close(log_q, q.log_prob(z), rtol=0, atol=1e-3)


def test_bounds_are_inside_and_beyond_them_is_not(q):
    assert q.log_prob(torch.tensor([[0.5, 1.0], [1.0, 1.0]])).isfinite().all()
    assert q.log_prob(torch.tensor([[0.49, 0.8], [0.8, 1.01]])).isneginf().all()


@pytest.mark.parametrize("q", TRANSPORTED, indirect=True)
def test_fast_transport_is_close_and_has_its_own_jacobian(q):
    noise = q.noise((20_000,))
    z, log_det = q.fast_transport(noise)
    weights = (q.log_prob(z) - log_normal(noise).sum(-1) + log_det).exp()
    assert weights.mean() == pytest.approx(1, abs=3e-3)
    assert weights.std() < 0.1


@pytest.mark.parametrize("q", NAMED_PAIRS, indirect=True)
def test_draws_are_freed_without_the_garbage_collector(q):
    count = 1013  # no other tensor has a side of this length
    gc.disable()
    try:
        q.log_prob(q.rsample((count,)))
        q.fast_transport(q.noise((count,)))
        held = [x.shape for x in gc.get_objects() if type(x) is torch.Tensor and count in x.shape]
    finally:
        gc.enable()
    assert held == []


def test_a_subclass_with_its_own_draws_loses_the_short_cuts():
    class Lowest(GaussianCopula):
        def rsample(self, sample_shape=()):
            return super().rsample(sample_shape) * 0 + 0.6

    q = Lowest(TruncatedNormal(torch.ones(2), torch.tensor(0.1), 0.5, 1.0), torch.eye(2))
    assert not copula.has_fast_transport(q)
    assert (copula.rsample_and_log_prob(q, (3,))[0] == 0.6).all()
