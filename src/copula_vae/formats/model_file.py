"""The `model.pt` format: tensors and builtins only, so that opening one runs no code."""

from dataclasses import asdict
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
from copula_vae.vae.encoder import Encoder, EncoderSettings

FORMAT = "copula-vae model"


def write_model(
    path: Path,
    bridge: Bridge,
    encoder: Encoder,
    training: dict[str, Any],
    baseline: Measurements | None = None,
) -> None:
    settings = asdict(encoder.settings) | {"hidden": list(encoder.settings.hidden)}
    described = _describe(bridge)
    if baseline is not None:
        described["baseline"] = describe_baseline(baseline)
    content = {
        "format": FORMAT,
        "format_version": VERSION,
        **described,
        "encoder": settings,
        "weights": {name: value.detach().cpu() for name, value in encoder.state_dict().items()},
        "training": training,
    }
    with atomic(path) as scratch, scratch.open("wb") as file:
        torch.save(content, file)


def _describe(bridge: Bridge) -> dict[str, Any]:
    try:
        return {"bridge": bridge.to_dict()}
    except InputError:  # its structure or its unknowns are the user's own
        return describe_extended(bridge)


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
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path}: this model has format version {version}, which is newer than the "
            f"{VERSION} that this release reads. Upgrade copula-vae."
        )
    if version not in range(1, VERSION + 1) or content.get("format") != FORMAT:
        raise InputError(f"{path}: this is a PyTorch file, but not a copula-vae model. {remedy}")
    try:
        if "unknowns" in content:
            bridge = rebuild_extended(content)
        else:
            bridge = Bridge.from_dict(content["bridge"], version=version)
        settings = content["encoder"] | {"hidden": tuple(content["encoder"]["hidden"])}
        with torch.random.fork_rng([]):  # building layers must not move the caller's RNG
            encoder = Encoder(bridge, EncoderSettings(**settings))
        encoder.load_state_dict(content["weights"])
        if not all(value.isfinite().all() for value in content["weights"].values()):
            raise ValueError("its weights are not finite")
        baseline = rebuild_baseline(content["baseline"]) if "baseline" in content else None
        return bridge, encoder, dict(content["training"]), baseline
    except (KeyError, TypeError, ValueError, RuntimeError, IndexError, AttributeError) as error:
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{path}: this model file is damaged ({cause}). {remedy}") from error
