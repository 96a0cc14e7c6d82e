"""Simulated surveys of a bridge, with its noise and gaps and the model's error of a diagnosis."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.arrays import Array, Mask
from copula_vae.errors import InputError
from copula_vae.formats.arrays.given import from_arrays
from copula_vae.inference.averaging.discrepancy import DISCREPANCY, draw_sizes
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.inference.diagnosis.gains import healthy_shapes
from copula_vae.inference.diagnosis.inference import Inference
from copula_vae.inference.diagnosis.pipeline import inference_of
from copula_vae.inference.diagnosis.preparation import prepare
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.table import Table, effects_of
from copula_vae.physics.observation.close_modes import near_spares
from copula_vae.physics.observation.departures import Departures
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import NoiseModel, Observation, lose_values, noise_peaks
from copula_vae.physics.observation.tracking import tracked
from copula_vae.physics.solvers.solver import Modes
from copula_vae.vae.encoder import Encoder
from copula_vae.vae.prior_scores import PriorScores

# Later surveys may be rougher than the baseline's. These shares of cases prepare for that.
MORE_GAPS, MORE_NOISE = 0.25, 0.15
MOST_NOISE = 3.0  # times the baseline's, as in weather that it never saw


class SiteModes(NamedTuple):
    frequencies: Tensor  # (..., modes)
    shapes: Tensor  # (..., modes, sensors)
    model_error: Tensor  # (..., 2, modes): the variances of its white part, in both noises


class Site:
    """The bridge `drawn` as its `baseline` shows it, or with none as it may have been built."""

    def __init__(self, drawn: Bridge, baseline: Measurements | None) -> None:
        drawn = tracked(drawn)
        if drawn.is_tracked and baseline and not baseline.has_shapes:
            raise InputError(
                "This bridge's network knows each mode by its shape, and the baseline has none. "
                "Remove `sensors` from the bridge file, or diagnose with that file and no model."
            )
        frequencies, shapes = drawn.healthy_modes()
        perfect = from_arrays(frequencies.numpy(), shapes.numpy(), drawn)
        self._prepared = prepared = prepare(drawn, baseline or perfect, baseline, pool=False)
        self.bridge, self.healthy = prepared.bridge if baseline else drawn, prepared.cases
        self.correlation = self.healthy.correlation.mean(0)
        self.spares = near_spares(self.bridge) if self.bridge.sensors else 0
        self.shapes = (
            healthy_shapes(self.bridge, self.healthy.observation)[0] if self.spares else None
        )
        self._departures = Departures(self.bridge, self.spares)
        self._departures.refer_to(self.bridge, self.shapes)
        table = prepared.table
        self._tabled = _Tabled(table, self.healthy, self._departures) if table else None

    def solve(self, states: Tensor) -> SiteModes:
        """The modes of `states` (count, unknowns), each change in a form of its own."""
        if self._tabled is None:
            wide = self.bridge.with_spare_modes(self.spares).modes_at(states)
            modes = self._departures.without_spares(wide)
            return SiteModes(*modes, torch.zeros(len(states), 2, self.bridge.n_modes))
        changed = PriorScores(self.bridge.joint_prior)(states)[0].numpy()
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        moves, variances = map(torch.from_numpy, self._tabled(states.numpy(), changed, rng))
        peaks = noise_peaks(self.bridge, self.bridge.healthy_modes().shapes)
        shapes = (self._departures.shapes + moves[..., 1:]) * peaks
        return SiteModes(self._departures.frequencies * moves[..., 0].exp(), shapes, variances)

    def inference(self, observation: Observation, encoder: Encoder | None) -> Inference:
        """What diagnoses these simulated surveys."""
        joined = self._departures.close_modes(observation.frequencies)
        correlation = np.tile(self.correlation, (len(joined), 1, 1))
        cases = replace(
            self.healthy, observation=observation, joined=joined, correlation=correlation
        )
        return inference_of(replace(self._prepared, cases=cases), self.bridge, encoder)


class _Tabled:
    """Draws from the likelihood of a diagnosis, less the noise. It works in the noise's sds."""

    def __init__(self, table: Table, healthy: Cases, departures: Departures) -> None:
        wide = Modes(torch.from_numpy(table.frequencies), torch.from_numpy(table.shapes).double())
        moves = departures(departures.without_spares(wide)).nan_to_num(0.0).numpy()
        noise = healthy.bridge.noise
        self._sd = np.c_[noise.frequency, np.outer(noise.shape, np.ones(moves.shape[-1] - 1))]
        rows = -(moves / self._sd).reshape(len(moves), -1)  # as misses are, from a perfect survey
        self.table, self._effects = table, effects_of(table.cells, rows)
        self._usual = -rows[0]
        self._slopes = (rows[0] - rows[1 : 1 + len(table.steps)]) / table.steps[:, None]
        typical = table.weighted(effects_of(table.typical, rows))
        self._alike = typical * np.sqrt(DISCREPANCY.mix[0] / (typical**2).sum())
        errors = Cases.perfect(healthy.bridge, healthy.has_baseline).misses()[1][
            0, :, : len(self._sd)
        ]
        self._shared = errors.reshape(len(errors), self._sd.size)
        if not healthy.has_baseline:  # the states hold only the scatter that a baseline leaves
            self._shared = np.vstack([self._shared, self._slopes * table.scatter[:, None]])

    def __call__(
        self, states: Array, changed: Mask, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The departures (count, modes, 1 + sensors), and the variances of the white error."""
        table, count = self.table, len(states)
        moves = (
            self._usual + ((states - table.unchanged[: states.shape[1]]) * ~changed) @ self._slopes
        )
        squares = np.zeros(count)
        for j in np.intersect1d(table.cells.unknown, np.flatnonzero(changed.any(0))):
            cells, t = table.draw(j, states[changed[:, j], j], rng)
            effects = t[:, None] * self._effects[cells]
            moves[changed[:, j]] += effects
            squares[changed[:, j]] += (effects**2).sum(1) * table.roughness[j]
        sizes = draw_sizes(squares, rng)[:, None]
        moves += sizes * (rng.standard_normal((count, len(self._alike))) @ self._alike)
        moves += rng.standard_normal((count, len(self._shared))) @ self._shared
        white, own = DISCREPANCY.mix[1] / self._sd.size, DISCREPANCY.mix[2] / len(self._sd)
        variances = np.array([(white + own) * self._sd[:, 0] ** 2, white * self._sd[:, -1] ** 2])
        return moves.reshape(count, *self._sd.shape) * self._sd, sizes[..., None] ** 2 * variances


class SiteNoise(nn.Module):
    """Each case has the noise and the gaps of one of the baseline's surveys."""

    def __init__(self, site: Site) -> None:
        super().__init__()
        self.stated, healthy = NoiseModel(site.bridge), site.healthy.observation
        values = torch.cat([healthy.frequencies[..., None], healthy.shapes], -1)
        variances, axes = torch.linalg.eigh(torch.from_numpy(site.correlation))
        self.levels = nn.Buffer(torch.stack(healthy[2:], 1))  # (surveys, 2, modes)
        self.missing = nn.Buffer(0 * values)  # (surveys, modes, 1 + sensors): NaN or 0
        self.root = nn.Buffer(axes * variances.clamp(min=0).sqrt())  # of that correlation

    def observe(self, modes: SiteModes, gaps: bool = False) -> Observation:
        """It has the model's error, but states only the noise. `gaps` adds rougher cases."""
        frequencies, shapes, errors = modes
        rows = torch.rand(len(frequencies), device=self.levels.device).double() * len(self.levels)
        levels, missing = self.levels[rows.long()], self.missing[rows.long()]
        if gaps:
            chance = levels[:, :1, :1]
            is_noisier = torch.rand_like(chance) < MORE_NOISE
            levels = levels * MOST_NOISE ** (is_noisier * torch.rand_like(levels[..., :1]))
            left = lose_values(missing[..., 0], missing[..., 1:])
            more = torch.cat([left.frequencies[..., None], left.shapes], -1)
            missing = torch.where(torch.rand_like(chance) < MORE_GAPS, more, missing)
        shared, own = torch.randn_like(levels).unbind(1)
        shifts = levels[:, 0] * (shared @ self.root.T) + errors[:, 0].sqrt() * own
        peaks = self.stated.groups.peak(shapes).maximum(self.stated.floor)
        sd = (levels[:, 1] ** 2 + errors[:, 1]).sqrt()[..., None] * peaks
        return Observation(
            frequencies * (1 + shifts).clamp(min=0.01) + missing[..., 0],
            shapes + sd * torch.randn_like(shapes, dtype=torch.float32) + missing[..., 1:],
            *levels.unbind(1),
        )
