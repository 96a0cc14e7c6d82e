"""Simulated surveys of a bridge as built, with the noise, gaps and model error of its own."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.inference.diagnosis.as_built import AsBuilt
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.inference.diagnosis.change_test import UsualScatter
from copula_vae.inference.diagnosis.gains import healthy_shapes
from copula_vae.inference.diagnosis.model_error import MODEL_ERROR, effect_errors, shares_in_error
from copula_vae.inference.diagnosis.preparation import prepare
from copula_vae.inference.diagnosis.targets import Targets
from copula_vae.inference.sampling.target import Target
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import near_spares
from copula_vae.physics.observation.departures import Departures
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import NoiseModel, Observation, lose_values
from copula_vae.physics.solvers.solver import Modes

# A diagnosis sizes the model's error from a rough explanation. Given the true size, the network
# would read the answer from it, so each case's and each mode's is off by these log sds.
CASE_SPREAD, MODE_SPREAD = 0.25, 0.25
# It finds nothing in most cases whose effect has a χ² under SMALL, whatever is true. In the
# others, it finds at least an effect of about LEAST_EFFECT noise sds, in frequencies and readings.
UNSEEN, SMALL, LEAST_EFFECT = 0.7, 35.0, (1.2, 0.2)
# Later surveys may be rougher than the baseline's. These shares of cases prepare for that.
MORE_GAPS, MORE_NOISE = 0.25, 0.15
MOST_NOISE = 3.0  # times the baseline's, as in weather that it never saw
TURN = 0.4  # radians: how far a survey's last mode may turn towards an unmeasured neighbour


class SiteModes(NamedTuple):
    frequencies: Tensor  # (..., modes)
    shapes: Tensor  # (..., modes, sensors)
    model_error: Tensor  # (..., 2, modes): the variances that it adds to both noises


class Site:
    """What a `baseline` shows of the bridge `drawn`."""

    def __init__(self, drawn: Bridge, baseline: Measurements) -> None:
        prepared = prepare(drawn, baseline, baseline, pool=False)
        assert prepared.baseline is not None
        self.bridge, self.healthy = prepared.bridge, prepared.cases
        self.as_built: AsBuilt | None = prepared.baseline.as_built
        self.correlation = self.healthy.correlation.mean(0)
        self.spares = near_spares(self.bridge) if self.bridge.sensors else 0
        self.shapes = (
            healthy_shapes(self.bridge, self.healthy.observation)[0] if self.spares else None
        )
        self._departures = Departures(self.bridge, self.spares)
        self._departures.refer_to(self.bridge, self.shapes)
        wide = self.bridge.with_spare_modes(self.spares)
        self._decoder = wide.coarse_decoder(MODEL_ERROR.share_of_effect)
        self._targets = Targets(self.healthy.with_spares().bridge, drawn.n_modes, self.as_built)
        self._beyond_scatter = _beyond_scatter(self.healthy)

    def solve(self, states: Tensor) -> SiteModes:
        """The modes of `states` (count, unknowns). A faulty sensor adds no model error."""
        faults, gains = self._decoder.on_sensors, self._decoder.gains
        sound = states.clone()
        sound[:, faults] = self.bridge.unchanged_state[faults]
        modes = self._departures.without_spares(self._decoder(sound), TURN)
        shapes = modes.shapes * (gains(states[:, faults])[:, None] if gains else 1)
        ones = torch.ones_like(modes.frequencies)
        effects = self._departures(modes).nan_to_num(0.0) * self.bridge.prior.model_error
        effects = (effects.flatten(1) @ self._beyond_scatter).reshape(effects.shape)
        factors = effect_errors(Observation(modes.frequencies, shapes, ones, ones), effects.numpy())
        return SiteModes(modes.frequencies, shapes, torch.stack(factors, -2) ** 2 - 1)

    def target(self, observation: Observation) -> Target:
        """The exact posteriors of simulated surveys, as a diagnosis would take them."""
        joined = self._departures.close_modes(observation.frequencies)
        correlation = np.tile(self.correlation, (len(joined), 1, 1))
        cases = Cases(self.bridge, observation, joined, correlation, has_baseline=True)
        return self._targets(cases.with_spares())


def _beyond_scatter(healthy: Cases) -> Tensor:
    """Takes effects (..., values) to the part that a diagnosis sizes the model's error by.

    That is what a sound bridge's scatter could not give, in the fullest of these surveys.
    """
    fullest = healthy.select([int(healthy.likelihood().degrees_of_freedom.argmax())])
    likelihood = UsualScatter(healthy.bridge).allowed_in(fullest.likelihood())
    shapes = fullest.observation.shape_noise[0, :, None].expand(-1, len(healthy.bridge.sensors))
    sd = torch.column_stack([torch.from_numpy(likelihood.frequency_noise[0]), shapes]).flatten()
    return torch.from_numpy(likelihood.whitening(0)) / sd[:, None] * sd


class SiteNoise(nn.Module):
    """Each case has the noise and the gaps of one of the baseline's surveys, and model error."""

    levels: Tensor  # (surveys, 2, modes)
    missing: Tensor  # (surveys, modes, 1 + sensors): NaN or 0
    root: Tensor  # (modes, modes), of the correlation of the frequencies' noise
    least_error: Tensor  # (2, 1): of both noises, in their variances
    to_chi_square: Tensor  # (2, 1): an effect's χ² for each such variance of model error

    def __init__(self, site: Site) -> None:
        super().__init__()
        self.stated, healthy = NoiseModel(site.bridge), site.healthy.observation
        values = torch.cat([healthy.frequencies[..., None], healthy.shapes], -1)
        variances, axes = torch.linalg.eigh(torch.from_numpy(site.correlation))
        self.register_buffer("levels", torch.stack(healthy[2:], 1))
        self.register_buffer("missing", 0 * values)
        self.register_buffer("root", axes * variances.clamp(min=0).sqrt())
        sensors = len(site.bridge.sensors)
        shares = shares_in_error(1)[:, None]
        self.register_buffer("least_error", torch.tensor((shares * np.c_[[*LEAST_EFFECT]]) ** 2))
        self.register_buffer("to_chi_square", torch.tensor([[1], [sensors]] / shares**2))
        self.has_model_error = site.bridge.prior.model_error

    def observe(self, modes: SiteModes, gaps: bool = False) -> Observation:
        """For training: it states the model's error with the noise. `gaps` adds rougher cases."""
        levels, missing = self._surveys(len(modes.frequencies))
        chance = levels[:, :1, :1]
        if gaps:
            is_noisier = torch.rand_like(chance) < MORE_NOISE
            levels = levels * MOST_NOISE ** (is_noisier * torch.rand_like(levels[..., :1]))
            left = lose_values(missing[..., 0], missing[..., 1:])
            more = torch.cat([left.frequencies[..., None], left.shapes], -1)
            missing = torch.where(torch.rand_like(chance) < MORE_GAPS, more, missing)
        errors = self._as_found(modes.model_error, levels) * self.has_model_error
        measured = self._measure(modes, levels, errors, missing)
        return Observation(*measured, *(levels**2 + errors).sqrt().unbind(1))

    def survey(self, modes: SiteModes) -> Observation:
        """For testing: as in the field, it carries the model's error but does not state it."""
        levels, missing = self._surveys(len(modes.frequencies))
        measured = self._measure(modes, levels, modes.model_error, missing)
        return Observation(*measured, *levels.unbind(1))

    def _as_found(self, errors: Tensor, levels: Tensor) -> Tensor:
        """The variances (cases, 2, modes) that a rough explanation might give for the true ones."""
        chi_square = (errors / levels**2 * self.to_chi_square).sum((1, 2), keepdim=True)
        is_seen = torch.rand_like(chi_square) > UNSEEN / (1 + (chi_square / SMALL) ** 3)
        off = CASE_SPREAD * torch.randn_like(chi_square) + MODE_SPREAD * torch.randn_like(errors)
        return is_seen * errors.maximum(self.least_error * levels**2) * (2 * off).exp()

    def _surveys(self, count: int) -> tuple[Tensor, Tensor]:
        rows = (torch.rand(count, device=self.levels.device).double() * len(self.levels)).long()
        return self.levels[rows], self.missing[rows]

    def _measure(self, modes: SiteModes, levels: Tensor, errors: Tensor, missing: Tensor) -> Modes:
        frequencies, shapes, _ = modes
        shared, own = torch.randn_like(levels).unbind(1)
        shifts = levels[:, 0] * (shared @ self.root.T) + errors[:, 0].sqrt() * own
        peaks = self.stated.groups.peak(shapes).maximum(self.stated.floor)
        sd = (levels[:, 1] ** 2 + errors[:, 1]).sqrt()[..., None] * peaks
        return Modes(
            frequencies * (1 + shifts).clamp(min=0.01) + missing[..., 0],
            shapes + sd * torch.randn_like(shapes, dtype=torch.float32) + missing[..., 1:],
        )
