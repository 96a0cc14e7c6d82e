"""One job from start to end: claim its folder, train, evaluate, draw and report."""

import math
import os
import time
from contextlib import suppress
from pathlib import Path

from copula_vae.errors import InputError, TrainingError
from copula_vae.experiment.console import ProgressDisplay, say, show_results
from copula_vae.experiment.device import choose_device
from copula_vae.experiment.evaluation.payback import compare_with_sampling
from copula_vae.experiment.evaluation.test_set import Evaluation, evaluate
from copula_vae.experiment.folder import RunFolder, git_commit, write_metrics
from copula_vae.experiment.settings import Settings
from copula_vae.experiment.stopping import Interrupted, StopSignals
from copula_vae.experiment.tracking.links import read_link, write_link
from copula_vae.experiment.tracking.tracker import Tracker
from copula_vae.experiment.trainer import Training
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
    device, tracker = choose_device(settings), Tracker(path)
    if settings["trainer.devices"] > 1 and int(os.environ.get("LOCAL_RANK", 0)) > 0:
        # Rank 0 writes and reports. Lightning would kill it if another rank left with an error.
        with suppress(Interrupted, TrainingError), StopSignals() as signals:
            Training(settings, path / "checkpoints").run([], signals, [tracker])
        return

    folder = RunFolder(path, settings.config, device.record | {"commit": git_commit()})
    with StopSignals() as signals, folder.claimed():
        if folder.is_finished_in(path):
            return say(f"{name}: already finished in {path}")
        if settings["reuse"] and (twin := folder.copy_twin(Path(settings["reuse"]))):
            if link := read_link(twin):  # that run shows this job too, but in another sweep's group
                write_link(path, link._replace(group=None))
            return say(f"{name}: copied from {twin}, which has the same settings")
        folder.mark("running")
        status, message = "finished", None
        try:
            tracker.start(settings, name, group, device)
            say(f"{name}: training on {device}")
            _complete(settings, path, tracker, signals, name, shares_terminal)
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
    path: Path,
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
    training = Training(settings, path / "checkpoints")
    setting_up, tracker.history = time.perf_counter() - began, training.history
    shown = settings["trainer.enable_progress_bar"]
    observers = [ProgressDisplay(training.history, name, shares_terminal)] if shown else []
    with at_most_threads(training.useful_threads):
        model = training.run(observers, signals, [tracker])
    training.data.release()
    model.save(path / "model.pt")
    training.history.write(path / "history.csv")

    say(f"{name}: evaluating on {settings['data.test']:,} test scenarios")
    evaluation, metrics = _evaluate(training, model, setting_up)
    evaluation.save(path / "evaluation.npz")
    write_metrics(path, metrics)
    if settings["figures.enabled"]:
        from copula_vae.experiment.figures.run import make_run_figures  # seaborn is slow to load

        points = settings.values.get("figures.reference_points", 4096)  # unused with no scenarios
        make_run_figures(path, settings["figures.scenarios"], points, settings["figures.formats"])
    tracker.log_results(metrics, evaluation.table)
    show_results(name, metrics, settings["data.test"], path)


def _evaluate(
    training: Training, model: Model, setting_up: float
) -> tuple[Evaluation, dict[str, float]]:
    """`setting_up` is the seconds that came before the training."""
    began, settings, site = time.perf_counter(), training.settings, training.site
    training.data.setup("test")
    test, last = training.data.test, training.history.rows[-1]
    # A barely trained network is a poor proposal, and each of its cases is slow to refine.
    most, seed, refine = int(last["step"]), settings["seed"], settings["evaluation.refine"]
    evaluation = evaluate(
        model, test.observation, test.z, refine and not site, seed, settings["solver"], most
    )
    metrics = evaluation.metrics | {
        "parameters": training.parameters,
        "steps": last["step"],
        "epochs": last["epoch"],
        "validation_loss": last.get("val/loss", math.nan),
        "train_seconds": training.history.seconds,
    }
    if site and refine:
        seconds = setting_up + training.history.seconds + time.perf_counter() - began
        surveys = test.observation.select(slice(most))
        metrics |= compare_with_sampling(model.encoder, site, surveys, seconds, seed)
    if isinstance(decoder := getattr(training.module.objective, "decoder", None), SurrogateDecoder):
        metrics |= score_surrogate(decoder, model.encoder.bridge, test.z)
        metrics["total_parameters"] = metrics["parameters"] + metrics["surrogate_parameters"]
    return evaluation, metrics
