import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import logsumexp

import copula_vae as cv
from copula_vae.experiment.evaluation.limit import _Student, exact_posteriors
from copula_vae.inference.sampling.target import Target, moments, normalise
from copula_vae.physics.observation.noise import NoiseModel, Observation
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.solvers.solver import Modes


def posteriors(model, observation, ess):
    target = Target(model.bridge, observation)
    return target, list(exact_posteriors(model.encoder, target, ess, np.random.default_rng(0)))


def test_the_fitted_proposal_is_scipy_s_t():
    centre, root = np.array([0.7, 0.9]), np.array([[0.1, 0], [0.05, 0.02]])
    ours = _Student(centre[None, None], root[None])
    z = ours.sample(20_000, np.random.default_rng(0))
    theirs = stats.multivariate_t(centre, root @ root.T, df=10)
    assert ours.log_prob(z)[0] == pytest.approx(theirs.logpdf(z[0]))
    assert np.cov(z[0].T) == pytest.approx(root @ root.T * 10 / 8, rel=0.05)


def test_a_network_that_knows_nothing_still_gives_the_reference_posteriors(reference, untrained):
    model = untrained(paper_beam(5))
    given = cv.read_measurements(reference / "beam5_nodal_modes.csv", model.bridge)
    modes = Modes(torch.tensor(given.frequencies), torch.tensor(given.shapes))
    _, samples = posteriors(model, Observation.of(modes, model.bridge), 2000)
    exact = np.loadtxt(reference / "beam5_nodal_posterior.csv", delimiter=",", skiprows=1)
    mean, sd = np.hstack([moments(sample.z, sample.weights) for sample in samples])
    assert [sample.method for sample in samples].count("importance") > 10  # of 20
    assert (abs(mean - exact[:, 3]) < 0.15 * exact[:, 4]).all()
    assert (abs(sd / exact[:, 4] - 1) < 0.1).all()


def test_a_posterior_on_the_prior_s_bound_has_the_evidence_of_a_dense_grid(untrained):
    bridge = paper_beam(2, 3)
    observation = NoiseModel(bridge).observe(bridge.modes(torch.tensor([[0.51, 0.99]])))
    target, (sample,) = posteriors(untrained(bridge), observation, 4000)
    axis = 0.5 + (np.arange(300) + 0.5) / 600
    z = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    logs = target.log_prior(z) + target.fit(0, z).log_likelihood
    mean, sd = moments(z, normalise(logs)[0])
    assert sample.method == "importance"
    assert sample.log_evidence == pytest.approx(logsumexp(logs) - 2 * np.log(600), abs=0.04)
    assert (sample.weights @ sample.z - mean) / sd == pytest.approx([0, 0], abs=0.06)
