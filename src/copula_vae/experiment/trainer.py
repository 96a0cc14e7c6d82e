"""From settings to a trained model: no evaluation, no figures and no W&B."""

import inspect
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from copula_vae.errors import InputError, TrainingError
from copula_vae.experiment.callbacks import (
    AtomicCheckpointIO,
    Checkpoints,
    DelayedEarlyStopping,
    History,
)
from copula_vae.experiment.device import choose_device
from copula_vae.experiment.keys import FILE_KEYS, unknown_key
from copula_vae.experiment.settings import Settings
from copula_vae.experiment.site import Site, SiteNoise
from copula_vae.experiment.stopping import StopSignals
from copula_vae.model import Model
from copula_vae.vae.data import ScenarioData, Simulator
from copula_vae.vae.decoders import Decoder
from copula_vae.vae.encoder import Encoder, MixtureEncoder
from copula_vae.vae.families import Copula, Marginal
from copula_vae.vae.module import CopulaVAE
from copula_vae.vae.objectives import Objective
from copula_vae.vae.prior_scores import raised_odds
from copula_vae.vae.seeds import start_stream
from copula_vae.vae.trunks import Trunk

BASES = {"encoder": Trunk, "posterior": Encoder, "marginal": Marginal, "copula": Copula}
BASES |= {"objective": Objective, "decoder": Decoder}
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
        self.site, self.module = site, _make_module(settings, site)
        encoder, fresh_noise = self.module.encoder, settings["data.fresh_noise"]
        self.data = ScenarioData(
            settings.bridge,
            *(settings[f"data.{key}"] for key in ("train", "validation", "test", "batch_size")),
            gaps=settings["data.gaps"],
            fresh_noise=self.module.objective.fresh_noise if fresh_noise is None else fresh_noise,
            seed=settings["seed"] if settings["data.seed"] is None else settings["data.seed"],
            shuffle_seed=settings["seed"],
            solver=settings["solver"],
            odds=encoder.arguments().get("odds", ()),
            simulator=Simulator(site.solve, SiteNoise(site)) if site else None,
            measurements=settings.measurements,
        )
        self.data.setup("fit")
        features, work = {}, WORK_PER_THREAD
        if isinstance(encoder, MixtureEncoder):
            features = {"built": site.bridge, "measured": site.shapes} if site else {}
            work = MIXTURE_WORK_PER_THREAD
            if self.device.kind == "cpu" and torch.get_num_threads() > 1:
                self.data.prepare = encoder.prepare
        self.parameters = sum(weights.numel() for weights in encoder.parameters())
        self.useful_threads = math.ceil(settings["data.batch_size"] * self.parameters / work)
        self.resumed = _readable(checkpoints / "last.ckpt") if checkpoints else None
        if self.resumed:
            self.module.is_fitted = True
        else:
            self.module.fit_to(self.data, **features)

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
        with _quiet_lightning():
            trainer = _make_trainer(settings, self.device.kind, callbacks, loggers, folder)
            trainer.fit(self.module, self.data, ckpt_path=self.resumed, weights_only=True)
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        if not self.history.rows:
            raise TrainingError("Training ended before its first step. Check the trainer. keys.")
        model = self.module.cpu().to_model()
        # A model is passed around, so it keeps none of the user's paths.
        config = {key: value for key, value in settings.config.items() if key not in FILE_KEYS}
        return Model(model.bridge, model.encoder, model.training | config, settings.baseline)


def try_out(settings: Settings) -> None:
    """Build every part, so that a misspelt class or argument is refused before any job starts."""
    with _quiet_lightning(), torch.random.fork_rng([]):
        _make_trainer(settings, "cpu", [], [], None)
        module = _make_module(settings, None)
        with _explained("optimizer"):
            optimizer = module.optimizer(module.parameters())
        if module.scheduler:
            with _explained("scheduler"):
                module.make_scheduler(optimizer, total_steps=1000)


