"""`fit --baseline`, on a small simulated bridge."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import copula_vae as cv
from copula_vae.cli import main
from copula_vae.experiment.fit import _compose
from copula_vae.experiment.settings import compose
from copula_vae.experiment.site import Site, SiteNoise
from copula_vae.experiment.trainer import Training
from copula_vae.formats.stored_baseline import describe_baseline, digest_of, rebuild_baseline
from copula_vae.vae.data import Simulator, held_out_scenarios
from copula_vae.vae.objectives import Calibrated

pytestmark = pytest.mark.slow
INPUTS = Path(__file__).parents[1] / "released/inputs"
BRIDGE, BASELINE, LATER = (str(INPUTS / n) for n in ("bridge.yaml", "baseline.csv", "as_built.csv"))
SHORT = """encoder.hidden=[32] data.train=20000 data.batch_size=128 trainer.max_steps=250
    data.validation=100 data.test=8 figures.enabled=false"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("as_built")
    assert main(["fit", BRIDGE, "--baseline", BASELINE, "--out", str(out), *SHORT.split()]) == 0
    return out


@pytest.fixture(scope="module")
def sampled():
    return cv.diagnose(BRIDGE, LATER, baseline=BASELINE)


@pytest.mark.parametrize(("refine", "method"), [(True, "importance"), (False, "network")])
def test_the_model_needs_no_baseline_and_agrees_with_sampling(folder, sampled, refine, method):
    diagnosis = cv.load(folder).diagnose(LATER, refine=refine)
    assert diagnosis.has_baseline
    assert (diagnosis.method, diagnosis.status) == ((method,) * 3, ("ok",) * 3)
    assert diagnosis.mean == pytest.approx(sampled.mean, abs=0.01 if refine else 0.04)
    assert diagnosis.p_damaged == pytest.approx(sampled.p_damaged, abs=0.06 if refine else 0.3)


def test_fit_compares_itself_with_sampling(folder):
    metrics = json.loads((folder / "metrics.json").read_text())
    assert metrics["compared_cases"] == 8
    assert metrics["refined_agreement"] >= 7 / 8
    assert "repaid_after" in metrics


def test_another_baseline_is_noticed_and_used(folder):
    model = cv.load(folder)
    assert not any("not the one" in n for n in model.diagnose(LATER, baseline=BASELINE).notes)
    later = cv.read_measurements(LATER, model.bridge)
    healthy, later = (
        replace(each, frequencies=1.04 * each.frequencies) for each in (model.baseline, later)
    )
    diagnosis = model.diagnose(later, baseline=healthy, refine=False)
    assert "not the one" in diagnosis.notes[0]
    assert diagnosis.p_changed[0] < 0.2
    assert (diagnosis.status[2], diagnosis.p_damaged[2].argmax()) == ("ok", 3)


def test_a_run_is_not_resumed_with_another_baseline(folder, capsys):
    assert main(["fit", BRIDGE, "--baseline", LATER, "--out", str(folder), *SHORT.split()]) == 2
    assert "another baseline" in capsys.readouterr().err


def test_a_network_that_misses_the_peak_is_not_believed(folder):
    """It is made blind to the damaged zone, so that it must blame something else."""
    model = cv.load(folder)
    with torch.no_grad():
        model.encoder.mixture.patterns.bias.view(-1, len(model.bridge.unknowns))[:2, 3] = -100
    assert model.diagnose(LATER, refine=False).status[2] == "unreliable"
    refined = model.diagnose(LATER)
    assert (refined.status[2], refined.p_damaged[2, 3] > 0.9) == ("ok", True)


def test_a_network_that_cries_wolf_is_corrected_without_refinement(folder):
    """It is made to see a loss in a sound zone."""
    model = cv.load(folder)
    with torch.no_grad():
        model.encoder.mixture.patterns.bias.view(-1, len(model.bridge.unknowns))[:2, 1] += 20
    assert model.diagnose(LATER, refine=False).p_damaged[:, 1].max() < 0.1


def test_the_patterns_weight_leaves_the_loss_a_log_density(folder):
    model = cv.load(folder)
    site = Site(model.bridge, model.baseline)
    test = held_out_scenarios(model.bridge, 0, 20, Simulator(site.solve, SiteNoise(site)))
    expected = -model.encoder(test.observation).log_prob(test.z).mean()
    torch.testing.assert_close(Calibrated()(model.encoder, test)["nll"], expected)


