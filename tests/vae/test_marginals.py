import numpy as np
import pytest
import torch
from scipy import stats

from copula_vae.vae.marginals import Mixture, TruncatedNormal

CASES = [(0.7, 0.1), (0.99, 0.004), (0.5, 1.0), (1.3, 0.02), (-0.2, 0.01), (0.75, 1e-3), (0.8, 30)]


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def both(loc, scale):
    theirs = stats.truncnorm((0.5 - loc) / scale, (1 - loc) / scale, loc, scale)
    return TruncatedNormal(tensor(loc), tensor(scale), 0.5, 1.0), theirs


@pytest.mark.parametrize(("loc", "scale"), CASES)
def test_density_and_quantiles_match_scipy(loc, scale):
    ours, theirs = both(loc, scale)
    z, y = np.linspace(0.5, 1, 41), np.linspace(-5, 5, 21)
    np.testing.assert_allclose(ours.log_prob(tensor(z)), theirs.logpdf(z), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(ours.from_score(tensor(y)), theirs.ppf(stats.norm.cdf(y)), atol=1e-9)


def test_scores_hold_hundreds_of_deviations_out():
    ours, _ = both(0.75, 1e-3)
    z = tensor([0.51, 0.6, 0.71, 0.75, 0.79, 0.9, 0.99])
    torch.testing.assert_close(ours.to_score(z), (z - 0.75) / 1e-3, rtol=1e-7, atol=1e-9)
    torch.testing.assert_close(ours.from_score((z - 0.75) / 1e-3), z)


@pytest.mark.parametrize(("loc", "scale"), CASES)
def test_bounds_and_extreme_scores_have_finite_gradients(loc, scale):
    parameters = torch.tensor([loc, scale], requires_grad=True)
    marginal = TruncatedNormal(*parameters, 0.5, 1.0)
    z = marginal.from_score(tensor([-40.0, -9, 0, 9, 40]))
    assert ((z >= 0.5) & (z <= 1)).all()
    total = z.sum() + marginal.to_score(tensor([0.5, 0.75, 1.0])).sum()
    assert total.isfinite()
    assert torch.autograd.grad(total, parameters)[0].isfinite().all()


def mixture(logits, loc, scale):
    return Mixture(logits, TruncatedNormal(loc, scale, 0.5, 1.0))


def test_mixture_matches_a_sum_of_scipy_distributions():
    weights, loc, scale = [0.2, 0.1, 0.7], [0.6, 0.8, 1.0], [0.03, 0.2, 0.01]
    ours = mixture(tensor(weights).log(), tensor(loc), tensor(scale))
    parts = [both(*pair)[1] for pair in zip(loc, scale, strict=True)]
    z = np.linspace(0.501, 0.999, 50)
    pdf = np.dot(weights, [part.pdf(z) for part in parts])
    cdf = np.dot(weights, [part.cdf(z) for part in parts])
    np.testing.assert_allclose(ours.log_prob(tensor(z)).exp(), pdf, rtol=1e-9)
    np.testing.assert_allclose(ours.to_score(tensor(z)), stats.norm.ppf(cdf), atol=1e-8)


def test_random_mixtures_invert():
    loc, scale = 0.45 + 0.6 * torch.rand(2000, 3), (-6 * torch.rand(2000, 3)).exp()
    marginal, y = mixture(3 * torch.randn(2000, 3), loc, scale), torch.randn(2000).double()
    torch.testing.assert_close(marginal.to_score(marginal.from_score(y)), y, rtol=0, atol=1e-4)


class OffTheCpu(torch.Tensor):
    is_cpu = False


def test_a_gpu_s_quantiles_are_those_of_scipy_s_mixture():
    """Narrow components far apart, some of them beyond the bounds."""
    loc, scale = 0.4 + 0.7 * torch.rand(300, 3).double(), (-9 * torch.rand(300, 3).double()).exp()
    marginal, y = mixture(3 * torch.randn(300, 3), loc, scale), 2 * torch.randn(300).double()
    z = marginal.from_score(y.as_subclass(OffTheCpu)).as_subclass(torch.Tensor)
    parts = stats.truncnorm((0.5 - loc) / scale, (1 - loc) / scale, loc, scale)
    below, above = (
        (marginal.log_weights.exp().numpy() * parts.cdf(z[:, None] + side)).sum(1)
        for side in (-2e-9, 2e-9)
    )
    assert ((below <= stats.norm.cdf(y)) & (stats.norm.cdf(y) <= above)).all()


def test_mixture_draws_have_the_right_gradient():
    inputs = [[0.1, -0.4, 0.3], [0.6, 0.8, 0.95], [0.05, 0.1, 0.03], [-1.5, 0.1, 2.0]]
    assert torch.autograd.gradcheck(
        lambda *args: mixture(*args[:3]).from_score(args[3]),
        [tensor(values).requires_grad_() for values in inputs],
        eps=1e-5,
    )
