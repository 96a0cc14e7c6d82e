"""Simulated damage scenarios, served in whole batches from the training device."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from copula_vae.experiment.settings import Settings, modal_values
from copula_vae.experiment.site import Site, SiteModes, SiteNoise
from copula_vae.parallel import prefetched
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import NoiseModel, Observation
from copula_vae.physics.solvers.solver import Modes
from copula_vae.vae.copula_mixture import Scored
from copula_vae.vae.matched_filter import Seen
from copula_vae.vae.prior_scores import PriorScores, with_more_changes
from copula_vae.vae.seeds import start_stream, stream_seed

SOLVES_PER_CALL, SITE_SOLVES = 16_384, 4096
VALUES_AT_ONCE = 2**23  # 64 MB: a large bridge is worked on in fewer scenarios at a time
TEST_BLOCK = 1000
SAMPLE_SIZE = 20_000  # enough scenarios to set the encoder's input scaling
# A mixture's error lies in the rare cases with several changes, so it is trained on more of them.
# A factor on the odds takes the chances of these kinds to a sum of about CHANGES.
KINDS, CHANGES, MOST_ODDS = ("zone", "support", "bearing"), 3.0, 6.0
OTHER_ODDS, RARE = 1.75, 1 / 3  # the factor for any other change with less than this chance


class Scenarios(NamedTuple):
    z: Tensor  # (scenarios, unknowns): the true states
    observation: Observation
    prepared: tuple[Seen, Scored] | None = None  # by `Encoder.prepare`, if that was done ahead

    def to(self, device: torch.device) -> "Scenarios":
        return Scenarios(self.z.to(device), self.observation.to(device))


def solve_scenarios(
    bridge: Bridge, count: int, solver: str, site: Site | None = None, odds: Sequence[float] = ()
) -> tuple[Tensor, Modes | SiteModes]:
    """States from the prior, and their modes in float32, which halves the largest array.

    Any `odds` multiply those of each unknown's change.
    """
    prior = bridge.joint_prior
    icdf = partial(with_more_changes, prior, odds=torch.tensor(odds)) if odds else prior.icdf
    z = torch.rand(count, len(bridge.unknowns), dtype=torch.float64)
    frequencies = torch.empty(count, bridge.n_modes)
    shapes = torch.empty(count, bridge.n_modes, len(bridge.sensors))
    modes = (
        SiteModes(frequencies, shapes, torch.empty(count, 2, bridge.n_modes))
        if site
        else Modes(frequencies, shapes)
    )
    size = min(SITE_SOLVES if site else SOLVES_PER_CALL, VALUES_AT_ONCE // modal_values(bridge))
    for start in range(0, count, size):
        rows = slice(start, start + size)
        z[rows] = icdf(z[rows])  # all at once would take five times the memory
        solved = site.solve(z[rows]) if site else bridge.modes_at(z[rows], solver)
        for whole, part in zip(modes, solved, strict=True):
            whole[rows] = part
    return z, modes


def held_out_scenarios(
    bridge: Bridge, seed: int, count: int, site: Site | None = None
) -> Scenarios:
    """The test set. It depends on the bridge and the seed alone; a smaller one is its start."""
    blocks = []
    for start in range(0, count, TEST_BLOCK):
        start_stream(seed, "test", start)
        z = bridge.joint_prior.sample(TEST_BLOCK)
        if site:
            blocks.append((z, *SiteNoise(site).survey(site.solve(z))))
        else:
            blocks.append((z, *NoiseModel(bridge).observe(bridge.modes_at(z, "eigh"))))
    z, *observed = (torch.cat(parts)[:count] for parts in zip(*blocks, strict=True))
    return Scenarios(z, Observation(*observed))


def _odds(bridge: Bridge) -> tuple[float, ...]:
    chances = PriorScores(bridge.joint_prior).chances
    is_main = torch.tensor([unknown.kind in KINDS for unknown in bridge.unknowns])
    main = (CHANGES / chances[is_main].sum()).clamp(1, MOST_ODDS)
    return tuple(torch.where(chances < RARE, torch.where(is_main, main, OTHER_ODDS), 1).tolist())


class ScenarioData(LightningDataModule):
    """The paper's loss sees each scenario with one fixed noise; the calibrated one, with new."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings = settings
        bridge, seed, solver = settings.bridge, settings["seed"], settings["solver"]
        self.site = None if settings.baseline is None else Site(bridge, settings.baseline)
        self.noise: Any = SiteNoise(self.site) if self.site else NoiseModel(bridge)
        self.odds = _odds(bridge) if settings["posterior"] == "copula_mixture" else ()
        solve = partial(solve_scenarios, bridge, solver=solver, site=self.site, odds=self.odds)

        start_stream(seed, "validation")
        z, modes = solve(settings["data.validation"])
        self.validation = Scenarios(z, self._observe(modes, slice(None)))

        start_stream(seed, "train")
        self.z, self.modes = solve(settings["data.train"])
        fixed = settings["objective"] == "elbo"
        self.observed = self._observe(self.modes, slice(None)) if fixed else None
        size = min(SAMPLE_SIZE, VALUES_AT_ONCE // modal_values(bridge))
        self.sample = self.batch(slice(size)).observation
        # To run on another core, ahead of each step.
        self.prepare: Callable[[Tensor, Observation], tuple[Seen, Scored]] | None = None

    def batch(self, rows: Tensor | slice) -> Scenarios:
        if self.observed is None:
            return Scenarios(self.z[rows], self._observe(self.modes, rows))
        return Scenarios(self.z[rows], self.observed.select(rows))

    def batches(self, rows: Sequence[Tensor]) -> Iterator[Scenarios]:
        """A mixture's step draws no random numbers, so the noise is the same on either thread."""
        if (prepare := self.prepare) is None:
            return map(self.batch, rows)

        def prepared(own: Tensor) -> Scenarios:
            batch = self.batch(own)
            return batch._replace(prepared=prepare(batch.z, batch.observation))

        return prefetched(prepared, rows)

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
        trainer = self.trainer
        assert trainer is not None
        self.to(trainer.strategy.root_device)
        return Epochs(self, lambda: trainer.current_epoch, trainer.global_rank, trainer.world_size)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, _: int) -> Any:
        return batch  # it is there already

    def _observe(self, modes: Modes | SiteModes, rows: Tensor | slice) -> Observation:
        chosen = type(modes)(*(part[rows].double() for part in modes))
        return self.noise.observe(chosen, gaps=self.settings["data.gaps"])


@dataclass
class Epochs:
    """One rank's share of each batch of the current epoch. The last epoch may be cut short."""

    data: ScenarioData
    epoch: Callable[[], int]
    rank: int = 0
    ranks: int = 1

    def __len__(self) -> int:
        return self.data.settings.steps_per_epoch

    def __iter__(self) -> Iterator[Scenarios]:
        epoch = self.epoch()
        start_stream(self.data.settings["seed"], "noise", epoch, self.rank)
        yield from self.data.batches(self._rows(epoch))

    def _rows(self, epoch: int) -> tuple[Tensor, ...]:
        settings, z = self.data.settings, self.data.z
        generator = torch.Generator().manual_seed(stream_seed(settings["seed"], "order", epoch))
        order = torch.randperm(len(z), generator=generator)[: len(z) - len(z) % self.ranks]
        share = order[self.rank :: self.ranks].to(z.device)
        steps_left = settings.total_steps - epoch * len(self)
        return share.split(settings["data.batch_size"] // self.ranks)[:steps_left]
