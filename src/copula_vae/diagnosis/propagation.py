"""Uncertainty propagation, from the fit to the baseline to later measurements."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.diagnosis.as_built import AsBuilt
from copula_vae.observation.likelihood import Likelihood
from copula_vae.solvers.solver import Modes
from copula_vae.unknowns.factors import against_drawings

LEVELS = (0.02, 0.15, 0.35, 0.55, 0.7, 0.85, 0.98)  # quantiles of a change, for the rough search
ROUGH_CHANGES = 3
WORTH_A_CHANGE = 25.0  # in χ²; a smaller change leaves no doubt worth carrying


class Propagation:
    """Propagates the covariance of `as_built` to the residuals of each measurement.

    The baseline cancels it for the healthy state, so it grows with the change. A rough search
    finds that change, since only its place and its order of size matter.
    """

    def __init__(self, as_built: AsBuilt, bridge: Bridge) -> None:
        """`bridge` is the one as built, with any spare modes."""
        self.bridge, self.drawn = bridge, replace(bridge, unknowns=as_built.drawn.unknowns)
        self.builds = torch.cat([as_built.values[None], as_built.alternatives])
        self.healthy = self.drawn.modes_at(self.builds[None])
        levels = torch.tensor(LEVELS, dtype=torch.float64)
        changed = [unknown.prior.components[-1][1] for unknown in bridge.unknowns]
        self.values = torch.cat([prior.icdf(levels) for prior in changed])
        self.columns = torch.arange(len(changed)).repeat_interleave(len(LEVELS))
        self.singles = bridge.modes_at(self._trials(bridge.unchanged_state)[None])

    def errors(self, likelihood: Likelihood) -> Array:
        """For `Likelihood.allowing`."""
        cases = range(len(likelihood.degrees_of_freedom))
        return np.array([self._errors(likelihood, slice(case, case + 1)) for case in cases])

    def _errors(self, likelihood: Likelihood, case: slice) -> Array:
        def shifts(modes: Modes) -> Array:
            best, *others = likelihood(modes, case, residuals=True).residuals[0]
            ahead, behind = np.split(np.array(others) - best, 2)
            return (ahead - behind) / 2

        healthy, state = shifts(self.healthy), self._rough_state(likelihood, case)
        if state is None:
            return 0 * healthy
        states = against_drawings(self.bridge.unknowns, self.builds, state)
        return shifts(self.drawn.modes_at(states[None])) - healthy

    def _rough_state(self, likelihood: Likelihood, case: slice) -> Tensor | None:
        """The best of a few changes, added one at a time, or None if none helps."""
        state, modes, found = self.bridge.unchanged_state, self.singles, None
        for _ in range(ROUGH_CHANGES):
            trials = self._trials(state)
            modes = modes if found is None else self.bridge.modes_at(trials[None])
            chi_square = likelihood(modes, case).chi_square[0]
            if chi_square.min() > chi_square[0] - WORTH_A_CHANGE:
                break
            state = found = trials[chi_square.argmin()]
        return found

    def _trials(self, state: Tensor) -> Tensor:
        """`state`, then that with each unknown in turn at each level."""
        trials = state.repeat(1 + len(self.values), 1)
        trials[1 + torch.arange(len(self.values)), self.columns] = self.values
        return trials
