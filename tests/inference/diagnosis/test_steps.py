"""Series of simulated surveys, from the baseline to the lasting changes and their causes."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.cli import main
from copula_vae.inference.diagnosis.cases import split_noise
from copula_vae.inference.diagnosis.monitoring import monitor, p_frequencies_differ
from copula_vae.inference.diagnosis.preparation import prepare
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.solvers.solver import Modes

HEALTHY, LOSS = [1.0] * 6, [1, 1, 0.92, 1, 1, 1]


def follow(bridge, series, baseline):
    prepared = prepare(bridge, series, baseline, pool=False)
    found = monitor(prepared, bridge, ess=200, seed=0)
    return found, p_frequencies_differ(prepared, found)


def named(bridge, step):
    return {bridge.unknowns[c.unknown].name: c.q50 for c in step.causes if c.p > 0.5}


@pytest.mark.parametrize("surveys", [0, 6, 100])
def test_a_small_loss_is_dated_and_placed_with_any_baseline(girder, measured, survey, surveys):
    bridge = girder()
    series = measured(*survey(bridge, [HEALTHY] * 70 + [LOSS] * 60))
    baseline = measured(*survey(bridge, [HEALTHY] * surveys)) if surveys else None
    (step,) = follow(bridge, series, baseline)[0].standing
    assert abs(step.row - 70) <= 3
    assert named(bridge, step) == pytest.approx({"zone 3": 0.92}, abs=0.03)


def test_a_repair_is_dated_in_any_file_order_and_leaves_nothing_standing(girder, measured, survey):
    bridge, days = girder(), np.random.default_rng(0).permutation(90)
    z = [[1, 0.7 if 30 <= day < 60 else 1, 1, 1, 1, 1] for day in days]
    times = np.datetime64("2025-01-01", "s") + 86400 * days
    series = replace(measured(*survey(bridge, z)), timestamps=times)
    found, p = follow(bridge, series, measured(*survey(bridge, [HEALTHY] * 40)))
    assert [days[step.row] for step in found.steps] == [30, 60]
    assert named(bridge, found.steps[1]) == pytest.approx({"zone 2": 1 / 0.7}, abs=0.1)
    assert found.standing == ()
    np.testing.assert_array_equal(p > 0.9, (days >= 30) & (days < 60))


def test_a_sensor_s_lasting_fault_is_no_change_of_the_bridge(girder, measured, survey):
    bridge = girder()
    frequencies, shapes = survey(bridge, [HEALTHY] * 60)
    shapes[35:, :, 2] *= 0.8
    baseline = measured(*survey(bridge, [HEALTHY] * 40))
    found, p = follow(bridge, measured(frequencies, shapes), baseline)
    (step,) = found.steps
    assert (step.row, step.is_fault, found.standing) == (35, True, ())
    assert bridge.unknowns[step.causes[0].unknown].sensors == (bridge.sensors[2].label,)
    assert np.median(p) < 0.1


def test_a_mode_that_the_model_lacks_shows_a_change_that_nothing_explains(girder, measured):
    bridge, rng = girder(sensors=[], modes=1), np.random.default_rng(0)
    healthy = bridge.healthy_modes().frequencies.item() * np.array([1, 1.9])
    frequencies = healthy * (1 + 0.003 * rng.normal(size=(120, 2)))
    frequencies[100:, 1] *= 0.96
    baseline, series = (measured(f, np.ones((60, 2, 0))) for f in np.split(frequencies, 2))
    found, p = follow(bridge, series, baseline)
    (step,) = found.steps
    assert (found.names, step.row) == (("mode 1", "file mode 2"), 40)
    assert step.p_unexplained > 0.8
    np.testing.assert_array_equal(p > 0.9, np.arange(60) >= 40)


def test_correlated_noise_reaches_the_likelihood(girder):
    bridge, misses = girder(), np.array([0.01, 0.012, -0.004, np.nan])
    frequencies, shapes = bridge.healthy_modes()
    today = Modes(frequencies * frequencies.new_tensor(1 + misses), shapes)
    correlation = 0.7 + 0.3 * np.eye(4)
    own, errors = split_noise(Observation.of(today, bridge).select(None), correlation[None])
    fit = Likelihood(bridge, own).marginalise_errors(errors)(
        Modes(frequencies[None, None], shapes[None, None])
    )
    expected = misses[:3] @ np.linalg.solve(0.005**2 * correlation[:3, :3], misses[:3])
    assert fit.chi_square.item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dates"),
    [("step_down", ["2024-03-21"]), ("step_up_in_two", ["2024-03-11", "2024-04-20"])],
)
def test_one_frequency_a_day_alerts_and_is_dated(reference, tmp_path, name, dates):
    bridge, series, baseline = (
        str(reference / "monitoring" / file)
        for file in ("one_mode.yaml", f"{name}.csv", "step_baseline.csv")
    )
    options = ["--baseline", baseline, f"--out={tmp_path}", "--ess=50", "--alert"]
    with pytest.raises(SystemExit, match="3"):
        main(["diagnose", bridge, series, *options])
    with (tmp_path / "steps.csv").open() as file:
        assert sorted({row["timestamp"][:10] for row in csv.DictReader(file)}) == dates
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Distance from the healthy bridge" in page
    assert "Mode 1: Hz, over time" in page


def test_the_damage_to_the_measured_z24_bridge_is_found(measured_data, girder):
    supports = [{"x": x, "type": "pinned"} for x in (0, 14, 44, 58)]
    section = {"E": 37e9, "I": 0.75, "A": 5, "density": 2900}
    bridge = girder(length=58, section=section, supports=supports, sensors=[], modes=2)
    table = np.loadtxt(measured_data / "z24" / "frequencies.csv", delimiter=",", skiprows=1)
    baseline, later = (
        cv.from_arrays(part[:, 1:5], None, bridge, temperatures=part[:, 5])
        for part in np.split(table, [2600])
    )
    found, p = follow(bridge, later, baseline)
    is_damaged = table[2600:, 6] == 1
    assert (p[is_damaged] > 0.9).mean() >= 0.9
    assert (p[~is_damaged] > 0.9).mean() <= 0.02
    assert 0 <= found.standing[0].row - is_damaged.argmax() <= 24
