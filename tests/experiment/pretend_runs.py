"""`python pretend_runs.py SET_UP...` trains on the pretend device and on the CPU.

It prints a line of JSON for each set-up, whose overrides are joined by spaces. Then it prints a
row of each table of `make gpu-check`, with the pretend device for the GPU.
"""

import json
import signal
import sys
from contextlib import contextmanager, nullcontext, suppress
from functools import partial, wraps
from pathlib import Path
from unittest.mock import patch

import gpu_check
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from pretend_device import DEVICE, Literals, OnDevice, Operations

from copula_vae.experiment import trainer as training_module
from copula_vae.experiment.settings import compose
from copula_vae.experiment.stopping import Interrupted, StopSignals
from copula_vae.experiment.trainer import Training
from copula_vae.physics.solvers import decoder


@contextmanager
def on_the_device():
    @wraps(Trainer)
    def moved(**arguments):
        return Trainer(**arguments | {"strategy": SingleDeviceStrategy(DEVICE)})

    with (
        patch.object(training_module, "Trainer", moved),
        patch.object(decoder, "has_values", lambda _: True),  # as a CUDA tensor has
        patch.object(CPUAccelerator, "setup_device"),
        patch("torch.serialization.location_tag", lambda _: "cuda:0"),  # in a checkpoint
        Literals(),
        Operations() as operations,
    ):
        yield operations


class StopAfterAnEpoch(Callback):
    """Counts from the end of the first step to that of the second, which takes in its batch."""

    def __init__(self, operations):
        self.operations, self.step = operations, {}

    def on_train_batch_end(self, trainer, module, outputs, *_):
        assert isinstance(outputs["loss"], OnDevice)
        if trainer.global_step == 2:
            self.step = {"operations": self.operations.count, "reads": dict(self.operations.reads)}
            signal.raise_signal(signal.SIGINT)
        self.operations.count = 0
        self.operations.reads.clear()


def compare(overrides, checkpoints):
    """The first epoch is on the device, and the CPU goes on from its checkpoint."""
    settings = compose(overrides)
    alone, first = Training(settings), Training(settings, checkpoints)
    alone.run()
    with on_the_device() as operations, suppress(Interrupted), StopSignals() as signals:
        first.run([watch := StopAfterAnEpoch(operations)], signals)
    resumed = Training(settings, checkpoints)
    resumed.run()
    runs = {"cpu": alone, "device": first, "resumed": resumed}
    return watch.step | {name: training.history.rows for name, training in runs.items()}


def run_gpu_check():
    for name in ("loss", "milliseconds_per_step"):
        setattr(gpu_check, name, partial(with_pretend_gpu, getattr(gpu_check, name)))
    gpu_check.STEPS_PER_EPOCH = 1
    gpu_check.compare_losses(["objective=elbo data.gaps=true"])
    gpu_check.compare_speeds(["objective=elbo"], [16])


def with_pretend_gpu(measure, set_up, accelerator, *more):
    with on_the_device() if accelerator == "cuda" else nullcontext():
        return measure(set_up, "cpu", *more)


if __name__ == "__main__":
    for number, set_up in enumerate(sys.argv[1:]):
        print(json.dumps(compare(set_up.split(), Path(str(number), "checkpoints"))))
    run_gpu_check()
