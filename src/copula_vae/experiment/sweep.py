"""The runs below some folders, grouped by their settings."""

import json
import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError
from copula_vae.experiment.folder import read_metrics, read_record

METRICS = {"mse": "MSE", "mae": "MAE", "coverage95": "95% coverage", "mace": "MACE", "all": "ALL"}
# Keys that leave a setting as it is.
IGNORED = ("seed", "data.seed", "figures.", "evaluation.", "wandb.", "hydra.", "trainer.strategy")
PROBLEM: tuple[str, ...] = ("bridge_file", "n_elements", "n_modes", "sensors", "prior")
PROBLEM += ("noise.frequency", "noise.shape", "prior_lower", "baseline")
METHOD = ("experiment", "objective", "posterior", "decoder", "gamma", "mac_weight", "samples")
# What people sweep. The other keys mostly follow from these, as a schedule does from `objective`.
LEADING = ("label", *PROBLEM, *METHOD)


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
    runs: list[Run]  # whether or not they enter a mean
    settings: list[Setting]
    keys: list[str]  # all that differ
    shown: list[str]  # those of them that name a setting

    @property
    def left_out(self) -> list[Run]:
        return [run for run in self.runs if run.status != "finished"]

    def table(self) -> tuple[list[str], list[list[Any]]]:
        """The header and rows of compare.csv. Some metrics end in `_sd`, so a spread is `_std`."""
        runs = (run for setting in self.settings for run in setting.finished)
        metrics = list(dict.fromkeys(metric for run in runs for metric in run.metrics))
        header = [*self.keys, "runs", "unfinished"]
        header += [f"{metric}_{part}" for metric in metrics for part in ("mean", "std")]
        rows = []
        for setting in self.settings:
            values = (setting.config.get(key) for key in self.keys)
            cells = [spell(each) if type(each) in (bool, list) else each for each in values]
            summaries = [part for metric in metrics for part in setting.summary(metric)]
            rows.append([*cells, len(setting.finished), setting.unfinished, *summaries])
        return header, rows


def read_sweep(folders: Sequence[Path]) -> Sweep:
    runs, settings = [], dict[str, Setting]()
    for run in _find_runs(folders):
        if run.config:
            config = {k: v for k, v in run.config.items() if not k.startswith(IGNORED)}
            setting = settings.setdefault(json.dumps(config, sort_keys=True), Setting(config))
            twins = [other for other in setting.finished if other.seeds == run.seeds]
            if run.status != "finished":
                setting.unfinished += 1
            elif twins:  # counting it again would shrink the spread
                run = replace(run, status="repeat", error=f"same settings as {twins[0].folder}")
            else:
                setting.finished.append(run)
        runs.append(run)
    keys, shown = _differing([setting.config for setting in settings.values()])
    ordered = sorted(settings.values(), key=lambda s: [_rank(s.config.get(k)) for k in shown])
    return Sweep(runs, ordered, keys, shown)


def spell(value: Any) -> str:
    """A setting as it is typed on the command line, or a dash where it does not apply."""
    if value is None:
        return "–"
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _find_runs(folders: Sequence[Path]) -> list[Run]:
    runs: dict[Path, Run] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder. Give a sweep's or a run's.")
        if not (found := list(_walk(folder, set()))):
            raise InputError(f"{folder}: no run (no run.json) is in this folder or below it.")
        for run in found:
            runs.setdefault(run.folder.resolve(), run)
    return list(runs.values())


def _walk(folder: Path, seen: set[Path], in_sweep: bool = False) -> Iterator[Run]:
    if folder.resolve() in seen:  # links may loop
        return
    seen.add(folder.resolve())
    try:
        names = sorted(path.name for path in folder.iterdir())
    except OSError as error:
        yield Run(folder, "unreadable", str(error.strerror))
        return
    if "run.json" in names:
        yield _read(folder)
        return
    children = [folder / name for name in names if name[0] != "." and (folder / name).is_dir()]
    below = [run for child in children for run in _walk(child, seen, "multirun.yaml" in names)]
    is_output = "compare.md" in names or folder.name == "wandb"  # of `compare` or `dashboard`
    if not below and (".hydra" in names or (in_sweep and not is_output)):
        yield Run(folder, "not started", "the job wrote no run.json")
    yield from below


def _read(folder: Path) -> Run:
    if not (record := read_record(folder)):
        return Run(folder, "unreadable", "run.json is missing or damaged")
    config = {  # 10.0 and 10 are one setting
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in record["config"].items()
    }
    if record["status"] != "finished":
        return Run(folder, record["status"], str(record.get("error") or ""), config)
    try:
        return Run(folder, "finished", "", config, read_metrics(folder))
    except (OSError, ValueError, AttributeError):
        return Run(folder, "unreadable", "metrics.json is missing or damaged", config)


def _differing(configs: list[dict[str, Any]]) -> tuple[list[str], list[str]]:
    """All the keys that differ, and the fewer that tell the settings apart."""

    def distinct(keys: list[str], among: list[dict[str, Any]] = configs) -> int:
        return len({tuple(spell(config.get(key)) for key in keys) for config in among})

    every = dict.fromkeys([*LEADING, *(key for config in configs for key in config)])
    labelled = any("label" in config for config in configs)
    keys = [key for key in every if distinct([key]) > 1 or (key == "label" and labelled)]
    swept = [key for key in LEADING if distinct([key], [c for c in configs if key in c]) > 1]
    shown = ["label"] if labelled else swept
    for key in keys:
        if distinct([*shown, key]) > distinct(shown):
            shown.append(key)
    return keys, shown


def _rank(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (math.inf, spell(value))
