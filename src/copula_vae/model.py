"""Diagnosing, with a trained model or with none."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from copula_vae.formats.logbook import read_logbook
from copula_vae.formats.model_file import read_model, write_model
from copula_vae.formats.stored_baseline import digest_of
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.inference.quality.logbook import Logbook
from copula_vae.inference.quality.vetting import vet
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.vae.encoder import Encoder

Surveys = Measurements | str | PathLike[str] | Iterable[str | PathLike[str]]
OTHER_BASELINE = (
    "This baseline is not the one that the model was trained on. It is used in that one's place, "
    "and every answer is checked against it. If many need SMC or are unreliable, run `copula-vae "
    "fit` again with this baseline."
)
NO_SHAPES = "The network knows this bridge's modes by their shapes. With none, it was not used."


class Model:
    """An encoder and the `bridge` that it was trained for. `load` opens one; `fit` makes one."""

    def __init__(
        self,
        bridge: Bridge,
        encoder: Encoder,
        training: dict[str, Any],
        baseline: Measurements | None = None,
    ) -> None:
        self.bridge, self.encoder, self.training = bridge, encoder.cpu().eval(), training
        self.baseline = baseline  # the healthy surveys that it was trained on, if any
        self.source: str | None = None  # the file that it came from

    @cached_property
    def trained_on(self) -> Bridge:
        """The bridge as its baseline shows it, or else as drawn."""
        from copula_vae.inference.diagnosis.baseline import Baseline  # Numba is slow to import

        drawn = self.encoder.bridge
        return drawn if self.baseline is None else Baseline(drawn, self.baseline).bridge

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, with its bridge, to the file `path`."""
        write_model(Path(path), self.bridge, self.encoder, self.training, self.baseline)

    def diagnose(
        self,
        measurements: Surveys,
        *,
        baseline: Surveys | None = None,
        logbook: Logbook | str | PathLike[str] | None = None,
        threshold: float = 0.9,
        refine: bool = True,
        pool: bool = False,
        ess: int = 1000,
        seed: int = 0,
        progress: Callable[[], object] | None = None,
        cache: str | PathLike[str] | None = None,
    ) -> Diagnosis:
        """Like the function `diagnose`, with the network to guide the sampling.

        Args:
            measurements: What `read_measurements` gave, or the files to read.
            baseline: Surveys of the healthy bridge, likewise. By default, those that it keeps.
            logbook: An engineer's logbook, or its file.
            threshold: The factor under which a zone counts as damaged.
            refine: Whether to correct the network's answer through the exact physics.
            pool: Whether to join the measurements, as repeats of one state.
            ess: The effective sample size to reach.
            seed: The same seed and data give the same result.
            progress: Called after each measurement.
            cache: A file that keeps answers, so that the next call does only what is new.
        """
        options = threshold, refine, pool, ess, seed, Path(cache) if cache else None
        return _run(self, self.bridge, measurements, baseline, logbook, options, progress)

    def _describe(self) -> str:
        method = (
            f"{self.encoder.settings.posterior} posterior, {self.training['objective']} objective"
        )
        return f"{self.source} ({method})" if self.source else method


def load(path: str | PathLike[str]) -> Model:
    """Open the `model.pt` at `path`, or the one in that run's folder."""
    file = Path(path) / "model.pt" if Path(path).is_dir() else Path(path)
    model = Model(*read_model(file))
    model.source = str(Path(*file.parts[-2:]))
    return model


def diagnose(
    bridge: Bridge | str | PathLike[str],
    measurements: Surveys,
    *,
    baseline: Surveys | None = None,
    logbook: Logbook | str | PathLike[str] | None = None,
    threshold: float = 0.9,
    pool: bool = False,
    ess: int = 1000,
    seed: int = 0,
    progress: Callable[[], object] | None = None,
    cache: str | PathLike[str] | None = None,
) -> Diagnosis:
    """What has changed in a bridge, for each measurement, by sampling alone.

    Args:
        bridge: A bridge, or its file.
        measurements: What `read_measurements` gave, or the files to read.
        baseline: Surveys of the healthy bridge, likewise. Changes are then changes from it.
        logbook: An engineer's logbook, or its file.
        threshold: The factor under which a zone counts as damaged.
        pool: Whether to join the measurements, as repeats of one state.
        ess: The effective sample size to reach.
        seed: The same seed and data give the same result.
        progress: Called after each measurement.
        cache: A file that keeps answers, so that the next call does only what is new. Of the
            answers that it gives back, only the latest 20 have `samples`; the others' are NaN.
    """
    if not isinstance(bridge, Bridge):
        bridge = Bridge.from_file(bridge)
    options = threshold, True, pool, ess, seed, Path(cache) if cache else None
    return _run(None, bridge, measurements, baseline, logbook, options, progress)


def _run(
    model: Model | None,
    bridge: Bridge,
    measurements: Surveys,
    baseline: Surveys | None,
    logbook: Logbook | str | PathLike[str] | None,
    options: tuple[float, bool, bool, int, int, Path | None],
    progress: Callable[[], object] | None,
) -> Diagnosis:
    from copula_vae.inference.diagnosis.pipeline import (  # Numba is slow to import
        Options,
        run_diagnosis,
    )

    surveys = read_surveys(measurements, bridge)
    stored = model.baseline if model else None
    healthy = stored if baseline is None else read_surveys(baseline, bridge)
    is_other = bool(stored and healthy and digest_of(healthy) != digest_of(stored))
    if not isinstance(logbook, Logbook):
        logbook = Logbook() if logbook is None else read_logbook(logbook, bridge)
    vetted = vet(bridge, surveys, healthy, logbook)
    notes, chosen = [OTHER_BASELINE] * is_other, Options(*options)
    has_shapes = vetted.surveys.has_shapes and (vetted.baseline or vetted.surveys).has_shapes
    if model and model.encoder.bridge.is_tracked and not has_shapes:
        model, notes, chosen = None, [NO_SHAPES], replace(chosen, refine=True)
    diagnosis = run_diagnosis(
        model.encoder if model else None,
        bridge,
        model._describe() if model else "none: sampling alone",
        vetted.surveys,
        vetted.baseline,
        chosen,
        progress,
        model.trained_on if model and (is_other or not stored) else None,
    )
    return replace(diagnosis, notes=(*notes, *diagnosis.notes), vetted=vetted)


def read_surveys(surveys: Surveys, bridge: Bridge) -> Measurements:
    """Those given, or those in the files given."""
    if isinstance(surveys, Measurements):
        return surveys
    from copula_vae.formats.read import read_measurements

    return read_measurements(surveys, bridge)
