import numpy as np
import pytest

import copula_vae as cv
from copula_vae.inference.diagnosis.preparation import prepare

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


def test_without_a_baseline_an_exact_model_cannot_fit(girder, as_built, measured, survey):
    exact = girder(changes=[], model_error=False, prior={"lower": 0.5})
    frequencies, shapes = survey(as_built, [HEALTHY, DAMAGED])
    without = cv.diagnose(exact, measured(frequencies, shapes * GAINS), ess=100)
    assert without.status == ("poor_fit", "poor_fit")
    assert any("will read as damage" in note for note in without.notes)


def test_the_bridge_as_built_is_found_and_told(girder, as_built, measured, survey):
    frequencies, shapes = survey(as_built, [HEALTHY] * 20)
    baseline = measured(frequencies, shapes * GAINS)
    found = prepare(girder(), baseline, baseline, pool=False).baseline.as_built.differences
    clear = {each.unknown.name: each.value for each in found if each.is_clear}
    fixity = 4e8 / (4e8 + 3 * 29e9 * 0.6 / 24)
    assert clear == pytest.approx({"bearing 1": fixity, "modulus": 29 / 35}, abs=0.05)


@pytest.mark.parametrize("span", [slice(4), slice(4, None)])
@pytest.mark.parametrize("middle", [20, 24])
def test_one_span_of_reversed_sensors_changes_nothing(girder, measured, survey, span, middle):
    supports = [{"x": x, "type": "pinned"} for x in (0, middle, 48)]
    sensors = [4, 8, 12, 16, 29, 34, 39, 44]
    bridge = girder(length=48, supports=supports, sensors=sensors, zones=8)
    states = [[1, 1, 1, 1, 1, 0.72, 1, 1]], [[1.0] * 8] * 6
    surveys, signs = [survey(bridge, z) for z in states], np.ones(8)
    signs[span] = -1
    upright, turned = (
        prepare(bridge, *(measured(f, shapes * gains) for f, shapes in surveys), pool=False)
        for gains in (1, signs)
    )
    assert sum("opposite sign" in note for note in turned.notes) == 4
    for found, expected in zip(turned.observation, upright.observation, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_stated_uncertainties_count_above_the_bridges_noise(girder, survey):
    frequencies, shapes = survey(girder(), [HEALTHY])
    stated = {
        "frequency_sd": frequencies * [0.001, 0.02, np.nan, 0.01],
        "shape_sd": np.array([[0.01, np.nan, 0.1, 0.01]]),
    }
    today = cv.from_arrays(frequencies, shapes, girder(), **stated)
    found = prepare(girder(model_error=False), today, None, pool=False).observation
    np.testing.assert_allclose(found.frequency_noise, [[0.005, 0.02, 0.005, 0.01]])
    np.testing.assert_allclose(found.shape_noise, [[0.02, 0.02, 0.1, 0.02]])


@pytest.mark.slow
def test_coverage_holds_through_a_baseline(girder, as_built, measured, survey):
    # Wrong gains, a wrong E and a wrong support, under changes as large as the prior allows.
    bridge, rng, inside = girder(prior={"p_damaged": 0.2}), np.random.default_rng(0), []
    for count in [1, 2, 5] * 8:
        z, gains = bridge.joint_prior.sample(4)[:, :6].numpy(), rng.normal(1, 0.1, 7)
        surveys = survey(as_built, z), survey(as_built, [HEALTHY] * count)
        today, baseline = (measured(f, shapes * gains) for f, shapes in surveys)
        diagnosis = cv.diagnose(bridge, today, baseline=baseline, ess=200)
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
    scatter = np.log(baseline.frequencies).std(0)  # about 0.015
    np.testing.assert_allclose(prepared.observation.frequency_noise[0], scatter, rtol=0.1)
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
    np.testing.assert_allclose(diagnosis.q50, [HEALTHY, HEALTHY, DAMAGED, HEALTHY], atol=0.05)
    assert ["outside the baseline's range" in m for m in diagnosis.messages] == [0, 0, 0, 1]
