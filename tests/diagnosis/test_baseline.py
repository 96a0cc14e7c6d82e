from dataclasses import replace

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.diagnosis.preparation import prepare

HEALTHY, DAMAGED = [1.0] * 6, [1, 1, 0.7, 1, 1, 1]
GAINS = np.array([1.2, 0.85, 1, -1.1, 0.9, 1.15, 1])


@pytest.fixture
def as_built(girder):
    """Softer than drawn, and with one end that resists turning."""
    supports = [{"x": 0, "type": "pinned", "rotational": 4e8}, {"x": 24, "type": "pinned"}]
    return girder(section={"E": 29e9, "I": 0.6, "A": 3.2, "density": 2500}, supports=supports)


def test_model_error_and_gains_cancel(untrained, girder, as_built, measured, survey):
    def field(z):
        frequencies, shapes = survey(as_built, z)
        return measured(frequencies, shapes * GAINS)

    model, today = untrained(girder()), field([HEALTHY, DAMAGED])
    diagnosis = model.diagnose(today, baseline=field([HEALTHY] * 8))
    assert diagnosis.status == ("ok", "ok")
    np.testing.assert_allclose(diagnosis.mean, [HEALTHY, DAMAGED], atol=0.05)
    assert any("x=12 reads with the opposite sign" in note for note in diagnosis.notes)
    without = model.diagnose(today, ess=100)
    assert without.status == ("poor_fit", "poor_fit")
    assert any("will read as damage" in note for note in without.notes)


@pytest.mark.slow
def test_coverage_holds_through_a_baseline(untrained, girder, as_built, measured, survey):
    # Wrong gains and a wrong E cancel in full. A wrong support cancels only to first order.
    as_built = cv.Bridge.from_dict(
        as_built.to_dict() | {"supports": girder().to_dict()["supports"]}
    )
    model, rng, inside = untrained(girder()), np.random.default_rng(0), []
    for count in [1, 2, 5] * 40:
        z, gains = model.encoder.prior.sample(1).numpy(), rng.normal(1, 0.1, 7)
        surveys = survey(as_built, z), survey(as_built, [HEALTHY] * count)
        today, baseline = (measured(f, shapes * gains) for f, shapes in surveys)
        diagnosis = model.diagnose(today, baseline=baseline, ess=200)
        inside.append((diagnosis.q025 < z) & (z < diagnosis.q975))
    assert 0.92 < np.mean(inside) < 0.98


@pytest.mark.parametrize("count", [1, 4])
def test_the_baselines_noise_is_counted(girder, measured, survey, count):
    today, baseline = (measured(*survey(girder(), [HEALTHY] * n)) for n in (1, count))
    prepared = prepare(girder(), today, baseline, pool=False)
    np.testing.assert_allclose(prepared.observation.frequency_noise, 0.005 * (1 + 1 / count) ** 0.5)
    np.testing.assert_allclose(prepared.observation.shape_noise, 0.02 * (1 + 1 / count) ** 0.5)
    assert not prepared.notes


def test_scatter_above_the_stated_noise_is_told_and_used(girder, measured, survey):
    noisy = girder(noise={"frequency": 0.015, "shape": 0.05})
    baseline = measured(*survey(noisy, [HEALTHY] * 300))
    prepared = prepare(girder(), measured(*survey(noisy, [HEALTHY])), baseline, pool=False)
    assert sum("above the stated noise" in note for note in prepared.notes) == 2
    np.testing.assert_allclose(prepared.observation.frequency_noise, 0.015, rtol=0.12)
    np.testing.assert_allclose(prepared.observation.shape_noise, 0.05, rtol=0.08)


def test_what_the_baseline_lacks_is_left_out_and_told(girder, measured, survey):
    frequencies, shapes = survey(girder(), [HEALTHY] * 2)
    frequencies[1, 0] = shapes[1, :, 2] = np.nan
    today, baseline = (measured(frequencies[[i]], shapes[[i]]) for i in (0, 1))
    prepared = prepare(girder(), today, baseline, pool=False)
    np.testing.assert_array_equal(prepared.observation.shapes.isnan(), np.isnan(shapes[[1]]))
    assert any(note.startswith("5 measured values") for note in prepared.notes)


