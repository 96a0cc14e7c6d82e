"""One job's settings: composed by Hydra, then checked before any work starts."""

import copy
import hashlib
import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException

from copula_vae.errors import InputError
from copula_vae.experiment.folder import RunFolder
from copula_vae.experiment.groups import CONF, fill_groups, flatten, nodes, recorded
from copula_vae.experiment.keys import (
    OPERATIONAL,
    RULES,
    UNRECORDED,
    check_values,
    spell,
    unknown_key,
)
from copula_vae.formats.bridge_file.parse import VERSION, in_oldest_version
from copula_vae.formats.stored_baseline import digest_of
from copula_vae.model import read_surveys
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.vae.features import modal_values

BEAM_KEYS: tuple[str, ...] = ("n_elements", "n_modes", "sensors", "noise.frequency", "noise.shape")
BEAM_KEYS += ("prior", "prior_lower")
# These are read only where a class's node refers to them, as in `gamma: ${gamma}`.
LOSS_KEYS = ("gamma", "mac_weight", "samples", "decoder")
# conf/experiment/ sets these, and the user may well make them unused with another key.
SET_BY_EXPERIMENTS = ("prior", "early_stopping.start_epoch", "figures.scenarios")
MAX_STORED_VALUES = 2**28  # 1 GB of training scenarios, unless the user asks for more

GivenBridge = Bridge | str | PathLike[str]


@dataclass(frozen=True)
class Settings:
    """Checked settings by dotted key. Keys that this set-up does not use are absent."""

    values: dict[str, Any]
    nodes: dict[str, Any]  # of each config group, to instantiate
    bridge: Bridge
    baseline: Measurements | None = None
    measurements: Measurements | None = None  # to train on

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    @property
    def config(self) -> dict[str, Any]:
        """What decides the result, as recorded in run.json and W&B."""
        config = {
            key: value
            for key, value in self.values.items()
            if not key.startswith(OPERATIONAL) and UNRECORDED.get(key, ...) != value
        }
        if self["bridge_file"]:
            config["bridge_digest"] = _digest(self.bridge)
        for name, surveys in (("baseline", self.baseline), ("measurements", self.measurements)):
            if surveys is not None:
                config[f"{name}_digest"] = digest_of(surveys)
        return config

    def continuing(self, folder: Path) -> "Settings":
        """These settings, with an older format's unknowns if the run in `folder` has them."""
        recorded = RunFolder(folder, {}).recorded("bridge_digest")
        if not self["bridge_file"] or recorded in (None, _digest(self.bridge)):
            return self
        for version in range(VERSION - 1, 0, -1):
            old = Bridge.from_file(Path(self["bridge_file"]).expanduser(), version=version)
            if _digest(old) == recorded:
                return replace(self, bridge=old)
        return self

    @property
    def has_own_parts(self) -> bool:
        """Whether any class or argument is other than our files give."""
        own = self.values.keys() - RULES.keys()
        return any((key, self[key]) != ("trainer.strategy", "auto") for key in own)

    @property
    def total_steps(self) -> int:
        return min(_step_limits(self.values).values())


def compose(
    overrides: Sequence[str] = (),
    bridge_file: GivenBridge | None = None,
    baseline: Measurements | None = None,
    folder: Path = Path(),
) -> Settings:
    """From overrides. A `bridge_file` or `baseline` given here never meets Hydra's grammar."""
    for key in map(key_of, overrides):
        if key.startswith(("hydra.", "hydra/")):
            raise InputError(f"{key} applies to `python -m copula_vae.train` only. Leave it out.")
        if key == "bridge_file" and bridge_file is not None:
            raise InputError("The bridge file is given twice. Leave out bridge_file=.")
        if key == "baseline" and bridge_file is not None:
            raise InputError("Give the baseline with --baseline, and leave out baseline=.")
    with explained(), hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = hydra.compose("config", list(overrides), return_hydra_config=True)
        with as_job(config, folder):
            return check(config, bridge_file, baseline)


@contextmanager
def as_job(config: DictConfig, folder: Path) -> Iterator[None]:
    """Let `${hydra:...}` resolve as it will in a job in `folder`."""
    hydra_config, config = HydraConfig.instance(), copy.deepcopy(config)
    with read_write(config.hydra):
        config.hydra.runtime.output_dir = str(folder.absolute()).replace("${", r"\${")
    before = hydra_config.cfg
    hydra_config.set_config(config)
    try:
        yield
    finally:
        hydra_config.cfg = before


