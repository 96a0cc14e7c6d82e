"""From settings to a trained model: no evaluation, no figures and no W&B."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from copula_vae.errors import InputError
from copula_vae.experiment.assembly import make_data, make_module, make_trainer, quiet_lightning
from copula_vae.experiment.callbacks import Checkpoints, DelayedEarlyStopping, History
from copula_vae.experiment.device import choose_device
from copula_vae.experiment.keys import FILE_KEYS
from copula_vae.experiment.settings import Settings
from copula_vae.experiment.site import Site
from copula_vae.experiment.stopping import StopSignals, TrainingError
from copula_vae.model import Model
from copula_vae.vae.encoder import MixtureEncoder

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
        self.device, self.history = choose_device(settings), History()
        site = None if settings.baseline is None else Site(settings.bridge, settings.baseline)
        self.site, self.module = site, make_module(settings, site)
        self.data = make_data(settings, self.module, site)
        self.data.setup("fit")
        features = {}
        if isinstance(encoder := self.module.encoder, MixtureEncoder):
            features = {"built": site.bridge, "measured": site.shapes} if site else {}
            if self.device.kind == "cpu" and torch.get_num_threads() > 1:
                self.data.prepare = encoder.prepare
        self.resumed = _readable(checkpoints / "last.ckpt") if checkpoints else None
        if self.resumed:
            self.module.is_fitted = True
        else:
            self.module.fit_to(self.data, **features)

    @property
    def useful_threads(self) -> int:
        """How many threads a training step on the CPU can keep busy."""
        weights = sum(parameter.numel() for parameter in self.module.encoder.parameters())
        is_mixture = isinstance(self.module.encoder, MixtureEncoder)
        work = MIXTURE_WORK_PER_THREAD if is_mixture else WORK_PER_THREAD
        return math.ceil(self.settings["data.batch_size"] * weights / work)

    def run(
        self,
        observers: Sequence[Callback] = (),
        signals: StopSignals | None = None,
        loggers: Sequence[Logger] = (),
    ) -> Model:
        """Train to the end, and return the model on the CPU."""
        settings, folder = self.settings, self.checkpoints and self.checkpoints.parent
        callbacks: list[Callback] = [self.history]
        if patience := settings["early_stopping.patience"]:
            start = settings["early_stopping.start_epoch"]
            callbacks.append(DelayedEarlyStopping(self.history, start, patience))
        callbacks += observers
        if self.checkpoints:
            saves = settings.values.get("trainer.enable_checkpointing") is not False
            last = self.checkpoints / "last.ckpt" if saves else None
            seconds = settings["checkpoint_seconds"]
            callbacks.append(Checkpoints(last, seconds, self.history, signals or StopSignals()))
        with quiet_lightning():
            trainer = make_trainer(settings, self.device.kind, callbacks, loggers, folder)
            trainer.fit(self.module, self.data, ckpt_path=self.resumed, weights_only=True)
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        if not self.history.rows:
            raise TrainingError("Training ended before its first step. Check the trainer. keys.")
        model = self.module.cpu().to_model()
        # The path of the bridge file is the trainer's own business, and a model is passed around.
        config = {key: value for key, value in settings.config.items() if key not in FILE_KEYS}
        return Model(model.bridge, model.encoder, model.training | config, settings.baseline)


def _readable(checkpoint: Path) -> Path | None:
    if not checkpoint.exists():
        return None
    try:
        torch.load(checkpoint, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{checkpoint}: this checkpoint is damaged. Delete it to train from the start."
        ) from error
    return checkpoint
