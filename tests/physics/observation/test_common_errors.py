"""Errors that shift many residuals together."""

import numpy as np
import pytest
import torch
from scipy import stats

from copula_vae.inference.diagnosis.gains import gain_errors
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import NoiseModel


def test_integrating_them_out_gives_scipys_normal_density(girder):
    bridge = girder()
    observation = NoiseModel(bridge).observe(bridge.modes(torch.ones(1, 6).double()))
    modes = bridge.modes(0.9 + 0.1 * torch.rand(1, 12, 6).double())
    errors = np.random.default_rng(0).normal(size=(1, 3, 4, 8))
    plain = Likelihood(bridge, observation)
    before, after = (
        each(modes, residuals=True) for each in (plain, plain.marginalise_errors(errors))
    )
    flat = errors.reshape(3, -1)
    density = stats.multivariate_normal(cov=np.eye(32) + flat.T @ flat).logpdf
    expected = 2 * (density(np.zeros(32)) - density(before.residuals.reshape(12, -1)))
    np.testing.assert_allclose(after.chi_square[0], expected)
    np.testing.assert_allclose((after.residuals**2).sum((2, 3))[0], expected)


def test_sensor_gains_are_allowed_for(girder):
    bridge, count = girder(), 1000
    modes = bridge.modes(torch.ones(count, 1, 6).double())
    observation = NoiseModel(bridge).observe(modes._make(part[:, 0] for part in modes))
    observation = observation._replace(
        shapes=observation.shapes * (1 + 0.04 * torch.randn(count, 1, 7))
    )
    plain = Likelihood(bridge, observation)
    assert plain(modes).chi_square.mean() > 2 * 28
    allowed = plain.marginalise_errors(gain_errors(bridge, observation, 0.04))
    assert allowed(modes).chi_square.mean() == pytest.approx(28, rel=0.04)
