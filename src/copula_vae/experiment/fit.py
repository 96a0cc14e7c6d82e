"""Training for `copula-vae fit`: the field set-up on a bridge file, with ordinary paths."""

from collections.abc import Sequence
from pathlib import Path

from copula_vae.experiment.folder import RunFolder
from copula_vae.experiment.settings import GivenBridge, Settings, compose, key_of
from copula_vae.model import Model, Surveys, read_surveys
from copula_vae.physics.bridge import Bridge
from copula_vae.process import loading_libraries
from copula_vae.vae.features import modal_values

# A bridge as built is trained for about the same time whatever its size, in unknowns × values. At
# this size, half of a step's time depends on it.
USUAL_SIZE = 1900
SCALED, LEAST_SHARE = ("trainer.max_steps", "data.train"), 0.55


def fit(
    bridge: GivenBridge, overrides: Sequence[str] = (), *, baseline: Surveys | None = None
) -> Model:
    """Train a model in memory, as `copula-vae fit` does, with no files, figures or evaluation.

    Args:
        bridge: A bridge, or its file.
        overrides: Training settings, each as `"key=value"`.
        baseline: Surveys of the healthy bridge. The model is then for that bridge as built, and
            keeps them.
    """
    settings = _compose(bridge, overrides, baseline)
    from copula_vae.experiment.trainer import train_model  # after the checks: it loads slowly

    return train_model(settings)


def fit_into_folder(
    bridge_file: Path, out: Path, overrides: Sequence[str] = (), baseline: Surveys | None = None
) -> None:
    """Train into the folder `out`, or resume it there."""
    settings = _compose(bridge_file, overrides, baseline, out)
    if settings["wandb.mode"] == "auto":
        # An engineer's bridge goes to W&B only with wandb.mode=online, whatever key is at hand.
        # Without a `wandb.` key there is no offline run either, which a later sync would upload.
        is_wanted = any(key_of(override).startswith("wandb.") for override in overrides)
        settings.values["wandb.mode"] = "offline" if is_wanted else "disabled"
    RunFolder(out, settings.config).check()

    with loading_libraries():  # after the checks, since it takes seconds
        from copula_vae.experiment.job import run_job
        from copula_vae.experiment.trainer import try_out

    if settings.has_own_parts:
        try_out(settings)
    run_job(settings, out, name=bridge_file.stem)


def _compose(
    bridge: GivenBridge, overrides: Sequence[str], baseline: Surveys | None, out: Path | None = None
) -> Settings:
    if baseline is None:
        return compose(["experiment=field", *overrides], bridge, folder=out)
    drawn = bridge if isinstance(bridge, Bridge) else Bridge.from_file(bridge)
    settings = compose(
        ["experiment=as_built", *overrides], bridge, read_surveys(baseline, drawn), out
    )
    if {"experiment", "trainer.max_epochs", *SCALED} & set(map(key_of, overrides)):
        return settings
    share = min(1, 2 / (1 + len(drawn.unknowns) * modal_values(drawn) / USUAL_SIZE))
    for key in SCALED:
        settings.values[key] = round(max(share, LEAST_SHARE) * settings[key])
    return settings
