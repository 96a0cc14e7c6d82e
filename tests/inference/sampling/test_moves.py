"""Each cheap move leaves a known distribution unchanged, and does move."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from scipy import stats

from copula_vae.inference.sampling.kernel import (
    BLOCK,
    MARGINAL,
    SINGLE_SITE,
    SWEEP,
    SWITCH,
    propose,
)
from copula_vae.inference.sampling.particles import blocks_of
from copula_vae.inference.sampling.prior_table import prior_table
from copula_vae.inference.sampling.surrogate import Points, Quadratic, linearise
from copula_vae.physics.unknowns.effects import Effect, Stiffness
from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.physics.unknowns.priors import NormalPrior, Prior, SparsePrior, UniformPrior
from copula_vae.physics.unknowns.unknown import Unknown


@dataclass(frozen=True)
class ThreePeaks(Prior):
    """A user's prior, whose likeliest component is not its first."""

    lower: float = 0.5
    upper: float = 2.0

    @property
    def components(self):
        narrow, high = NormalPrior(1, 0.03, 0.5, 2), NormalPrior(1.5, 0.2, 0.5, 2)
        return (0.1, UniformPrior(0.5, 0.9)), (0.6, narrow), (0.3, high)

    def density(self, value):
        return sum(weight * prior.density(value) for weight, prior in self.components)

    def cdf(self, value):
        return sum(weight * prior.cdf(value) for weight, prior in self.components)


def unknowns_of(*pairs):
    return tuple(Unknown("", "any", prior, ("part",), effect) for prior, effect in pairs)


UNKNOWNS = unknowns_of(
    (SparsePrior(NormalPrior(1, 0.02, 0.3, 1.1), UniformPrior(0.3), 0.2), Stiffness()),
    (SparsePrior(NormalPrior(0, 0.02, 0, 0.1), UniformPrior(0, 1), 0.3), Effect()),
    (ThreePeaks(), Effect()),
    (UniformPrior(0.7), Stiffness()),
)
# Two readings of the coordinates, over their noise. Any of the first three could explain them.
JACOBIAN = np.array([[1, 1, 1, 0.5], [0.4, -0.3, 0, 1]]) / 0.12
READINGS = JACOBIAN @ [1.5, 0, 1, 1.1]
QUADRATIC = Quadratic(JACOBIAN.T @ JACOBIAN, -READINGS @ JACOBIAN)


@pytest.fixture(scope="module")
def exact():
    """Two independent samples of the posterior, in coordinates, by rejection."""
    rng = np.random.default_rng(0)
    prior = JointPrior([unknown.prior for unknown in UNKNOWNS])
    c = prior.icdf(torch.from_numpy(rng.random((900_000, 4)))).numpy() ** [-1, 1, 1, -1]
    kept = c[((c @ JACOBIAN.T - READINGS) ** 2).sum(1) / 2 < rng.exponential(size=len(c))]
    return kept[:20_000], kept[20_000:]


def assert_alike(ours, theirs):
    for direction in (*np.eye(4), *JACOBIAN):
        assert stats.ks_2samp(ours @ direction, theirs @ direction).pvalue > 1e-3


def moved(c, rng, scans=SWEEP, surrogate=QUADRATIC, unknowns=UNKNOWNS):
    table = prior_table(unknowns)
    return propose(c, surrogate, blocks_of(c, table, rng), table, rng, scans)


@pytest.mark.parametrize(
    "scans",
    [(SINGLE_SITE,) * 10, (MARGINAL, SWITCH) * 10, (SWITCH,) * 10, (BLOCK,) * 40, SWEEP * 3],
    ids=["single_site", "marginal", "switch", "block", "all"],
)
def test_a_move_keeps_the_posterior(exact, scans):
    (start, fresh), rng = exact, np.random.default_rng(1)
    assert {1, 2, 3} <= set((blocks_of(start, prior_table(UNKNOWNS), rng) >= 0).sum(1))
    end = moved(start, rng, scans)
    assert_alike(end, fresh)
    column = 3 if set(scans) == {SINGLE_SITE} else 0  # only a switch changes the first one's peak
    assert np.corrcoef(start[:, column], end[:, column])[0, 1] < 0.8


def test_an_auxiliary_variable_keeps_the_posterior_and_shortens_proposals(exact):
    c, rng = exact[0], np.random.default_rng(1)
    for _ in range(8):
        last, c = c, moved(c, rng, surrogate=QUADRATIC.given_auxiliary(c, 10.0, rng))
    assert_alike(c, exact[1])
    assert 0.85 < np.corrcoef(last[:, 3], c[:, 3])[0, 1] < 0.97


def test_a_surrogate_transition_is_reversible(exact):
    """The exact likelihood may judge a transition by its ends only if it is as likely backwards."""
    start = np.vstack(exact)
    end = moved(start, np.random.default_rng(2))
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        flow = start[:, i] * end[:, j] - end[:, i] * start[:, j]
        assert stats.ttest_1samp(flow, 0).pvalue > 1e-3


@pytest.mark.parametrize("lower", [0.001, 0.1])
def test_with_no_data_moves_keep_a_prior_that_reaches_far_down(lower):
    rng, nothing = np.random.default_rng(0), Quadratic(np.zeros((1, 1)), np.zeros(1))
    c = 1 / rng.uniform(lower, 1, (10_000, 1))
    end = moved(c, rng, SWEEP * 60, nothing, unknowns_of((UniformPrior(lower), Stiffness())))
    assert (end != c).mean() > 0.9
    assert stats.kstest(1 / end.ravel(), stats.uniform(lower, 1 - lower).cdf).pvalue > 1e-3


def test_the_regression_recovers_a_gaussian_likelihood(exact):
    c, slope = exact[0][:50], np.array([1.0, -2, 0, 3])
    residuals = c @ JACOBIAN.T - READINGS
    chi_square = (residuals**2).sum(1)
    points = Points(c, c @ slope - chi_square / 2, chi_square, residuals)
    found = linearise(points, np.linspace(0, 1, 50), beta=0.5)
    np.testing.assert_allclose(2 * found[0], QUADRATIC[0], atol=1e-5)
    np.testing.assert_allclose(2 * found[1], QUADRATIC[1] - slope, atol=1e-5)
