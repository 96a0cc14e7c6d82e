"""Power analysis by simulation, with an approximate diagnosis that takes microseconds a survey.

The posterior is a Bayesian model average over the hypotheses that nothing, one unknown or two have
changed, each to a value on a grid. One change has its exact signature, and two add theirs. The
scatter of unchanged unknowns, and the drawings' errors, are linear and Gaussian, so they are
integrated out as part of the noise. A diagnosis trusts a change's effect only to a share of itself,
so that much error is both added to the surveys and allowed for.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri
from scipy.stats import qmc
from torch import Tensor

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.planning.detectability.signatures import Signatures
from copula_vae.fieldwork.planning.response import expected
from copula_vae.fieldwork.planning.settings import PowerSettings
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.priors import Prior
from copula_vae.physics.unknowns.unknown import Unknown, can_be_found

CURVE_POINTS = 500  # at which a signature's length is measured
LEAST_LOG_WEIGHT = -30.0  # smaller weights count for nothing, and are slow to multiply


class Cells(NamedTuple):
    """The grid of values to which an unknown may have changed, (cells,). The first is no change."""

    unknown: Indices
    log_odds: Array  # the prior's, against that unknown being unchanged
    is_finding: Mask  # whether the value is beyond what counts as unchanged
    signature: Array  # (cells, directions)


class PowerAnalysis:
    """Simulated surveys of a bridge, with common random numbers for every change."""

    def __init__(
        self, bridge: Bridge, threshold: float, baseline_surveys: int, settings: PowerSettings
    ) -> None:
        assumed = expected(bridge, baseline_surveys).bridge
        self.unknowns, self.settings = assumed.unknowns, settings
        # (unknowns, 2): the least and the greatest value that count as no change
        self.unchanged = np.array(
            [(threshold, math.inf) if u.kind == "zone" else u.unchanged for u in self.unknowns]
        )
        self._signatures = signatures = Signatures(assumed, baseline_surveys > 0, settings)
        self._doubts_effects = bridge.prior.model_error
        usual = [unknown.prior.components[0][1] for unknown in self.unknowns]
        self._usual = np.array([(prior.mean, prior.sd) for prior in usual]).T
        offsets, self._slopes = signatures.scatter(usual)
        shared = np.vstack([self._slopes, signatures.errors])
        self._shared = shared.T @ shared  # the covariance of all but the noise
        variances, axes = np.linalg.eigh(self._shared)
        self._whiten = axes / np.sqrt(1 + variances) @ axes.T  # symmetric, as in `Likelihood`
        self._cells = self._all_cells(offsets)

        # With a baseline, only the change remains. Without, each bridge differs from its file.
        sizes = np.cumsum([len(variances), len(signatures.errors), len(usual)])
        uniform = qmc.Sobol(sizes[-1], seed=0).random(settings.surveys).clip(1e-9, 1 - 1e-9)
        noise, errors, drawings = np.split(uniform, sizes[:-1], 1)
        self._as_built = [
            _as_built(unknown, draws, is_known=baseline_surveys > 0)
            for unknown, draws in zip(self.unknowns, drawings.T, strict=True)
        ]
        self._noise = ndtri(noise)
        self._healthy = ndtri(errors) @ signatures.errors - offsets.sum(0)
        self._healthy += sum(signatures(j, built.numpy()) for j, built in enumerate(self._as_built))

    def probabilities(self, unknown: int, value: float, count: int) -> Array:
        """Each survey's `p_damaged` or `p_changed`, (count, unknowns), with this one change."""
        built = self._as_built[unknown]
        after = self.unknowns[unknown].effect.after(built, built.new_tensor(value))
        change = self._signatures(unknown, after.numpy()) - self._signatures(unknown, built.numpy())
        factors = self._noise_factors(unknown, change.mean(0))
        whiten = np.linalg.inv(np.linalg.cholesky(np.diag(factors**2) + self._shared)).T
        cells = self._cells._replace(signature=self._cells.signature @ whiten)
        surveys, slopes = self._healthy + change + factors * self._noise, self._slopes @ whiten
        truth = surveys.mean(0) @ whiten
        pairs, noise = self._hypotheses(cells, unknown, truth), surveys[:count] @ whiten - truth
        miss = cells.signature[pairs].sum(0) - truth  # (hypotheses, directions)
        weights = _weights(noise, miss, cells.log_odds[pairs].sum(0))

        # Each hypothesis has two cells, so these are sparse. Column 0 takes that of no change.
        places = np.indices(pairs.shape)[1].ravel(), 1 + cells.unknown[pairs].ravel()
        is_changed, is_finding = (
            csr_array((flags.ravel(), places), (len(miss), 1 + len(slopes)), np.float32)[:, 1:]
            for flags in (pairs > 0, cells.is_finding[pairs])
        )
        p_usual = (1 - weights @ is_changed).clip(min=0)
        explained = weights @ ((1 - is_changed.toarray()) * (miss @ slopes.T)).astype(np.float32)
        shifts = noise @ slopes.T - explained / p_usual.clip(min=1e-20)
        return weights @ is_finding + p_usual * self._p_scatter_beyond(shifts, slopes)

    def _noise_factors(self, unknown: int, change: Array) -> Array:
        """The model's error in the effect of this change, as factors (directions,) on the noise."""
        if not self._doubts_effects or not self.unknowns[unknown].parts:
            return np.ones(len(change))
        return self._signatures.noise_factors(change @ self._whiten)

    def _p_scatter_beyond(self, shifts: Array, slopes: Array) -> Array:
        """The probability that scatter alone passes a threshold. `shifts` are its means, in sd."""
        mean, sd = self._usual
        centre, spread = mean + sd * shifts, sd * np.sqrt(1 - (slopes**2).sum(1))
        least, greatest = self.unchanged.T
        return ndtr((least - centre) / spread) + ndtr((centre - greatest) / spread)

    def _hypotheses(self, cells: Cells, unknown: int, truth: Array) -> Indices:
        """The pairs of cells, (2, hypotheses), that surveys of this truth are likely to favour."""
        settings = self.settings
        squares, along = (cells.signature**2).sum(1), cells.signature @ truth
        # Twice the log of the Bhattacharyya bound on confusing the two, plus a constant
        # (Kailath, 1967).
        score = cells.log_odds - (squares - 2 * along) / 4
        reach = settings.reach * np.linalg.norm(truth) + settings.reach_margin
        near = np.flatnonzero((squares <= reach**2) | (cells.unknown == unknown))[1:]
        near = np.append(0, near[np.argsort(-score[near])])
        first = near[: settings.leading_cells]
        overlap = cells.signature[first] @ cells.signature[near].T
        scores = score[first, None] + score[near] - overlap / 2
        scores[0, cells.unknown[near] == unknown] = math.inf  # the truth's size may vary widely
        allowed = np.triu(cells.unknown[first, None] != cells.unknown[near])
        allowed[0, 0] = True
        rows, columns = np.nonzero(allowed)
        count = settings.hypotheses
        best = np.argpartition(-scores[allowed], min(count, len(rows) - 1))[:count]
        return np.array([first[rows[best]], near[columns[best]]])

    def _all_cells(self, offsets: Array) -> Cells:
        found = [Cells(np.array([-1]), np.zeros(1), np.zeros(1, bool), 0 * offsets[:1])]
        for j, unknown in enumerate(self.unknowns):
            (usual, _), *changes = unknown.prior.components
            least, greatest = self.unchanged[j]
            for chance, prior in changes if can_be_found(unknown) else ():
                edges = self._edges(j, prior)
                shares = chance / usual * prior.cdf(torch.from_numpy(edges)).diff().numpy()
                values, shares = ((edges[:-1] + edges[1:]) / 2)[shares > 0], shares[shares > 0]
                signature = self._signatures(j, values) - offsets[j]
                is_finding = (values < least) | (values > greatest)
                found.append(Cells(np.full(len(values), j), np.log(shares), is_finding, signature))
        return Cells(*map(np.concatenate, zip(*found, strict=True)))

    def _edges(self, unknown: int, prior: Prior) -> Array:
        """The cells' edges: evenly spaced along the signature, and at the thresholds."""
        fewest, most = self.settings.min_cells, self.settings.max_cells
        values = np.linspace(prior.lower, prior.upper, CURVE_POINTS)
        curve = self._signatures(unknown, values) @ self._whiten
        steps = np.linalg.norm(np.diff(curve, axis=0), axis=1) / self.settings.cell_width
        steps = steps.clip(fewest / CURVE_POINTS, 10 * most / CURVE_POINTS)
        count = np.append(0, steps.cumsum()) * min(1, most / steps.sum())
        stops = np.unique([0, *np.interp(self.unchanged[unknown], values, count), count[-1]])
        cuts = [np.linspace(a, b, math.ceil(b - a) + 1)[1:] for a, b in pairwise(stops)]
        return np.interp(np.concatenate([[0], *cuts]), count, values)


def _as_built(unknown: Unknown, uniform: Array, is_known: bool) -> Tensor:
    """The healthy bridge's value against its file: one for each of `uniform`, or one for all."""
    if is_known or unknown.as_built is None:
        return torch.tensor([unknown.effect.unchanged], dtype=torch.float64)
    return unknown.as_built.icdf(torch.from_numpy(uniform))


def _weights(noise: Array, miss: Array, log_odds: Array) -> Array:
    """Each hypothesis' probability in each survey, (surveys, hypotheses), in float32."""
    logs = (miss.astype(np.float32) @ noise.T.astype(np.float32)).T  # as sparse products need it
    logs += (log_odds - (miss**2).sum(1) / 2).astype(np.float32)
    logs -= logs.max(1, keepdims=True)
    weights = np.exp(logs.clip(min=LEAST_LOG_WEIGHT, out=logs), out=logs)
    weights /= weights.sum(1, keepdims=True)
    return weights
