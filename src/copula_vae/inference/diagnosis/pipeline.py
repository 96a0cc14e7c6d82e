"""The steps of a diagnosis, in order."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from copula_vae.errors import InputError
from copula_vae.inference.diagnosis.averaged import AveragedInference
from copula_vae.inference.diagnosis.exact import ExactInference
from copula_vae.inference.diagnosis.inference import Inference
from copula_vae.inference.diagnosis.levels import Levels
from copula_vae.inference.diagnosis.monitoring import monitor, p_frequencies_differ
from copula_vae.inference.diagnosis.preparation import Prepared, name_of, prepare
from copula_vae.inference.diagnosis.result import Changes, Diagnosis
from copula_vae.inference.diagnosis.store import with_store
from copula_vae.inference.diagnosis.summary import DESCRIBED, Summary, check_threshold
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import sort_clusters
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.observation.tracking import tracked
from copula_vae.vae.encoder import Encoder
from copula_vae.version import __version__

MIN_ESS, MAX_ESS = 50, 100_000


@dataclass(frozen=True)
class Options:
    threshold: float
    refine: bool
    pool: bool
    ess: int
    seed: int
    cache: Path | None = None

    def __post_init__(self) -> None:
        if not MIN_ESS <= self.ess <= MAX_ESS:
            raise InputError(f"The ESS target is {self.ess}. Choose {MIN_ESS} to {MAX_ESS:,}.")
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Choose 0 or more.")


def run_diagnosis(
    encoder: Encoder | None,
    bridge: Bridge,
    model_name: str,
    measurements: Measurements,
    baseline: Measurements | None,
    options: Options,
    progress: Callable[[], object] | None,
    trained_on: Bridge | None = None,
) -> Diagnosis:
    """Prepare the measurements, draw from each one's posterior, and sum up and judge the draws.

    `trained_on` is the bridge that the encoder knows, unless that is as this baseline shows it.
    """
    check_threshold(bridge, options.threshold)
    if all(each.has_shapes for each in (measurements, baseline or measurements)):
        bridge = tracked(bridge)
    prepared = prepare(bridge, measurements, baseline, options.pool)
    inference = inference_of(prepared, trained_on or prepared.bridge, encoder)
    rng = np.random.default_rng(options.seed)
    levels = None if options.pool else Levels(prepared)
    monitoring = monitor(prepared, bridge, options.ess, options.seed, levels)
    summary, rows = Summary(prepared, options.threshold), range(len(prepared.labels))

    def new_rows() -> Generator[int, None, None]:
        missing = [row for row in rows if row not in summary.answers]
        ess, kept = options.ess if options.refine else None, summary.samples.shape[1]
        posteriors = inference.posteriors(ess, rng, missing, kept)
        for row, posterior in zip(missing, posteriors, strict=True):
            summary.add(row, posterior, rng)
            yield row

    done = new_rows()
    if options.cache:
        done = with_store(done, summary, options.cache, encoder, replace(options, cache=None))
    with closing(done):
        for _ in done:
            if progress:
                progress()
    answers = (summary.answers[row] for row in rows)
    methods, reached, p_values, best, statuses, messages, p_changed = zip(*answers, strict=True)

    bridge, statistics, measured = summary.bridge, summary.statistics, prepared.observation
    groups, fitted = SensorGroups(bridge), inference.fitted(np.array(best))
    shapes = fitted.shapes / groups.peak(fitted.shapes)
    zones, others = slice(bridge.n_zones), slice(bridge.n_zones, None)
    as_built = prepared.baseline and prepared.baseline.as_built
    return Diagnosis(
        bridge=bridge,
        labels=tuple(prepared.labels),
        timestamps=prepared.timestamps,
        temperatures=prepared.temperatures,
        threshold=options.threshold,
        **{name: statistics[name][:, zones].copy() for name in DESCRIBED},
        p_damaged=statistics["p_changed"][:, zones].copy(),
        p_stiffer=statistics["p_high"][:, zones].copy(),
        samples=summary.samples[..., zones],
        method=methods,
        ess=np.array(reached),
        fit_p_value=np.array(p_values),
        status=statuses,
        messages=messages,
        measured_frequencies=sort_clusters(measured.frequencies, prepared.cases.joined).numpy(),
        measured_shapes=groups.overlay(measured.shapes, shapes).numpy(),
        fitted_frequencies=fitted.frequencies.numpy(),
        fitted_shapes=shapes.numpy(),
        notes=(*prepared.notes, *filter(None, [prepared.cases.with_spares().bridge.solver_note])),
        rejected=prepared.rejected,
        settings=_settings(model_name, measurements, baseline, options),
        changes=Changes(
            bridge.unknowns[others],
            **{name: statistics[name][:, others].copy() for name in DESCRIBED},
            p_changed=statistics["p_changed"][:, others].copy(),
            samples=summary.samples[..., others],
        ),
        p_changed=np.maximum(p_changed, p_frequencies_differ(prepared, monitoring)),
        at_bound=summary.at_bound(),
        has_baseline=baseline is not None,
        as_built=as_built.differences if as_built else (),
        monitoring=monitoring,
        vetted=None,
        levels=levels,
        swaps=prepared.wiring.swaps(bridge),
    )


def inference_of(prepared: Prepared, trained: Bridge, encoder: Encoder | None) -> Inference:
    return (AveragedInference if prepared.table else ExactInference)(prepared, trained, encoder)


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
