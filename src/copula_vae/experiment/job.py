"""One job from start to end: claim its folder, train, evaluate, draw and report."""

import json
import math
import os
import time
from contextlib import suppress
from pathlib import Path

from lightning.pytorch import Callback

from copula_vae.errors import InputError
from copula_vae.experiment.console import ProgressDisplay, say, show_results
from copula_vae.experiment.device import choose_device
from copula_vae.experiment.evaluation.payback import compare_with_sampling
from copula_vae.experiment.evaluation.test_set import Evaluation, evaluate
from copula_vae.experiment.folder import RunFolder, git_commit
from copula_vae.experiment.settings import Settings
from copula_vae.experiment.stopping import Interrupted, StopSignals, TrainingError
from copula_vae.experiment.tracking.files import share_link
from copula_vae.experiment.tracking.tracker import LogLosses, Tracker
from copula_vae.experiment.trainer import Training
from copula_vae.files import write_text
from copula_vae.model import Model
from copula_vae.process import at_most_threads
from copula_vae.vae.decoders import SurrogateDecoder, score_surrogate


def run_job(
    settings: Settings,
    path: Path,
    name: str = "default",
    group: str | None = None,
    shares_terminal: bool = False,
) -> None:
    """Bring the run in `path` to its end, from wherever an earlier attempt left it."""
    device = choose_device(settings)
    folder = RunFolder(path, settings.config, device.record | {"commit": git_commit()})
    tracker = Tracker(settings, path, device)
    if settings["trainer.devices"] > 1 and int(os.environ.get("LOCAL_RANK", 0)) > 0:
        # Rank 0 writes and reports. Lightning would kill it if another rank left with an error.
        with suppress(Interrupted, TrainingError), StopSignals() as signals:
            Training(settings, folder.checkpoints).run([], signals, [tracker])
        return

    with StopSignals() as signals, folder.claimed():
        if folder.is_finished():
            say(f"{name}: already finished in {path}")
            return
        if settings["reuse"] and (twin := folder.copy_twin(Path(settings["reuse"]))):
            share_link(twin, path)
            say(f"{name}: copied from {twin}, which has the same settings")
            return
        folder.mark("running")
        status, message = "finished", None
        try:
            tracker.start(name, group)
            say(f"{name}: training on {device}")
            _complete(settings, folder, tracker, signals, name, shares_terminal)
            tracker.await_uploads()
        except Interrupted:
            status = "interrupted"
            say(f"{name}: interrupted. Run it again in {path} to resume.")
            raise
        except BaseException as error:
            explained = isinstance(error, InputError | TrainingError)
            status, message = "failed", str(error) if explained else repr(error)
            say(f"{name}: failed. See {path / 'run.json'}")
            raise
        finally:
            signals.defer()
            # W&B first: a job that is killed while it uploads is then not yet finished.
            tracker.finish(status, message)
            folder.mark(status, message)
        signals.stop_deferring()


def _complete(
    settings: Settings,
    folder: RunFolder,
    tracker: Tracker,
    signals: StopSignals,
    name: str,
    shares_terminal: bool,
) -> None:
    surrogate = ", then training the surrogate" if "surrogate.steps" in settings.values else ""
    if settings.bridge.solver_note:
        say(f"{name}: {settings.bridge.solver_note}")
    say(f"{name}: simulating {settings['data.train']:,} scenarios{surrogate}")
    began = time.perf_counter()
    training = Training(settings, folder.checkpoints)
    setting_up = time.perf_counter() - began
    observers: list[Callback] = [LogLosses(tracker, training.history)]
    if settings["trainer.enable_progress_bar"]:
        observers.append(ProgressDisplay(training.history, name, shares_terminal))
    with at_most_threads(training.useful_threads):
        model = training.run(observers, signals, [tracker])
    training.data.release()
    model.save(folder.path / "model.pt")
    training.history.write(folder.path / "history.csv")
    tracker.log_history(training.history.rows)

    say(f"{name}: evaluating on {settings['data.test']:,} test scenarios")
    evaluation, metrics = _evaluate(settings, training, model, setting_up)
    evaluation.save(folder.path / "evaluation.npz")
    as_json = {key: value if math.isfinite(value) else None for key, value in metrics.items()}
    write_text(folder.path / "metrics.json", json.dumps(as_json, indent=2) + "\n")

    if settings["figures.enabled"]:
        _draw(settings, folder.path)
    tracker.log_results(metrics, evaluation)
    show_results(name, metrics, settings["data.test"], folder.path)


def _evaluate(
    settings: Settings, training: Training, model: Model, setting_up: float
) -> tuple[Evaluation, dict[str, float]]:
    """`setting_up` is the seconds that came before the training."""
    began, site = time.perf_counter(), training.site
    training.data.setup("test")
    test, last = training.data.test, training.history.rows[-1]
    evaluation = evaluate(
        model,
        test.observation,
        test.z,
        refine=settings["evaluation.refine"] and not site,  # a site is compared below
        seed=settings["seed"],
        solver=settings["solver"],
        # A barely trained network is a poor proposal, and each of its cases is slow to refine.
        max_refined=int(last["step"]),
    )
    metrics = evaluation.metrics | {
        "parameters": sum(p.numel() for p in model.encoder.parameters()),
        "steps": last["step"],
        "epochs": last["epoch"],
        "validation_loss": last.get("val/loss", math.nan),
        "train_seconds": training.history.seconds,
    }
    if site and settings["evaluation.refine"]:
        metrics |= compare_with_sampling(
            model.encoder,
            site,
            test.observation.select(slice(int(last["step"]))),
            setting_up + training.history.seconds + time.perf_counter() - began,
            settings["seed"],
        )
    if isinstance(decoder := getattr(training.module.objective, "decoder", None), SurrogateDecoder):
        metrics |= score_surrogate(decoder, settings.bridge, test.z)
        metrics["total_parameters"] = metrics["parameters"] + metrics["surrogate_parameters"]
    return evaluation, metrics


def _draw(settings: Settings, path: Path) -> None:
    from copula_vae.experiment.figures.run import make_run_figures  # seaborn is slow to load

    options = ("scenarios", "reference_points", "formats")
    used = [option for option in options if f"figures.{option}" in settings.values]
    make_run_figures(path, **{option: settings[f"figures.{option}"] for option in used})
