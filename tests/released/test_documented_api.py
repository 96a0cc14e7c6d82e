"""Each Python name, attribute, argument and bridge-file key that the release documented."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from numpy.testing import assert_allclose

import copula_vae as cv

EVERY_KEY = """
name: Every key
length: 40
section:
  - {to: 14, E: 35e9, I: 0.9, A: 4.5, density: 2500}
  - {E: 35e9, I: 1.4, A: 5.2, density: 2500}
supports:
  - {x: 0, type: pinned, rotational: 1e8}
  - {x: 12, type: roller}
  - {x: 26, type: spring, vertical: 8e9, rotational: 2e8}
  - {x: 40, type: fixed}
masses: [{x: 20, kg: 1500}]
zones: [[0, 6], [6, 12], [12, 26]]
sensors: [5, {name: A3, x: 15}, 33, {x: 0, type: rotation}]
modes: 2
noise: {frequency: 1%, shape: [0.02, 0.03]}
prior: {type: sparse, lower: 0.4, p_damaged: 0.1}
rotary_inertia: false
elements: 40
"""
# What the release computed for EVERY_KEY with factors of 1, 0.7 and 0.9.
FREQUENCIES = [16.790223, 24.284355]
SHAPES = [
    [0.0021533111, -0.0016773791, 0.00068447385, 0.000556171],
    [0.0029531864, 0.00040521362, -0.0016268273, 0.00085059297],
]


@pytest.fixture
def model():
    return cv.load(path="finished_fit")


@pytest.mark.parametrize("solver", ["auto", "eigh"])
def test_a_bridge_with_every_key(solver):
    Path("every.yaml").write_text(EVERY_KEY)
    bridge = cv.Bridge.from_file(path="every.yaml")
    assert (bridge.name, bridge.length, bridge.n_zones, bridge.n_modes) == ("Every key", 40, 3, 2)
    assert list(bridge.zone_edges) == [0, 6, 12, 26]
    assert bridge.to_dict().keys() >= yaml.safe_load(EVERY_KEY).keys()
    assert cv.Bridge.from_dict(bridge.to_dict()) == bridge

    z = torch.tensor([[1, 0.7, 0.9]], dtype=torch.float64, requires_grad=True)
    frequencies, shapes = bridge.modes(z=z, solver=solver)
    assert_allclose(frequencies.detach(), [FREQUENCIES], rtol=1e-6)
    assert_allclose(shapes.detach(), [SHAPES], rtol=1e-5)
    assert (torch.autograd.grad(frequencies.sum(), z)[0] > 0).all()
    assert bridge.modes(z.float(), solver)[1].dtype == torch.float32


@pytest.mark.parametrize(
    ("keys", "zones", "sensors"),
    [
        ({"zones": 8}, 8, 4),
        ({"zones": [0, 12, 40]}, 2, 4),
        ({"sensors": []}, 3, 0),
        ({"prior": {"type": "uniform", "lower": 0.6}}, 3, 4),
        ({"section": {"E": 35e9, "I": 0.9, "A": 4.5, "density": 2500}}, 3, 4),
    ],
)
def test_the_other_forms_of_the_keys(keys, zones, sensors):
    bridge = cv.Bridge.from_dict(yaml.safe_load(EVERY_KEY) | keys)
    assert bridge.n_zones == zones
    assert bridge.modes(torch.ones(zones))[1].shape == (2, sensors)


def test_bad_input_is_a_value_error():
    assert issubclass(cv.InputError, ValueError)
    with pytest.raises(cv.InputError):
        cv.Bridge.from_dict(yaml.safe_load(EVERY_KEY) | {"length": -1})


def test_a_saved_model_has_the_documented_keys(model):
    model.save(path="copy.pt")
    stored, saved = (torch.load(p, weights_only=True) for p in ("finished_fit/model.pt", "copy.pt"))
    assert saved.keys() >= {"format_version", "bridge", "encoder", "weights", "training"}
    assert saved["format"] == "copula-vae model"
    assert saved["encoder"].keys() >= {"posterior", "hidden", "style", "gaps"}
    assert saved["training"].items() >= stored["training"].items()
    copy = cv.load("copy.pt")
    assert isinstance(copy, cv.Model)
    assert copy.bridge == model.bridge == cv.Bridge.from_dict(saved["bridge"])


def test_a_diagnosis_with_every_argument(model):
    with Path("as_built.csv").open("a") as file:
        file.write("broken,2025-05-09,1,-4,1,1,1,1,1,1\n")
    measurements = cv.read_measurements(paths=["as_built.csv"], bridge=model.bridge)
    assert isinstance(measurements, cv.Measurements)
    assert list(measurements.labels) == ["healthy", "slight", "damaged"]
    assert list(measurements.rejected) == ["broken"]
    assert all(isinstance(note, str) for note in measurements.notes)

    calls = []
    diagnosis = model.diagnose(
        measurements=measurements,
        baseline=cv.read_measurements("baseline.csv", model.bridge),
        threshold=0.8,
        refine=True,
        pool=False,
        ess=100,
        seed=1,
        progress=lambda: calls.append(None),
    )
    assert isinstance(diagnosis, cv.Diagnosis)
    assert len(calls) == 3
    for name in ("mean", "sd", "q025", "q50", "q975", "p_damaged"):
        assert isinstance(getattr(diagnosis, name), np.ndarray)
        assert getattr(diagnosis, name).shape == (3, 5)
    assert np.argwhere(diagnosis.p_damaged > 0.5).tolist() == [[2, 3]]
    assert diagnosis.samples.shape == (3, 2000, 5)
    assert diagnosis.labels == measurements.labels
    assert set(diagnosis.method) <= {"importance", "smc"}
    assert diagnosis.status == ("ok",) * 3
    assert f"{diagnosis.status[0]}" == "ok"
    assert (diagnosis.ess >= 100).all()
    assert (diagnosis.fit_p_value > 0.01).all()
    assert len(diagnosis.messages) == 3
    assert all(isinstance(text, str) for text in (*diagnosis.messages, *diagnosis.notes))
    assert list(diagnosis.rejected) == ["broken"]

    cv.write_results(diagnosis=diagnosis, folder="today")
    cv.write_report(diagnosis=diagnosis, path="today/report.html")
    assert "broken,none," in Path("today/measurements.csv").read_text(encoding="utf-8")
    assert model.bridge.name in Path("today/report.html").read_text(encoding="utf-8")


def test_arrays_and_pyoma2_results_with_every_argument(model):
    bridge = model.bridge
    frequencies, shapes = (part.numpy() for part in bridge.modes(torch.ones(5).double()))
    backwards = [35, 29, 24, "A3", "x=10", 5]
    arrays = cv.from_arrays(
        frequencies=2 * np.pi * frequencies[None],
        shapes=shapes[None, :, ::-1],
        bridge=bridge,
        labels=["may"],
        mode_numbers=[1, 2, 3],
        sensors=backwards,
        temperatures=[14.5],
        timestamps=["2025-05-21"],
        frequency_unit="rad/s",
    )
    result = SimpleNamespace(Fn=frequencies, Phi=shapes[:, ::-1].T)
    identified = cv.from_pyoma2(
        result, bridge, label="may", sensors=backwards, temperature=14.5, timestamp="2025-05-21"
    )
    for measurements in (arrays, identified):
        diagnosis = model.diagnose(measurements, ess=100)
        assert_allclose(diagnosis.mean, 1, atol=0.02)
        cv.write_results(diagnosis, "today")
        row = pd.read_csv("today/measurements.csv").iloc[0]
        assert (row.measurement, row.temperature_c) == ("may", 14.5)
        assert row.timestamp.startswith("2025-05-21")
    assert len(cv.from_arrays(frequencies, None, bridge).labels) == 1
    assert len(cv.from_arrays(None, shapes, bridge).labels) == 1
