"""Whether a bridge differs from its baseline, asked without any model of what changed."""

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.observation.likelihood import Likelihood
from copula_vae.solvers.solver import Modes
from copula_vae.unknowns.kinds import SOUND_ZONE

UNEXPLAINED = 0.02  # the prior chance of a change that the model has no unknown for
SIZES = np.geomspace(1.5, 300, 24)  # of such a change, in sds of the noise; all equally likely
STEP = 0.01  # of a prior's range, for finite differences


def sensitivities(bridge: Bridge, likelihood: Likelihood) -> Array:
    """The residuals' slopes at the healthy state, (cases, unknowns, modes, 1 + sensors)."""
    prior, healthy = bridge.joint_prior, bridge.unchanged_state
    steps = STEP * (prior.upper - prior.lower)
    steps = torch.where(healthy - steps > prior.lower, -steps, steps)
    modes = bridge.modes_at(torch.cat([healthy[None], healthy + steps.diag()]))
    residuals = likelihood(_for_each_case(modes, likelihood), residuals=True).residuals
    return (residuals[:, 1:] - residuals[:, :1]) / steps.numpy()[:, None, None]


def with_usual_scatter(bridge: Bridge, likelihood: Likelihood) -> Likelihood:
    """It allows for the scatter of unknowns that have not changed."""
    peaks = [unknown.prior.components for unknown in bridge.unknowns]
    scatter = np.array([each[0][1].sd if len(each) > 1 else SOUND_ZONE.scale for each in peaks])
    return likelihood.allowing(sensitivities(bridge, likelihood) * scatter[:, None, None])


def p_differs(bridge: Bridge, likelihood: Likelihood) -> Array:
    """The probability (cases,) that more has changed than noise and a sound bridge's scatter."""
    usual = with_usual_scatter(bridge, likelihood)
    healthy = _for_each_case(bridge.modes_at(bridge.unchanged_state[None]), likelihood)
    chi_square, free = usual(healthy).chi_square, likelihood.degrees_of_freedom[:, None]
    log_ratios = chi_square / 2 * (1 - SIZES**-2) - free * np.log(SIZES)
    log_odds = np.logaddexp.reduce(log_ratios, 1) + np.log(UNEXPLAINED / len(SIZES))
    return np.exp(-np.logaddexp(0, -log_odds))


def _for_each_case(modes: Modes, likelihood: Likelihood) -> Modes:
    cases = len(likelihood.degrees_of_freedom)
    return Modes(*(part.expand(cases, *part.shape) for part in modes))
