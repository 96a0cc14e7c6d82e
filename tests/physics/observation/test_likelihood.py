import numpy as np
import pytest
import torch
from scipy import integrate, stats

from copula_vae.physics.observation.discrepancy import Discrepancy
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.solvers.solver import Modes

BRIDGE = paper_beam()


def simulate(n, gaps=False):
    modes = BRIDGE.modes(0.5 + torch.rand(n, 5).double() / 2)
    return modes, NoiseModel(BRIDGE).observe(modes, gaps)


def as_draws(modes):
    return Modes(*(part[None] for part in modes))


def test_noise_has_the_stated_size_in_each_group():
    modes, observation = simulate(4000)
    assert (observation.frequencies / modes.frequencies).std() == pytest.approx(0.025, rel=0.02)
    for group in BRIDGE.sensor_groups:
        peak = modes.shapes[..., group].abs().amax(-1, keepdim=True)
        noise = (observation.shapes - modes.shapes)[..., group] / peak
        assert noise.std() == pytest.approx(0.05, rel=0.02)


def test_likelihood_matches_the_projected_normal_by_quadrature():
    modes, observation = simulate(6)
    observation = observation.select([0])
    observation.shapes[0, 1, 5] = observation.frequencies[0, 2] = torch.nan

    def exact(frequencies, shapes):
        total = np.nansum(
            stats.norm.logpdf(observation.frequencies[0], frequencies, 0.025 * frequencies)
        )
        for group in BRIDGE.sensor_groups:
            for u, phi in zip(
                observation.shapes[0].numpy()[:, group], shapes[:, group], strict=True
            ):
                seen = ~np.isnan(u)
                mu, u = phi[seen] / (0.05 * abs(phi).max()), u[seen] / np.linalg.norm(u[seen])
                t = u @ mu
                r = t + np.linspace(-10, 10, 2001)
                radial = integrate.simpson(abs(r) ** (len(u) - 1) * stats.norm.pdf(r - t), x=r)
                total += np.log(radial) - (mu @ mu - t**2) / 2
        return total

    expected = np.array([exact(f.numpy(), s.numpy()) for f, s in zip(*modes, strict=True)])
    ours = Likelihood(BRIDGE, observation)(as_draws(modes)).log_likelihood[0]
    np.testing.assert_allclose(ours - ours[0], expected - expected[0], atol=0.02)


@pytest.mark.parametrize("gaps", [False, True])
def test_residuals_of_the_truth_are_chi_square(gaps):
    modes, observation = simulate(3000, gaps)
    likelihood = Likelihood(BRIDGE, observation)
    fit = likelihood(Modes(*(part[:, None] for part in modes)), residuals=True)
    np.testing.assert_allclose((fit.residuals**2).sum((2, 3)), fit.chi_square, atol=1e-8)
    some = likelihood.degrees_of_freedom > 0
    levels = stats.chi2.cdf(fit.chi_square[some, 0], likelihood.degrees_of_freedom[some])
    assert stats.kstest(levels, "uniform").statistic < 0.04


def test_scale_and_sign_of_shapes_change_nothing():
    modes, observation = simulate(4)
    one = observation.select([0])
    scaled = one._replace(shapes=one.shapes * 100 * torch.randn(1, 5, 1))
    flipped = Modes(modes.frequencies, -3 * modes.shapes)
    before = Likelihood(BRIDGE, one)(as_draws(modes), residuals=True)
    after = Likelihood(BRIDGE, scaled)(as_draws(flipped))
    np.testing.assert_allclose(after.log_likelihood, before.log_likelihood)
    # SMC regresses residuals on factors, so they must not follow the decoder's sign either.
    residuals = Likelihood(BRIDGE, one)(as_draws(flipped), residuals=True).residuals
    np.testing.assert_allclose(residuals, before.residuals, atol=1e-9)


def test_the_papers_terms_in_closed_form():
    bridge = paper_beam(3, 1, "vertical")
    model = Modes(torch.tensor([2.0]).double(), torch.tensor([[3.0, 0.0]]).double())
    observation = (
        NoiseModel(bridge)
        .observe(model)
        ._replace(
            frequencies=torch.tensor([2 * np.e]).double(),
            shapes=torch.tensor([[-1.0, 3**0.5]]).double(),
        )
    )
    frequency_term, mac_term = Discrepancy(bridge, torch.tensor([0.5]))(observation, model)
    assert frequency_term == pytest.approx(4)
    assert mac_term == pytest.approx(np.sin(np.pi / 3) ** 2)
