"""The Hydra program: it checks every job of a command, and only then runs them."""

import math
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from copula_vae.errors import InputError, TrainingError, explained
from copula_vae.experiment.folder import RunFolder, read_metrics
from copula_vae.experiment.groups import CONF
from copula_vae.experiment.keys import FILE_KEYS, OPERATIONAL
from copula_vae.experiment.settings import Settings, as_job, hydra_errors, key_of, settings_of
from copula_vae.experiment.stopping import StopSignals
from copula_vae.files import refuse_foreign
from copula_vae.process import loading_libraries

# Hydra and Optuna write these in a sweep's folder, and begin them so.
SWEEP_FILES = {"multirun.yaml": r"\Ahydra:", "optimization_results.yaml": r"\Aname: optuna"}


def main() -> int:
    """Exit status: 0 done, 1 a job failed, 2 bad settings, 128 + n stopped by signal n."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra would turn every error into status 1
    arguments = [_quote_path(argument) for argument in sys.argv[1:]]
    # Hydra reads -m only before or after the overrides.
    sys.argv[1:] = sorted(arguments, key=lambda argument: argument in ("-m", "--multirun"))
    with _exit_on_error(), StopSignals():
        hydra.main(str(CONF), "config", version_base="1.3")(task)()
    return 0


@contextmanager
def _exit_on_error() -> Iterator[None]:
    """Hydra lets `SystemExit` through, and turns a callback's other exceptions into warnings."""
    try:
        with hydra_errors():
            yield
    except (InputError, TrainingError, OSError) as error:
        print(f"Error: {explained(error)}", file=sys.stderr)
        raise SystemExit(1 if isinstance(error, TrainingError) else 2) from error


def task(config: DictConfig) -> float:
    """One job, in whichever process the launcher put it. Returns its `optimized_metric`."""
    with loading_libraries():
        from copula_vae.experiment.job import run_job  # PyTorch and Lightning take seconds to load

    launch = HydraConfig.get()
    folder = Path(launch.runtime.output_dir)
    in_sweep = launch.mode == RunMode.MULTIRUN
    settings = settings_of(config, folder)
    label, metric = settings["label"], settings["optimized_metric"]
    run_job(
        settings,
        folder,
        name=_run_name(launch.overrides.task) if label is None else str(label),
        group="/".join(Path(launch.sweep.dir).parts[-2:]).lstrip("/") if in_sweep else None,
        shares_terminal="joblib" in launch.launcher._target_ and in_sweep,
    )
    if os.environ.get("LOCAL_RANK", "0") != "0":  # only the first rank has results
        return math.nan
    if metric not in (metrics := read_metrics(folder)):
        raise InputError(f"optimized_metric={metric} is not among {', '.join(metrics)}.")
    return metrics[metric]


def _run_name(overrides: list[str]) -> str:
    """What sets this job apart from the default, as in `gamma=0.25 seed=1`."""
    shown = []
    for override in overrides:
        key, value = key_of(override), override.partition("=")[2].strip("'\"")
        if not key.startswith((*OPERATIONAL, "figures.")):
            shown.append(f"{key}={Path(value).name if key in FILE_KEYS else value}")
    return " ".join(shown) or "default"


class Preflight(Callback):
    """Refuses a command unless all of its jobs can run."""

    @_exit_on_error()
    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        _refuse_any(config, ("hydra/launcher", "hydra.launcher", "hydra.sweep"), "Add -m")
        path = Path(config.hydra.run.dir)
        RunFolder(path, _settings(config, path).config).check()

    @_exit_on_error()
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        _refuse_any(config, ("hydra.run.dir",), "A sweep's folder is hydra.sweep.dir")
        for name, mark in SWEEP_FILES.items():
            refuse_foreign(Path(config.hydra.sweep.dir, name), mark)
        _check_sweep(config)


def _refuse_any(config: DictConfig, ignored: tuple[str, ...], remedy: str) -> None:
    for override in config.hydra.overrides.hydra:
        if key_of(override).startswith(ignored):
            raise InputError(f"{override} would be ignored. {remedy}.")


def _check_sweep(sweep: DictConfig) -> None:
    is_grid = "BasicSweeper" in sweep.hydra.sweeper._target_
    loader = GlobalHydra.instance().config_loader()
    listed = [
        f"{key}={values}" for key, values in (sweep.hydra.sweeper.get("params") or {}).items()
    ]
    axes = OverridesParser.create(loader).parse_overrides([*listed, *sweep.hydra.overrides.task])
    folders = set()
    for number, overrides in enumerate(_jobs(axes, is_grid)):
        config = loader.load_sweep_config(sweep, overrides)
        config.hydra.job.num = config.hydra.job.id = number
        path = Path(config.hydra.sweep.dir) / str(config.hydra.sweep.subdir)
        settings = _settings(config, path)
        launcher = config.hydra.launcher
        tasks = launcher.get("tasks_per_node", 1) * launcher.get("nodes", 1)
        if settings["trainer.devices"] > 1 or tasks > 1:
            raise InputError(
                "A sweep runs each job as one process on one device, since every further DDP "
                "process would replay the whole sweep. Use trainer.devices without -m."
            )
        if not is_grid:
            continue  # its folder is checked when the sweeper has chosen the job
        if path in folders:
            raise InputError(f"{path}: two jobs would share this folder. Set hydra.sweep.subdir.")
        folders.add(path)
        RunFolder(path, settings.config).check()
    if "Slurm" in sweep.hydra.launcher._target_ and not shutil.which("sbatch"):
        raise InputError("sbatch is not here. Run on a login node, or use hydra/launcher=local.")


def _jobs(axes: list[Override], is_grid: bool) -> Iterator[list[str]]:
    """Each job's overrides, in the basic sweeper's order. A key's last override counts.

    Another sweeper chooses its jobs as it goes, so these hold each choice and each range's ends.
    """
    choices = {axis.get_key_element(): _values(axis, is_grid) for axis in axes}
    longest = max(map(len, choices.values()), default=1)
    turns = ([each[i % len(each)] for each in choices.values()] for i in range(longest))
    for values in product(*choices.values()) if is_grid else turns:
        yield [f"{key}={value}" for key, value in zip(choices, values, strict=True)]


def _values(axis: Override, is_grid: bool) -> list[str]:
    if not axis.is_sweep_override():
        return [axis.get_value_element_as_str()]
    if axis.is_discrete_sweep():
        values = list(axis.sweep_string_iterator())
        return [values[0], values[-1]] if axis.is_range_sweep() and not is_grid else values
    if is_grid:
        raise InputError(f"{axis.input_line} needs hydra/sweeper=optuna. Or list the values.")
    interval: Any = axis.value()
    return [str(interval.start), str(interval.end)]


def _settings(config: DictConfig, folder: Path) -> Settings:
    with as_job(config, folder):
        settings = settings_of(config, folder)
    if settings.has_own_parts:
        with loading_libraries():
            from copula_vae.experiment.trainer import try_out  # Lightning takes seconds to load

        try_out(settings)
    return settings


def _quote_path(argument: str) -> str:
    """Let a path with spaces, commas or accents through Hydra's grammar."""
    key, _, value = argument.partition("=")
    is_path = key in ("hydra.run.dir", "hydra.sweep.dir", "reuse") or (
        key in FILE_KEYS and ("," not in value or os.path.isfile(value))  # noqa: PTH113
    )
    if not is_path or value.startswith(("'", '"')) or re.fullmatch(r"[\w./-]*", value, re.ASCII):
        return argument
    return f"{key}={QuotedString(value, Quote.single).with_quotes()}"