def check(
    config: DictConfig,
    bridge_file: GivenBridge | None = None,
    baseline: Measurements | None = None,
) -> Settings:
    """The settings of Hydra's current job. Refuses what is impossible or would be ignored."""
    job = HydraConfig.get()
    typed = set(map(key_of, job.overrides.task))
    tree: Any = OmegaConf.to_container(config)
    tree.pop("hydra", None)
    values = recorded(tree, fill_groups(tree, job.runtime.choices, typed))
    if bridge_file is not None:
        values["bridge_file"] = "in memory" if isinstance(bridge_file, Bridge) else str(bridge_file)
    if baseline is not None:
        values["baseline"] = ", ".join(baseline.sources) or "in memory"
    check_values(values)
    for key, reason in _unused(values, tree).items():
        value = values.pop(key)
        changed = key not in SET_BY_EXPERIMENTS and value != _defaults().get(key)
        if changed or key in typed or key.partition(".")[0] in typed:
            raise InputError(f"{key}={spell(value)} would be ignored: {reason}. Leave it out.")
    _check_combinations(values, typed)
    bridge = bridge_file if isinstance(bridge_file, Bridge) else _bridge(values)
    if "data.train" not in typed:
        values["data.train"] = min(values["data.train"], MAX_STORED_VALUES // modal_values(bridge))
    if baseline is None and values["baseline"]:
        baseline = read_surveys(Path(values["baseline"]).expanduser(), bridge)
    surveys = None
    if values["data.measurements"]:
        surveys = read_surveys(Path(values["data.measurements"]).expanduser(), bridge)
        values["data.train"] = 9 * len(surveys) // 10  # as `ScenarioData` splits them
    _check_schedule(values, typed)
    return Settings(values, nodes(tree), bridge, baseline, surveys)


def _digest(bridge: Bridge) -> str | None:
    try:
        description = json.dumps(in_oldest_version(bridge.to_dict())[1], sort_keys=True)
    except InputError:  # one of the user's own, which stays in memory
        return None
    return hashlib.sha256(description.encode()).hexdigest()[:12]


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


@contextmanager
def explained() -> Iterator[None]:
    """Turn Hydra's complaints about a command line into `InputError`s."""
    try:
        yield
    except OverrideParseException as error:
        raise InputError(
            f"Cannot read '{error.override}'. Write KEY=VALUE, and quote a value that holds "
            "spaces, commas or accents twice, as in \"key='a, b'\"."
        ) from error
    except (HydraException, OmegaConfBaseException) as error:
        message = str(error).split("Config search path")[0].strip() or str(error.__cause__)
        unknown = re.match(r"Could not override '(?!hydra)([^']+)'\.\s+To append", message)
        if unknown:
            raise unknown_key(unknown[1]) from error
        if isinstance(error, MissingConfigException) and error.options:
            group, _, choice = str(error.missing_cfg_file).rpartition("/")
            message = f"{group}={choice} is unknown. Use {' or '.join(error.options)}."
        if ambiguous := re.match(r"Ambiguous value for argument '(.*)'", message):
            message = f"{ambiguous[1]} gives several values. To sweep over them, add -m to train."
        raise InputError(message) from error


@cache
def _defaults() -> dict[str, Any]:
    return flatten(OmegaConf.load(CONF / "config.yaml")) | {"decoder": "physics"}


def _unused(values: dict[str, Any], tree: dict[str, Any]) -> dict[str, str]:
    """The keys that this set-up does not read, each with the reason."""
    referred = set(re.findall(r"\$\{(\w+)", str(tree | {"decoder": None})))
    if "decoder" in referred:
        referred |= set(re.findall(r"\$\{(\w+)", str(tree["decoder"])))
    cases = [
        (values["bridge_file"], BEAM_KEYS, "the bridge file sets it"),
        (True, tuple(set(LOSS_KEYS) - referred), "only objective=elbo uses it"),
        ("surrogate" not in referred, ("surrogate.",), "only decoder=surrogate uses it"),
        (
            values["early_stopping.patience"] is None,
            ("early_stopping.start_epoch",),
            "early_stopping.patience is null",
        ),
        (
            not values["figures.enabled"],
            ("figures.scenarios", "figures.reference_points", "figures.formats"),
            "figures.enabled is false",
        ),
        (not values["figures.scenarios"], ("figures.reference_points",), "no scenario is drawn"),
        (
            values["wandb.mode"] == "disabled",
            ("wandb.project", "wandb.entity", "wandb.group", "wandb.tags"),
            "wandb.mode is disabled",
        ),
    ]
    return {
        key: reason
        for applies, prefixes, reason in reversed(cases)
        for key in values
        if applies and key.startswith(prefixes)
    }


def _steps_per_epoch(values: dict[str, Any]) -> int:
    scenarios = values["data.train"] - values["data.train"] % values["trainer.devices"]
    batches = math.ceil(scenarios / values["data.batch_size"])
    if type(limit := values.get("trainer.limit_train_batches")) in (int, float):
        batches = min(batches, limit) if type(limit) is int else int(batches * limit)
    return math.ceil(batches / (values.get("trainer.accumulate_grad_batches") or 1))


def _step_limits(values: dict[str, Any]) -> dict[str, int]:
    """The step at which each limit that is set would end training."""
    units = {"trainer.max_steps": 1, "trainer.max_epochs": _steps_per_epoch(values)}
    return {key: values[key] * unit for key, unit in units.items() if values[key] is not None}


def _check_schedule(values: dict[str, Any], typed: set[str]) -> None:
    limits = _step_limits(values)
    if not limits:
        raise InputError("Training would never end. Set trainer.max_steps or trainer.max_epochs.")
    first = min(limits, key=limits.__getitem__)
    for key in typed & limits.keys():
        if limits[key] > limits[first]:
            raise InputError(
                f"{key}={values[key]} would be ignored: {first}={values[first]} ends training "
                f"first. Add {first}=null."
            )


def _check_combinations(values: dict[str, Any], typed: set[str]) -> None:
    objective = values["objective"]
    if values["baseline"] and not values["bridge_file"]:
        raise InputError("baseline= holds surveys of a bridge file's bridge. Add bridge_file=.")
    if objective in ("elbo", "wake") and values["baseline"]:
        raise InputError(
            f"objective={objective} has no model of a baseline. Use experiment=as_built."
        )
    if objective in ("elbo", "wake") and values["posterior"] == "copula_mixture":
        raise InputError(
            f"objective={objective} cannot draw from posterior=copula_mixture in training. Use "
            "objective=calibrated."
        )
    if values["data.measurements"]:
        if objective == "calibrated" or values["baseline"] or "surrogate.steps" in values:
            raise InputError(
                "data.measurements has no true factors, which this set-up learns from. Use "
                "objective=wake, or objective=elbo with decoder=physics."
            )
        for key in sorted(typed & {"data.train", "data.validation", "data.fresh_noise"}):
            raise InputError(f"{key} would be ignored: data.measurements is given. Leave it out.")
    if re.search("spawn|fork|notebook", str(values.get("trainer.strategy"))) or (
        values.get("trainer.num_nodes", 1) != 1
    ):
        raise InputError("A job runs on one node, and keeps its own process. Use strategy ddp.")
    metric = values["optimized_metric"]
    if (
        re.match("refined_|mse_ratio|all_gap|agree|repaid", metric)
        and not values["evaluation.refine"]
    ):
        raise InputError(f"optimized_metric={metric} needs evaluation.refine=true.")
    if values["data.batch_size"] % values["trainer.devices"]:
        raise InputError(
            f"data.batch_size={values['data.batch_size']} cannot be shared equally among "
            f"trainer.devices={values['trainer.devices']}. Give a multiple of it."
        )
    if max(values.get("figures.scenarios") or [0]) >= values["data.test"]:
        raise InputError(
            f"figures.scenarios={spell(values['figures.scenarios'])} is outside the test set. "
            f"Give scenarios from 0 to {values['data.test'] - 1}."
        )


def _bridge(values: dict[str, Any]) -> Bridge:
    if values["bridge_file"]:
        return Bridge.from_file(Path(values["bridge_file"]).expanduser())
    elements, modes = values["n_elements"], values["n_modes"]
    if modes > 2 * elements:
        raise InputError(
            f"n_modes={modes} is more than the {2 * elements} modes that a mesh of "
            f"n_elements={elements} has. Ask for fewer modes or more elements."
        )
    try:
        return paper_beam(*(values[key] for key in BEAM_KEYS))
    except InputError as error:
        beam = " ".join(f"{key}={values[key]}" for key in BEAM_KEYS)
        raise InputError(f"The paper's beam cannot be built with {beam}. {error}") from error
