"""`simulate` and `score`, against a normal posterior that is known in closed form."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import copula_vae as cv

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "sbi_entry.py"
COVARIANCE = np.array([[1, 0.9], [0.9, 1]])


def posteriors(n, covariance=COVARIANCE, draws=200, seed=1):
    """Draws with this covariance about each case's true mean, and a state from its posterior."""
    rng = np.random.default_rng(0)
    means = rng.normal(size=(n, 2))
    z = means + rng.multivariate_normal([0, 0], COVARIANCE, n)
    noise = np.random.default_rng(seed).multivariate_normal([0, 0], covariance, (n, draws))
    return means[:, None] + noise, z


def test_the_exact_posterior_passes():
    scores = cv.score(*posteriors(4000))
    assert scores["mse"] == pytest.approx(1, rel=0.06)
    assert scores["coverage95"] == pytest.approx(0.95, abs=0.01)
    assert max(scores["mace"], scores["sbc"], scores["tarp"]) < 0.03
    assert min(scores["sbc_p_value"], scores["tarp_p_value"]) > 0.01


def test_an_overconfident_one_fails_by_the_known_amounts():
    scores = cv.score(*posteriors(4000, COVARIANCE / 4))
    assert scores["coverage95"] == pytest.approx(2 * stats.norm.cdf(1.96 / 2) - 1, abs=0.02)
    x = np.linspace(0, 4, 400)
    distance = np.max(stats.norm.cdf(x) - stats.norm.cdf(x / 2))
    assert scores["sbc"] == pytest.approx(distance, abs=0.03)
    assert max(scores["sbc_p_value"], scores["tarp_p_value"]) < 1e-6


def test_tarp_sees_a_wrong_correlation_that_the_marginals_hide():
    scores = cv.score(*posteriors(4000, [[1, -0.9], [-0.9, 1]]))
    assert scores["sbc_p_value"] > 0.01
    assert scores["tarp_p_value"] < 1e-6


def test_c2st_is_near_the_best_accuracy():
    reference, z = posteriors(3, draws=1000, seed=2)
    draws, _ = posteriors(3, draws=1000)
    alike = cv.score(draws, z, reference)
    assert alike["c2st"] == pytest.approx(0.5, abs=0.03)
    assert alike["mse_ratio"] == pytest.approx(1, abs=0.1)
    apart = cv.score(draws + 2 * COVARIANCE[0], z, reference)  # by a Mahalanobis distance of 2
    assert apart["c2st"] == pytest.approx(stats.norm.cdf(1), abs=0.03)


def test_draws_that_would_broadcast_or_are_not_finite_are_refused():
    draws, z = posteriors(20)
    for wrong in (draws.swapaxes(0, 1), draws[:1], draws[..., :1], draws[:, 0], draws * np.nan):
        with pytest.raises(cv.InputError, match="draws"):
            cv.score(wrong, z)


def test_a_simulation_is_a_run_s_test_set_without_the_solver_s_scale_and_sign():
    bridge = cv.paper_beam(sensors="vertical")
    data = cv.ScenarioData(bridge, test=30, seed=3)
    data.setup("test")
    measurements, z = cv.simulate(bridge, 30, seed=3)
    assert np.array_equal(z, data.test.z)
    assert np.array_equal(measurements.frequencies, data.test.observation.frequencies)
    assert not np.array_equal(z, cv.simulate(bridge, 30).z)
    shapes, healthy = measurements.shapes, bridge.healthy_modes().shapes.numpy()
    assert np.allclose(np.linalg.norm(shapes, axis=-1), np.linalg.norm(healthy, axis=-1))
    assert ((shapes * healthy).sum(-1) >= 0).all()


def test_a_diagnosis_takes_a_simulation():
    bridge = cv.paper_beam(n_elements=3)
    measurements, z = cv.simulate(bridge, 20)
    scores = cv.score(cv.diagnose(bridge, measurements, ess=100).samples, z)
    assert scores["mse"] < 0.002
    assert scores["coverage95"] > 0.85


def test_the_manual_shows_the_sbi_example_whole():
    _, code = EXAMPLE.read_text("utf-8").split("\n\n", 1)
    assert code in (ROOT / "docs" / "benchmark.md").read_text("utf-8")
    assert len(code.splitlines()) < 25


@pytest.mark.slow
def test_sbi_enters(tmp_path, monkeypatch):
    pytest.importorskip("sbi", reason="sbi comes with the extra `bench`")
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(str(EXAMPLE))
    assert 1 < cv.score(made["draws"], made["test"].z, made["exact"])["mse_ratio"] < 3


@pytest.fixture(scope="module")
def two_runs():
    bridge = cv.paper_beam()
    measurements, z = cv.simulate(bridge, 6)
    return z, *(cv.diagnose(bridge, measurements, ess=300, seed=seed) for seed in (1, 2))


def test_refined_samples_hardly_repeat_so_two_runs_look_alike(two_runs):
    z, first, second = two_runs
    assert all(len(np.unique(draws, axis=0)) > 0.95 * len(draws) for draws in first.samples)
    assert cv.score(first.samples, z, second.samples)["c2st"] < 0.53
    assert np.allclose(first.samples.std(1), second.sd, rtol=0.2)


@pytest.mark.filterwarnings("ignore:::arviz")
def test_arviz_gets_the_draws_by_name(two_runs, monkeypatch):
    diagnosis = two_runs[1]
    draws = diagnosis.to_arviz().posterior["z"].sel(measurement="4", unknown="zone 2")
    assert np.array_equal(draws, diagnosis.samples[None, 4, :, 1])
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(cv.InputError, match=r"copula-vae\[arviz\]"):
        diagnosis.to_arviz()
