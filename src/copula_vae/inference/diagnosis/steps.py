"""The causes of lasting changes.

Each change, as measured from all the surveys around it, is diagnosed like one precise survey.
"""

from dataclasses import replace

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.inference.averaging.draws import Drawn
from copula_vae.inference.averaging.posterior import CHANGED, average
from copula_vae.inference.averaging.survey import Survey
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.inference.diagnosis.frequencies import correlation_of
from copula_vae.inference.diagnosis.monitored import WORTH_LISTING, Step, StepCause
from copula_vae.inference.diagnosis.residuals import Residuals
from copula_vae.inference.diagnosis.summary import QUANTILES
from copula_vae.inference.monitoring.changes import Change
from copula_vae.inference.monitoring.shifts import FREE
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.table import Table, usually_unchanged
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.unknowns.unknown import Unknown

# A sound part differs from its baseline by its usual scatter, but hardly moves across one step.
NARROWER = 0.2


def explain_changes(
    residuals: Residuals, changes: list[Change], drawn: Bridge, ess: int, seed: int
) -> tuple[Step, ...]:
    """The `changes` in these residuals, with their causes."""
    if not changes:
        return ()
    prepared = residuals.prepared
    table = prepared.table if prepared.baseline else None
    if table is None:  # the drawings' error cancels in a difference, so it needs no allowance
        bridge = prepared.bridge if prepared.baseline else drawn
        prior = replace(bridge.prior, model_error=prepared.table is not None)
        table = Table(usually_unchanged(replace(bridge, prior=prior)))

    surveys, covariances = zip(*(_as_survey(residuals, change) for change in changes), strict=True)
    observation = Observation(*map(torch.stack, zip(*surveys, strict=True)))
    joined = residuals.joined.expand(len(changes), drawn.n_modes - 1)
    correlation = correlation_of(np.array(covariances), observation.frequency_noise.numpy())
    misses, errors = Cases(table.own, observation, joined, correlation, has_baseline=True).misses()
    steps, rng = [], np.random.default_rng(seed)
    for case, change in enumerate(changes):
        survey = Survey(table, misses, case, errors[case], is_raw=False, scatter=NARROWER)
        steps.append(_step(residuals, change, table, average(survey, CHANGED, ess, rng)[0]))
    return tuple(steps)


def _measured(change: Change, kind: int) -> Array:
    """The change in one kind of channels (sets, d), with NaN where no survey tells it."""
    variances = change.covariances[kind].diagonal(axis1=1, axis2=2)
    return np.where(variances < FREE**2 / 4, change.sizes[kind], np.nan)


def _as_survey(residuals: Residuals, change: Change) -> tuple[Observation, Array]:
    """The healthy bridge with this change, and its frequencies' covariance (modes, modes).

    A loss seldom comes back by chance, so a reversal is diagnosed as the change that it undoes.
    """
    healthy, sign = residuals.healthy, -1 if change.is_reversal else 1
    modes = len(healthy.frequencies)
    shifts = sign * _measured(change, 0)[0, :modes]
    covariance = change.covariances[0][0, :modes, :modes]

    bends, variances = np.full(healthy.shapes.shape, np.nan), np.ones(modes)
    if len(change.sizes) > 1:
        bends = sign * _measured(change, 1).reshape(bends.shape)
        each = np.where(np.isnan(bends), np.nan, change.covariances[1].reshape(bends.shape))
        counts = (~np.isnan(each)).sum(1)
        variances = np.where(counts > 0, np.nansum(each, 1) / counts.clip(min=1), 1)
    parts = np.exp(shifts), bends, np.sqrt(np.diag(covariance)), np.sqrt(variances)
    ratios, bent, *noise = map(torch.from_numpy, parts)
    return Observation(healthy.frequencies * ratios, healthy.shapes + bent, *noise), covariance


def _step(residuals: Residuals, change: Change, table: Table, drawn: Drawn) -> Step:
    moved = drawn.has_moved & ~drawn.has_moved[:, -1:]  # the last unknown is what is unexplained
    causes = [
        _cause(k, table.unknowns[k], drawn.states[own, k], own.mean(), change.is_reversal)
        for k, own in enumerate(moved.T)
        if own.mean() >= WORTH_LISTING
    ]
    row, end = residuals.order[list(change.span)].tolist()
    return Step(
        row,
        end,
        causes=tuple(sorted(causes, key=lambda cause: -cause.p)),
        p_unexplained=float(1 - moved.any(1).mean()),
        shifts=_measured(change, 0)[0],
        evidence=change.evidence,
        is_reversal=change.is_reversal,
        is_return=change.is_return,
        is_fault=bool((moved.any(1) & ~moved[:, table.is_structural].any(1)).mean() > 0.5),
    )


def _cause(index: int, unknown: Unknown, values: Array, p: float, is_reversal: bool) -> StepCause:
    if is_reversal:  # a factor is undone by its reciprocal, and anything added by its negative
        usual = unknown.effect.unchanged
        values = usual**2 / values.clip(min=1e-3) if usual else -values
    ends = np.quantile(values, list(QUANTILES.values())).tolist()
    return StepCause(index, float(p), float(values.mean()), float(values.std()), *ends)
