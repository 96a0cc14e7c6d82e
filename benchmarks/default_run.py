"""The default run against its own training, and training beside busy processes."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Setup, table, timed

from copula_vae.process import COUNT_SETTINGS, WAIT_SETTINGS

TRAINING_ALONE = (
    "data.test=2",
    "evaluation.refine=false",
    "figures.enabled=false",
    "wandb.mode=disabled",
)
BUSY_STEPS = 600  # of the default's 2,000: every step does the same work


def run(setup: Setup) -> Iterator[str]:
    short = ["trainer.max_steps=20", "data.test=20"]
    train(short)  # fills the caches of the disk and the compiler
    whole, training = train(setup.size([], short))
    yield table(
        ("default run, s", "its training, s", "ratio"), [(whole, training, whole / training)]
    )

    overrides = [f"trainer.max_steps={setup.size(BUSY_STEPS, 20)}", *TRAINING_ALONE]
    busy = cores() - 1
    with busy_processes(busy):
        alone = train(overrides, OMP_NUM_THREADS="1")[1]
        default = train(overrides)[1]
    header = ("busy cores", "training with `OMP_NUM_THREADS=1`, s", "by default, s", "ratio")
    yield table(header, [(f"{busy} of {cores()}", alone, default, default / alone)])


def train(overrides: Sequence[str], **settings: str) -> tuple[float, float]:
    """The seconds of the whole command and of its training, for a user who has set nothing."""
    unset = (*COUNT_SETTINGS, *WAIT_SETTINGS)
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"WANDB_MODE": "offline"} | settings
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "copula_vae.train", "hydra.run.dir=run", *overrides]
        environment["WANDB_DATA_DIR"] = folder
        _, seconds = timed(lambda: subprocess.check_output(command, cwd=folder, env=environment))
        metrics = json.loads(Path(folder, "run", "metrics.json").read_text(encoding="utf-8"))
    return seconds, metrics["train_seconds"]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def busy_processes(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            stack.callback(process.kill)
        yield
