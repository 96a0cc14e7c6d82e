"""Simulated damage scenarios, served in whole batches from the training device."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from copula_vae.errors import InputError
from copula_vae.parallel import prefetched
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import NoiseModel, Observation, lose_values
from copula_vae.physics.observation.tracking import tracked
from copula_vae.vae.features import modal_values
from copula_vae.vae.prior_scores import with_more_changes
from copula_vae.vae.seeds import start_stream, stream, stream_seed

SOLVES_PER_CALL, SITE_SOLVES = 16_384, 4096
VALUES_AT_ONCE = 2**23  # 64 MB: a large bridge is worked on in fewer scenarios at a time
TEST_BLOCK, TEST_BATCH = 1000, 50
# Scenarios that set the features' scale: at most, and when training on real measurements.
SAMPLE_SIZE, SCALING_SIZE = 20_000, 4000


class Scenarios(NamedTuple):
    """A batch: the true states `z`, (scenarios, unknowns), and their noisy `observation`.

    The states of real measurements are NaN.
    """

    z: Tensor
    observation: Observation
    prepared: Any = None  # by `MixtureEncoder.prepare`, if it ran ahead

    def to(self, device: torch.device) -> "Scenarios":
        return self._replace(z=self.z.to(device), observation=self.observation.to(device))


class Simulator(NamedTuple):
    """What turns states into noisy measurements."""

    solve: Callable[[Tensor], Any]  # from states to a named tuple of their modes
    noise: Any  # a module that can `observe` those

    @staticmethod
    def of(bridge: Bridge, solver: str) -> "Simulator":
        return Simulator(partial(bridge.modes_at, solver=solver), NoiseModel(bridge))


def held_out_scenarios(
    bridge: Bridge, seed: int, count: int, simulator: Simulator | None = None
) -> Scenarios:
    """The test set. It depends on the bridge and the seed alone; a smaller one is its start."""
    (solve, noise), blocks = simulator or Simulator.of(tracked(bridge), "eigh"), []
    for start in range(0, count, TEST_BLOCK):
        with stream(seed, "test", start):
            z = bridge.joint_prior.sample(TEST_BLOCK)
            blocks.append((z, *noise.observe(solve(z))))
    z, *observed = (torch.cat(parts)[:count] for parts in zip(*blocks, strict=True))
    return Scenarios(z, Observation(*observed))


class ScenarioData(LightningDataModule):
    """States from the bridge's prior, with their noisy modes. Each batch is a `Scenarios`.

    Every epoch seeds PyTorch's generator anew, so a resumed run is the same as an undisturbed one.

    Args:
        bridge: The bridge that is simulated.
        train: The count of training scenarios, like `validation` and `test`.
        batch_size: Scenarios in a step, over all devices.
        gaps: Whether values are missing at random in training and validation.
        fresh_noise: Whether each batch has new noise. The paper's scenarios keep theirs.
        seed: Of the scenarios.
        shuffle_seed: Of each epoch's order, noise and draws. By default, `seed`.
        solver: `"eigh"` forces `torch.linalg.eigh`.
        odds: In training and validation, a factor on the odds of each unknown's change.
        simulator: Takes the place of the bridge's own solver and noise.
        measurements: Surveys in place of simulated ones, of which a tenth validate. The test
            scenarios, and those that scale the encoder's features, are still simulated.
    """

    def __init__(
        self,
        bridge: Bridge,
        train: int = 7000,
        validation: int = 2000,
        test: int = 1000,
        batch_size: int = 512,
        *,
        gaps: bool = False,
        fresh_noise: bool = False,
        seed: int = 0,
        shuffle_seed: int | None = None,
        solver: str = "auto",
        odds: Sequence[float] = (),
        simulator: Simulator | None = None,
        measurements: Measurements | None = None,
    ) -> None:
        super().__init__()
        if min(train, validation, test, batch_size) < 1:
            raise InputError("train, validation, test and batch_size must each be 1 or more.")
        if measurements is not None and len(measurements) < 2:
            raise InputError("One survey is too few to train and validate on. Give hundreds.")
        if measurements is not None and measurements.shapes.shape[-1] != len(bridge.sensors):
            raise InputError("The measurements have other sensors. Read them with this bridge.")
        bridge = tracked(bridge)
        self.bridge, self.batch_size, self.solver = bridge, batch_size, solver
        self.measurements = measurements
        self.counts = {"train": train, "validation": validation, "test": test}
        self.gaps, self.fresh_noise, self.odds, self.simulator = gaps, fresh_noise, odds, simulator
        self.seed, self.shuffle_seed = seed, seed if shuffle_seed is None else shuffle_seed
        self.solve, self.noise = simulator or Simulator.of(bridge, solver)
        # To run on another core, ahead of each step.
        self.prepare: Callable[[Tensor, Observation], Any] | None = None

    def setup(self, stage: str) -> None:
        """Simulate what this stage needs, once."""
        if stage in ("test", "predict"):
            if not hasattr(self, "test"):
                self.noise.cpu()
                count = self.counts["test"]
                self.test = held_out_scenarios(self.bridge, self.seed, count, self.simulator)
        elif not hasattr(self, "z"):
            with stream(self.seed, "validation"):
                z, modes = self._simulate(self.counts["validation"])
                self.validation = Scenarios(z, self._observe(modes, slice(None)))
            with stream(self.seed, "train"):
                count = self.counts["train"] if self.measurements is None else SCALING_SIZE
                self.z, self.modes = self._simulate(count)
                self.observed = None if self.fresh_noise else self._observe(self.modes, slice(None))
                size = min(SAMPLE_SIZE, VALUES_AT_ONCE // modal_values(self.bridge))
                self.sample = self.batch(slice(size)).observation
                if self.measurements is not None:
                    self._use_measurements(self.measurements)

    def require_states(self, learner: str) -> None:
        """Refuse real measurements, for a `learner` that needs the true states."""
        if self.measurements is not None:
            raise InputError(f"{learner} needs true factors, which measurements lack. Use `Wake`.")

    def batch(self, rows: Tensor | slice) -> Scenarios:
        """These training scenarios."""
        if self.observed is None:
            return Scenarios(self.z[rows], self._observe(self.modes, rows))
        return Scenarios(self.z[rows], self.observed.select(rows))

    def to(self, device: torch.device) -> None:
        self.noise.to(device)
        self.z = self.z.to(device)
        self.modes = type(self.modes)(*(part.to(device) for part in self.modes))
        self.observed = None if self.observed is None else self.observed.to(device)
        self.validation = self.validation.to(device)

    def release(self) -> None:
        """Free the training scenarios, which are most of a run's memory."""
        del self.z, self.modes, self.observed, self.sample

    def train_dataloader(self) -> "Epochs":
        self.setup("fit")
        if (trainer := self.trainer) is None:
            return Epochs(self)
        self.to(trainer.strategy.root_device)
        return Epochs(self, trainer.global_rank, trainer.world_size)

    def val_dataloader(self) -> "Slices":
        self.setup("validate")
        return Slices(self.validation, len(self.validation.z))

    def test_dataloader(self) -> "Slices":
        self.setup("test")
        return Slices(self.test, TEST_BATCH)

    predict_dataloader = test_dataloader

    def _use_measurements(self, measurements: Measurements) -> None:
        """Put these in place of the training and validation scenarios, paired as in a diagnosis."""
        from copula_vae.inference.diagnosis.pairing import pair_modes  # it imports this folder

        observed = pair_modes(self.bridge, measurements).observation
        if self.gaps:
            observed = observed._replace(**lose_values(*observed[:2])._asdict())
        count = len(measurements)
        validation, train = torch.randperm(count).tensor_split([math.ceil(count / 10)])
        z = self.z.new_full((count, self.z.shape[1]), torch.nan)
        self.validation = Scenarios(z[validation], observed.select(validation))
        self.z, self.observed = z[train], observed.select(train)

    def _simulate(self, count: int) -> tuple[Tensor, Any]:
        """States from the prior, and their modes in float32, which halves the largest array."""
        prior, odds = self.bridge.joint_prior, torch.tensor(self.odds)
        icdf = partial(with_more_changes, prior, odds=odds) if self.odds else prior.icdf
        most = SITE_SOLVES if self.simulator else SOLVES_PER_CALL
        size = min(most, VALUES_AT_ONCE // modal_values(self.bridge))
        z = torch.rand(count, len(prior), dtype=torch.float64)
        modes: list[Tensor] = []
        for start in range(0, count, size):
            rows = slice(start, start + size)
            z[rows] = icdf(z[rows])  # all at once would take five times the memory
            solved = self.solve(z[rows])
            modes = modes or [torch.empty(count, *part.shape[1:]) for part in solved]
            for whole, part in zip(modes, solved, strict=True):
                whole[rows] = part
        return z, type(solved)(*modes)

    def _observe(self, modes: Any, rows: Tensor | slice) -> Observation:
        chosen = type(modes)(*(part[rows].double() for part in modes))
        return self.noise.observe(chosen, gaps=self.gaps)


class Epochs:
    """One rank's share of each training batch. Lightning calls its sampler's `set_epoch`."""

    def __init__(self, data: ScenarioData, rank: int = 0, ranks: int = 1) -> None:
        self.data, self.rank, self.ranks, self.epoch = data, rank, ranks, 0
        self.count, self.size = len(data.z) - len(data.z) % ranks, data.batch_size // ranks

    @property
    def sampler(self) -> "Epochs":
        return self

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return math.ceil(self.count / self.ranks / self.size)

    def __iter__(self) -> Iterator[Scenarios]:
        data, epoch = self.data, self.epoch
        self.epoch += 1  # for a loop of the user's own
        start_stream(data.shuffle_seed, "noise", epoch, self.rank)
        generator = torch.Generator().manual_seed(stream_seed(data.shuffle_seed, "order", epoch))
        order = torch.randperm(len(data.z), generator=generator)[: self.count]
        rows = order[self.rank :: self.ranks].to(data.z.device).split(self.size)
        # A mixture's step draws no random numbers, so the noise is the same on either thread.
        yield from prefetched(self._prepared, rows) if data.prepare else map(data.batch, rows)

    def _prepared(self, rows: Tensor) -> Scenarios:
        batch, prepare = self.data.batch(rows), self.data.prepare
        return batch._replace(prepared=prepare and prepare(batch.z, batch.observation))


class Slices:
    """Some scenarios in order, in batches of `size`. Every rank has them all."""

    def __init__(self, scenarios: Scenarios, size: int) -> None:
        self.scenarios = scenarios
        self.rows = [slice(start, start + size) for start in range(0, len(scenarios.z), size)]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Scenarios]:
        z, observation, _ = self.scenarios
        return (Scenarios(z[rows], observation.select(rows)) for rows in self.rows)
