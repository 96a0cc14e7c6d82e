"""The Student's t copula, the Kumaraswamy mixture and the Gaussian mixture, against SciPy."""

import numpy as np
import pytest
import torch
from scipy import stats

from copula_vae.vae.copula import correlation_root
from copula_vae.vae.gaussian_mixture import GaussianMixture
from copula_vae.vae.kumaraswamy import KumaraswamyMarginal, KumaraswamyMixture
from copula_vae.vae.marginals import TruncatedNormal
from copula_vae.vae.student import TCopula

ROOT = correlation_root(torch.tensor([0.8, -0.5, 1.2]), 3)


@pytest.mark.parametrize("freedom", [3, 4.7, 50])
def test_the_t_copula_matches_scipy_far_into_its_tails(freedom):
    copula = TCopula(ROOT, torch.tensor([freedom], dtype=torch.float64))
    u = copula.sample((3000,)).numpy()
    assert stats.kstest(u[:, 2], "uniform").pvalue > 0.001
    u[:2] = [[1e-12, 1e-9, 0.5], [1 - 1e-6, 0.5, 0.49]]
    t = stats.t(freedom).ppf(u)
    joint = stats.multivariate_t(shape=ROOT @ ROOT.T, df=freedom).logpdf(t)
    expected = joint - stats.t(freedom).logpdf(t).sum(-1)
    np.testing.assert_allclose(copula.log_prob(torch.tensor(u)), expected, atol=1e-4)


def test_the_t_copula_has_the_gradient_of_its_density():
    u = torch.rand(4, 3, dtype=torch.float64, requires_grad=True)
    freedom = torch.tensor([6.0], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda u, nu: TCopula(ROOT, nu).log_prob(u), (u, freedom))


def test_a_kumaraswamy_mixture_is_the_sum_of_powers_of_betas():
    weights, a, b = np.array([0.3, 0.7]), np.array([2.0, 40.0]), np.array([5.0, 1e9])
    mixture = KumaraswamyMixture(*map(torch.tensor, (np.log(weights), a, np.log(b))))
    x = np.linspace(0.01, 0.99, 50)[:, None]
    power = stats.beta(1, b)  # of xᵃ
    np.testing.assert_allclose(mixture.cdf(torch.tensor(x[:, 0])), power.cdf(x**a) @ weights)
    density = (power.pdf(x**a) * a * x ** (a - 1)) @ weights
    np.testing.assert_allclose(mixture.log_prob(torch.tensor(x[:, 0])).exp(), density, rtol=1e-6)


def test_kumaraswamy_quantiles_are_found_whatever_the_outputs():
    outputs = (3 * torch.randn(500, 2, 9, dtype=torch.float64)).requires_grad_()
    bounds = torch.tensor([[0.5, 0.5], [1, 1.1]], dtype=torch.float64)
    marginals, y = KumaraswamyMarginal()(outputs, *bounds), torch.randn(500, 2).double()
    z = marginals.from_score(y)
    torch.testing.assert_close(marginals.to_score(z), y, atol=1e-3, rtol=0)
    (z + marginals.log_prob(z)).sum().backward()
    assert outputs.grad.isfinite().all()


def gaussian_mixture(logits):
    loc, scale = torch.tensor([[0.6, 0.7], [0.8, 0.8]]), torch.tensor([[0.01, 0.02], [0.02, 0.01]])
    normals = TruncatedNormal(loc, scale, torch.zeros(2), torch.ones(2))
    return GaussianMixture(logits, normals, torch.tensor([[0.5], [-1.0]]).double())


def test_far_from_the_bounds_the_gaussian_mixture_is_scipys():
    q = gaussian_mixture(torch.tensor([0.25, 0.75]).double().log())
    z = q.sample((100,))
    first = stats.multivariate_normal([0.6, 0.7], 1e-4 * np.array([[1, 0.5], [0.5, 4.25]]))
    second = stats.multivariate_normal([0.8, 0.8], 1e-4 * np.array([[4, -4], [-4, 5]]))
    np.testing.assert_allclose(q.log_prob(z).exp(), first.pdf(z) / 4 + second.pdf(z) * 0.75, 1e-4)


def test_the_gaussian_mixtures_draws_have_a_gradient_in_its_weights():
    logits = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    q = gaussian_mixture(logits)
    q.normals.scale[:] = 0.08  # so that the components overlap
    means = q.rsample((20_000,)).mean(0)
    with torch.no_grad():
        assert means == pytest.approx(q.sample((20_000,)).mean(0), abs=0.005)
    means[0].backward()
    assert logits.grad.tolist() == pytest.approx([-0.05, 0.05], abs=0.004)


def test_a_table_of_narrow_marginals_is_near_their_quantiles():
    torch.manual_seed(0)
    bounds = torch.tensor([[0.5], [1.0]], dtype=torch.float64)
    marginals = KumaraswamyMarginal()(2 + 2 * torch.randn(200, 1, 9).double(), *bounds)
    scores = torch.linspace(-6, 6, 193, dtype=torch.float64)
    table = marginals.tabulate(scores).movedim(-1, 0)
    assert (table.diff(dim=0) >= 0).all()
    below = marginals.log_tails(table)[0].exp().numpy()
    missed = abs(below - stats.norm.cdf(scores)[:, None, None])
    assert missed.max() < 0.005
    assert missed.mean() < 1e-4
