"""Power analysis by simulation, from the likelihood of a diagnosis.

Surveys are drawn from that likelihood: a change in any of its forms, with the model's error, the
scatter of all else, and noise. Each is diagnosed by it too, but weighing one cause at a time, which
takes microseconds.
"""

from copy import copy

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from copula_vae.arrays import Array, single
from copula_vae.fieldwork.planning.response import expected
from copula_vae.inference.averaging.discrepancy import draw_sizes
from copula_vae.inference.averaging.draws import EveryZone
from copula_vae.inference.averaging.likelihood import Whitened
from copula_vae.inference.averaging.posterior import CHANGED, NOT_AS_DRAWN
from copula_vae.inference.averaging.search import FLOOR, Sets, no_cause, one_more
from copula_vae.inference.averaging.survey import Survey
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.table import Table, has_rare_causes, usually_unchanged

LEAST_PRIOR = 0.01  # of a size of the model's error, for a cause to be weighed under it


class PowerAnalysis:
    """Simulated surveys of a bridge, with common random numbers for every change."""

    def __init__(self, bridge: Bridge, threshold: float, baseline_surveys: int, most: int) -> None:
        """`most` is the greatest number of surveys that will be asked for."""
        assumed = expected(bridge, baseline_surveys).bridge
        self.unknowns, self._is_rough = assumed.unknowns, bridge.prior.model_error
        # (unknowns, 2): the least and the greatest value that count as no change
        self.unchanged = np.array(
            [(threshold, np.inf) if u.kind == "zone" else u.unchanged for u in self.unknowns]
        )
        self._is_rough &= has_rare_causes(assumed)
        misses, errors = Cases.perfect(assumed, baseline_surveys > 0).misses()
        self._survey = survey = Survey(Table(assumed, baseline_surveys > 0), misses, 0, errors[0])
        self._whitened = Whitened(survey, is_exact=not self._is_rough)
        self._widespread = CHANGED if baseline_surveys else NOT_AS_DRAWN
        self._every_zone = EveryZone(survey, self._widespread.stiffer)
        self._slopes = survey.scatter @ self._whitened.axes
        # What truly changes is rare, even where the prior expects it everywhere.
        self._truth = survey
        if not has_rare_causes(assumed):
            self._truth = Survey(Table(usually_unchanged(assumed)), misses, 0, errors[0])

        values = len(survey.misses)
        scores = ndtri(qmc.Sobol(2 * values, seed=0).random(most).clip(1e-9, 1 - 1e-9))
        # With a baseline, only the change remains. Without, each bridge differs from its file.
        spread = np.eye(values) + survey.errors.T @ survey.errors
        if not baseline_surveys and bridge.prior.model_error:
            spread = self._truth.covariance
        noise = scores[:, :values] @ _root(spread - np.eye(values) + survey.across)
        self._healthy = survey.misses - self._truth.misses * (not baseline_surveys) + noise
        self._discrepancy = scores[:, values:] @ _root(survey.discrepancy)

    def probabilities(self, unknown: int, value: float | None, count: int) -> Array:
        """Each survey's `p_damaged` or `p_changed`, (count, unknowns), with this change or none."""
        misses, rng = self._healthy[:count], np.random.default_rng(0)
        if value is not None:
            table = self._truth.table
            cells, t = table.draw(unknown, np.full(count, value), rng)
            effects = t[:, None] * self._truth.effects[cells]
            squares = (effects**2).sum(1) * table.roughness[unknown] * self._is_rough
            error = draw_sizes(squares, rng)[:, None] * self._discrepancy[:count]
            misses = misses + effects + error
        return self._diagnosed(misses)

    def _diagnosed(self, misses: Array) -> Array:
        white = misses @ self._whitened.axes
        whitened = copy(self._whitened)
        whitened.serve(float(np.quantile(np.linalg.norm(white, axis=1), 0.9)))
        sets, roots = no_cause(whitened, white), whitened.roots
        squares = np.r_[whitened.squares, 0]  # the last is for no cause
        priors = roots.prior(np.arange(len(roots.size)), np.tile(squares, (len(roots.size), 1)))
        top = sets.log_weight.reshape(len(misses), -1).max(1)
        terms = []  # each root's likely causes, their log weights, and their t
        for root in np.flatnonzero(~roots.is_unexplained):
            own = np.flatnonzero(priors[root, :-1] > LEAST_PRIOR)
            rows = Sets._make(part[root :: len(priors)] for part in sets)
            gains, t = one_more(whitened.select(own), rows)
            logs = gains + single(rows.log_weight)[:, None] + np.log(priors[root, own])
            terms.append((root, own, logs, t))
            top = np.maximum(top, logs.max(1, initial=-np.inf))
        by_root = np.exp(sets.log_weight.reshape(len(misses), -1) - top[:, None]) * priors[:, -1]
        each, sizes = np.zeros((2, len(misses), len(squares) - 1), np.float32)
        for root, own, logs, t in terms:
            weights = np.exp(np.maximum(logs - single(top)[:, None], FLOOR))
            by_root[:, root] += weights.sum(1)
            each[:, own] += weights
            sizes[:, own] += weights * t
        total = by_root.sum(1, keepdims=True) + 1e-30
        if self._is_rough:
            odds = self._widespread.chance / (1 - self._widespread.chance)
            gain = self._every_zone.log_evidences(misses) - top
            total += odds * np.exp(gain.clip(max=-FLOOR))[:, None]
        by_root[:, roots.is_unexplained] = 0  # such a survey is not `ok`
        by_root, each, sizes = (part / single(total) for part in (by_root, each, sizes))

        typical, n = by_root.sum(0).argmax(), len(self.unknowns)
        is_own = whitened.unknown[:, None] == np.arange(n)
        own = np.flatnonzero(each.max(0) > LEAST_PRIOR / 10)
        beyond, t = np.zeros_like(each), sizes[:, own] / (each[:, own] + 1e-30)
        beyond[:, own] = self._p_beyond(whitened.select(own), t, whitened.lengths[typical, own])
        slopes = self._slopes * whitened.precision[typical]
        shifts = (white - sizes @ whitened.effects) @ slopes.T
        sd = self._survey.scatter_sd
        centre = self._survey.table.usual[:n] + sd * shifts
        spread = sd * np.sqrt((1 - (slopes * self._slopes).sum(1)).clip(min=1e-12))
        least, greatest = self.unchanged.T
        scattered = ndtr((least - centre) / spread) + ndtr((centre - greatest) / spread)
        p_usual = by_root.sum(1, keepdims=True) - each @ is_own
        return np.asarray((each * beyond) @ is_own + p_usual * scattered)

    def _p_beyond(self, whitened: Whitened, t: Array, lengths: Array) -> Array:
        """The chance (surveys, causes) that each, about this t, counts as a change."""
        table, n, found = self._survey.table, len(self.unknowns), np.zeros(t.shape)
        (own,) = np.nonzero((whitened.unknown >= 0) & (whitened.unknown < n))
        cells = self._survey.cells.select(whitened.kept[own])
        middle = table.values(cells, t[:, own])
        sd = cells.sd / np.sqrt(1 + cells.sd**2 * lengths[own])
        ends = (table.values(cells, t[:, own] + side * sd) for side in (-1, 1))
        spread = np.hypot(np.subtract(*ends) / 2, self._survey.scatter_sd[cells.unknown])
        least, greatest = self.unchanged[cells.unknown].T
        found[:, own] = ndtr((least - middle) / spread) + ndtr((middle - greatest) / spread)
        return found


def _root(covariance: Array) -> Array:
    """The symmetric one, which unlike others has no arbitrary signs to reshuffle the surveys."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(variances.clip(min=0)) @ axes.T)
