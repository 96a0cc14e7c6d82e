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
from copula_vae.fieldwork.planning.placement.information import Information
from copula_vae.fieldwork.planning.response import PLACES, Change, expected
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.unknowns.unknown import can_be_found

SIZE_EDGES = np.linspace(0, 1, 9) ** 1.5  # shares of an unknown's largest change
VALUES_PER_CHUNK = 2**22
TINY = 1e-9
MOST_LOG_ODDS = 40.0  # longer odds count for nothing, and are slow to exponentiate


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
