"""What the benchmarks share: their settings, a stopwatch and a table."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

COMMAND = (sys.executable, "-m", "copula_vae.cli")  # copula-vae, of this environment
TURN = 0.15  # seconds


@dataclass(frozen=True)
class Setup:
    out: Path
    threads: int
    quick: bool
    against: Path | None = None  # another checkout, for commands that are timed side by side

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    @property
    def model_file(self) -> Path:
        return self.out / "model.pt"

    @property
    def calibrated(self) -> list[str]:
        """The overrides of the model that the benchmarks share, on the paper's beam."""
        return ["objective=calibrated", *self.size([], ["trainer.max_steps=200"])]

    def trained_model(self) -> Path:
        """That model's file. It is trained now unless an earlier benchmark of this run did so."""
        if not self.model_file.exists():
            from copula_vae.experiment.settings import compose
            from copula_vae.experiment.trainer import train_model

            train_model(compose(self.calibrated)).save(self.model_file)
        return self.model_file


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the seconds of wall time that it took."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def run_command(
    *arguments: str | Path, checkout: Path | None = None, unset: Sequence[str] = ()
) -> tuple[float, float]:
    """The seconds and the peak megabytes of one `copula-vae` command, of any `checkout`."""
    command = [*COMMAND, *arguments]
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"PYTHONPATH": str(checkout / "src")} if checkout else {}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment) as process:
        (_, status, usage), seconds = timed(lambda: os.wait4(process.pid, 0))
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def best_times(works: Sequence[Callable[[], object]], seconds: float) -> list[float]:
    """Each work's least time, over at least three rounds that fill `seconds`.

    They take turns, so that a machine whose speed drifts treats them alike. In its turn, a quick
    work is repeated, which lets the threads of the one before it fall asleep.
    """
    best, rounds, start = [math.inf] * len(works), 0, time.perf_counter()
    while rounds < 3 or time.perf_counter() - start < seconds:
        rounds += 1
        for i, work in enumerate(works):
            end = time.perf_counter() + TURN
            while time.perf_counter() < end:
                best[i] = min(best[i], timed(work)[1])
    return best


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown, with floats at three significant figures."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)
