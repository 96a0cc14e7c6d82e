"""One job's settings: composed by Hydra, then checked before any work starts."""

import copy
import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException

from copula_vae.errors import InputError
from copula_vae.experiment.checks import check_schedule, check_settings
from copula_vae.experiment.folder import read_record
from copula_vae.experiment.groups import CONF, fill_groups, nodes, recorded
from copula_vae.experiment.keys import BEAM_KEYS, OPERATIONAL, RULES, UNRECORDED, unknown_key
from copula_vae.formats.bridge_file.parse import VERSION, in_oldest_version
from copula_vae.formats.stored_baseline import digest_of
from copula_vae.model import read_surveys
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.vae.features import modal_values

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

    @property
    def has_own_parts(self) -> bool:
        """Whether any class or argument is other than our files give."""
        own = self.values.keys() - RULES.keys()
        return any((key, self[key]) != ("trainer.strategy", "auto") for key in own)


def compose(
    overrides: Sequence[str] = (),
    bridge_file: GivenBridge | None = None,
    baseline: Measurements | None = None,
    folder: Path | None = None,
) -> Settings:
    """From overrides. A `bridge_file` or `baseline` given here never meets Hydra's grammar."""
    for key in map(key_of, overrides):
        if key.startswith(("hydra.", "hydra/")):
            raise InputError(f"{key} applies to `python -m copula_vae.train` only. Leave it out.")
        if key == "bridge_file" and bridge_file is not None:
            raise InputError("The bridge file is given twice. Leave out bridge_file=.")
        if key == "baseline" and bridge_file is not None:
            raise InputError("Give the baseline with --baseline, and leave out baseline=.")
    with hydra_errors(), hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = hydra.compose("config", list(overrides), return_hydra_config=True)
        with as_job(config, folder or Path()):
            return settings_of(config, folder, bridge_file, baseline)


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


def settings_of(
    config: DictConfig,
    folder: Path | None,
    bridge_file: GivenBridge | None = None,
    baseline: Measurements | None = None,
) -> Settings:
    """The checked settings of Hydra's current job, which will run in any `folder`."""
    job = HydraConfig.get()
    typed = set(map(key_of, job.overrides.task))
    tree: Any = OmegaConf.to_container(config)
    tree.pop("hydra", None)
    values = recorded(tree, fill_groups(tree, job.runtime.choices, typed))
    if bridge_file is not None:
        values["bridge_file"] = "in memory" if isinstance(bridge_file, Bridge) else str(bridge_file)
    if baseline is not None:
        values["baseline"] = ", ".join(baseline.sources) or "in memory"
    check_settings(values, tree, typed)
    bridge = bridge_file if isinstance(bridge_file, Bridge) else _bridge(values, folder)
    if "data.train" not in typed:
        values["data.train"] = min(values["data.train"], MAX_STORED_VALUES // modal_values(bridge))
    if baseline is None and values["baseline"]:
        baseline = read_surveys(Path(values["baseline"]).expanduser(), bridge)
    surveys = None
    if values["data.measurements"]:
        surveys = read_surveys(Path(values["data.measurements"]).expanduser(), bridge)
        values["data.train"] = 9 * len(surveys) // 10  # as `ScenarioData` splits them
    check_schedule(values, typed)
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
def hydra_errors() -> Iterator[None]:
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


def _bridge(values: dict[str, Any], folder: Path | None) -> Bridge:
    if values["bridge_file"]:
        bridge = Bridge.from_file(path := Path(values["bridge_file"]).expanduser())
        begun = read_record(folder).get("config", {}).get("bridge_digest") if folder else None
        if begun in (None, _digest(bridge)):
            return bridge
        # A run that an older release began keeps the unknowns of that release's format.
        older = (Bridge.from_file(path, version=number) for number in range(VERSION - 1, 0, -1))
        return next((each for each in older if _digest(each) == begun), bridge)
    try:
        return paper_beam(*(values[key] for key in BEAM_KEYS))
    except InputError as error:
        beam = " ".join(f"{key}={values[key]}" for key in BEAM_KEYS)
        raise InputError(f"The paper's beam cannot be built with {beam}. {error}") from error
