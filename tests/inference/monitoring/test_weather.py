"""The weather model, on simulated frequencies."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from copula_vae.inference.monitoring import chart, noise, weather
from copula_vae.inference.monitoring.conditions import Conditions, exponential_means, range_warnings

SD = 0.002


def markov(rng, n, memory):
    keep = np.exp(-1 / memory)
    return signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=n))


def site(seed, n=900):
    """Two log frequencies, four times a day, of a deck that lags the air and feels the damp."""
    rng = np.random.default_rng(seed)
    logged = {
        "temperature_c": 12 + 4 * markov(rng, n, 10) + 3 * np.sin(np.pi * np.arange(n) / 2),
        "humidity": 70 + 10 * markov(rng, n, 8),
        "wind": markov(rng, n, 8),
        "record": np.arange(n) + 0.0,
    }
    deck = pd.Series(logged["temperature_c"]).ewm(halflife=4).mean().to_numpy()
    truth = np.outer(-0.002 * deck + 0.0003 * logged["humidity"], [1, 0.7])
    return truth, truth + SD * rng.normal(size=(n, 2)), Conditions(np.arange(n) / 4, logged, True)


def spread(expected):
    return np.sqrt(noise.survey_covariance(expected.errors)[:, 0, 0])


def test_exponential_means_are_those_of_pandas_on_an_uneven_clock_with_gaps():
    rng = np.random.default_rng(0)
    hours = rng.integers(1, 30, 200).cumsum()
    values = np.where(rng.random(200) < 0.2, np.nan, rng.normal(size=200))
    times = pd.to_datetime(hours, unit="h")
    expected = pd.Series(values).ewm(halflife=pd.Timedelta("2D"), times=times).mean()
    found, _ = exponential_means(values[:, None], hours / 24, [2])
    np.testing.assert_allclose(found[:, 0], expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_lag_and_the_right_conditions_are_learned_despite_outliers_and_gaps(seed):
    truth, values, conditions = site(seed)
    values[5:600:40, 0] += 0.05
    values[100:140, 1] = conditions.values["temperature_c"][300:360] = np.nan
    old, new = np.split(np.arange(900), [600])
    model, _ = weather.learn(values[old], conditions.select(old))
    assert {term.condition for term in model.terms} == {"temperature_c", "humidity"}
    expected = weather.expect(model, conditions.select(new), values[new])
    assert np.sqrt(((expected.mean - truth[new]) ** 2).mean()) < SD / 3
    assert 0.9 * SD < np.median(spread(expected)) < 1.5 * SD


@pytest.mark.parametrize(("temperature", "rise", "is_wider"), [
    (40, 0, True), (np.nan, 0, True), (-5, 0.1, True), (12, 0.1, False)
])  # fmt: skip
def test_weather_that_the_baseline_never_had_widens_the_answer(temperature, rise, is_wider):
    _, values, conditions = site(0, 400)
    model, _ = weather.learn(values, conditions)
    logged = {"temperature_c": np.full(30, float(temperature)), "humidity": np.full(30, 70.0)}
    later = Conditions(100 + np.arange(30) / 4, logged, True)
    sd = spread(weather.expect(model, later, np.full((30, 2), rise)))[-1]
    assert (sd > 2 * SD) == is_wider


def test_a_mode_is_as_sure_as_the_surveys_that_have_it():
    _, values, conditions = site(0, 300)
    values = np.c_[values, values[:, 0]]
    values[14:, 1] = values[3:, 2] = np.nan
    expected = weather.expect(weather.learn(values, conditions)[0], conditions, values)
    whole, seldom, _ = noise.survey_covariance(expected.errors).mean(0).diagonal()
    assert seldom > 1.5 * whole
    assert np.isnan(expected.mean[:, 2]).all()


def test_frost_excuses_a_rise_but_no_fall():
    errors = weather.unseen_frost(np.array([3.0, 3.0]), np.array([[0.02], [-0.02]]), 1.0)
    assert errors.weights[:, 0].tolist() == [3, 0]


def test_white_noise_and_wander_are_told_apart():
    rng = np.random.default_rng(0)
    white = np.array([[1, 0.6], [0.6, 1]])
    series = rng.multivariate_normal([0, 0], white, 8000) + np.outer(markov(rng, 8000, 40), [1, 0])
    found = noise.fit_scatter(series, np.arange(8000.0), is_stationary=True)
    np.testing.assert_allclose(found.white, white, atol=0.06)
    np.testing.assert_allclose(found.fast, [[1, 0], [0, 0]], atol=0.25)
    assert 20 < found.fast_memory < 80


def test_the_chart_against_scipy():
    free = np.array([1.0, 4, 12])
    z = stats.norm.ppf(0.99)
    np.testing.assert_allclose(chart.chi_square_quantile(free, z), stats.chi2.ppf(0.99, free), 0.01)
    np.testing.assert_allclose(chart.p_change(chart.limit(free), free), 0.9, atol=1e-4)
    assert stats.chi2.sf(chart.limit(free), free).max() < 0.001
    covariance = np.array([[[4, 1.9], [1.9, 1]]] * 2)
    squares, counts = chart.chi_square(np.array([[2, np.nan], [2, -1]]), covariance)
    np.testing.assert_allclose(squares, [1, (4 + 4 + 2 * 1.9 * 2) / (4 - 1.9**2)])
    assert counts.tolist() == [1, 2]


def test_any_condition_well_outside_its_range_is_told():
    baseline = {"rms_m_s2": np.array([0.01, 0.02]), "humidity": np.array([40.0, 80])}
    today = {"rms_m_s2": np.array([0.022, 0.2, 0.001, np.nan]), "humidity": np.r_[85, 60, 60, 99.0]}
    quiet, loud, still, damp = range_warnings(today, baseline, 4)
    assert quiet == ""
    assert loud.startswith("The level of shaking, 0.2 m/s², is outside the baseline's range")
    assert "0.001 m/s²" in still
    assert damp.startswith("“humidity”, 99, is outside")
