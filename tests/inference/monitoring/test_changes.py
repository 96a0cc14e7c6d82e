"""Lasting changes in simulated residuals."""

import numpy as np
import pytest
from scipy import signal

from copula_vae.inference.monitoring import thresholds, weather
from copula_vae.inference.monitoring.changes import MOST_CHANGES, Search
from copula_vae.inference.monitoring.noise import Component
from copula_vae.inference.monitoring.shifts import Binned, Channels

SD = 0.002


def channels(level, seed=0, d=2):
    """Daily residuals about `level` (n,), with the wander that a sound bridge is allowed."""
    rng, n = np.random.default_rng(seed), len(level)
    keep = np.exp(-1 / weather.WANDER_MEMORY)
    wander = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=n))
    values = (level + 0.002 * wander)[:, None] + SD * rng.normal(size=(n, d))
    errors = [Component(np.ones((n, 1)), SD**2 * np.eye(d), 0.0), weather.wander(n, d)]
    errors = [part._replace(covariance=part.covariance[None]) for part in errors]
    return Channels(values[:, None], errors, np.full((1, 1, d), -0.01), 0.004)


def changes(series, is_anchored=True):
    return Search([series], np.arange(len(series.values)) + 0.0, is_anchored).changes()


def stairs(n, *steps):
    return sum((size * (np.arange(n) >= row) for row, size in steps), np.zeros(n))


def test_scores_are_those_of_generalised_least_squares():
    series, clock = channels(np.zeros(30)), np.cumsum(np.arange(30) % 3 + 1.0)
    series.values[[3, 7], 0, [0, 1]] = np.nan
    white, wander = (part.covariance[0] for part in series.errors)
    kernel = np.exp(-abs(clock - clock[:, None]) / weather.WANDER_MEMORY)
    known, step = ~np.isnan(series.values.ravel()), (np.arange(30) >= 12)[:, None] + 0.0
    covariance = (np.kron(np.eye(30), white) + np.kron(kernel, wander))[np.ix_(known, known)]
    design = np.kron(step, np.eye(2))[known]
    pull = np.linalg.solve(covariance, design)
    score = Binned(series, clock, np.arange(30)).scores(step, np.zeros((30, 0)))
    np.testing.assert_allclose(score.gradient[0, 0], series.values.ravel()[known] @ pull, 0.01)
    np.testing.assert_allclose(score.information[0, 0], design.T @ pull, 0.01)


def test_a_wandering_series_with_outliers_has_no_change():
    for seed in range(20):
        series = channels(np.zeros(365), seed)
        series.values[seed::50] += 0.05
        assert changes(series) == []


@pytest.mark.parametrize(
    ("n", "steps"),
    [
        (100, [(61, -0.02)]),
        (100, [(0, 0.03)]),
        (100, [(93, -0.02)]),
        (200, [(80, 0.015), (110, 0.015), (140, 0.015)]),
        (20_000, [(12_345, -0.03), (19_980, -0.03)]),
    ],
)
def test_steps_are_dated_and_sized(n, steps):
    found = changes(channels(stairs(n, *steps)))
    assert [change.span for change in found] == [(row, row) for row, _ in steps]
    sizes = [change.sizes[0].mean() for change in found]
    np.testing.assert_allclose(sizes, [size for _, size in steps], atol=0.006)
    assert not any(change.is_return for change in found)


@pytest.mark.parametrize("is_anchored", [True, False])
@pytest.mark.parametrize(("back", "is_return"), [(0.05, True), (0.02, False)])
def test_a_repair_is_a_return_only_if_it_is_whole(is_anchored, back, is_return):
    level = stairs(200, (60, -0.05), (130, back)) + 0.2 * (not is_anchored)
    loss, repair = changes(channels(level), is_anchored)
    assert (loss.is_reversal, repair.is_reversal, repair.is_return) == (False, True, is_return)


@pytest.mark.parametrize("is_repaired", [False, True])
def test_the_latest_of_very_many_changes_is_found_though_it_is_the_weakest(is_repaired):
    level = np.r_[np.repeat([0, -0.05] * 15 + [0], 20), np.full(30, -0.02), np.zeros(30)]
    found = changes(channels(level if is_repaired else level[:-30]))
    assert MOST_CHANGES < len(found) < 30
    row = 650 if is_repaired else 620
    assert (found[-1].span, found[-1].is_return) == ((row, row), is_repaired)


def test_a_slow_drift_is_one_change():
    (found,) = changes(channels(-0.04 * np.clip((np.arange(400) - 100) / 200, 0, 1)))
    np.testing.assert_allclose(found.span, (100, 300), atol=40)
    np.testing.assert_allclose(found.sizes[0], -0.04, atol=0.01)


def test_a_step_that_has_yet_to_last_does_not_turn_an_earlier_one_into_a_drift():
    series = channels(stairs(25, (10, -0.02), (22, -0.02)))
    assert [change.span for change in changes(series)] == [(10, 10)]


def test_a_mode_that_stops_being_found_is_no_change():
    series = channels(stairs(200, (50, -0.03)))
    series.values[120:, 0, 1] = np.nan
    assert [change.span.start for change in changes(series)] == [50]


def test_the_least_loss_is_found_nine_times_in_ten_and_half_of_it_is_not():
    (multiple,) = Search([channels(np.zeros(200))], np.arange(200.0), True).least_found(100)
    found = [
        sum(bool(changes(channels(stairs(200, (100, size)), seed))) for seed in range(20))
        for size in (-0.01 * multiple, -0.005 * multiple)
    ]
    assert found[0] >= 18
    assert found[1] <= 10


def test_one_wild_frequency_is_grave_only_if_the_baseline_had_none():
    baseline, series = channels(np.zeros(200)), channels(np.zeros(20), seed=1)
    series.values[5, 0, 0] += 0.04
    series.values[9] -= 0.04

    def grave():
        limits = thresholds.calibrate([baseline], np.arange(200.0))
        return np.flatnonzero(thresholds.is_grave([series], limits)).tolist()

    assert grave() == [5, 9]
    baseline.values[::40, 0, 1] += 0.04
    assert grave() == [9]
