import numpy as np
import pytest

from copula_vae.inference.sampling.tally import tally


def test_a_tally_is_numpys_weighted_averages():
    rng = np.random.default_rng(0)
    states, weights = 1e6 + rng.normal(size=(500, 3)), rng.dirichlet(np.ones(500))
    limits = 1e6 + np.array([[-1, -1, 0], [1, 2, 1], [-2, -np.inf, -1], [2, np.inf, 3]])
    found = tally(states, weights, limits)
    assert found.mean == pytest.approx(np.average(states, 0, weights), abs=1e-6)
    assert found.sd**2 == pytest.approx(np.cov(states.T, aweights=weights, ddof=0).diagonal())
    assert found.p_outside == pytest.approx(weights @ (states != states.clip(*limits[:2])))
    assert found.p_any == pytest.approx(weights @ (states != states.clip(*limits[2:])).any(1))
