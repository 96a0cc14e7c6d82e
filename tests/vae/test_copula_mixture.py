"""The mixture of copulas is a density, and its draws follow it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from scipy import stats

from copula_vae.inference.sampling.mixture_draws import draw_mixture
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.physics.unknowns.priors import NormalPrior, SparsePrior, UniformPrior
from copula_vae.vae.encoder import named_encoder
from copula_vae.vae.prior_scores import PriorScores, with_more_changes


@pytest.fixture
def untrained_on(girder):
    """A posterior for one simulated survey, and the prior."""

    def build(**keys):
        torch.manual_seed(0)
        bridge = girder(**keys)
        encoder = named_encoder(bridge, "copula_mixture", (16,), "smooth")
        states = bridge.unchanged_state[None].clone()
        observation = NoiseModel(bridge).observe(bridge.modes_at(states), gaps=True)
        encoder.features.fit(observation)
        with torch.no_grad():
            encoder.mixture.pairs.normal_()
            return encoder.requires_grad_(False)(observation), bridge.joint_prior

    return build


def test_scores_are_standard_normal_on_each_side_of_a_prior():
    torch.manual_seed(0)
    gain = SparsePrior(NormalPrior(1, 0.003, 0.985, 1.015), UniformPrior(0, 2), 0.3)
    prior = JointPrior([gain, UniformPrior(0.5, 1)])
    changed, scores, _ = PriorScores(prior)(prior.sample(20_000))
    assert changed.double().mean(0).tolist() == pytest.approx([0.297, 0], abs=0.01)
    for own in (scores[changed], scores[~changed[:, 0], 0], scores[:, 1]):
        assert stats.kstest(own, "norm").statistic < 0.02


def test_more_changes_multiply_the_odds_and_keep_each_side_of_the_prior():
    torch.manual_seed(0)
    gain = SparsePrior(NormalPrior(1, 0.003, 0.985, 1.015), UniformPrior(0, 2), 0.1)
    prior = JointPrior([gain, replace(gain, p_changed=0.5), UniformPrior(0.5, 1)])
    table, uniform = PriorScores(prior), torch.rand(20_000, 3, dtype=torch.float64)
    changed, scores, _ = table(with_more_changes(prior, uniform, torch.tensor([3.0, 1, 3])))
    assert changed.double().mean(0).tolist() == pytest.approx([0.248, 0.495, 0], abs=0.01)
    for own in (scores[changed[:, 0], 0], scores[~changed[:, 0], 0], scores[:, 2]):
        assert stats.kstest(own, "norm").statistic < 0.025


def test_a_tilt_is_bayes_rule_on_every_pattern(untrained_on):
    q, prior = untrained_on(changes=[])
    every = torch.tensor(list(product([False, True], repeat=len(prior))))
    shifts = torch.linspace(-2, 1, len(prior))
    before, after = (
        torch.cat([each.log_prob(pattern[None]) for pattern in every])
        for each in (q.patterns, q.patterns.tilted(shifts))
    )
    assert after == pytest.approx((before + every.float() @ shifts).log_softmax(0), abs=1e-3)


def test_the_patterns_probabilities_sum_to_one(untrained_on):
    q, prior = untrained_on(changes=[])
    every = torch.tensor(list(product([False, True], repeat=len(prior))))
    total = sum(q.patterns.log_prob(pattern[None]).exp() for pattern in every)
    assert float(total) == pytest.approx(1, abs=1e-4)


def test_draws_come_with_the_densities_that_training_gives_them(untrained_on):
    q, _ = untrained_on()
    z, log_q = (part[0] for part in draw_mixture(q, 60, np.random.default_rng(0)))
    trained = [float(q.log_prob(torch.from_numpy(state[None]))) for state in z]
    assert np.quantile(abs(log_q - trained), 0.9) < 0.01


@pytest.mark.parametrize("defensive", [0.0, 0.3])
def test_weighted_draws_give_back_the_prior(untrained_on, defensive):
    """Weights average 1 only if the draws follow the density that they state."""
    q, prior = untrained_on(changes=[], zones=2)
    z, log_q = (p[0] for p in draw_mixture(q, 200_000, np.random.default_rng(0), defensive))
    log_prior = prior.log_prob(torch.from_numpy(z)).numpy()
    is_sound = (abs(z - 1) < 0.02).all(1)
    expected = (prior.cdf(torch.full((2,), 1.02)) - prior.cdf(torch.full((2,), 0.98))).prod()
    assert (np.exp(log_prior - log_q) * is_sound).mean() == pytest.approx(float(expected), rel=0.02)
