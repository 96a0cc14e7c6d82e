"""Training for `copula-vae fit`: the field set-up on a bridge file, with ordinary paths."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from copula_vae.training.folder import RunFolder
from copula_vae.training.settings import compose


def fit(
    bridge_file: str | PathLike[str], out: str | PathLike[str], overrides: Sequence[str] = ()
) -> None:
    """Train `experiment=field` into the folder `out`, or resume it there."""
    settings = compose(["experiment=field", *overrides], bridge_file)
    RunFolder(Path(out), settings.config).check()

    from copula_vae.training.job import run_job  # after the checks: it takes seconds to load

    run_job(settings, Path(out), name=Path(bridge_file).stem)
