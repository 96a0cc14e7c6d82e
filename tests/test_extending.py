"""A structure and a kind of unknown that the package does not have, through public names alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch

import copula_vae as cv


@dataclass(frozen=True)
class Chain(cv.Structure):
    """Masses of 1 t in a line from a wall, joined by springs of 1 MN/m."""

    count: int

    @property
    def parts(self):
        return tuple(cv.Part("zone", f"spring {i + 1}") for i in range(self.count))

    def assemble(self, sensors, n_modes):
        each = np.eye(self.count)
        stretch = dict(zip(self.parts, each - np.eye(self.count, k=-1), strict=True))
        springs = {part.name: 1e6 * np.outer(row, row) for part, row in stretch.items()}
        masses = {"blocks": 1e3 * each, "ice": np.diag(each[-1])}
        return cv.System.of(springs, masses, each[[sensor.dof - 1 for sensor in sensors]])


class Kilograms(cv.Effect):
    unchanged = 0.0

    def factor(self, value):
        return value + 1e-6


@pytest.mark.slow
def test_a_chain_with_ice_on_its_tip_is_trained_saved_and_diagnosed(tmp_path):
    prior = cv.SparsePrior(cv.UniformPrior(0, 5), cv.UniformPrior(0, 500), p_changed=0.3)
    ice = cv.Unknown("ice on the tip", "ice", prior, ("ice",), Kilograms(), unchanged=(0, 20))
    sensors = [cv.Sensor(dof=i + 1) for i in range(4)]
    noise = {"frequency": 0.003, "shape": 0.01}
    bridge = cv.Bridge.from_structure(Chain(4), sensors, 3, noise, [ice], changes=[])
    exact = np.sqrt(1e3) / np.pi * np.sin(np.pi * np.array([1, 3, 5]) / 18)
    np.testing.assert_allclose(bridge.modes([1, 1, 1, 1]).frequencies, exact, rtol=1e-3)

    model = cv.fit(bridge, ["trainer.max_steps=60", "data.train=4000", "data.validation=200"])
    model.save(tmp_path / "model.pt")
    model = cv.load(tmp_path)
    drawn = bridge.joint_prior.sample(20)
    torch.testing.assert_close(model.bridge.modes_at(drawn), bridge.modes_at(drawn))

    states = torch.tensor([[1, 1, 1, 1, 0], [1, 0.6, 1, 1, 300]], dtype=torch.float64)
    healthy, later = (cv.from_arrays(*bridge.modes_at(state), bridge) for state in states)
    diagnosis = model.diagnose(later, baseline=healthy, ess=300)
    assert diagnosis.status == ("ok",)
    assert (diagnosis.p_damaged[0] > 0.5).tolist() == [False, True, False, False]
    assert diagnosis.changes.mean[0, 0] == pytest.approx(300, abs=50)


def test_a_new_kind_of_cause_is_inferred_reported_saved_and_loaded(girder, untrained, tmp_path):
    wording = cv.Wording(
        unit="%",
        found="{subject} passes about {value} of its signal (plausibly {low} to {high}).",
        headline="water has got into {name}",
        advice="Dry it out.",
    )
    usual, wet = cv.NormalPrior(1, 0.005, 0.97, 1.03), cv.UniformPrior(0.3, 1)
    kind = cv.Kind("junction", cv.Effect(), usual, wet, (0.95, 1.05), None, wording)
    box = kind.unknown("east box", chance=0.05, sensors=["x=15", "x=18", "x=21"])
    untrained(girder().with_unknowns(box)).save(tmp_path / "model.pt")

    model = cv.load(tmp_path)
    assert model.bridge.unknowns[-1] == box
    frequencies, shapes = girder().healthy_modes()
    healthy = cv.from_arrays(frequencies, shapes, model.bridge)
    today = cv.from_arrays(frequencies, shapes * torch.tensor([1] * 4 + [0.6] * 3), model.bridge)
    diagnosis = model.diagnose(today, baseline=healthy, ess=200)
    cv.write_results(diagnosis, tmp_path)
    cv.write_report(diagnosis, tmp_path / "report.html")

    row = pd.read_csv(tmp_path / "changes.csv", index_col="name").loc["east box"]
    assert (row["kind"], row["p_changed"] > 0.95) == ("junction", True)
    assert row["mean"] == pytest.approx(0.6, abs=0.05)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Water has got into “east box”" in page
    assert "of its signal" in page
    assert "Dry it out." in page


def test_an_unknown_with_no_effect_is_refused(girder):
    with pytest.raises(cv.InputError, match="has no effect"):
        cv.Unknown("nothing", "other", cv.UniformPrior(0.5), ())
    stranger = cv.Unknown("gain", "other", cv.UniformPrior(0.5), (), sensors=("x=99",))
    with pytest.raises(cv.InputError, match="x=99"):
        girder().with_unknowns(stranger)
