"""Training with no labels, and the network whose weights the unknowns share."""

import copy
import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from scipy import stats

import copula_vae as cv
from copula_vae.experiment.job import run_job
from copula_vae.experiment.settings import compose
from copula_vae.experiment.trainer import Training
from copula_vae.physics.observation.noise import Observation

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
SHORT = """data.test=4 data.batch_size=16 trainer.max_steps=4 evaluation.refine=false
    figures.enabled=false wandb.mode=disabled trainer.accelerator=cpu n_elements=3""".split()  # noqa: SIM905
FEW = ["data.train=32", "data.validation=8"]


def fitted(encoder, objective, data, steps):
    module = cv.CopulaVAE(data.bridge, encoder, objective, partial(torch.optim.Adam, lr=1e-2))
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    Trainer(accelerator="cpu", max_steps=steps, limit_val_batches=0, **quiet).fit(module, data)
    return module


def write_surveys(path, bridge, surveys):
    rows = [",".join(["measurement", "mode", "frequency_hz", *(s.label for s in bridge.sensors)])]
    for i, k in np.ndindex(surveys.frequencies.shape):
        values = i, k + 1, surveys.frequencies[i, k], *surveys.shapes[i, k]
        rows.append(",".join(map(str, values)))
    path.write_text("\n".join(rows))


def test_it_finds_a_closed_form_posterior_from_measurements_alone():
    """With one element, each frequency is the healthy one times √z."""
    bridge = cv.paper_beam(n_elements=1, n_modes=2, frequency_noise=0.05)
    surveys = cv.simulate(bridge, 2000, seed=1).measurements
    torch.manual_seed(0)
    encoder = cv.CopulaEncoder(bridge, cv.SmoothMLP([32, 32]))
    data = cv.ScenarioData(bridge, batch_size=64, measurements=surveys)
    fitted(encoder, cv.Wake(draws=32), data, 300)
    assert data.z.isnan().all()
    assert (len(data.z), len(data.validation.z)) == (1800, 200)

    grid, healthy = np.linspace(0.5, 1, 2001), bridge.healthy_modes().frequencies.numpy()
    for factor in (0.55, 0.75, 0.97):
        modelled = healthy * np.sqrt(grid)[:, None]
        weights = stats.norm.pdf(healthy * factor**0.5, modelled, 0.05 * modelled).prod(1)
        mean = np.average(grid, weights=weights)
        sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        observation = Observation.of(bridge.modes([factor]), bridge).select(None)
        draws = encoder(observation).sample((20_000,))
        assert float(draws.mean()) == pytest.approx(mean, abs=0.2 * sd)
        assert float(draws.std()) == pytest.approx(sd, rel=0.12)


@pytest.mark.parametrize(
    "posterior",
    ["copula", "independent", "mixture", "flow", "kumaraswamy", "student_t", "gaussian_mixture"],
)
def test_every_posterior_has_a_gradient_that_owes_nothing_to_the_true_factors(posterior):
    chosen = ["objective=wake", "objective.draws=8", "encoder=scalable", f"posterior={posterior}"]
    training = Training(compose([*SHORT, *FEW, *chosen]))
    batch, gradients = training.data.validation, []
    for z in (batch.z, torch.full_like(batch.z, torch.nan)):
        module = copy.deepcopy(training.module)
        torch.manual_seed(0)
        module.training_step(batch._replace(z=z)).backward()
        gradients.append(torch.cat([each.grad.flatten() for each in module.parameters()]))
    assert torch.equal(*gradients)
    assert 0 < gradients[0].norm() < torch.inf


def test_the_scalable_network_soon_beats_the_constant_guess_and_is_saved_whole(tmp_path):
    bridge = cv.paper_beam(n_elements=20)
    torch.manual_seed(0)
    encoder = cv.CopulaEncoder(bridge, cv.ScalableNetwork())
    data = cv.ScenarioData(bridge, train=4000, validation=1, test=50, batch_size=64)
    fitted(encoder, cv.Calibrated(), data, 100).to_model().save(tmp_path / "model.pt")
    data.setup("test")
    z, observation, _ = data.test
    assert (encoder(observation).sample((100,)).mean(0) - z).square().mean() < 0.5**2 / 12 / 3
    again = cv.load(tmp_path / "model.pt").encoder
    assert torch.equal(again(observation).log_prob(z), encoder(observation).log_prob(z))


def test_the_command_trains_on_a_file_and_knows_it_by_its_content(tmp_path):
    bridge, path = cv.paper_beam(n_elements=3), tmp_path / "surveys.csv"
    surveys = cv.simulate(bridge, 40).measurements
    write_surveys(path, bridge, surveys)
    overrides = [*SHORT, "objective=wake", f"data.measurements='{path}'"]
    run_job(compose(overrides), tmp_path / "run")
    assert json.loads((tmp_path / "run/run.json").read_text())["config"]["data.train"] == 36
    assert "surveys.csv" not in str(cv.load(tmp_path / "run").training)
    write_surveys(path, bridge, replace(surveys, frequencies=1.01 * surveys.frequencies))
    with pytest.raises(cv.InputError, match="other measurements"):
        run_job(compose(overrides), tmp_path / "run")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("objective=calibrated data.measurements=a.csv", "no true factors"),
        ("decoder=surrogate data.measurements=a.csv", "no true factors"),
        ("objective=wake data.measurements=a.csv data.train=99", "data.train would be ignored"),
        ("objective=wake data.measurements=absent.csv", "absent.csv"),
        ("objective=wake gamma=0.2", "would be ignored"),
        ("objective=wake objective.draws=1", "2 or more"),
        ("objective=calibrated posterior=copula_mixture encoder=scalable", "encoder=gated"),
    ],
)
def test_what_cannot_work_is_refused(overrides, cause):
    with pytest.raises(cv.InputError, match=cause):
        Training(compose(overrides.split()))


def test_an_objective_that_needs_labels_refuses_measurements():
    bridge = cv.paper_beam(n_elements=2, n_modes=2)
    data = cv.ScenarioData(bridge, measurements=cv.simulate(bridge, 20).measurements)
    with pytest.raises(cv.InputError, match="needs true factors"):
        fitted(None, cv.Calibrated(), data, 1)


def test_it_says_when_a_bridge_has_too_many_rare_changes():
    bridge = cv.paper_beam(n_elements=12, prior="sparse")
    with pytest.warns(UserWarning, match="12 rare changes"):
        cv.CopulaVAE(bridge, objective=cv.Wake()).fit_to(cv.ScenarioData(bridge, 20, 1))


@pytest.mark.parametrize("posterior", ["copula", "mixture"])
def test_a_diverged_encoder_gives_a_loss_that_is_not_finite(posterior):
    training = Training(compose([*SHORT, *FEW, "objective=wake", f"posterior={posterior}"]))
    training.module.encoder.head.bias.data.fill_(torch.nan)
    assert not training.module.training_step(training.data.validation).isfinite()
