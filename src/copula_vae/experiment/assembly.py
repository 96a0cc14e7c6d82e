"""From a job's settings to its data, its module and its Trainer."""

import inspect
import logging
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

from copula_vae.errors import InputError
from copula_vae.experiment.callbacks import AtomicCheckpointIO
from copula_vae.experiment.keys import unknown_key
from copula_vae.experiment.settings import Settings
from copula_vae.experiment.site import Site, SiteNoise
from copula_vae.vae.data import ScenarioData, Simulator, raised_odds
from copula_vae.vae.decoders import Decoder
from copula_vae.vae.encoder import Encoder, MixtureEncoder
from copula_vae.vae.families import Copula, Marginal
from copula_vae.vae.module import CopulaVAE
from copula_vae.vae.objectives import Objective
from copula_vae.vae.seeds import start_stream
from copula_vae.vae.trunks import Trunk

BASES = {"encoder": Trunk, "posterior": Encoder, "marginal": Marginal, "copula": Copula}
BASES |= {"objective": Objective, "decoder": Decoder}


def make_module(settings: Settings, site: Site | None = None) -> CopulaVAE:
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


def make_data(settings: Settings, module: CopulaVAE, site: Site | None = None) -> ScenarioData:
    fresh = settings["data.fresh_noise"]
    return ScenarioData(
        settings.bridge,
        *(settings[f"data.{key}"] for key in ("train", "validation", "test", "batch_size")),
        gaps=settings["data.gaps"],
        fresh_noise=module.objective.fresh_noise if fresh is None else fresh,
        seed=settings["seed"] if settings["data.seed"] is None else settings["data.seed"],
        shuffle_seed=settings["seed"],
        solver=settings["solver"],
        odds=module.encoder.arguments().get("odds", ()),
        simulator=Simulator(site.solve, SiteNoise(site)) if site else None,
        measurements=settings.measurements,
    )


def make_trainer(
    settings: Settings,
    accelerator: str,
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] = (),
    folder: Path | None = None,
) -> Trainer:
    """The user's callbacks and loggers come before those given here."""
    # `fit` shortens the schedule in the values alone.
    steps = {"max_steps": settings["trainer.max_steps"] or -1}
    given = _make("trainer", settings.nodes["trainer"] | steps)
    known = inspect.signature(Trainer).parameters
    for key in sorted(given.keys() - known.keys()):
        raise unknown_key(f"trainer.{key}", [f"trainer.{name}" for name in known])
    theirs = {
        group: _listed(given.pop(group, None)) for group in ("callbacks", "logger", "plugins")
    }
    for group in ("callbacks", "logger"):
        for name, node in settings.nodes[group].items():
            if node is not None and not (isinstance(node, dict) and "_target_" in node):
                raise InputError(f"{group}.{name} names no class. Add +{group}.{name}._target_=.")
            theirs[group] += _listed(_make(f"{group}.{name}", node))
    every = [*theirs["callbacks"], *callbacks]
    defaults = {
        "default_root_dir": folder,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
    }
    fixed = {
        "accelerator": accelerator,
        "callbacks": every,
        "logger": [*theirs["logger"], *loggers] or False,
        # A plain environment even under Slurm, whose requeueing belongs to the launcher.
        "plugins": [*theirs["plugins"], AtomicCheckpointIO(), LightningEnvironment()],
        "enable_checkpointing": any(isinstance(each, Checkpoint) for each in every),
        "enable_progress_bar": any(isinstance(each, ProgressBar) for each in every),
    }
    with _explained("trainer"):
        return Trainer(**defaults | given | fixed)


def try_out(settings: Settings) -> None:
    """Build every part, so that a misspelt class or argument is refused before any job starts."""
    with quiet_lightning(), torch.random.fork_rng([]):
        make_trainer(settings, "cpu")
        module = make_module(settings)
        with _explained("optimizer"):
            optimizer = module.optimizer(module.parameters())
        with _explained("scheduler"):
            module.make_scheduler(optimizer, settings.total_steps)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Its notes and warnings are advice for developers."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        yield


def _make(group: str, node: Any, **options: Any) -> Any:
    if node is None or node.get("_target_", "") is None:
        return None
    with _explained(group):
        if base := BASES.get(group):
            found = instantiate({"_target_": node["_target_"]}, _partial_=True).func
            if not (isinstance(found, type) and issubclass(found, base)):
                raise TypeError(f"{node['_target_']} is no subclass of copula_vae.{base.__name__}")
        return instantiate(node, _convert_="all", **options)


@contextmanager
def _explained(group: str) -> Iterator[None]:
    try:
        yield
    except (
        InstantiationException,
        MisconfigurationException,
        TypeError,
        ValueError,
    ) as error:
        cause = " ".join(str(error.__cause__ or error).split()).rstrip(".")
        raise InputError(
            f"The {group} cannot be built: {cause}. Check its keys, and that a class of your own "
            "is on PYTHONPATH."
        ) from error


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []
