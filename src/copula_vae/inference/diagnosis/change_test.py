"""Whether a bridge differs from its baseline, asked without any model of what changed."""

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.likelihood import NEGLIGIBLE, Likelihood
from copula_vae.physics.solvers.solver import Modes
from copula_vae.physics.unknowns.kinds import SOUND_ZONE

UNEXPLAINED = 0.02  # the prior chance of a change that the model has no unknown for
SIZES = np.geomspace(1.5, 300, 24)  # of such a change, in sds of the noise; all equally likely
STEP = 0.01  # of a prior's range, for finite differences


class UsualScatter:
    """How the modes of a sound bridge vary, with the scatter of unknowns that have not changed."""

    def __init__(self, bridge: Bridge) -> None:
        prior, healthy = bridge.joint_prior, bridge.unchanged_state
        steps = STEP * (prior.upper - prior.lower)
        self._steps = steps = torch.where(healthy - steps > prior.lower, -steps, steps)
        self._modes = bridge.modes_at(torch.cat([healthy[None], healthy + steps.diag()]))
        peaks = [unknown.prior.components for unknown in bridge.unknowns]
        self._sds = np.array([p[0][1].sd if len(p) > 1 else SOUND_ZONE.scale for p in peaks])

    def sensitivities(self, likelihood: Likelihood) -> Array:
        """The residuals' slopes at the healthy state, (cases, unknowns, modes, 1 + sensors)."""
        residuals = likelihood(_for_each_case(self._modes, likelihood), residuals=True).residuals
        return (residuals[:, 1:] - residuals[:, :1]) / self._steps.numpy()[:, None, None]

    def allowed_in(self, likelihood: Likelihood) -> Likelihood:
        errors = self.sensitivities(likelihood) * self._sds[:, None, None]
        flat = errors.reshape(*errors.shape[:2], -1)
        # The cases share their principal directions, so one decomposition drops the faint ones.
        mixed = np.linalg.eigh(np.tensordot(flat, flat, ((0, 2), (0, 2))))[1].T @ flat
        kept = mixed[:, ((mixed**2).sum(-1) > NEGLIGIBLE).any(0)]
        return likelihood.allowing(kept.reshape(*kept.shape[:2], *errors.shape[2:]))

    def p_differs(self, likelihood: Likelihood) -> Array:
        """The probability (cases,) that more has changed than noise and this scatter."""
        healthy = _for_each_case(Modes(*(part[:1] for part in self._modes)), likelihood)
        chi_square = self.allowed_in(likelihood)(healthy).chi_square
        free = likelihood.degrees_of_freedom[:, None]
        log_ratios = chi_square / 2 * (1 - SIZES**-2) - free * np.log(SIZES)
        log_odds = np.logaddexp.reduce(log_ratios, 1) + np.log(UNEXPLAINED / len(SIZES))
        return np.exp(-np.logaddexp(0, -log_odds))


def _for_each_case(modes: Modes, likelihood: Likelihood) -> Modes:
    cases = len(likelihood.degrees_of_freedom)
    return Modes(*(part.expand(cases, *part.shape) for part in modes))
