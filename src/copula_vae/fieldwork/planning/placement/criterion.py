"""The design criterion: the Bayes risk, under squared error, in the zones and the supports.

It has two parts. One is the posterior variance of the unchanged unknowns' scatter, as in Bayesian
A-optimal design (Chaloner and Verdinelli, 1995). The other, which tells layouts apart, comes from
changes that are missed or attributed to another unknown. It follows from each change's distance,
in noise sd, from no change and from the likeliest change in each other unknown.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.autograd.functional import vjp
from torch.nn.functional import pad

from copula_vae.arrays import Array, Indices
from copula_vae.fieldwork.planning.response import Change, Neighbourhood, expected, neighbourhood
from copula_vae.formats.bridge_file.parse import NOISE_FLOOR
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.unknowns.unknown import PLACES, can_be_found

SIZE_EDGES = np.linspace(0, 1, 9) ** 1.5  # shares of an unknown's largest change
VALUES_PER_CHUNK = 2**22
TINY = 1e-9
MOST_LOG_ODDS = 40.0  # longer odds count for nothing, and are slow to exponentiate
FREE_PRECISION = 1e-2  # of a scale or a mix: a nearly flat prior


class Criterion:
    """Scores layouts, which are arrays of indices into `sensors`."""

    def __init__(self, bridge: Bridge, sensors: Sequence[Sensor], baseline_surveys: int) -> None:
        # The gains belong to the sensors that are being replaced.
        unknowns = tuple(u for u in bridge.unknowns if u.parts and can_be_found(u))
        bridge = replace(bridge, sensors=tuple(sensors), unknowns=unknowns)
        bridge, gain_sd = expected(bridge, baseline_surveys)
        changes = [Change(unknown) for unknown in bridge.unknowns]
        self._information = Information(bridge, gain_sd, changes)
        self._scatter = torch.tensor([change.usual.sd for change in changes], dtype=torch.float64)
        self._chances = torch.tensor([change.chance for change in changes], dtype=torch.float64)
        self._ranges = torch.tensor([change.largest for change in changes], dtype=torch.float64)
        self._goes_both_ways = torch.tensor([change.goes_both_ways for change in changes])
        self._scored = [j for j, unknown in enumerate(bridge.unknowns) if unknown.kind in PLACES]
        sizes = [_sizes(changes[j]) for j in self._scored]
        self._linear_sizes, self._losses = torch.stack(sizes, 1)  # each (scored, sizes)

    def squared_errors(self, layouts: Indices) -> Array:
        """The mean over the zones and supports, (count,), for `layouts` (count, size)."""
        size = max(1, VALUES_PER_CHUNK // (len(self._scatter) * self._losses.numel()))
        chunks = torch.from_numpy(layouts).split(size)
        return torch.cat([self._risk(self._information.covariance(c)) for c in chunks]).numpy()

    def with_each_added(self, layout: Indices) -> Array:
        """To first order, the squared error (sensors,) of `layout` with each sensor added."""
        chosen = torch.from_numpy(layout)
        covariance = self._information.covariance(chosen[None])[0]
        risk, slope = vjp(lambda c: self._risk(c[None])[0], covariance)
        fall = self._information.changes(chosen, covariance, slope) / risk
        return (risk * fall.exp()).numpy()  # in the logarithm, so that it stays positive

    def _risk(self, covariance: Tensor) -> Tensor:
        """(count, parameters, parameters) -> (count,)"""
        n = len(self._scatter)
        covariance = covariance[:, :n, :n]
        unresolved = (covariance.diagonal(0, 1, 2) * self._scatter**2)[:, self._scored]
        # Inner products of the signatures of unit changes, whitened by noise and scatter together.
        gram = (torch.eye(n) - covariance) / torch.outer(self._scatter, self._scatter)
        return (unresolved + (self._losses * self._p_wrong(gram)).sum(-1)).mean(-1)

    def _p_wrong(self, gram: Tensor) -> Tensor:
        """The expected posterior probability of the wrong hypotheses, (count, scored, sizes)."""
        lengths = gram.diagonal(0, 1, 2).clamp(min=TINY)
        overlap = gram[:, self._scored]
        overlap = torch.where(self._goes_both_ways, overlap, overlap.clamp(min=0))
        # The hypotheses are no change at all, and then each unknown, the true one among them.
        explained = pad(overlap**2 / lengths[:, None], (1, 0))
        apart = (lengths[:, self._scored, None] - explained).clamp(min=0)
        apart = apart[..., None] * self._linear_sizes[:, None] ** 2  # squared distances
        # The Occam factor: the tighter the data fix a value, the less prior probability it keeps.
        occam = ((2 * math.pi / lengths).sqrt() / self._ranges).clamp(max=1)
        log_priors = (self._chances * occam + TINY).log()
        prior_odds = log_priors[:, self._scored, None] - pad(log_priors, (1, 0))[:, None]
        # The log odds against a rival are normal, with mean prior_odds + d²/2 and variance d².
        # The probit approximation (MacKay, 1992) gives the logistic function's mean.
        log_odds = (prior_odds[..., None] + apart / 2) / (1 + math.pi / 8 * apart).sqrt()
        return 1 - 1 / (-log_odds.clamp(max=MOST_LOG_ODDS)).exp().sum(2)


def _sizes(change: Change) -> Tensor:
    """For each range of size: its linear size, and its probability × its squared size."""
    edges = change.largest * SIZE_EDGES
    sizes = (edges[:-1] + edges[1:]) / 2
    chances = change.chance * abs(change.prior.cdf(torch.from_numpy(change.value(edges))).diff())
    return torch.from_numpy(np.array([change.linear_size(sizes), chances.numpy() * sizes**2]))


class Information:
    """The linear Gaussian posterior of the unknowns, from a layout's Fisher information.

    Each unknown has its usual scatter as a Gaussian prior, and its sensitivity is the secant to a
    typical change. Each shape's scale, and the mixing of close modes, are estimated as well. The
    *parameters* are the unknowns, in sd of that scatter, followed by those scales and mixes.
    """

    def __init__(self, bridge: Bridge, gain_sd: float, changes: list[Change]) -> None:
        self._gain_sd, self._member = gain_sd, SensorGroups(bridge).member  # (sensors, groups)
        self._levels = torch.tensor(bridge.noise.shape, dtype=torch.float64)
        # With a lower floor the best layout crowds round the nodes, where noise seems to vanish.
        self._floors = max(bridge.noise.floor, NOISE_FLOOR) * bridge.peaks  # (modes, groups)

        healthy = bridge.unchanged_state.numpy()
        steps = np.array([change.value(change.typical) for change in changes]) - healthy
        near, modes = neighbourhood(bridge, healthy + np.diag(steps)), slice(bridge.n_modes)
        scale = np.array([each.usual.sd / each.linear_size(each.typical) for each in changes])
        self._readings = torch.from_numpy(near.shapes[modes].T).abs()  # (sensors, modes)
        mixing = (_mixing(near, modes)[..., None] * self._member[:, None, None]).flatten(-2)
        slopes = torch.from_numpy(near.shape_changes[:, modes].T * scale)
        self._rows = torch.cat([slopes, mixing], -1)  # (sensors, modes, parameters)

        free = (0, mixing.shape[-1])
        whitened = near.frequency_changes[:, modes] / bridge.noise.frequency
        rows = pad(torch.from_numpy(whitened.T * scale), free)
        prior = pad(rows.new_ones(len(changes)), free, value=FREE_PRECISION)
        self._without_shapes = prior.diag() + rows.T @ rows

    def covariance(self, layouts: Tensor) -> Tensor:
        """The posterior's, (count, parameters, parameters), for `layouts` (count, size)."""
        rows = self._whitened(layouts).flatten(1, 2)
        return torch.linalg.inv(self._without_shapes + rows.mT @ rows)

    def changes(self, layout: Tensor, covariance: Tensor, weights: Tensor) -> Tensor:
        """How Σ `weights` · `covariance` changes as each sensor joins `layout`, (sensors,)."""
        peaks = self._peaks(layout[None])
        raised = peaks.maximum(self._readings[..., None] * self._member[:, None])
        noise = self._noise(self._readings, (raised * self._member[:, None]).sum(-1))
        rows = self._rows / noise[..., None]
        gains = rows @ covariance  # as in a Kalman filter
        innovation = torch.eye(rows.shape[1]) + gains @ rows.mT
        fall = torch.linalg.solve(innovation, gains @ weights @ gains.mT).diagonal(0, 1, 2).sum(1)
        # A new largest reading raises the noise of the other sensors; this is to first order.
        passed = self._whitened(layout[None])[0] @ covariance
        by_noise = (passed @ weights * passed).sum(-1).T @ self._member[layout]
        return (by_noise * (1 - (peaks / raised).square())).sum((1, 2)) - fall

    def _whitened(self, layouts: Tensor) -> Tensor:
        """(count, size, modes, parameters)"""
        peaks = self._member[layouts] @ self._peaks(layouts).mT
        return self._rows[layouts] / self._noise(self._readings[layouts], peaks)[..., None]

    def _peaks(self, layouts: Tensor) -> Tensor:
        """The reading that noise is a share of, (count, modes, groups)."""
        readings = self._readings[layouts][..., None] * self._member[layouts][:, :, None]
        floors = self._floors.clamp(min=1e-100).expand(len(layouts), 1, -1, -1)
        return torch.cat([readings, floors], 1).amax(1)

    def _noise(self, readings: Tensor, peaks: Tensor) -> Tensor:
        return torch.hypot(self._levels * peaks, self._gain_sd * readings)


def _mixing(near: Neighbourhood, modes: slice) -> Tensor:
    """The shapes' derivatives by each scale and mixing coefficient, (sensors, modes, pairs)."""
    close = near.close[modes]
    mode, other = np.nonzero(close)
    return torch.from_numpy(near.shapes[other].T[:, None] * np.eye(len(close))[:, mode])