def _make_module(settings: Settings, site: Site | None) -> CopulaVAE:
    nodes, bridge = settings.nodes, settings.bridge
    start_stream(settings["seed"], "weights")
    parts = {group: _make(group, nodes[group]) for group in ("marginal", "copula") if nodes[group]}
    options = parts | {"gaps": settings["data.gaps"], "model_error": site is not None}
    posterior = {key: node for key, node in nodes["posterior"].items() if key not in parts}
    if settings["posterior"] == MixtureEncoder.family:
        options |= {"odds": raised_odds(bridge), "spares": site.spares if site else 0}
    layers = dict(nodes["encoder"])
    if layers["hidden"] is None:  # for a trunk that takes no widths
        del layers["hidden"]
    trunk = _make("encoder", layers)
    with _explained("posterior"):  # Hydra would take the bridge, a dataclass, for a config
        encoder = _make("posterior", posterior, _partial_=True)(bridge, trunk=trunk, **options)
    optimizer = {key: value for key, value in nodes["optimizer"].items() if key != "l2"}
    if optimizer["_target_"] == "torch.optim.Adam":
        optimizer.setdefault("fused", True)
    return CopulaVAE(
        bridge,
        encoder,
        _make("objective", nodes["objective"]),
        _make("optimizer", optimizer, _partial_=True),
        _make("scheduler", nodes["scheduler"], _partial_=True),
        l2=settings["optimizer.l2"],
        seed=settings["seed"],
    )


def _make_trainer(
    settings: Settings,
    accelerator: str,
    callbacks: Sequence[Callback],
    loggers: Sequence[Logger],
    folder: Path | None,
) -> Trainer:
    """The user's callbacks and loggers come before those given here."""
    given = _make("trainer", settings.nodes["trainer"])
    known = inspect.signature(Trainer).parameters
    for key in sorted(given.keys() - known.keys()):
        raise unknown_key(f"trainer.{key}", [f"trainer.{name}" for name in known])
    theirs = {group: _listed(given.get(group)) for group in ("callbacks", "logger", "plugins")}
    for group in ("callbacks", "logger"):
        for name, node in settings.nodes[group].items():
            if node is not None and not (isinstance(node, dict) and "_target_" in node):
                raise InputError(f"{group}.{name} names no class. Add +{group}.{name}._target_=.")
            theirs[group] += _listed(_make(f"{group}.{name}", node))
    every = [*theirs["callbacks"], *callbacks]
    usual = {"default_root_dir": folder, "enable_model_summary": False, "num_sanity_val_steps": 0}
    fixed = {
        "max_steps": settings["trainer.max_steps"] or -1,  # which `fit` may have shortened
        "accelerator": accelerator,
        "callbacks": every,
        "logger": [*theirs["logger"], *loggers] or False,
        # A plain environment even under Slurm, whose requeueing belongs to the launcher.
        "plugins": [*theirs["plugins"], AtomicCheckpointIO(), LightningEnvironment()],
        "enable_checkpointing": any(isinstance(each, Checkpoint) for each in every),
        "enable_progress_bar": any(isinstance(each, ProgressBar) for each in every),
    }
    with _explained("trainer"):
        return Trainer(**usual | given | fixed)


def _make(group: str, node: Any, **options: Any) -> Any:
    if node is None or node.get("_target_", "") is None:
        return None
    with _explained(group):
        if base := BASES.get(group):
            found = instantiate({"_target_": node["_target_"]}, _partial_=True).func
            if not (isinstance(found, type) and issubclass(found, base)):
                raise TypeError(f"{node['_target_']} is no subclass of copula_vae.{base.__name__}")
        return instantiate(node, _convert_="all", **options)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []


@contextmanager
def _explained(group: str) -> Iterator[None]:
    try:
        yield
    except (InstantiationException, MisconfigurationException, TypeError, ValueError) as error:
        cause = " ".join(str(error.__cause__ or error).split()).rstrip(".")
        raise InputError(
            f"The {group} cannot be built: {cause}. Check its keys, and that a class of your own "
            "is on PYTHONPATH."
        ) from error


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Its notes and warnings are advice for developers."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        yield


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
