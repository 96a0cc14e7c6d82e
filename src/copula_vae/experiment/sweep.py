"""The runs below some folders, grouped by their settings."""

import json
import math
import os
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError

METRICS = {"mse": "MSE", "mae": "MAE", "coverage95": "95% coverage", "mace": "MACE", "all": "ALL"}
# Keys that leave a setting as it is.
IGNORED = ("seed", "data.seed", "figures.", "evaluation.", "wandb.", "hydra.", "trainer.strategy")
PROBLEM: tuple[str, ...] = ("bridge_file", "n_elements", "n_modes", "sensors", "prior")
PROBLEM += ("noise.frequency", "noise.shape", "prior_lower", "baseline")
# What people sweep. The other keys mostly follow from these, as a schedule does from `objective`.
LEADING = (
    "label",
    *PROBLEM,
    *("experiment", "objective", "posterior", "decoder", "gamma", "mac_weight", "samples"),
)


@dataclass(frozen=True)
class Run:
    folder: Path
    status: str
    error: str = ""
    config: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)

    @property
    def seeds(self) -> tuple[Any, Any]:
        """Of its weights, and of its scenarios."""
        return self.config.get("seed"), self.config.get("data.seed", self.config.get("seed"))


@dataclass
class Setting:
    """Runs that differ in their seed alone."""

    config: dict[str, Any]
    finished: list[Run] = field(default_factory=list)
    unfinished: int = 0

    def values(self, metric: str) -> list[float]:
        return [run.metrics[metric] for run in self.finished if metric in run.metrics]

    def summary(self, metric: str) -> tuple[float, float]:
        """The mean and the sample sd over seeds; NaN where there are too few."""
        values = self.values(metric)
        if not values or not all(map(math.isfinite, values)):
            return math.nan, math.nan
        return statistics.fmean(values), statistics.stdev(values) if values[1:] else math.nan


@dataclass(frozen=True)
class Sweep:
    settings: list[Setting]
    keys: list[str]  # all that differ
    shown: list[str]  # those of them that name a setting
    left_out: list[Run]

    @property
    def runs(self) -> list[Run]:
        """Every run, whether or not it enters a mean."""
        return [run for setting in self.settings for run in setting.finished] + self.left_out


def read_sweep(folders: Sequence[Path]) -> Sweep:
    settings: dict[str, Setting] = {}
    left_out = []
    for run in find_runs(folders):
        if run.config:
            config = {k: v for k, v in run.config.items() if not k.startswith(IGNORED)}
            setting = settings.setdefault(
                json.dumps(_plain(config), sort_keys=True), Setting(config)
            )
            twins = [other for other in setting.finished if other.seeds == run.seeds]
            if run.status != "finished":
                setting.unfinished += 1
            elif twins:  # counting it again would shrink the spread
                run = replace(run, status="repeat", error=f"same settings as {twins[0].folder}")
            else:
                setting.finished.append(run)
        if run.status != "finished":
            left_out.append(run)
    configs = [setting.config for setting in settings.values()]
    keys, shown = _differing(configs)
    ordered = sorted(settings.values(), key=lambda s: [_rank(s.config.get(k)) for k in shown])
    return Sweep(ordered, keys, shown, left_out)


def spell(value: Any) -> str:
    """A setting as it is typed on the command line, or a dash where it does not apply."""
    if value is None:
        return "–"
    return value if isinstance(value, str) else json.dumps(_plain(value), separators=(",", ":"))


def find_runs(folders: Sequence[Path]) -> list[Run]:
    runs: dict[Path, Run] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder. Give a sweep's or a run's.")
        found = list(_walk(folder, set()))
        if not found:
            raise InputError(f"{folder}: no run (no run.json) is in this folder or below it.")
        for run in found:
            runs.setdefault(run.folder.resolve(), run)
    return list(runs.values())


def _walk(folder: Path, seen: set[Path], in_sweep: bool = False) -> Iterator[Run]:
    if folder.resolve() in seen:  # links may loop
        return
    seen.add(folder.resolve())
    try:
        names = sorted(os.listdir(folder))  # noqa: PTH208
    except OSError as error:
        yield Run(folder, "unreadable", str(error.strerror))
        return
    if "run.json" in names:
        yield _read(folder)
        return
    inner = [folder / name for name in names if name[0] != "." and not _is_wandb(folder / name)]
    children = [path for path in inner if path.is_dir()]
    below = [run for child in children for run in _walk(child, seen, "multirun.yaml" in names)]
    is_job = ".hydra" in names or (in_sweep and "compare.md" not in names)
    if is_job and not below:
        yield Run(folder, "not started", "the job wrote no run.json")
    yield from below


def _is_wandb(path: Path) -> bool:
    """Whether this is where `compare` or `dashboard` keeps its W&B files."""
    return path.name == "wandb" and any((path / name).exists() for name in ("compare-id", "view"))


def _read(folder: Path) -> Run:
    name, config = "run.json", {}
    try:
        record = json.loads((folder / name).read_text(encoding="utf-8"))
        config, status = dict(record["config"]), str(record["status"])
        if status != "finished":
            return Run(folder, status, str(record.get("error") or ""), config)
        name = "metrics.json"
        given = json.loads((folder / name).read_text(encoding="utf-8"))
        # null is a metric that was not finite; it must not vanish from a mean.
        metrics = {
            key: math.nan if value is None else value
            for key, value in given.items()
            if isinstance(value, int | float | None)
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Run(folder, "unreadable", f"{name} is missing or damaged", config)
    return Run(folder, status, "", config, metrics)


def _differing(configs: list[dict[str, Any]]) -> tuple[list[str], list[str]]:
    def distinct(keys: list[str]) -> int:
        return len({tuple(spell(config.get(key)) for key in keys) for config in configs})

    every = dict.fromkeys([*LEADING, *(key for config in configs for key in config)])
    labelled = any("label" in config for config in configs)
    keys = [key for key in every if distinct([key]) > 1 or (key == "label" and labelled)]
    shown = [key for key in keys if key in LEADING and _varies_where_set(configs, key)]
    if labelled:  # other keys are shown only where labels do not tell the settings apart
        shown = ["label"]
    for key in keys:
        if distinct([*shown, key]) > distinct(shown):
            shown.append(key)
    return keys, shown


def _varies_where_set(configs: list[dict[str, Any]], key: str) -> bool:
    return len({spell(config[key]) for config in configs if key in config}) > 1


def _plain(value: Any) -> Any:
    """10.0 and 10 are one setting."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _rank(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (math.inf, spell(value))
