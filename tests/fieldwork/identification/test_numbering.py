import numpy as np
import pandas as pd
import pytest

import copula_vae as cv
from copula_vae.fieldwork.identification.numbering import Numbering
from copula_vae.fieldwork.identification.picking import Pick


def numbers(numbering, frequencies, shapes):
    """The model's number for each of these modes, from 1; 0 for none."""
    picks = [Pick(f, 0, 0.01, 0, s, 0 * s) for f, s in zip(frequencies, shapes, strict=True)]
    by_pick = {id(one): m + 1 for m, one in numbering.match(picks, np.inf).items()}
    return [by_pick.get(id(one), 0) for one in picks]


@pytest.fixture(scope="module")
def numbering(events):
    return Numbering(events)


def test_every_event_of_the_as_built_girder(numbering, reference):
    surveys = pd.read_csv(reference / "events" / "later.csv").groupby("measurement")
    for label, rows in list(surveys)[::5]:
        found = numbers(numbering, rows.frequency_hz, rows.iloc[:, 3:].to_numpy())
        assert found == [1, 2, 3, 4], label


@pytest.mark.parametrize("seed", range(12))
def test_deep_damage_a_poor_model_and_a_missing_mode(seed, numbering, events):
    random = np.random.default_rng(seed)
    z = random.uniform(0.9, 1, 8)
    z[seed % 8] = random.uniform(0.1, 0.3)
    frequencies, shapes = (part.numpy() for part in events.with_spare_modes(2).modes(z))
    frequencies = frequencies * random.uniform(0.8, 1.2) * random.normal(1, 0.02, 6)
    shown = np.arange(6) != seed % 4
    found = numbers(numbering, frequencies[shown], (shapes * random.normal(1, 0.04, 10))[shown])
    assert found == np.array([1, 2, 3, 4, 0, 0])[shown].tolist()


@pytest.mark.parametrize(
    "ends",
    [
        ({"type": "fixed"}, {"type": "pinned"}),
        ({"type": "fixed"}, {"type": "fixed"}),
        ({"type": "spring", "vertical": 3e8}, {"type": "pinned"}),
    ],
    ids=["seized", "both seized", "scoured"],
)
def test_supports_that_are_not_as_drawn(ends, girder):
    built = girder(supports=[{"x": x} | end for x, end in zip((0, 24), ends, strict=True)])
    modes = (part.numpy() for part in built.healthy_modes())
    assert numbers(Numbering(girder()), *modes) == [1, 2, 3, 4]


def test_a_mode_that_the_model_lacks_gets_no_number(numbering, exact):
    frequencies, shapes = exact("healthy")
    twist = 1.5 * frequencies[0], shapes[0]  # along one edge, it looks like the first bending
    sway = frequencies[1], np.random.default_rng(0).standard_normal(10)
    modes = [twist, sway, *zip(frequencies[2:], shapes[2:], strict=True)]
    assert numbers(numbering, *zip(*modes, strict=True)) == [0, 0, 3, 4, 0, 0]


def test_one_sensor_goes_by_frequency(numbering, exact):
    frequencies, shapes = exact("loss")
    alone = np.where(np.arange(10) == 1, shapes, np.nan)
    assert numbers(numbering, frequencies[[0, 1, 3]], alone[[0, 1, 3]]) == [1, 2, 4]


def test_every_loss_on_the_as_built_deck(reference):
    numbering = Numbering(cv.Bridge.from_file(reference / "deck" / "bridge.yaml"))
    for label, rows in pd.read_csv(reference / "deck" / "later.csv").groupby("measurement"):
        found = numbers(numbering, rows.frequency_hz, rows.iloc[:, 3:].to_numpy())
        assert found == [1, 2, 3, 4, 5, 6], label


def test_the_footbridges_first_two_modes_come_swapped(measured_data):
    bridge = cv.Bridge.from_file(measured_data / "footbridge" / "bridge.yaml")
    rows = pd.read_csv(measured_data / "footbridge" / "modes.csv").to_numpy()
    assert numbers(Numbering(bridge), rows[:, 1], rows[:, 2:]) == [2, 1, 3, 4, 5]


def test_a_mode_that_no_sensor_reads_takes_no_number():
    """As a spine's twist, with the sensor on its axis. It lies nearer to the one that was found."""
    stiffness = np.diag((2 * np.pi * np.array([4, 4.3, 9, 20])) ** 2)
    stiffness[0, 2] = stiffness[2, 0] = 50
    matrices = {"stiffness": stiffness, "mass": np.eye(4)}
    matrices["zones"] = [{"name": "all", "matrix": stiffness}]
    keys = {"matrices": matrices, "sensors": [{"name": "A", "dof": 1}], "modes": 3}
    bridge = cv.Bridge.from_dict(keys | {"noise": {"frequency": 0.005, "shape": 0.02}})
    assert numbers(Numbering(bridge), [4.3, 9], np.ones((2, 1))) == [1, 3]
