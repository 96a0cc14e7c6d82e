from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import logsumexp

import copula_vae as cv
from copula_vae.experiment.evaluation.rqmc import reference_posterior
from copula_vae.inference.sampling import attempts, kernel
from copula_vae.inference.sampling.importance import Round, pareto_k, pool
from copula_vae.inference.sampling.refinement import refine
from copula_vae.inference.sampling.settings import DEFAULTS
from copula_vae.inference.sampling.target import Target, moments, normalise
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.paper_beam import paper_beam


@pytest.mark.slow
@pytest.mark.parametrize("method", ["importance", "smc"])
@pytest.mark.parametrize(("n", "sensors"), [(5, "nodal"), (10, "vertical")])
def test_refined_moments_match_the_reference(reference, trained, untrained, n, sensors, method):
    model = trained(n, sensors) if method == "importance" else untrained(paper_beam(n, 5, sensors))
    measurements = cv.read_measurements(reference / f"beam{n}_{sensors}_modes.csv", model.bridge)
    exact = np.loadtxt(reference / f"beam{n}_{sensors}_posterior.csv", delimiter=",", skiprows=1)
    diagnosis = model.diagnose(measurements)
    assert diagnosis.method.count(method) >= 12
    assert diagnosis.ess.min() >= 1000
    assert all(len(np.unique(own, axis=0)) > 0.95 * len(own) for own in diagnosis.samples)
    assert (abs(diagnosis.mean.ravel() - exact[:, 3]) < 0.15 * exact[:, 4]).mean() >= 0.99
    assert (abs(diagnosis.sd.ravel() / exact[:, 4] - 1) < 0.1).mean() >= 0.99


def on_a_grid(log_density, upper):
    """The mean, sd and log evidence of a two-zone posterior, by the midpoint rule."""
    axis = 0.5 + (np.arange(300) + 0.5) * (upper - 0.5) / 300
    z = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    logs = log_density(z)
    return *moments(z, normalise(logs)[0]), logsumexp(logs) + 2 * np.log(axis[1] - axis[0])


@pytest.mark.parametrize("prior", ["uniform", "sparse"])
def test_smc_and_rqmc_match_a_dense_grid(untrained, prior):
    bridge = paper_beam(2, 3, prior=prior)
    observation = NoiseModel(bridge).observe(bridge.modes(torch.tensor([[0.88, 0.97]])))
    target = Target(bridge, observation)
    mean, sd, log_evidence = on_a_grid(
        lambda z: target.log_prior(z) + target.fit(0, z).log_likelihood,
        float(target.prior.upper[0]),
    )
    repeats = Target(bridge, observation.select([0] * 8))  # one run's evidence has an sd of 0.05
    runs = list(refine(None, repeats, 8000, np.random.default_rng(0)))
    assert np.mean([run.log_evidence for run in runs]) == pytest.approx(log_evidence, abs=0.05)
    sobol = reference_posterior(untrained(bridge), observation.select(0), "noise", min_ess=2000)
    z = target.prior.sample(4000).numpy()
    log_prior, fit = target.log_prior(z), target.fit(0, z)
    few = pool([Round(z, log_prior, log_prior + fit.log_likelihood, fit.chi_square)])
    batch = attempts.Batch(target, [0], 8000, None, [], DEFAULTS, np.random.default_rng(0))
    started = attempts.sequential_monte_carlo(batch, {0: replace(few, reliable=False)})[0]
    assert few.ess < 1000
    assert started.ess >= 8000
    assert started.log_evidence == few.log_evidence  # so it did not fall back on the prior
    for sample in (runs[0], sobol, started):
        ours = moments(sample.z, sample.weights)
        np.testing.assert_allclose((ours[0] - mean) / sd, 0, atol=0.04)
        np.testing.assert_allclose(ours[1], sd, rtol=0.04)


def test_rqmc_of_the_papers_loss_matches_a_dense_grid(untrained):
    bridge = paper_beam(2, 3)
    model = untrained(bridge)
    model.training = {"objective": "elbo", "gamma": 0.3, "mac_weight": 10}
    model.encoder.features.log_frequency_sd.fill_(0.07)
    observation = NoiseModel(bridge).observe(bridge.modes(torch.tensor([0.6, 0.9])))

    def log_density(z):
        f, shapes = (part.numpy() for part in bridge.modes(torch.tensor(z)))
        a, b = shapes[..., 1:], observation.shapes.numpy()[:, 1:]  # one displacement has no MAC
        mac = (a * b).sum(-1) ** 2 / (a**2).sum(-1) / (b**2).sum(-1)
        misfit = (np.log(f / observation.frequencies.numpy()) / 0.07) ** 2 + 10 * (1 - mac)
        return -misfit.mean(-1) / 0.3**2

    sobol = reference_posterior(model, observation)
    assert len(sobol.z) == 4096
    np.testing.assert_allclose(
        moments(sobol.z, sobol.weights), on_a_grid(log_density, 1)[:2], atol=5e-4
    )


def test_rqmc_adds_points_or_is_not_trusted(untrained):
    bridge = paper_beam(5, 4, "vertical", shape_noise=0.03)
    observation = NoiseModel(bridge).observe(bridge.modes(torch.tensor([0.7, 0.8, 0.9, 0.6, 0.9])))
    few = reference_posterior(untrained(bridge), observation, "noise", max_points=4096)
    many = reference_posterior(untrained(bridge), observation, "noise")
    assert not few.trusted
    assert many.trusted
    assert len(many.z) > 4096


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_k_recovers_a_pareto(shape):
    weights = stats.genpareto(shape).rvs(200_000, random_state=0)
    assert pareto_k(weights) == pytest.approx(shape, abs=0.1)


def test_a_sampler_that_cannot_mix_is_unreliable(monkeypatch, untrained, girder, measured, survey):
    monkeypatch.setattr(kernel, "propose", lambda c, *_: c.copy())
    bridge = girder(model_error=False)
    diagnosis = untrained(bridge).diagnose(
        measured(*survey(bridge, [[1, 0.8, 1, 1, 1, 1]])), ess=200
    )
    assert diagnosis.status == ("unreliable",)
    assert diagnosis.ess[0] < 200


def test_mirror_zones_share_the_probability(untrained, girder, measured):
    bridge = girder(model_error=False, changes=[])  # or four frequencies could show no loss at all
    frequencies, shapes = bridge.modes(torch.tensor([[1, 0.65, 1, 1, 1, 1]]).double())
    for seed in range(3):
        diagnosis = untrained(bridge).diagnose(measured(frequencies, shapes * np.nan), seed=seed)
        left, right = diagnosis.p_damaged[0, [1, 4]]
        assert left == pytest.approx(right, abs=0.08)
        assert left + right > 0.98


@pytest.mark.slow
def test_coverage_holds_with_a_fifth_of_the_data_missing(untrained, girder, measured, survey):
    model = untrained(girder(changes=[], model_error=False))
    z = model.encoder.prior.sample(300).numpy()
    frequencies, shapes = survey(model.bridge, z)
    for values in (frequencies, shapes):
        values[torch.rand(values.shape).numpy() < 0.2] = np.nan
    diagnosis = model.diagnose(measured(frequencies, shapes), ess=300)
    assert 0.93 <= ((diagnosis.q025 < z) & (z < diagnosis.q975)).mean() <= 0.97


def test_missing_data_widen_the_answer(untrained, measured, survey):
    model = untrained(paper_beam(5, 4))
    frequencies, shapes = (np.repeat(part, 3, 0) for part in survey(model.bridge, [[0.75] * 5]))
    frequencies[1], shapes[2] = np.nan, np.nan
    whole, shapes_alone, frequencies_alone = model.diagnose(measured(frequencies, shapes)).sd
    assert (shapes_alone > whole).all()
    assert (frequencies_alone > whole).all()
