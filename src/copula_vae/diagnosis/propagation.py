"""Uncertainty propagation, from the fit to the baseline to later measurements."""

from dataclasses import replace

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.diagnosis.as_built import AsBuilt
from copula_vae.observation.likelihood import Likelihood
from copula_vae.solvers.solver import Modes
from copula_vae.unknowns.factors import against_drawings


class Propagation:
    """Propagates the covariance of `as_built` to the residuals, by central differences.

    The baseline cancels that error for the healthy state, so it grows with the change. Only the
    change's place and its order of size matter.
    """

    def __init__(self, as_built: AsBuilt, bridge: Bridge) -> None:
        """`bridge` is the one as built, with any spare modes."""
        self.bridge, self.drawn = bridge, replace(bridge, unknowns=as_built.drawn.unknowns)
        self.builds = torch.cat([as_built.values[None], as_built.alternatives])
        self.healthy = self.drawn.modes_at(self.builds[None])

    def errors(self, likelihood: Likelihood, states: Array) -> Array:
        """For `Likelihood.allowing`, given each case's rough state, (cases, unknowns)."""

        def shifts(modes: Modes, case: int) -> Array:
            best, *others = likelihood(modes, slice(case, case + 1), residuals=True).residuals[0]
            ahead, behind = np.split(np.array(others) - best, 2)
            return (ahead - behind) / 2

        values = self.bridge.n_modes, 1 + len(self.bridge.sensors)
        errors = np.zeros((len(states), len(self.builds) // 2, *values))
        for case in np.flatnonzero((states != self.bridge.unchanged_state.numpy()).any(1)).tolist():
            state = torch.from_numpy(states[case])
            changed = against_drawings(self.bridge.unknowns, self.builds, state)
            errors[case] = shifts(self.drawn.modes_at(changed[None]), case) - shifts(
                self.healthy, case
            )
        return errors
