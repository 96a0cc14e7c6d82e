import numpy as np
import pytest
from scipy import stats

from copula_vae.reporting.density import kde, mass_levels, violin
from copula_vae.reporting.palette import severity

rng = np.random.default_rng(0)


def test_matches_scipy_away_from_the_bounds():
    values = rng.normal(0.75, 0.04, 4000)
    (grid,), density = kde(values[:, None], [(0.5, 1)], nodes=128)
    expected = stats.gaussian_kde(values, "silverman")(grid)
    assert density == pytest.approx(expected, abs=0.01 * expected.max())


def test_a_uniform_density_stays_flat_up_to_the_corners():
    points = 0.5 + 0.5 * stats.qmc.Sobol(2, seed=0).random(2**14)
    grids, density = kde(points, [(0.5, 1), (0.5, 1)])
    assert [(grid[0], grid[-1]) for grid in grids] == [(0.5, 1), (0.5, 1)]
    assert density == pytest.approx(4, rel=0.02)


def test_weights_turn_prior_points_into_a_truncated_normal():
    values, exact = np.linspace(0.5, 1, 20_000), stats.truncnorm(-5, 0, loc=1, scale=0.1)
    (grid,), density = kde(values[:, None], [(0.5, 1)], exact.pdf(values))
    assert density == pytest.approx(exact.pdf(grid), abs=0.1)
    assert np.trapezoid(density, grid) == pytest.approx(1)


def test_axes_keep_their_order():
    points = rng.normal([0.6, 0.9], 0.01, (1000, 2))
    (x, y), density = kde(points, [(0.5, 0.8), (0.7, 1)])
    i, j = np.unravel_index(density.argmax(), density.shape)
    assert (x[i], y[j]) == pytest.approx((0.6, 0.9), abs=0.01)


def test_levels_of_a_normal_density():
    # The region of a bivariate normal above 1 - m of its peak holds mass m.
    x = np.linspace(-6, 6, 301)
    density = np.exp(-(x[:, None] ** 2 + x**2) / 2)
    assert mass_levels(density, [0.95, 0.5]) == pytest.approx([0.05, 0.5], rel=0.02)


def test_a_violin_keeps_two_peaks_apart_and_stays_inside_the_bounds():
    values = np.r_[rng.normal(0.7, 0.015, 500), 1 - np.abs(rng.normal(0, 0.015, 500))]
    heights, widths = violin(values, (0.5, 1))
    assert heights.max() == 1
    assert widths[(heights > 0.78) & (heights < 0.92)].max() < 0.01


def test_a_single_point_has_a_finite_violin():
    assert np.isfinite(violin(np.array([0.8]), (0.5, 1))).all()


def test_the_colour_scale_darkens_all_the_way():
    colours = np.array([list(bytes.fromhex(severity(p)[1:])) for p in np.linspace(0, 1, 21)])
    luminance = (colours / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    assert (np.diff(luminance) < 0).all()
