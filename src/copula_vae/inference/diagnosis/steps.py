"""The causes of lasting changes.

Each change, as measured from all the surveys around it, is diagnosed like one precise survey.
"""

from dataclasses import replace

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.inference.diagnosis.frequencies import correlation_of
from copula_vae.inference.diagnosis.inference import Inference, Posterior
from copula_vae.inference.diagnosis.monitored import WORTH_LISTING, Step, StepCause
from copula_vae.inference.diagnosis.residuals import Residuals
from copula_vae.inference.diagnosis.summary import QUANTILES
from copula_vae.inference.monitoring.changes import FEW_CHANGES, Change
from copula_vae.inference.monitoring.shifts import FREE
from copula_vae.inference.sampling.target import moments
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.unknowns.defaults import chance_of_damage
from copula_vae.physics.unknowns.kinds import wording_of
from copula_vae.physics.unknowns.priors import NormalPrior, SparsePrior
from copula_vae.physics.unknowns.unknown import Unknown, can_be_found

# A sound part differs from its baseline by its usual scatter, but hardly moves across one step.
NARROWER = 0.2
USUAL_SD = 0.02  # for a prior that has no peak at "unchanged", as a share of its range
MODEL_ERROR = 0.1  # the share of a change by which the model may miss it
ESS_OF_MANY = 100  # for each of many changes: a cause's probability then has an sd of 0.05 at most


def explain_changes(
    residuals: Residuals, changes: list[Change], drawn: Bridge, ess: int, seed: int
) -> tuple[Step, ...]:
    """The `changes` in these residuals, with their causes."""
    if not changes:
        return ()
    prepared, n_modes = residuals.prepared, drawn.n_modes
    # The drawings' error cancels in a difference, so it needs no allowance without a baseline.
    exact = replace(drawn, prior=replace(drawn.prior, model_error=False))
    bridge = prepared.bridge if prepared.baseline else exact
    unknowns = tuple(_across_a_step(unknown, bridge.n_zones) for unknown in bridge.unknowns)
    bridge = replace(bridge, unknowns=unknowns)

    surveys, covariances = zip(*(_as_survey(residuals, change) for change in changes), strict=True)
    observation = Observation(*map(torch.stack, zip(*surveys, strict=True)))
    joined = residuals.joined.expand(len(changes), n_modes - 1)
    correlation = correlation_of(np.array(covariances), observation.frequency_noise.numpy())
    cases = Cases(bridge, observation, joined, correlation, has_baseline=True)
    together = replace(prepared, cases=cases, rough=None)
    ess = min(ess, ESS_OF_MANY) if len(changes) > FEW_CHANGES else ess
    posteriors = Inference(together, drawn, None).posteriors(ess, np.random.default_rng(seed))
    return tuple(
        _step(residuals, change, unknowns, posterior)
        for change, posterior in zip(changes, posteriors, strict=True)
    )


def _across_a_step(unknown: Unknown, n_zones: int) -> Unknown:
    prior, centre = unknown.prior, unknown.effect.unchanged
    if not isinstance(prior, SparsePrior):
        usual = NormalPrior(
            centre, USUAL_SD * (prior.upper - prior.lower), prior.lower, prior.upper
        )
        prior = SparsePrior(usual, prior, chance_of_damage(n_zones))
    if isinstance(prior.usual, NormalPrior):
        prior = replace(prior, usual=replace(prior.usual, scale=NARROWER * prior.usual.scale))
    return replace(unknown, prior=prior)


def _measured(change: Change, kind: int) -> Array:
    """The change in one kind of channels (sets, d), with NaN where no survey tells it."""
    variances = change.covariances[kind].diagonal(axis1=1, axis2=2)
    return np.where(variances < FREE**2 / 4, change.sizes[kind], np.nan)


def _as_survey(residuals: Residuals, change: Change) -> tuple[Observation, Array]:
    """The healthy bridge with this change, and its frequencies' covariance (modes, modes).

    No prior lets a loss come back, so a reversal is diagnosed as the change that it undoes.
    """
    healthy, sign = residuals.healthy, -1 if change.is_reversal else 1
    modes = len(healthy.frequencies)
    shifts = sign * _measured(change, 0)[0, :modes]
    missed = MODEL_ERROR**2 * np.nan_to_num(shifts**2).mean()
    covariance = change.covariances[0][0, :modes, :modes] + missed * np.eye(modes)

    bends, variances = np.full(healthy.shapes.shape, np.nan), np.ones(modes)
    if len(change.sizes) > 1:
        bends = sign * _measured(change, 1).reshape(bends.shape)
        each = change.covariances[1].reshape(bends.shape) + (MODEL_ERROR * bends) ** 2
        counts = (~np.isnan(each)).sum(1)
        variances = np.where(counts > 0, np.nansum(each, 1) / counts.clip(min=1), 1)
    parts = np.exp(shifts), bends, np.sqrt(np.diag(covariance)), np.sqrt(variances)
    ratios, bent, *noise = map(torch.from_numpy, parts)
    return Observation(healthy.frequencies * ratios, healthy.shapes + bent, *noise), covariance


def _step(
    residuals: Residuals, change: Change, unknowns: tuple[Unknown, ...], posterior: Posterior
) -> Step:
    states, weights = posterior.states.T, posterior.weights
    moved = np.array([_p_moved(*pair) for pair in zip(unknowns, states, strict=True)])
    moved *= np.array([can_be_found(unknown) for unknown in unknowns])[:, None]
    moved *= not posterior.fits_poorly
    causes = [
        _cause(
            k, _undone(unknown, states[k]) if change.is_reversal else states[k], weights * moved[k]
        )
        for k, unknown in enumerate(unknowns)
        if weights @ moved[k] >= WORTH_LISTING
    ]
    is_sensor = np.array([wording_of(unknown).concern == "monitoring" for unknown in unknowns])
    bridge_unmoved, sensors_unmoved = ((1 - moved[own]).prod(0) for own in (~is_sensor, is_sensor))
    row, end = residuals.order[list(change.span)].tolist()
    return Step(
        row,
        end,
        causes=tuple(sorted(causes, key=lambda cause: -cause.p)),
        p_unexplained=min(float(weights @ (bridge_unmoved * sensors_unmoved)), 1),
        shifts=_measured(change, 0)[0],
        evidence=change.evidence,
        is_reversal=change.is_reversal,
        is_return=change.is_return,
        is_fault=bool(weights @ (bridge_unmoved * (1 - sensors_unmoved)) > 0.5),
    )


def _p_moved(unknown: Unknown, values: Array) -> Array:
    """Each draw's probability of having come from the prior's slab."""
    (chance, slab), at = unknown.prior.components[-1], torch.tensor(values)
    return (chance * slab.density(at) / unknown.prior.density(at)).nan_to_num(0.0).numpy()


def _cause(index: int, values: Array, weights: Array) -> StepCause:
    """From draws whose `weights` sum to the cause's probability."""
    p = float(weights.sum())
    mean, sd = (part.item() for part in moments(values[:, None], weights / p))
    ends = np.quantile(values, list(QUANTILES.values()), weights=weights, method="inverted_cdf")
    return StepCause(index, min(p, 1), mean, sd, *ends.tolist())


def _undone(unknown: Unknown, values: Array) -> Array:
    """The values that cancel these: a factor's reciprocal, or the negative of what is added."""
    usual = unknown.effect.unchanged
    return usual**2 / values if usual else -values
