import numpy as np
import pytest
from scipy.signal import lfilter

from copula_vae.diagnosis.steps import MAX_CHANGES, WANDERS, _Fit, find_changes


def changes(values, sd=0.02, trusted=None):
    values = np.asarray(values, dtype=float)
    trusted = np.ones(len(values), bool) if trusted is None else trusted
    return find_changes(values, np.full(len(values), sd), trusted)


def healthy(kind, n, rng):
    noise = rng.standard_normal(n)
    if kind == "outliers":
        return np.where(rng.random(n) < 0.02, rng.uniform(0.5, 0.9, n), 1 + 0.02 * noise)
    if kind == "skewed":  # as posterior means are under the sparse prior
        return 1.01 - 0.01 * np.exp(noise)
    if kind == "unrelated":  # a file of separate cases
        return rng.uniform(0.5, 1, n)
    if "correlated" in kind:  # AR(1) at 0.9
        noise[1:] *= np.sqrt(1 - 0.9**2)
        return 1 + (0.02 if kind == "correlated" else 0.04) * lfilter([1], [1, -0.9], noise)
    if "seasonal" in kind:  # up to three years, from any month; each swing is above the floor
        years = rng.uniform(0, 1) + np.linspace(0, rng.uniform(0.5, min(3, n / 12)), n)
        amplitude = 0.04 if kind == "seasonal" else 0.08
        return 1 + 0.015 * noise + amplitude * np.sin(2 * np.pi * years)
    return 1 + {"plain": 0.02, "noisier than stated": 0.06}[kind] * noise


INDEPENDENT = ["plain", "outliers", "skewed", "noisier than stated", "unrelated"]
WANDERING = ["correlated", "large and correlated", "seasonal", "strongly seasonal"]


@pytest.mark.parametrize("kind", INDEPENDENT + WANDERING)
@pytest.mark.parametrize(("n", "trials"), [(12, 200), (30, 200), (300, 200), (10_000, 10)])
def test_false_alarms_are_rare(kind, n, trials):
    rng = np.random.default_rng(n)
    alarms = sum(bool(changes(healthy(kind, n, rng))) for _ in range(trials))
    assert alarms <= 0.02 * trials


@pytest.mark.parametrize("n", [40, 400, 10_000])
def test_a_step_is_dated_and_sized(n):
    rng = np.random.default_rng(n)
    for _ in range(20):
        start = rng.integers(n // 4, 3 * n // 4)
        (change,) = changes(healthy("outliers", n, rng) - 0.15 * (np.arange(n) >= start))
        assert abs(change.row - start) <= 2
        assert (change.before, change.after) == pytest.approx((1, 0.85), abs=0.025)


@pytest.mark.parametrize("kind", WANDERING)
@pytest.mark.parametrize("n", [100, 1000])
def test_a_step_shows_through_weather_and_seasons(kind, n):
    rng, found = np.random.default_rng(n), 0
    for _ in range(40):
        start = rng.integers(n // 4, 3 * n // 4)
        steps = changes(healthy(kind, n, rng) - 0.15 * (np.arange(n) >= start))
        found += [(step.row, step.after < step.before - 0.08) for step in steps] == [(start, True)]
    # The steepest season moves 0.015 between measurements, and a step against it can be missed.
    assert found >= (34 if (kind, n) == ("strongly seasonal", 100) else 38)


def test_the_fit_is_generalised_least_squares():
    values = healthy("correlated", 30, np.random.default_rng(0))
    fit = _Fit(values, 0.02)
    fit.add_step(9)
    fit.add_step(20)
    design = (np.arange(30)[:, None] >= [0, 10, 21]).astype(float)
    walk = np.minimum.outer(np.arange(30), np.arange(30))
    for wander, misfit in zip(WANDERS[:, 0], fit.misfit[:, 0], strict=True):
        whiten = np.linalg.inv(np.linalg.cholesky(wander * walk + np.eye(30)))
        assert misfit == pytest.approx(np.linalg.lstsq(whiten @ design, whiten @ values)[1][0])


def test_a_short_episode_shows_in_a_long_record():
    values = healthy("plain", 10_000, np.random.default_rng(0))
    values[6000:6030] -= 0.15
    assert [change.row for change in changes(values)] == [6000, 6030]


def test_a_step_in_the_last_few_measurements_is_found():
    assert [change.row for change in changes([1.0] * 9 + [0.7] * 3)] == [9]


@pytest.mark.parametrize("place", [0, 4, 10])
def test_two_odd_measurements_are_no_change(place):
    values = np.ones(12)
    values[place : place + 2] = 0.5
    assert changes(values) == []


def test_untrusted_rows_neither_make_nor_date_a_change():
    values, trusted = np.ones(100), np.ones(100, bool)
    values[20:40], trusted[20:40] = 0.5, False
    values[60:], trusted[60:65] = 0.8, False
    assert [change.row for change in changes(values, trusted=trusted)] == [65]


def test_a_slow_decline_ends_near_its_last_level():
    decline = np.linspace(0, 0.3, 2000)
    (change,) = changes(healthy("correlated", 2000, np.random.default_rng(0)) - decline)
    assert change.is_gradual
    assert (change.before, change.after) == pytest.approx((1, 0.7), abs=0.03)


def test_a_series_that_keeps_changing_gets_a_bounded_list():
    assert len(changes(np.tile(np.repeat([1.0, 0.7], 50), 50))) <= MAX_CHANGES


@pytest.mark.parametrize("values", [[], [1.0], [1.0, 0.5], [np.nan] * 9, [1.0] * 50])
def test_too_little_to_go_on(values):
    assert changes(values, sd=0.0) == []
