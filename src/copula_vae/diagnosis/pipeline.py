"""The steps of a diagnosis, in order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.diagnosis.fit_check import POOR_FIT, explain_misfit, fit_p_value
from copula_vae.diagnosis.preparation import name_of, prepare
from copula_vae.diagnosis.result import Changes, Diagnosis, Status
from copula_vae.errors import InputError
from copula_vae.observation.measurements import Measurements
from copula_vae.observation.noise import SensorGroups
from copula_vae.posterior.encoder import Encoder
from copula_vae.sampling import refinement
from copula_vae.sampling.target import Draws, Target, moments, resample
from copula_vae.version import __version__

QUANTILES = {"q025": 0.025, "q50": 0.5, "q975": 0.975}
NETWORK_DRAWS = 4000
MAX_KEPT_DRAWS, MAX_KEPT_VALUES = 2000, 25_000_000  # for each measurement, and 100 MB in all
MIN_ESS, MAX_ESS = 50, 100_000


@dataclass(frozen=True)
class Options:
    threshold: float
    refine: bool
    pool: bool
    ess: int
    seed: int

    def __post_init__(self) -> None:
        if not MIN_ESS <= self.ess <= MAX_ESS:
            raise InputError(f"The ESS target is {self.ess}. Choose {MIN_ESS} to {MAX_ESS:,}.")
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Choose 0 or more.")


def diagnose(
    encoder: Encoder,
    bridge: Bridge,
    model_name: str,
    measurements: Measurements,
    baseline: Measurements | None,
    options: Options,
    progress: Callable[[], object] | None,
) -> Diagnosis:
    if not bridge.prior.lower < options.threshold <= 1:
        raise InputError(
            f"The threshold is {options.threshold:g}, but must be above the prior's lower bound of "
            f"{bridge.prior.lower:g}, and at most 1. For a loss of 10%, give 0.9."
        )
    prepared = prepare(bridge, measurements, baseline, options.pool)
    target = Target(bridge, prepared.observation)
    rng = np.random.default_rng(options.seed)

    n, zones, others = len(prepared.labels), slice(bridge.n_zones), slice(bridge.n_zones, None)
    summary = {
        name: np.empty((n, len(bridge.unknowns)))
        for name in ("mean", "sd", *QUANTILES, "p_damaged")
    }
    kept = max(1, min(MAX_KEPT_DRAWS, MAX_KEPT_VALUES // (n * len(bridge.unknowns))))
    samples = np.empty((n, kept, len(bridge.unknowns)), dtype=np.float32)
    best, ess, p_values = np.empty((n, len(bridge.unknowns))), np.empty(n), np.empty(n)
    methods, statuses, messages = [], [], []
    for i, (z, weights, draws) in enumerate(_posteriors(encoder, target, options, rng)):
        for name, values in _summarise(z, weights, options.threshold).items():
            summary[name][i] = values
        samples[i] = z[resample(weights, kept, rng)]
        best[i], ess[i] = draws.z[draws.log_density.argmax()], draws.ess
        p_values[i] = fit_p_value(draws, target.likelihood.degrees_of_freedom[i])
        status, message = _verdict(target, i, draws, best[i], p_values[i], options)
        methods.append(draws.method)
        statuses.append(status)
        messages.append(f"{message} {prepared.messages[i]}".strip())
        if progress:
            progress()

    groups = SensorGroups(bridge)
    fitted_frequencies, fitted_shapes = target.decoder(torch.from_numpy(best))
    fitted_shapes /= groups.peak(fitted_shapes)
    return Diagnosis(
        bridge=bridge,
        labels=tuple(prepared.labels),
        timestamps=prepared.timestamps,
        temperatures=prepared.temperatures,
        threshold=options.threshold,
        **{name: values[:, zones] for name, values in summary.items()},
        samples=samples[..., zones],
        changes=Changes(
            bridge.unknowns[others],
            *(values[:, others] for values in summary.values()),
            samples[..., others],
        ),
        p_changed=(samples[..., zones] < options.threshold).any(-1).mean(-1),
        at_bound=summary["q025"] < bridge.joint_prior.lower.numpy() + 0.01,
        has_baseline=baseline is not None,
        as_built=(),
        method=tuple(methods),
        ess=ess,
        fit_p_value=p_values,
        status=tuple(statuses),
        messages=tuple(messages),
        measured_frequencies=prepared.observation.frequencies.numpy(),
        measured_shapes=groups.overlay(prepared.observation.shapes, fitted_shapes).numpy(),
        fitted_frequencies=fitted_frequencies.numpy(),
        fitted_shapes=fitted_shapes.numpy(),
        notes=tuple(prepared.notes),
        rejected=prepared.rejected,
        settings=_settings(model_name, measurements, baseline, options),
    )


def _posteriors(
    encoder: Encoder, target: Target, options: Options, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Draws]]:
    """The answer's draws and weights, and the exact draws that the checks use."""
    if options.refine:
        for draws in refinement.refine(encoder, target, options.ess, rng):
            yield draws.z, draws.weights, draws
    else:
        for z, draws in refinement.network_alone(encoder, target, NETWORK_DRAWS, rng):
            yield z, np.full(len(z), 1 / len(z)), draws


def _summarise(z: Array, weights: Array, threshold: float) -> dict[str, Array]:
    mean, sd = moments(z, weights)
    order = np.argsort(z.T, axis=1)
    reached = weights[order].cumsum(1)
    zones = np.arange(z.shape[1])
    quantiles = {
        name: z[order[zones, (reached < level).sum(1)], zones] for name, level in QUANTILES.items()
    }
    return {
        "mean": mean,
        "sd": sd,
        **quantiles,
        "p_damaged": (weights @ (z < threshold)).clip(0, 1),
    }


def _verdict(
    target: Target, case: int, draws: Draws, best: Array, p_value: float, options: Options
) -> tuple[Status, str]:
    if not draws.reliable and not options.refine:
        return Status.UNRELIABLE, (
            "The measurement has gaps, and this network was trained without any. Leave "
            "refinement on, or train with `copula-vae fit`."
        )
    if p_value < POOR_FIT:
        residuals = target.fit(case, best[None], residuals=True).residuals[0]
        return Status.POOR_FIT, explain_misfit(target.bridge, residuals, p_value)
    if not draws.reliable:
        return Status.UNRELIABLE, (
            f"Sampling reached an effective size of {draws.ess:.0f}, short of {options.ess}, so "
            "the intervals may be off. Try fewer zones, or a lower --ess."
        )
    return Status.OK, ""


def _settings(
    model_name: str, measurements: Measurements, baseline: Measurements | None, options: Options
) -> dict[str, str]:
    return {
        "Model": model_name,
        "Measurements": name_of(measurements),
        "Baseline": f"{name_of(baseline)} (surveys: {len(baseline)})" if baseline else "none",
        "Damage threshold": f"a factor under {options.threshold:g}",
        "Refinement": f"to an effective sample size of {options.ess}" if options.refine else "off",
        "Pooled": "yes" if options.pool else "no",
        "Seed": str(options.seed),
        "Version": f"copula-vae {__version__}",
    }
