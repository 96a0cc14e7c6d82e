"""What a job shows: one progress bar, then a short table."""

import math
import time
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table

from copula_vae.experiment.callbacks import History
from copula_vae.experiment.sweep import METRICS

SECONDS_PER_LINE = 30
ANSWERS = {"": "network", "refined_": "refined (the limit)", "constant_": "constant guess"}


def say(text: str) -> None:
    print(text, flush=True)


class ProgressDisplay(Callback):
    """A bar on a terminal of its own; a line now and then in a log or beside other jobs."""

    def __init__(self, history: History, name: str, shares_terminal: bool) -> None:
        self.history, self.name, self._said = history, name, time.monotonic()
        console = Console()
        self.bar = Progress(
            "Training",
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
            "{task.description}",
            console=console,
            refresh_per_second=2,
            disable=shares_terminal or not console.is_terminal,
        )

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.total = trainer.estimated_stepping_batches
        if trainer.global_step:
            say(f"{self.name}: resuming from step {trainer.global_step}")
        self.task = self.bar.add_task("", total=self.total, completed=trainer.global_step)
        self.bar.start()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.bar.update(self.task, completed=trainer.global_step)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        last = self.history.rows[-1] if self.history.rows else {}
        loss = f"validation loss {last['val/loss']:.4g}" if "val/loss" in last else ""
        self.bar.update(self.task, description=loss)
        is_due = trainer.should_stop or time.monotonic() - self._said >= SECONDS_PER_LINE
        if self.bar.disable and is_due:
            say(f"{self.name}: step {trainer.global_step}/{self.total} {loss}")
            self._said = time.monotonic()

    def on_train_end(self, *_: Any) -> None:
        self.bar.stop()

    def on_exception(self, *_: Any) -> None:
        self.bar.stop()


def show_results(name: str, metrics: dict[str, float], cases: int, folder: Path) -> None:
    table = Table("simulated test set", box=None, pad_edge=False)
    for heading in METRICS.values():
        table.add_column(heading, justify="right")
    for prefix, answer in ANSWERS.items():
        if f"{prefix}mse" in metrics:
            scores = (metrics.get(prefix + key) for key in METRICS)
            table.add_row(answer, *("" if s is None else f"{s:#.3g}" for s in scores))
    lines = [
        f"{metrics['parameters']:,} parameters, {metrics['steps']:,} steps in "
        f"{metrics['train_seconds']:.0f} s"
    ]
    if metrics.get("refined_cases", cases) < cases:
        lines.append(f"The refined row covers {metrics['refined_cases']:,} of {cases:,} scenarios")
    if "surrogate_parameters" in metrics:
        lines.append(
            f"Surrogate: {metrics['surrogate_parameters']:,} parameters, frequency error "
            f"{metrics['surrogate_frequency_error']:.3%}, MAC {metrics['surrogate_mac']:.5f}"
        )
    if "agreement" in metrics:
        lines += _against_sampling(metrics)
    console = Console()
    with console.capture() as drawn:
        console.print(table)
    # One write, so that jobs side by side do not mix their lines.
    say("\n".join(["", name, drawn.get().rstrip("\n"), *lines, f"Results are in {folder}", ""]))


def _against_sampling(metrics: dict[str, float]) -> list[str]:
    sampling, refined, alone = (
        f"{1000 * metrics[f'{way}_seconds_per_case']:,.0f} ms"
        for way in ("sampling", "refined", "network")
    )
    count = metrics["repaid_after"]
    return [
        f"On {metrics['compared_cases']} fresh simulated surveys, it names the same zones and "
        f"supports as exact sampling in {metrics['refined_agreement']:.0%}, and with --no-refine "
        f"in {metrics['agreement']:.0%}",
        f"Drawing an answer takes {refined}, or {alone} with --no-refine, against {sampling} with "
        "no model",
        f"It repays its training after about {float(f'{count:.2g}'):,.0f} surveys"
        if math.isfinite(count)
        else "It saves no time with refinement, so it never repays its training",
    ]