def test_a_survey_unlike_any_in_training_is_marked(folder):
    model = cv.load(folder)
    later = cv.read_measurements(LATER, model.bridge)
    odd = replace(later, shapes=later.shapes * [1.6, 0.6, 1.5, 0.5, 1.4, 0.7])
    assert "ok" not in model.diagnose(odd, refine=False).status


def test_a_stored_baseline_keeps_its_times_and_conditions(tmp_path):
    read = cv.read_measurements(BASELINE, cv.Bridge.from_file(BRIDGE))
    read = replace(read, conditions={"humidity": np.arange(6.0)}, temperatures=np.arange(6.0))
    read.timestamps[0] = np.datetime64("NaT")
    torch.save(describe_baseline(read), tmp_path / "file")
    again = rebuild_baseline(torch.load(tmp_path / "file", weights_only=True))
    np.testing.assert_equal(vars(again), vars(replace(read, read_as=(), sources=("baseline.csv",))))
    assert digest_of(again) == digest_of(read) != digest_of(replace(read, conditions={}))


def test_training_cases_have_the_baselines_gaps_and_the_noise_that_they_state():
    bridge = cv.Bridge.from_file(BRIDGE)
    read = cv.read_measurements(BASELINE, bridge)
    read.shapes[:3, 1, 2] = np.nan
    site = Site(bridge, read)
    torch.manual_seed(0)
    modes = site.solve(bridge.joint_prior.sample(4000))
    seen = SiteNoise(site).observe(modes)
    assert seen.shapes[:, 1, 2].isnan().double().mean() == pytest.approx(0.5, abs=0.03)
    sd = (seen.frequency_noise**2 + modes.model_error[:, 0]).sqrt()
    misses = (seen.frequencies / modes.frequencies - 1) / sd
    assert float(misses.std()) == pytest.approx(1, abs=0.03)


def test_a_diagnosis_is_calibrated_on_the_surveys_that_training_draws():
    """They are drawn from its own likelihood, so its intervals must cover as they say."""
    events = Path(__file__).parents[1] / "reference/events"
    bridge = cv.Bridge.from_file(events / "bridge.yaml")
    site = Site(bridge, cv.read_measurements(events / "baseline.csv", bridge))
    test = held_out_scenarios(bridge, 0, 200, Simulator(site.solve, SiteNoise(site)))
    found = site.inference(test.observation, None).posteriors(100, np.random.default_rng(0))
    zones, truth = slice(bridge.n_zones), test.z.numpy()
    ranks = np.array(
        [(p.states[:, zones] < z[zones]).mean(0) for p, z in zip(found, truth, strict=True)]
    )
    is_inside = (ranks > 0.025) & (ranks < 0.975)
    assert is_inside.mean() == pytest.approx(0.95, abs=0.02)
    assert ranks[truth[:, zones] < 0.7].mean() == pytest.approx(0.5, abs=0.15)


def test_a_second_core_does_not_change_what_is_learned():
    before, overrides = torch.get_num_threads(), [*SHORT.split()[:3], "trainer.max_steps=6"]
    settings, losses = _compose(BRIDGE, [*overrides, "data.train=512"], BASELINE), []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        training = Training(settings)
        torch.set_num_threads(1)
        training.run()
        assert (training.data.prepare is None) == (threads == 1)
        losses.append([row["train/loss"] for row in training.history.rows])
    torch.set_num_threads(before)
    assert losses[0] == pytest.approx(losses[1], abs=1e-3)


@pytest.mark.parametrize(
    ("overrides", "remedy"),
    [
        (["posterior=copula_mixture"], "objective=calibrated"),
        (["experiment=as_built", "baseline=b.csv"], "bridge_file="),
        (["bridge_file=b.yaml", "baseline=b.csv"], "experiment=as_built"),
    ],
)
def test_impossible_set_ups_are_refused(overrides, remedy):
    with pytest.raises(cv.InputError, match=remedy):
        compose(overrides)


def test_a_large_bridge_gets_fewer_steps_unless_the_user_sets_them():
    deck = Path(__file__).parents[1] / "reference/solid/deck"
    usual = compose(["experiment=as_built"])["trainer.max_steps"]
    files = deck / "bridge.yaml", deck / "baseline.csv"
    assert _compose(BRIDGE, [], BASELINE)["trainer.max_steps"] == usual
    assert _compose(files[0], [], files[1])["trainer.max_steps"] < 0.7 * usual
    assert _compose(files[0], ["trainer.max_steps=5000"], files[1])["trainer.max_steps"] == 5000
