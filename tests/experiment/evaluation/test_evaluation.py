import numpy as np
import pytest
import torch
from scipy import stats

from copula_vae.experiment.evaluation.test_set import Evaluation, evaluate
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.vae.metrics import Scores


def gaussian_scores(truth, sd):
    normal = stats.norm(0, sd)
    joint = stats.chi2.cdf(((truth / sd) ** 2).sum(1), truth.shape[1])
    mean, log_density = np.zeros_like(truth), normal.logpdf(truth).sum(1)
    return Scores(truth, mean, mean + sd, normal.cdf(truth), log_density, joint)


def test_metrics_of_gaussian_posteriors_in_closed_form():
    truth = np.random.default_rng(0).normal(size=(40_000, 3))
    right, narrow = (gaussian_scores(truth, sd).metrics(["zone"] * 3) for sd in (1, 0.5))
    assert right["mse"] == pytest.approx(1, abs=0.02)
    assert right["mae"] == pytest.approx((2 / np.pi) ** 0.5, abs=0.01)
    assert right["all_per_zone"] == pytest.approx(-stats.norm.entropy(), abs=0.01)
    assert max(right["mace"], right["mace_sd"], right["joint_mace"]) < 0.004
    for name in ("coverage95", "coverage95_sd"):
        assert narrow[name] == pytest.approx(2 * stats.norm.cdf(0.98) - 1, abs=0.005)
    assert narrow["joint_coverage95"] == pytest.approx(stats.chi2.cdf(7.815 / 4, 3), abs=0.01)


def test_shapes_that_would_broadcast_are_refused():
    z, truth = np.zeros((10, 50, 3)), np.zeros((10, 3))
    with pytest.raises(ValueError, match="shape"):
        Scores.of(z, z[..., 0], truth[:, None], truth[:, 0])


@pytest.mark.slow
def test_a_model_lies_between_the_constant_guess_and_the_limit(tmp_path, trained):
    model = trained(5, "nodal")
    torch.manual_seed(0)  # the same cases, whether or not this test was the one to train the model
    truth = model.encoder.prior.sample(1000)
    evaluation = evaluate(model, NoiseModel(model.bridge).observe(model.bridge.modes(truth)), truth)
    metrics = evaluation.metrics
    assert metrics["constant_mse"] == pytest.approx(1 / 48, rel=0.06)
    assert metrics["constant_all"] == pytest.approx(5 * np.log(2))
    # An independent implementation puts the limit at an MSE of 0.00077 and an ALL of 12.8.
    assert metrics["refined_mse"] == pytest.approx(0.00077, rel=0.15)
    assert metrics["refined_all"] == pytest.approx(12.8, abs=0.3)
    assert metrics["refined_joint_mace"] < 0.04
    assert 1 < metrics["mse_ratio"] < 2

    evaluation.save(tmp_path / "evaluation.npz")
    loaded = Evaluation.load(tmp_path / "evaluation.npz")
    assert loaded.metrics == metrics
    assert torch.equal(loaded.observation.shapes, evaluation.observation.shapes)
