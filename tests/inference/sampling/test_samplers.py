"""Each sampler against an exact posterior, on unknowns of several kinds."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from scipy import stats

import copula_vae as cv
from copula_vae.inference.sampling import importance, kernel, smc
from copula_vae.inference.sampling.mixing import chain_ess
from copula_vae.inference.sampling.particles import Particles
from copula_vae.inference.sampling.refinement import network_alone, refine
from copula_vae.inference.sampling.settings import DEFAULTS
from copula_vae.inference.sampling.target import (
    Draws,
    Target,
    effective_size,
    moments,
    normalise,
    resample,
)
from copula_vae.physics.observation.noise import NoiseModel, Observation
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.unknowns.effects import Effect
from copula_vae.physics.unknowns.priors import Prior


@dataclass(frozen=True)
class Triangle(Prior):
    """A user's prior, which allows negative values."""

    lower: float = -1.0
    upper: float = 2.0

    def density(self, value):
        return torch.from_numpy(stats.triang(1 / 3, -1, 3).pdf(value))

    def cdf(self, value):
        return torch.from_numpy(stats.triang(1 / 3, -1, 3).cdf(value))


@dataclass(frozen=True)
class Ice(Effect):
    """A user's effect, which is far from linear."""

    unchanged = 0.0

    def factor(self, value):
        return 1 + 0.05 * value**2


def target_of(bridge, states):
    return Target(bridge, NoiseModel(bridge).observe(bridge.modes_at(states)))


@pytest.fixture(scope="module")
@torch.random.fork_rng()
def ambiguous(girder):
    """Two frequencies that many causes explain, and their posterior by weighting prior draws."""
    torch.manual_seed(0)
    bridge = girder(zones=4, modes=2, noise={"frequency": 0.01, "shape": 0.02})
    ice = replace(bridge.unknowns[-1], name="ice", prior=Triangle(), effect=Ice())
    bridge = replace(bridge, unknowns=(*bridge.unknowns, ice))
    state = bridge.unchanged_state[None].clone()
    state[0, 1] = 0.65
    modes = bridge.modes_at(state)
    target = Target(bridge, Observation.of(modes._replace(shapes=modes.shapes * np.nan), bridge))
    z = target.prior.sample(400_000).numpy()
    return target, z, *normalise(target.fit(0, z).log_likelihood)


def assert_exact(z, weights, ambiguous, tolerance):
    """Each unknown's exact quantiles have their own probability below them."""
    _, exact, exact_weights, _ = ambiguous
    sample = exact[resample(exact_weights, 20_000, np.random.default_rng(0))]
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        below = weights @ (z < np.quantile(sample, level, axis=0))
        np.testing.assert_allclose(below, level, atol=tolerance)


def test_smc_weighs_rival_causes(ambiguous):
    target, *_, log_evidence = ambiguous
    draws = next(refine(None, target, 4000, np.random.default_rng(0)))
    assert draws.reliable
    assert draws.log_evidence == pytest.approx(log_evidence, abs=0.25)
    assert_exact(draws.z, draws.weights, ambiguous, 0.03)


@pytest.mark.parametrize("kind", ["move", "mirror"])
def test_an_exact_move_keeps_the_posterior(ambiguous, kind):
    target, exact, weights, _ = ambiguous
    rng = np.random.default_rng(1)
    start = exact[resample(weights, 4000, rng)]
    particles = Particles(target, 0, start, rng)
    for _ in range(5):
        getattr(particles, kind)()
    end = particles.table.convert(particles.points.c)
    assert np.corrcoef(start[:, 1], end[:, 1])[0, 1] < 0.7
    assert_exact(end, np.full(4000, 1 / 4000), ambiguous, 0.03)


def test_importance_sampling_corrects_a_network(untrained):
    bridge = paper_beam(2, 2, frequency_noise=0.1, shape_noise=0.3)
    target = target_of(bridge, torch.tensor([[0.7, 0.8]]).double())
    encoder, rng = untrained(bridge).encoder, np.random.default_rng(0)
    (draws,) = refine(encoder, target, 8000, rng)
    assert draws.method == "importance"
    axis = np.linspace(0.5, 1, 201)[:-1] + 0.00125
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    weights, log_evidence = normalise(target.fit(0, grid).log_likelihood)
    assert draws.ess >= 8000
    assert draws.log_evidence == pytest.approx(log_evidence, abs=0.03)
    np.testing.assert_allclose(moments(draws.z, draws.weights), moments(grid, weights), atol=0.005)


