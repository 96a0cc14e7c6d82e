"""Uncertainty propagation, from the fit to the baseline to later measurements."""

from dataclasses import replace

import numpy as np
import torch

from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.as_built import AsBuilt
from copula_vae.parallel import map_in_order
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.solvers.solver import Modes
from copula_vae.physics.unknowns.factors import against_drawings

CASES_AT_ONCE = 32  # bounds memory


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

        def shifts(modes: Modes, cases: Indices) -> Array:
            residuals = likelihood(modes, cases, residuals=True).residuals
            ahead, behind = np.split(residuals[:, 1:], 2, axis=1)
            return (ahead - behind) / 2

        values = self.bridge.n_modes, 1 + len(self.bridge.sensors)
        errors = np.zeros((len(states), len(self.builds) // 2, *values))
        moved = np.flatnonzero((states != self.bridge.unchanged_state.numpy()).any(1))

        def of_batch(batch: int) -> Array:
            cases = moved[batch * CASES_AT_ONCE :][:CASES_AT_ONCE]
            own = torch.from_numpy(states[cases, None])
            changed = self.drawn.modes_at(against_drawings(self.bridge.unknowns, self.builds, own))
            healthy = Modes(*(part.expand(len(cases), *part.shape[1:]) for part in self.healthy))
            return shifts(changed, cases) - shifts(healthy, cases)

        if len(moved):
            errors[moved] = np.concatenate(
                [*map_in_order(of_batch, -(-len(moved) // CASES_AT_ONCE))]
            )
        return errors
