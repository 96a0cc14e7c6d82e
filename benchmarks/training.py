"""Training against sbi's neural posterior estimation."""

import io
import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir, redirect_stdout
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import torch
from harness import Setup, table, timed
from lightning.pytorch import Callback, Trainer
from sbi.inference import NPE
from sbi.neural_nets import NSFConfig
from sbi.utils import BoxUniform
from torch import Tensor

from copula_vae.experiment.settings import compose
from copula_vae.experiment.trainer import Training, train_model
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.vae.data import Scenarios, held_out_scenarios
from copula_vae.vae.encoder import Encoder
from copula_vae.vae.features import Features

DRAWS = 500  # for each posterior mean, on both sides
SHORT_SCHEDULES = (50, 100, 200, 400, 800, 1600)  # steps
STEPS_PER_CHECK = 50
LARGE_BATCH, LARGE_SECONDS = 1024, 180  # for sbi on our number of simulations


def run(setup: Setup) -> Iterator[str]:
    warnings.filterwarnings("ignore", "Capping max_sampling_batch_size|torch.triangular_solve")
    settings = compose(setup.calibrated)
    bridge, budget = settings.bridge, settings["data.train"]
    test = held_out_scenarios(bridge, settings["seed"], setup.size(1000, 20))
    bridge.modes(test.z)  # loads the compiled solver, which counts as an import

    few = setup.size(10_000, 500)
    goal, sbi_seconds, _ = train_sbi(bridge, test, few, setup.size(math.inf, 1))
    yield f"sbi's test MSE is {goal:.3g}, after {sbi_seconds:.0f} s."

    def row(name: str, simulations: int, seconds: float, mse: float) -> tuple[object, ...]:
        return name, simulations, seconds, mse, sbi_seconds / seconds if mse <= goal else ""

    rows = [row("sbi, defaults", few, sbi_seconds, goal)]
    for steps in setup.size(SHORT_SCHEDULES, (5,)):
        count = min(budget, steps * settings["data.batch_size"])
        short = ["objective=calibrated", f"trainer.max_steps={steps}", f"data.train={count}"]
        model, seconds = timed(partial(train_model, compose(short)))
        mse = our_mse(model.encoder, test)
        rows.append(row(f"ours, a schedule of {steps:,} steps", count, seconds, mse))
        if mse <= goal:
            break

    watch = Watch(test, goal)
    model = Training(settings).run([watch])
    seconds = watch.seconds()
    model.save(setup.model_file)
    if watch.passed:
        step, *result = watch.passed
        rows.append(row(f"ours, default schedule, at step {step:,}", budget, *result))
    rows.append(
        row("ours, default schedule, to its end", budget, seconds, our_mse(model.encoder, test))
    )

    many, cap = setup.size((budget, LARGE_SECONDS), (2000, 1))
    mse, seconds, capped = train_sbi(bridge, test, many, cap, training_batch_size=LARGE_BATCH)
    ending = f"stopped after {cap} s" if capped else "converged"
    rows.append(row(f"sbi, batches of {LARGE_BATCH:,}, {ending}", many, seconds, mse))
    yield table(("trainer", "simulations", "seconds", "test MSE", "times sooner"), rows)


def mean_squared_error(sample: Callable[[Tensor], Tensor], truth: Tensor) -> float:
    """`sample` maps scenario numbers (n,) to posterior draws (DRAWS, n, zones)."""
    with torch.no_grad(), torch.random.fork_rng():
        means = [sample(cases).mean(0) for cases in torch.arange(len(truth)).split(50)]
    return float((torch.cat(means) - truth).square().mean())


def our_mse(encoder: Encoder, test: Scenarios) -> float:
    return mean_squared_error(
        lambda cases: encoder(test.observation.select(cases)).rsample((DRAWS,)), test.z
    )


class Watch(Callback):
    """Notes when training first reaches `goal`. Its clock stands still while it checks."""

    def __init__(self, test: Scenarios, goal: float) -> None:
        self.test, self.goal = test, goal
        self.passed: tuple[int, float, float] | None = None  # step, seconds, MSE
        self.start = time.perf_counter()

    def seconds(self) -> float:
        return time.perf_counter() - self.start

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        if not self.passed and trainer.global_step % STEPS_PER_CHECK == 0:
            mse, pause = timed(partial(our_mse, module.encoder, self.test))
            self.start += pause
            if mse <= self.goal:
                self.passed = trainer.global_step, self.seconds(), mse


class CappedNPE(NPE):
    """Stops at the first end of an epoch past `deadline`, with its best weights."""

    deadline, capped = math.inf, False

    def _converged(self, epoch: int, stop_after_epochs: int) -> bool:
        self.capped = epoch > 0 and time.perf_counter() > self.deadline
        return super()._converged(epoch, 0 if self.capped else stop_after_epochs)


def train_sbi(
    bridge: Bridge, test: Scenarios, simulations: int, cap: float, **options: Any
) -> tuple[float, float, bool]:
    """Test MSE, seconds, and whether the cap ended it. sbi gets our solver and our features."""
    torch.manual_seed(0)
    prior, features = bridge.joint_prior, Features(bridge, gaps=False)
    box = BoxUniform(prior.lower.float(), prior.upper.float())
    # sbi writes its logs to the working folder, and its progress to the terminal.
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
        npe = CappedNPE(box, density_estimator=NSFConfig(), show_progress_bars=False)
        start = time.perf_counter()
        npe.deadline = start + cap
        z = box.sample((simulations,))
        observation = NoiseModel(bridge).observe(bridge.modes(z))
        features.fit(observation)
        npe.append_simulations(z, features(observation)).train(**options)
        seconds = time.perf_counter() - start
    posterior, x = npe.build_posterior(), features(test.observation)
    mse = mean_squared_error(
        lambda cases: posterior.sample_batched((DRAWS,), x[cases], show_progress_bars=False), test.z
    )
    return mse, seconds, npe.capped
