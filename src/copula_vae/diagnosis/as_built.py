"""The model fitted to surveys of the healthy bridge.

Cancelling the model's error against a baseline is exact only while nothing changes. A large
change to a bridge that differs from its drawings needs a model of the bridge as built.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.diagnosis.model_error import drawing_errors, spread_of
from copula_vae.diagnosis.result import Difference
from copula_vae.observation.likelihood import Likelihood
from copula_vae.observation.noise import Observation

GAIN_SD = 0.06
TAIL_FREEDOM = 4  # of the Student's t that stands for each prior: drawings can be plain wrong
STEP = 0.02  # of a prior's sd, for finite differences
REFITS = 3  # at most, each with the noise raised to what the last one left
CLEAR_SDS, CLEAR_SIZE = 2.0, 0.03  # a difference worth telling


@dataclass(frozen=True)
class AsBuilt:
    drawn: Bridge
    values: Tensor  # (unknowns,): against the drawings
    alternatives: Tensor  # (count, unknowns): pairs, one sd either way along each principal axis
    differences: tuple[Difference, ...]

    @property
    def bridge(self) -> Bridge:
        """The bridge whose unknowns are changes from how it was built."""
        pairs = zip(self.drawn.unknowns, self.values.tolist(), strict=True)
        return replace(self.drawn, unknowns=tuple(replace(u, built=value) for u, value in pairs))


def fit_as_built(bridge: Bridge, mean: Observation, joined: Tensor) -> AsBuilt:
    """The most probable healthy bridge, given the `mean` (1, ...) of its surveys."""
    from scipy.optimize import least_squares  # slow to import

    columns = [i for i, unknown in enumerate(bridge.unknowns) if unknown.as_built]
    priors = [prior for unknown in bridge.unknowns if (prior := unknown.as_built)]
    drawn = bridge.unchanged_state
    centre, sd = drawn.numpy()[columns], np.array([spread_of(prior) for prior in priors])
    low, high = (np.array([(prior.lower, prior.upper) for prior in priors]).T - centre) / sd

    def states(x: Array) -> Tensor:
        """From departures (count, fitted unknowns), in prior sds."""
        found = drawn.repeat(len(x), 1)
        found[:, columns] = torch.from_numpy(centre + sd * x.clip(low, high))
        return found

    def misses(x: Array, likelihood: Likelihood) -> Array:
        data = likelihood(bridge.modes_at(states(x)[None]), residuals=True).residuals
        doubt = np.sign(x) * np.sqrt((TAIL_FREEDOM + 1) * np.log1p(x**2 / TAIL_FREEDOM))
        return np.hstack([data.reshape(len(x), -1), doubt])

    def slopes(x: Array, likelihood: Likelihood) -> Array:
        ahead, behind = ((x + side * STEP * np.eye(len(x))).clip(low, high) for side in (1, -1))
        both = misses(np.vstack([ahead, behind]), likelihood)
        return (both[: len(x)] - both[len(x) :]).T / (ahead - behind).diagonal()

    x = np.zeros(len(columns)).clip(low + STEP, high - STEP)
    for _ in range(REFITS):
        likelihood = Likelihood(bridge, mean, joined)
        likelihood = likelihood.allowing(drawing_errors(bridge, mean, GAIN_SD))
        fit = least_squares(
            lambda x, likelihood: misses(x[None], likelihood)[0],
            x,
            slopes,
            (low, high),
            ftol=1e-4,
            max_nfev=40,
            args=(likelihood,),
        )
        x, excess = fit.x, 2 * fit.cost / max(likelihood.degrees_of_freedom[0], 1)
        if excess < 1.5:
            break
        # What the model cannot follow must not wrench it out of shape.
        mean = mean.widened(excess**0.5, excess**0.5)

    data = fit.jac[: -len(x)]
    precision, axes = np.linalg.eigh(data.T @ data + np.diag(1 / (1 + x**2 / TAIL_FREEDOM)))
    steps = (axes / np.sqrt(precision)).T
    values, spread = states(x[None])[0], sd * np.linalg.norm(steps, axis=0)
    differences = tuple(
        Difference(bridge.unknowns[i], float(values[i]), s, size > max(CLEAR_SDS * s, CLEAR_SIZE))
        for i, s, size in zip(columns, spread.tolist(), abs(sd * x).tolist(), strict=True)
    )
    return AsBuilt(bridge, values, states(np.vstack([x + steps, x - steps])), differences)