def test_frost_is_not_damage(untrained, girder, measured, survey):
    def field(z, temperatures):
        frequencies, shapes = survey(girder(), z)
        effect = 1 - 0.001 * temperatures - 0.008 * np.minimum(temperatures, 0)
        return measured(frequencies * effect[:, None], shapes, temperatures)

    today = field([HEALTHY, HEALTHY, DAMAGED, HEALTHY], np.array([-7, 24, -7, 40.0]))
    baseline = field([HEALTHY] * 100, np.linspace(-8, 25, 100))
    diagnosis = untrained(girder()).diagnose(today, baseline=baseline)
    np.testing.assert_allclose(diagnosis.mean, [HEALTHY, HEALTHY, DAMAGED, HEALTHY], atol=0.05)
    assert ["outside the baseline's range" in m for m in diagnosis.messages] == [0, 0, 0, 1]


def test_pooling_narrows_the_answer_but_only_so_far(untrained, girder, measured, survey):
    model = untrained(girder())

    def sd(n):
        diagnosis = model.diagnose(measured(*survey(girder(), [DAMAGED] * n)), pool=True)
        assert diagnosis.labels == ("pooled",)
        assert diagnosis.mean[0, 2] == pytest.approx(0.7, abs=3 * diagnosis.sd[0, 2])
        return diagnosis.sd[0, 2]

    one, many = sd(1), sd(500)
    assert 0.6 * one < many < 0.9 * one


def test_pooling_two_states_is_questioned(girder, measured, survey):
    prepared = prepare(girder(), measured(*survey(girder(), [HEALTHY, DAMAGED] * 3)), None, True)
    assert any("all are of one state" in note for note in prepared.notes)


def rows(measurements, index):
    names = ("frequencies", "shapes", "temperatures", "timestamps")
    parts = {name: getattr(measurements, name)[index] for name in names}
    return replace(measurements, labels=tuple(np.array(measurements.labels)[index]), **parts)


def test_measured_laboratory_beam(measured_data, untrained):
    folder = measured_data / "lab_beam"
    model = untrained(cv.Bridge.from_file(folder / "bridge.yaml"))
    intact, cuts, wedge = (
        cv.read_measurements(folder / f"{name}.csv", model.bridge)
        for name in ("intact", "cuts", "wedge")
    )
    for left_out in np.eye(4, dtype=bool):
        diagnosis = model.diagnose(rows(intact, left_out), baseline=rows(intact, ~left_out))
        assert diagnosis.p_damaged.max() < 0.2

    diagnosis = model.diagnose(cuts, baseline=intact)
    assert diagnosis.p_damaged[:, 2:4].min() > 0.8
    assert abs(diagnosis.mean[:, 2:4] - [0.58, 0.61]).max() < 0.2
    assert diagnosis.p_damaged[:, [0, 1, 4, 5, 6, 7]].max() < 0.5

    diagnosis = model.diagnose(wedge, baseline=intact)
    assert (diagnosis.p_damaged.argmax(1) >= 5).all()
    assert diagnosis.p_damaged[:, :5].max() < 0.5


def test_temperature_correction_on_the_measured_z24_bridge(measured_data, girder):
    # The correction is a ratio to the baseline, so any model of about this frequency will do.
    bridge = girder(
        length=25.6, supports=[{"x": x, "type": "pinned"} for x in (0, 25.6)], sensors=[], modes=1
    )
    file = measured_data / "z24" / "frequencies.csv"
    year = cv.read_measurements(file, bridge, modes=[1])
    healthy = np.loadtxt(file, delimiter=",", skiprows=1)[:, -1] == 0
    even = np.arange(len(year)) // 168 % 2 == 0
    unseen = rows(year, healthy & ~even)
    corrected = prepare(bridge, unseen, rows(year, healthy & even), pool=False).observation
    assert np.log(unseen.frequencies).std() > 0.02
    assert corrected.frequencies.log().std() <= 0.007
