"""A structure and a kind of unknown that the package does not have, through public names alone."""

from dataclasses import dataclass

import numpy as np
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
def test_a_chain_with_ice_on_its_tip_is_trained_and_diagnosed():
    prior = cv.SparsePrior(cv.UniformPrior(0, 5), cv.UniformPrior(0, 500), p_changed=0.3)
    ice = cv.Unknown("ice on the tip", "ice", prior, ("ice",), Kilograms(), unchanged=(0, 20))
    sensors = [cv.Sensor(dof=i + 1) for i in range(4)]
    noise = {"frequency": 0.003, "shape": 0.01}
    bridge = cv.Bridge.from_structure(Chain(4), sensors, 3, noise, [ice], changes=[])
    exact = np.sqrt(1e3) / np.pi * np.sin(np.pi * np.array([1, 3, 5]) / 18)
    np.testing.assert_allclose(bridge.modes([1, 1, 1, 1]).frequencies, exact, rtol=1e-3)

    model = cv.fit(bridge, ["trainer.max_steps=60", "data.train=4000", "data.validation=200"])
    states = torch.tensor([[1, 1, 1, 1, 0], [1, 0.6, 1, 1, 300]], dtype=torch.float64)
    healthy, later = (cv.from_arrays(*bridge.modes_at(state), bridge) for state in states)
    diagnosis = model.diagnose(later, baseline=healthy, ess=300)
    assert diagnosis.status == ("ok",)
    assert (diagnosis.p_damaged[0] > 0.5).tolist() == [False, True, False, False]
    assert diagnosis.changes.mean[0, 0] == pytest.approx(300, abs=50)
