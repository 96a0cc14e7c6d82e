"""A quick, rough explanation of each measurement, by forward selection (Efroymson, 1960).

Each candidate is one unknown at one size, or one way of miswiring a sensor. Their effects on the
residuals are taken to add. The result only prepares the exact sampling: it gives the size of the
change, and finds what no unknown can stand for.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.inference.diagnosis.change_test import UsualScatter
from copula_vae.inference.diagnosis.model_error import shares_in_error
from copula_vae.inference.diagnosis.trial_costs import trial_costs
from copula_vae.parallel import map_in_order
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.solvers.solver import Modes


@dataclass(frozen=True)
class SelectionSettings:
    """A cost is -2 log of a prior probability, so that it adds to χ²."""

    levels: tuple[float, ...] = (0.02, 0.15, 0.35, 0.6, 0.8, 0.95)  # quantiles of each change
    stretch: tuple[float, float] = (0.4, 1.7)  # factors on a level's effect, which reach the next
    size_cost: float = 4.0  # the data pick about one size in eight
    steps: int = 3  # more changes at once are very rare
    # Reversal, and wrong units or ranges. What these leave is within the prior of a gain.
    gains: tuple[float, ...] = (-1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)
    least_motion: float = 0.15  # of some mode's peak; with less, a gain would magnify model error
    miswired: float = 0.01  # the chance of such a gain somewhere, and that of a swap
    outlier: float = 0.01  # the chance of a wild reading somewhere, and that of a poor mode
    # With fewer modes or values to bear the rest out, an outlier may as well be a change.
    least_modes: int = 3
    least_left: int = 4
    widest_error: float = 0.12  # of a frequency: a mode with the right shape is never so far off
    # An explanation must leave a χ² within so many sds of the usual, or this share of the first.
    misfit_sds: float = 5.0
    share_left: float = 0.1


SELECTION = SelectionSettings()
VALUES_AT_ONCE = 2**18  # of the candidates' residuals, which then stay in the cache


class Miswiring(NamedTuple):
    """A sensor that reads `gain` times what its `source` should."""

    sensor: int
    source: int
    gain: float = 1.0


class Rough(NamedTuple):
    """What the sampling takes from an `Explanation`."""

    states: Array
    effects: Array

    def select(self, rows: Indices) -> "Rough":
        return Rough(self.states[rows], self.effects[rows])


class Explanation(NamedTuple):
    """Of some measurements. Effects and residuals are (cases, modes, 1 + sensors), in noise sd."""

    states: Array  # (cases, unknowns)
    effects: Array  # of the bridge's own changes, and not of its sensors'
    residuals: Array
    outliers: Mask  # like the residuals: a reading, a frequency, a shape, or a whole mode
    miswirings: Array  # (cases, miswirings): the probability of each

    @property
    def rough(self) -> Rough:
        return Rough(self.states, self.effects)


class Selection:
    """The candidates of a bridge, with their modes and their costs."""

    def __init__(self, bridge: Bridge) -> None:
        self.bridge, unchanged = bridge, bridge.unchanged_state
        levels = torch.tensor(SELECTION.levels, dtype=torch.float64)
        rows = [
            (i, value, SELECTION.size_cost - 2 * np.log(chance), not unknown.parts)
            for i, unknown in enumerate(bridge.unknowns)
            for chance, changed in unknown.prior.components[1:] or unknown.prior.components
            if chance > 0
            for value in changed.icdf(levels).tolist()
        ]
        self.columns, self.values, costs, on_readings = map(np.array, zip(*rows, strict=True))
        states = unchanged.repeat(1 + len(rows), 1)
        states[1 + np.arange(len(rows)), self.columns] = torch.from_numpy(self.values)
        frequencies, shapes = bridge.modes_at(states)

        self.miswirings, chances = _miswirings(bridge, shapes[0])
        miswired = shapes[0].repeat(len(chances), 1, 1)
        for shape, (sensor, source, gain) in zip(miswired, self.miswirings, strict=True):
            shape[:, source] = shapes[0, :, sensor]
            shape[:, sensor] = gain * shapes[0, :, source]
        frequencies = torch.cat([frequencies, frequencies[0].expand(len(chances), -1)])
        self.modes = Modes(frequencies, torch.cat([shapes, miswired]))
        self.costs = np.r_[costs, -2 * np.log(chances)]
        self.on_structure = np.r_[~on_readings, np.zeros(len(chances), bool)]
        self.scatter = UsualScatter(bridge)
        self.blocks = _blocks(bridge.n_modes, len(bridge.sensors))

    def explain(self, cases: Cases) -> Explanation:
        """For cases of this bridge, spare modes and all."""
        size = max(1, VALUES_AT_ONCE // sum(map(torch.numel, self.modes)))
        batches = torch.arange(len(cases)).split(size)
        found = map_in_order(lambda i: self._explain(cases.select(batches[i])), len(batches))
        return Explanation(*map(np.concatenate, zip(*found, strict=True)))

    def _explain(self, batch: Cases) -> Explanation:
        """Add the candidate that lowers the cost most, until none does."""
        likelihood = self.scatter.allowed_in(batch.likelihood())
        cases, sized = len(likelihood.degrees_of_freedom), len(self.columns)
        modes = Modes(*(part.expand(cases, *part.shape) for part in self.modes))
        log_likelihood, chi_square, fit = likelihood(modes, residuals=True)
        # A shape that one sensor dominates has little length to miss by, but is no likelier for it.
        volumes = -2 * log_likelihood - chi_square
        priors = self.costs + (volumes[:, 1:] - volumes[:, :1]) * (
            np.arange(len(self.costs)) >= sized
        )
        shape, fit = fit[:, 0].shape, fit.reshape(*fit.shape[:2], -1)
        effects, left = fit[:, :1] - fit[:, 1:], fit[:, 0].copy()
        lengths = np.einsum("ckv,ckv->ck", effects, effects).clip(min=1e-300)
        outliers = _Outliers(likelihood, self.blocks)

        states = np.tile(self.bridge.unchanged_state.numpy(), (cases, 1))
        total, structural = np.zeros_like(left), np.zeros_like(left)
        miswirings = np.zeros((cases, len(self.miswirings)))
        rows = np.arange(cases)
        nothing = np.zeros((cases, 1))
        costs, blocks = outliers.cost(left, total, effects, nothing, nothing, rows)
        best, block = costs[:, 0], blocks[:, 0]
        for _ in range(SELECTION.steps):
            scales = ((effects @ left[..., None])[..., 0] / lengths)[rows]
            scales = scales.clip(*SELECTION.stretch)
            scales[:, sized:] = 1
            costs, blocks = outliers.cost(left, total, effects, scales, priors[rows], rows)
            odds = np.exp(_lowest_at_zero(np.c_[costs + priors[rows], best[rows]]) / -2)
            chosen = odds.argmax(1)
            shares = (odds / odds.sum(1, keepdims=True))[:, sized:-1]
            is_first = ~miswirings[rows].any(1) & (chosen >= sized) & (chosen < len(self.costs))
            miswirings[rows[is_first]] = shares[is_first]

            (going,) = np.nonzero(chosen < len(self.costs))
            rows, pick = rows[going], (going, chosen[going])
            best[rows], block[rows] = costs[pick], blocks[pick]
            trial = scales[pick][:, None] * effects[rows, pick[1]]
            left[rows] -= trial
            total[rows] += trial
            structural[rows] += trial * self.on_structure[pick[1], None]
            for row, candidate, scale in zip(rows, pick[1], scales[pick], strict=True):
                if candidate < sized:
                    self._change(states[row], candidate, scale)
            if not len(rows):
                break
        # Where the model misses everything, a sensor or a reading is not what is at fault.
        usual, first = _usual_chi_square(likelihood.degrees_of_freedom), (fit[:, 0] ** 2).sum(1)
        rest = (left**2 / outliers.variances(total) * ~self.blocks[block]).sum(1)
        is_unexplained = rest > np.maximum(usual, SELECTION.share_left * first)
        block[is_unexplained], miswirings[is_unexplained] = 0, 0
        both = np.stack([structural, left]).reshape(2, *shape)
        both[..., 0] *= likelihood.frequency_noise / batch.observation.frequency_noise.numpy()
        marked = self.blocks[block].reshape(shape)
        marked &= ~_has_moved(batch, both[1], likelihood.counts[..., 1])[..., None]
        return Explanation(states, both[0], both[1], marked, miswirings)

    def _change(self, state: Array, candidate: int, scale: float) -> None:
        """Stretch a level by `scale`, in the terms in which its effect is nearly linear."""
        column, value = self.columns[candidate], self.values[candidate]
        effect, prior = self.bridge.unknowns[column].effect, self.bridge.unknowns[column].prior
        if effect.reciprocal:
            moved = 1 / max(1 / state[column] + scale * (1 / value - 1 / effect.unchanged), 1e-9)
        else:
            moved = state[column] + scale * (value - effect.unchanged)
        state[column] = np.clip(moved, prior.lower, prior.upper)


class _Outliers:
    """The cost of residuals, of which one block may have an unknown variance of its own."""

    def __init__(self, likelihood: Likelihood, blocks: Mask) -> None:
        counts = likelihood.counts  # (cases, modes, 2)
        cases, modes = counts.shape[:2]
        readings = len(blocks) - 1 - 3 * modes
        sizes = np.c_[counts[..., 0], counts[..., 1], counts.sum(-1), np.ones((cases, readings))]
        kinds = np.r_[np.full(3 * modes, 3 * modes), np.full(readings, readings)]
        is_allowed = (sizes > 0) & (counts.sum((1, 2))[:, None] - sizes >= SELECTION.least_left)
        is_allowed &= (counts.any(-1).sum(1) >= SELECTION.least_modes)[:, None]
        costs = SELECTION.size_cost + 2 * np.log(kinds / SELECTION.outlier)
        self._scratch = np.empty((2, modes + readings))
        self.shares = np.tile(shares_in_error(readings // modes), modes)
        self.sizes, self.costs = sizes.clip(min=1), np.where(is_allowed, costs, np.inf)

    def variances(self, effects: Array) -> Array:
        return 1 + (self.shares * effects) ** 2

    def cost(
        self,
        left: Array,
        total: Array,
        effects: Array,
        scales: Array,
        priors: Array,
        cases: Indices,
    ) -> tuple[Array, Indices]:
        """-2 log likelihood (cases, candidates), and the outlying block, or 0 for none.

        Each candidate's effect is scaled, taken from the residuals `left`, and added to `total`.
        """
        found = np.empty(scales.shape), np.empty(scales.shape, np.intp)
        own = self.shares, self.sizes, self.costs, self._scratch
        trial_costs(left, total, effects, scales, priors, cases, *own, *found)
        return found


def _has_moved(cases: Cases, residuals: Array, free: Array) -> Mask:
    """The modes (cases, modes) that have their own shape, at a frequency far from their own."""
    shifts = abs(residuals[..., 0]) * cases.observation.frequency_noise.numpy()
    is_alike = (residuals[..., 1:] ** 2).sum(-1) <= _usual_chi_square(free)
    return is_alike & (shifts > SELECTION.widest_error)


def _usual_chi_square(free: Array) -> Array:
    return free + SELECTION.misfit_sds * np.sqrt(2 * free)


def _lowest_at_zero(costs: Array) -> Array:
    return costs - costs.min(1, keepdims=True)


def _blocks(modes: int, sensors: int) -> Mask:
    """(blocks, values): none; each frequency; each shape; each whole mode; each reading."""
    each = np.eye(modes * (1 + sensors), dtype=bool).reshape(modes, 1 + sensors, -1)
    readings = each[:, 1:].reshape(-1, each.shape[-1])
    none = np.zeros((1, each.shape[-1]), bool)
    return np.vstack([none, each[:, 0], each[:, 1:].any(1), each.any(1), readings])


def _miswirings(bridge: Bridge, shapes: Tensor) -> tuple[list[Miswiring], Array]:
    """Those of the sensors that may be faulty, with each one's prior probability."""
    faulty = {unknown.name for unknown in bridge.unknowns if unknown.kind == "sensor"}
    groups = [[s for s in g if bridge.sensors[s].label in faulty] for g in bridge.sensor_groups]
    moves = (shapes.abs() > SELECTION.least_motion * SensorGroups(bridge).peak(shapes)).any(0)
    moving = [s for group in groups for s in group if moves[s]]
    gains = [Miswiring(s, s, gain) for s in moving for gain in SELECTION.gains]
    swaps = [Miswiring(*pair) for group in groups for pair in combinations(group, 2)]
    counts = np.repeat([len(gains), len(swaps)], [len(gains), len(swaps)])
    return gains + swaps, SELECTION.miswired / counts
