"""`make gpu-check`: training on a GPU against the CPU, in its losses and its speed.

Exit status: 0 if they agree or there is no GPU, 1 if they differ, 2 if the GPU cannot be used.
"""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from harness import table
from lightning.pytorch import Callback
from torch.overrides import TorchFunctionMode

from copula_vae.errors import InputError
from copula_vae.experiment.device import choose_device, cuda_fault
from copula_vae.experiment.groups import CONF
from copula_vae.experiment.settings import compose
from copula_vae.experiment.trainer import Training
from copula_vae.process import at_most_threads

ROOT = Path(__file__).parents[1]
POSTERIORS = sorted(path.stem for path in CONF.glob("posterior/*.yaml"))
TWO_SPAN, DECK = "bridge_file=two_span.yaml", "bridge_file=deck.yaml"  # in examples/
COMPARED = [
    *(f"objective=elbo posterior={q}" for q in POSTERIORS if q != "copula_mixture"),
    *(f"objective=calibrated posterior={q}" for q in POSTERIORS),
    "objective=wake",
    "objective=calibrated encoder=scalable",
    *(
        f"{job} {file}"
        for file in (TWO_SPAN, DECK)
        for job in ("objective=elbo", "experiment=field")
    ),
]
TIMED = ["objective=elbo", "objective=calibrated", f"experiment=field {DECK}"]
BATCH_SIZES = (128, 512, 2048, 8192)
TOLERANCE = 1e-4  # the network is in float32
# Adam and SOAP turn the rounding of a near-zero gradient into a whole step, and this does not.
DESCENT = "optimizer._target_=torch.optim.SGD optimizer.lr=0.01 trainer.gradient_clip_val=5"
STEPS_PER_EPOCH = 10  # when timed


class SameDraws(TorchFunctionMode):
    """Draws every random number on the CPU, since a GPU's generator gives others."""

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if function in (torch.rand_like, torch.randn_like, torch._standard_gamma):
            return function(args[0].cpu(), **kwargs).to(args[0].device)
        if function in (torch.rand, torch.randn) and kwargs.get("device"):
            return function(*args, **kwargs | {"device": "cpu"}).to(kwargs["device"])
        return function(*args, **kwargs)


class EpochEnds(Callback):
    """Their times. The GPU's work is done by then, since the epoch's losses have been read."""

    def __init__(self) -> None:
        self.times: list[float] = []

    def on_train_epoch_end(self, *_: Any) -> None:
        self.times.append(time.perf_counter())


def training(set_up: str, accelerator: str, batch_size: int, steps: int, epochs: int) -> Training:
    """A run of `epochs` with `steps` in each, which is validated at its end alone."""
    chosen, _, file = set_up.partition(" bridge_file=")
    overrides = [
        *chosen.split(),
        f"trainer.accelerator={accelerator}",
        f"trainer.max_steps={steps * epochs}",
        f"trainer.check_val_every_n_epoch={epochs}",
        f"data.train={steps * batch_size}",
        f"data.batch_size={batch_size}",
        "data.validation=128",
    ]
    return Training(compose(overrides, ROOT / "examples" / file if file else None))


def loss(set_up: str, accelerator: str) -> float:
    """The validation loss after four steps."""
    with SameDraws():
        run = training(f"{DESCENT} {set_up}", accelerator, batch_size=128, steps=2, epochs=2)
        run.run()
    return run.history.rows[-1]["val/loss"]


def milliseconds_per_step(set_up: str, accelerator: str, batch_size: int) -> float:
    """In the quicker of two epochs, which leaves out the first's start and the last's end."""
    run, ends = training(set_up, accelerator, batch_size, STEPS_PER_EPOCH, epochs=4), EpochEnds()
    with at_most_threads(run.useful_threads):
        run.run([ends])
    first, second, third, _ = ends.times
    return 1000 * min(second - first, third - second) / STEPS_PER_EPOCH


def compare_losses(set_ups: Sequence[str]) -> bool:
    rows = []
    for set_up in set_ups:
        cpu, gpu = (loss(set_up, accelerator) for accelerator in ("cpu", "cuda"))
        agree = math.isclose(cpu, gpu, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
        rows.append((set_up, f"{cpu:.6f}", f"{gpu:.6f}", "yes" if agree else "NO"))
    print(table(("set-up", "CPU loss", "GPU loss", "the same"), rows), end="\n\n", flush=True)
    return all(row[-1] == "yes" for row in rows)


def compare_speeds(set_ups: Sequence[str], batch_sizes: Sequence[int]) -> None:
    rows = []
    for set_up in set_ups:
        for size in batch_sizes:
            cpu, gpu = (milliseconds_per_step(set_up, name, size) for name in ("cpu", "cuda"))
            rows.append((set_up, size, cpu, gpu, cpu / gpu))
    header = "set-up", "batch size", "CPU, ms a step", "GPU, ms a step", "speed-up"
    print(table(header, rows), end="\n\n", flush=True)


def main() -> int:
    try:
        device = choose_device(compose())
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    if device.kind == "cpu":
        print(f"No GPU can be used here, so nothing was compared: {cuda_fault()}")
        return 2 if device.fault else 0
    threads = torch.get_num_threads()
    print(
        f"{device} against up to {threads} CPU threads, PyTorch {torch.__version__}\n", flush=True
    )
    agree = compare_losses(COMPARED)
    compare_speeds(TIMED, BATCH_SIZES)
    tests = subprocess.run([sys.executable, "-m", "pytest", "-q", "-k", "cuda"], cwd=ROOT)
    return 0 if agree and tests.returncode == 0 else 1


if __name__ == "__main__":
    raise SystemExit(main())
