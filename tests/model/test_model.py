import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

import copula_vae as cv
from copula_vae.physics.observation.noise import NoiseModel, Observation
from copula_vae.vae.encoder import NAMED_PAIRS, named_encoder


@pytest.mark.parametrize("posterior", [*NAMED_PAIRS, "copula_mixture"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_saved_model_opens_whole(tmp_path, girder, posterior, version):
    zones_alone = {"changes": [], "model_error": False}
    noise = {"frequency": 0.005, "shape": 0.02, "floor": 0}
    keys = {1: zones_alone | {"noise": noise}, 2: {"changes": ["support", "weight"]}, 3: {}}
    bridge = girder(**keys[version])
    encoder = named_encoder(bridge, posterior, (8, 8), "smooth", gaps=True)
    z = encoder.prior.sample(50)
    observation = NoiseModel(bridge).observe(bridge.modes_at(z), gaps=True)
    encoder.features.fit(observation)
    cv.Model(bridge, encoder, {"objective": "calibrated"}).save(tmp_path / "model.pt")
    loaded = cv.load(tmp_path)
    assert loaded.bridge == bridge
    assert torch.equal(loaded.encoder(observation).log_prob(z), encoder(observation).log_prob(z))


@pytest.mark.parametrize("posterior", ["copula", "independent", "mixture", "flow"])
def test_a_model_stored_in_format_1_still_gives_its_answer(posterior):
    """These files stand for users' models. Never write them again: add a migration instead."""
    folder = Path(__file__).parents[1] / "released" / "format_1"
    model = cv.load(folder / f"{posterior}.pt")
    stored = torch.load(folder / "answers.pt", weights_only=True)
    log_q = model.encoder(Observation(*stored["observation"])).log_prob(stored["z"])
    torch.testing.assert_close(log_q, stored[posterior], rtol=1e-4, atol=1e-3)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.filterwarnings("ignore:Detected pickle protocol")
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("absent", "No such file"),
        ("empty", "not a model file"),
        ("cut", "not a model file"),
        ("pickle", "not a model file"),
        ("foreign", "not a copula-vae model"),
        ("newer", "Upgrade"),
        ("incomplete", "damaged"),
        ("nan", "not finite"),
    ],
)
def test_a_bad_model_file_gets_one_message(tmp_path, untrained, girder, fault, words):
    good, path = tmp_path / "good.pt", tmp_path / "bad.pt"
    untrained(girder()).save(good)
    content = torch.load(good)
    raw = {
        "empty": b"",
        "cut": good.read_bytes()[:999],
        "pickle": pickle.dumps(Trap(tmp_path / "ran")),
    }
    saved = {
        "foreign": [1, 2],
        "newer": content | {"format_version": 99},
        "incomplete": content | {"weights": {}},
        "nan": content | {"weights": {k: v * np.nan for k, v in content["weights"].items()}},
    }
    if fault in raw:
        path.write_bytes(raw[fault])
    if fault in saved:
        torch.save(saved[fault], path)
    with pytest.raises(cv.InputError, match=rf"bad\.pt.*{words}"):
        cv.load(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize("refine", [True, False])
def test_rescaling_or_flipping_a_shape_changes_nothing(reference, trained, measured, refine):
    model = trained(5, "nodal")
    read = cv.read_measurements(reference / "beam5_nodal_modes.csv", model.bridge)
    scaled = measured(read.frequencies, read.shapes * (1e3 * torch.randn(20, 5, 1)).numpy())
    before, after = (model.diagnose(m, refine=refine) for m in (read, scaled))
    np.testing.assert_allclose(after.mean, before.mean, atol=1e-5)
    truth = np.loadtxt(reference / "beam5_nodal_posterior.csv", delimiter=",", skiprows=1)[:, 2]
    assert ((before.mean.ravel() - truth) ** 2).mean() < 0.004


@pytest.mark.parametrize(
    ("name", "zone", "factor"),
    [("two_span", 4, 0.7), ("cantilever", 1, 0.6), ("elastic_bearings", 2, 0.8)],
)
def test_damage_simulated_by_opensees_is_found(reference, untrained, name, zone, factor):
    keys = cv.Bridge.from_file(reference / f"{name}.yaml").to_dict()
    model = untrained(cv.Bridge.from_dict(keys | {"model_error": False}))  # it is built as drawn
    diagnosis = model.diagnose(cv.read_measurements(reference / f"{name}_modes.csv", model.bridge))
    assert np.argwhere(diagnosis.p_damaged > 0.2).tolist() == [[1, zone]]
    assert diagnosis.p_damaged[1, zone] > 0.95
    assert diagnosis.mean[1, zone] == pytest.approx(factor, abs=0.02)


def test_an_empty_measurement_does_not_cost_the_rest(untrained, girder, measured, survey):
    frequencies, shapes = survey(girder(), np.ones((2, 6)))
    frequencies[0] = shapes[0, :, 1:] = np.nan
    diagnosis = untrained(girder()).diagnose(measured(frequencies, shapes), ess=100)
    assert diagnosis.labels == ("1",)
    assert list(diagnosis.rejected) == ["0"]


def test_a_network_that_knows_no_gaps_is_not_trusted_on_them(untrained, girder, measured, survey):
    frequencies, shapes = survey(girder(), np.ones((1, 6)))
    diagnosis = untrained(girder()).diagnose(measured(frequencies * np.nan, shapes), refine=False)
    assert (diagnosis.method, diagnosis.status) == (("network",), ("unreliable",))


@pytest.mark.parametrize(
    "option", [{"threshold": 90}, {"threshold": np.nan}, {"ess": 0}, {"seed": -1}]
)
def test_impossible_options_are_refused(untrained, girder, measured, survey, option):
    with pytest.raises(cv.InputError, match=f"(?i){next(iter(option))}"):
        untrained(girder()).diagnose(measured(*survey(girder(), np.ones((1, 6)))), **option)
