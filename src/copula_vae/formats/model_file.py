"""The `model.pt` format: tensors and builtins only, so that opening one runs no code."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import torch

from copula_vae.errors import InputError
from copula_vae.files import atomic
from copula_vae.formats.bridge_file.parse import VERSION
from copula_vae.formats.extensions import describe_extended, rebuild_extended
from copula_vae.formats.stored_baseline import describe_baseline, rebuild_baseline
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import Observation
from copula_vae.vae import gaussian_mixture, kumaraswamy, scalable, student  # noqa: F401 (classes)
from copula_vae.vae.components import OURS, PLUGINS, Component, UnknownClassError, describe, rebuild
from copula_vae.vae.encoder import Encoder, named_encoder, renamed_weights

FORMAT, FORMAT_VERSION = "copula-vae model", 4  # from 4 on, a model names its classes


def write_model(
    path: Path,
    bridge: Bridge,
    encoder: Encoder,
    training: dict[str, Any],
    baseline: Measurements | None = None,
) -> None:
    described = describe_bridge(bridge)
    parts = (part for part in encoder.modules() if isinstance(part, Component))
    if not all(type(part).__module__.startswith(OURS) for part in parts):
        described["example"] = _example(encoder)
    if baseline is not None:
        described["baseline"] = describe_baseline(baseline)
    content = {
        "format": FORMAT,
        **described,
        "encoder": encoder.settings._asdict(),
        "classes": describe(encoder),
        "weights": {name: value.detach().cpu() for name, value in encoder.state_dict().items()},
        "training": training,
    }
    with atomic(path) as scratch, scratch.open("wb") as file:
        torch.save(content, file)


def describe_bridge(bridge: Bridge) -> dict[str, Any]:
    """The entries of a model or a checkpoint that hold its bridge."""
    try:
        described = {"bridge": bridge.to_dict()}
    except InputError:  # its structure or its unknowns are the user's own
        described = describe_extended(bridge)
    return {"format_version": FORMAT_VERSION, **described}


def rebuild_bridge(content: dict[str, Any]) -> Bridge:
    if "unknowns" in content:
        return rebuild_extended(content)
    return Bridge.from_dict(content["bridge"], version=min(content["format_version"], VERSION))


@torch.no_grad()
def _example(encoder: Encoder) -> list[torch.Tensor]:
    """A measurement, some states and their log density, by which to know the user's classes."""
    observation = Observation.of(encoder.bridge.healthy_modes(), encoder.bridge).select(None)
    shares = torch.linspace(0.5, 0.9, 3 * encoder.n_unknowns, dtype=torch.float64)
    z = encoder.prior.icdf(shares.reshape(3, -1))
    observation = observation.select([0] * len(z))
    return [*observation, z, encoder(observation).log_prob(z)]


def _rebuild_encoder(content: dict[str, Any], bridge: Bridge) -> Encoder:
    with torch.random.fork_rng([]):  # building layers must not move the caller's RNG
        if "classes" in content:
            encoder, weights = rebuild(content["classes"], bridge=bridge), content["weights"]
        else:
            encoder = named_encoder(bridge, **content["encoder"])
            weights = renamed_weights(content["weights"])
    encoder.load_state_dict(weights)
    if not all(value.isfinite().all() for value in weights.values()):
        raise ValueError("its weights are not finite")
    if "example" in content:
        *observation, z, log_q = content["example"]
        found = encoder.eval()(Observation(*observation)).log_prob(z)
        if not torch.allclose(found, log_q, rtol=0.01, atol=0.01, equal_nan=True):
            raise UnknownClassError(
                "your classes give another density than when it was saved. Supply them as they "
                "were then, or train again."
            )
    return encoder


def _import_plugins() -> None:
    """The modules or files that the user names in the environment. A model names none."""
    for entry in filter(None, os.environ.get(PLUGINS, "").split(os.pathsep)):
        path = Path(entry)
        if path.suffix == ".py" and str(path.resolve().parent) not in sys.path:
            sys.path.append(str(path.resolve().parent))
        try:
            import_module(path.stem if path.suffix == ".py" else entry)
        except ImportError as error:
            raise InputError(f"{PLUGINS} names {entry}, which fails to import: {error}.") from error


def read_model(path: Path) -> tuple[Bridge, Encoder, dict[str, Any], Measurements | None]:
    remedy = "Give the model.pt that `copula-vae fit` or a training run wrote, or train again."
    try:
        with path.open("rb") as file:
            content = torch.load(file, map_location="cpu", weights_only=True)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}. {remedy}") from error
    except Exception as error:  # torch.load has no one error for a file that is not its own
        raise InputError(f"{path}: this is not a model file, or it is damaged. {remedy}") from error

    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: this model has format version {version}, which is newer than the "
            f"{FORMAT_VERSION} that this release reads. Upgrade copula-vae."
        )
    if version not in range(1, FORMAT_VERSION + 1) or content.get("format") != FORMAT:
        raise InputError(f"{path}: this is a PyTorch file, but not a copula-vae model. {remedy}")
    _import_plugins()
    try:
        bridge = rebuild_bridge(content)
        encoder = _rebuild_encoder(content, bridge)
        baseline = rebuild_baseline(content["baseline"]) if "baseline" in content else None
        return bridge, encoder, dict(content["training"]), baseline
    except UnknownClassError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError, RuntimeError, IndexError, AttributeError) as error:
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{path}: this model file is damaged ({cause}). {remedy}") from error