def test_a_prior_that_reaches_far_down_is_sampled_exactly(girder):
    bridge = girder(zones=1, changes=[], prior={"type": "uniform", "lower": 0.001})
    seen = target_of(bridge, torch.ones(1, 1).double()).observation
    target = Target(bridge, seen._replace(frequencies=seen.frequencies * np.nan))  # says nothing
    (draws,) = refine(None, target, 2000, np.random.default_rng(0))
    assert draws.reliable
    assert (draws.z < 0.026).mean() == pytest.approx(0.025, abs=0.012)
    assert draws.z.mean() == pytest.approx(0.5, abs=0.025)


@pytest.mark.parametrize(("tail", "share", "is_kept"), [(0.2, 1 / 10, True), (0.8, 1, False)])
def test_a_warm_start_must_pass_the_tail_check(tail, share, is_kept):
    weights = stats.genpareto(tail).ppf((np.arange(4000) + 0.5) / 4000)
    weights[: round(4000 * (1 - share))] = 1e-9
    settings = DEFAULTS.importance
    assert settings.warm_start_ess < effective_size(weights) < 4000 / settings.max_draws_per_ess
    drawn = importance.Round(np.ones((4000, 20)), 0 * weights, np.log(weights), 0 * weights)
    bridge = paper_beam(2, 2)
    target = target_of(bridge, bridge.joint_prior.sample(1))
    found = importance.importance_sample(lambda *_: [drawn], target, [0], 4000, DEFAULTS)
    assert (0 in found) == is_kept


@pytest.mark.parametrize(("chains_mix", "method"), [(True, "smc"), (False, "importance")])
def test_a_case_that_chains_fail_gets_a_larger_budget(monkeypatch, untrained, chains_mix, method):
    bridge = paper_beam(2, 2, frequency_noise=0.1, shape_noise=0.3)
    target = target_of(bridge, torch.tensor([[0.7, 0.8]]).double())
    if not chains_mix:
        monkeypatch.setattr(kernel, "propose", lambda c, *_: c.copy())
        monkeypatch.setattr(smc, "MAX_GROWTH", 1)
    # No unequal weights can meet this budget.
    tight = {"first_draws_per_ess": 1, "max_draws_per_ess": 1, "max_values_per_ess": 0}
    settings = replace(DEFAULTS, importance=replace(DEFAULTS.importance, **tight))
    (draws,) = refine(untrained(bridge).encoder, target, 1000, np.random.default_rng(0), settings)
    assert (draws.method, draws.reliable) == (method, True)


def test_rejuvenated_samples_are_distinct_and_of_the_posterior(ambiguous):
    (target, z, weights, _), rng = ambiguous, np.random.default_rng(0)
    assert len(np.unique(resample(weights, 8000, rng))) < 0.8 * 8000
    draws = Draws(z, weights, 0 * weights, 0 * weights, 0.0, effective_size(weights), "importance")
    samples = smc.rejuvenate(target, 0, draws, 8000, rng)
    assert len(np.unique(samples, axis=0)) >= 0.97 * 8000
    assert_exact(samples, np.full(8000, 1 / 8000), ambiguous, 0.03)


def test_the_check_of_a_network_keeps_its_ess(untrained):
    bridge = paper_beam()
    target = target_of(bridge, bridge.joint_prior.sample(3))
    answers = list(network_alone(untrained(bridge).encoder, target, 500, np.random.default_rng(0)))
    assert [z.shape for z, _ in answers] == [(500, 5)] * 3
    assert all(1 <= check.ess < 20 for _, check in answers)


@pytest.mark.parametrize("rho", [0.0, 0.6, 1.0])
def test_the_ess_of_chains_is_what_theory_says(rho):
    """An AR(1) chain in one direction, hidden among the columns, and fresh draws in the others."""
    rng, steps, count = np.random.default_rng(0), 8, 4000
    chains = rng.standard_normal((1 + steps, count, 4))
    for step in range(steps):
        chains[step + 1, :, 0] *= np.sqrt(1 - rho**2)
        chains[step + 1, :, 0] += rho * chains[step, :, 0]
    chains = chains * [0.1, 1, 2, 3] @ stats.ortho_group.rvs(4, random_state=0)
    lags = abs(np.subtract.outer(range(steps), range(steps)))
    variance = (rho**lags).mean() + 2 * (rho ** np.arange(1, steps + 1)).mean() ** 2
    ess, is_stationary = chain_ess(chains, excess=2)
    assert is_stationary
    assert ess == pytest.approx(count / variance, rel=0.15)
    assert not chain_ess(chains + np.linspace(0, 1, 1 + steps)[:, None, None], excess=2)[1]


@pytest.fixture(scope="module")
def river(reference):
    """With a prior of its own, so that the seeded cases do not move with the default."""
    keys = cv.Bridge.from_file(reference / "events" / "bridge.yaml").to_dict()
    return cv.Bridge.from_dict(keys | {"prior": {"p_damaged": 0.062}})


def test_the_stated_ess_is_borne_out_by_repeats(river):
    state = river.unchanged_state[None].clone()
    state[0, 14] = 0.92  # the modulus, which the weight explains as well
    target = Target(river, target_of(river, state).observation.select([0] * 30))
    repeats = list(refine(None, target, 200, np.random.default_rng(0)))
    means, sds = np.stack([moments(draws.z, draws.weights) for draws in repeats], 1)
    actual = (sds**2).mean(0) / means.var(0, ddof=1)
    assert np.median(actual) > 200
    assert actual[14] > 200 / 2  # a variance from 30 repeats is within a factor of 2


def test_results_do_not_depend_on_the_number_of_threads(river):
    observation, results = target_of(river, river.joint_prior.sample(3)).observation, []
    before = torch.get_num_threads()
    for threads in (3, before):
        torch.set_num_threads(threads)
        target = Target(river, observation)
        found = refine(None, target, 50, np.random.default_rng(0))
        results.append([(draws.z.tolist(), target.solves) for draws in found])
        assert torch.get_num_threads() == threads
    assert results[0] == results[1]


def test_a_false_peak_is_searched_again(monkeypatch, river):
    state = river.unchanged_state[None].clone()
    state[0, 2] = 0.2
    target, calls = target_of(river, state), []
    anneal, propose = smc.anneal, kernel.propose

    def stuck_at_first(target, case, count, rng):
        calls.append(count)
        if len(calls) > 1:
            return anneal(target, case, count, rng)
        z = np.tile(river.unchanged_state, (count, 1))
        return smc.Start(Particles(target, case, z, rng), 1, -1e3)

    monkeypatch.setattr(kernel, "propose", lambda c, *rest: propose(c, *rest) if calls[1:] else c)
    monkeypatch.setattr(smc, "anneal", stuck_at_first)
    (draws,) = refine(None, target, 100, np.random.default_rng(0))
    assert draws.reliable
    assert not draws.fits_nowhere
    assert draws.z[:, 2].mean() == pytest.approx(0.2, abs=0.02)


def test_data_that_nothing_explains_end_soon(river):
    """Its sensors cannot fail, since ten dead ones would explain any shapes."""
    river = replace(river, unknowns=tuple(u for u in river.unknowns if u.kind != "sensor"))
    observation = target_of(river, river.unchanged_state[None]).observation
    target = Target(river, observation._replace(shapes=observation.shapes.roll(3, -1)))
    (draws,) = refine(None, target, 100, np.random.default_rng(0))
    assert draws.fits_nowhere
    assert np.isfinite(draws.log_density).all()
    assert target.solves < 120_000


@pytest.mark.slow
def test_intervals_and_probabilities_are_calibrated(river):
    truth = river.joint_prior.sample(150)
    found = list(refine(None, target_of(river, truth), 200, np.random.default_rng(0)))
    truth = truth.numpy()
    below = np.array([d.weights @ (d.z < z) for d, z in zip(found, truth, strict=True)])
    assert 0.93 <= ((below > 0.025) & (below < 0.975)).mean() <= 0.97
    low, high = np.array([unknown.unchanged for unknown in river.unknowns]).T
    p = np.array([draws.weights @ ((draws.z < low) | (draws.z > high)) for draws in found])
    surplus = ((truth < low) | (truth > high)) - p
    assert abs(surplus.sum()) < 3 * np.sqrt((p * (1 - p)).sum())
    # A slight change in a rare cause may be in none of so few draws, but a loss must be in some.
    assert abs(surplus[:, : river.n_zones]).max() < 0.999
