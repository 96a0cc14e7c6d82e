"""From settings to a trained model: no evaluation, no figures and no W&B."""

import logging
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import nn

from copula_vae.errors import InputError
from copula_vae.experiment.callbacks import (
    AtomicCheckpointIO,
    Checkpoints,
    DelayedEarlyStopping,
    History,
)
from copula_vae.experiment.device import choose_device
from copula_vae.experiment.keys import FILE_KEYS
from copula_vae.experiment.settings import Settings
from copula_vae.experiment.stopping import StopSignals
from copula_vae.model import Model
from copula_vae.vae.data import ScenarioData
from copula_vae.vae.encoder import Encoder, EncoderSettings
from copula_vae.vae.matched_filter import MatchedFilter
from copula_vae.vae.module import CopulaVAE
from copula_vae.vae.objectives import Calibrated, Elbo
from copula_vae.vae.seeds import start_stream
from copula_vae.vae.surrogate import Surrogate, train_surrogate

# In scenarios × weights. Under this, waking a thread for each operation costs what it gains.
WORK_PER_THREAD = 1e8
MIXTURE_WORK_PER_THREAD = 2e9  # most of its step is in small operations


def train_model(settings: Settings) -> Model:
    """Simulate and train in memory, as in `train_model(compose(["objective=calibrated"]))`."""
    return Training(settings).run()


class Training:
    """The parts of one run. Given a `checkpoints` folder, it saves there and resumes from it."""

    def __init__(self, settings: Settings, checkpoints: Path | None = None) -> None:
        self.settings, self.checkpoints = settings, checkpoints
        self.device = choose_device(settings)
        self.data = ScenarioData(settings)
        self.history = History(self.data)
        self.surrogate: Surrogate | None = None
        if settings.values.get("decoder") == "surrogate":
            saved = checkpoints / "surrogate.pt" if checkpoints else None
            self.surrogate = train_surrogate(settings, self.data.z, saved)
        encoder = self._encoder()
        has_spare_core = self.device.kind == "cpu" and torch.get_num_threads() > 1
        if has_spare_core and isinstance(encoder.features, MatchedFilter):
            self.data.prepare = encoder.prepare
        self.module = CopulaVAE(encoder, self._objective(encoder), settings)

    @property
    def useful_threads(self) -> int:
        """How many threads a training step on the CPU can keep busy."""
        weights = sum(parameter.numel() for parameter in self.module.encoder.parameters())
        is_mixture = self.settings["posterior"] == "copula_mixture"
        work = MIXTURE_WORK_PER_THREAD if is_mixture else WORK_PER_THREAD
        return math.ceil(self.settings["data.batch_size"] * weights / work)

    def run(self, observers: Sequence[Callback] = (), signals: StopSignals | None = None) -> Model:
        """Train to the end, and return the model on the CPU."""
        settings = self.settings
        callbacks: list[Callback] = [self.history]
        if patience := settings["early_stopping.patience"]:
            start = settings["early_stopping.start_epoch"]
            callbacks.append(DelayedEarlyStopping(self.history, start, patience))
        callbacks += observers
        last = self.checkpoints / "last.ckpt" if self.checkpoints else None
        if last:
            seconds = settings["checkpoint_seconds"]
            callbacks.append(Checkpoints(last, seconds, self.history, signals or StopSignals()))
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")  # advice meant for developers
            self._trainer(callbacks).fit(
                self.module, datamodule=self.data, ckpt_path=_readable(last), weights_only=True
            )
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        # The path of the bridge file is the trainer's own business, and a model is passed around.
        training = {key: value for key, value in settings.config.items() if key not in FILE_KEYS}
        return Model(settings.bridge, self.module.cpu().encoder.eval(), training, settings.baseline)

    def _encoder(self) -> Encoder:
        settings, site = self.settings, self.data.site
        start_stream(settings["seed"], "weights")
        design = EncoderSettings(
            posterior=settings["posterior"],
            hidden=tuple(settings["encoder.hidden"]),
            style=settings["encoder.style"],
            gaps=settings["data.gaps"],
            model_error=site is not None,
            odds=self.data.odds,
            spares=site.spares if site else 0,
        )
        encoder = Encoder(settings.bridge, design)
        if site and isinstance(encoder.features, MatchedFilter):
            encoder.features.fit(self.data.sample, site.bridge, site.shapes)
        else:
            encoder.features.fit(self.data.sample)
        return encoder

    def _objective(self, encoder: Encoder) -> nn.Module:
        settings = self.settings
        if settings["objective"] == "calibrated":
            return Calibrated()
        assert not isinstance(encoder.features, MatchedFilter)
        return Elbo(
            settings.bridge,
            self.surrogate or settings.bridge.decoder(settings["solver"]),
            encoder.features.log_frequency_sd,
            settings["gamma"],
            settings["mac_weight"],
            settings["samples"],
        )

    def _trainer(self, callbacks: list[Callback]) -> Trainer:
        settings = self.settings
        return Trainer(
            accelerator=self.device.kind,
            devices=settings["trainer.devices"],
            strategy=settings.values.get("trainer.strategy", "auto"),  # DDP on several devices
            # Given max_steps, Lightning would resume as if in mid-epoch and shift the batches.
            max_epochs=math.ceil(settings.total_steps / settings.steps_per_epoch),
            gradient_clip_val=settings["trainer.gradient_clip_val"],
            callbacks=callbacks,
            # A plain environment even under Slurm, whose requeueing belongs to the launcher.
            plugins=[AtomicCheckpointIO(), LightningEnvironment()],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )


def _readable(checkpoint: Path | None) -> Path | None:
    if checkpoint is None or not checkpoint.exists():
        return None
    try:
        torch.load(checkpoint, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{checkpoint}: this checkpoint is damaged. Delete it to train from the start."
        ) from error
    return checkpoint
