"""Refusing settings that are impossible together, or would be ignored.

Each check takes the flat `values`, and the keys that the user `typed`.
"""

import math
import re
from functools import cache
from typing import Any

from omegaconf import OmegaConf

from copula_vae.errors import InputError
from copula_vae.experiment.groups import CONF, flatten
from copula_vae.experiment.keys import (
    BEAM_KEYS,
    GROUPS,
    RULES,
    check_value,
    ignored,
    spell,
    unknown_key,
)

# These are read only where a class's node refers to them, as in `gamma: ${gamma}`.
LOSS_KEYS = {"gamma", "mac_weight", "samples", "decoder"}
FIGURE_KEYS = ("figures.scenarios", "figures.reference_points", "figures.formats")
WANDB_KEYS = ("wandb.project", "wandb.entity", "wandb.group", "wandb.tags")
# conf/experiment/ sets these, and the user may well make them unused with another key.
SET_BY_EXPERIMENTS = ("prior", "early_stopping.start_epoch", "figures.scenarios")


def check_settings(values: dict[str, Any], tree: dict[str, Any], typed: set[str]) -> None:
    """This also drops from `values` the keys that the set-up in the config `tree` does not use."""
    for key, value in values.items():
        if key in RULES:
            check_value(key, value)
        elif key.partition(".")[0] not in GROUPS:
            raise unknown_key(key)
    for key in sorted(RULES.keys() - values.keys()):
        raise InputError(f"{key} has no value. Give {RULES[key].wanted}.")
    for key, reason in _unused(values, tree).items():
        value = values.pop(key)
        changed = key not in SET_BY_EXPERIMENTS and value != _defaults().get(key)
        if changed or key in typed or key.partition(".")[0] in typed:
            raise ignored(f"{key}={spell(value)}", reason)
    _check_combinations(values, typed)


def check_schedule(values: dict[str, Any], typed: set[str]) -> None:
    """Refuse a training with no limit, and a limit that the other would come before."""
    scenarios = values["data.train"] - values["data.train"] % values["trainer.devices"]
    batches = math.ceil(scenarios / values["data.batch_size"])
    if type(limit := values.get("trainer.limit_train_batches")) in (int, float):
        batches = min(batches, limit) if type(limit) is int else int(batches * limit)
    epoch = math.ceil(batches / (values.get("trainer.accumulate_grad_batches") or 1))
    units = {"trainer.max_steps": 1, "trainer.max_epochs": epoch}
    steps = {key: values[key] * unit for key, unit in units.items() if values[key] is not None}
    if not steps:
        raise InputError("Training would never end. Set trainer.max_steps or trainer.max_epochs.")
    first = min(steps, key=steps.__getitem__)
    for key in typed & steps.keys():
        if steps[key] > steps[first]:
            reason = f"{first}={values[first]} ends training first"
            raise ignored(f"{key}={values[key]}", reason, f"Add {first}=null")


@cache
def _defaults() -> dict[str, Any]:
    return flatten(OmegaConf.load(CONF / "config.yaml")) | {"decoder": "physics"}


def _unused(values: dict[str, Any], tree: dict[str, Any]) -> dict[str, str]:
    """The keys that this set-up does not read, each with the reason."""
    referred = set(re.findall(r"\$\{(\w+)", str(tree | {"decoder": None})))
    if "decoder" in referred:
        referred |= set(re.findall(r"\$\{(\w+)", str(tree["decoder"])))
    never_stops = values["early_stopping.patience"] is None
    cases = [
        (values["bridge_file"], BEAM_KEYS, "the bridge file sets it"),
        (True, tuple(LOSS_KEYS - referred), "only objective=elbo uses it"),
        ("surrogate" not in referred, ("surrogate.",), "only decoder=surrogate uses it"),
        (never_stops, ("early_stopping.start_epoch",), "early_stopping.patience is null"),
        (not values["figures.enabled"], FIGURE_KEYS, "figures.enabled is false"),
        (not values["figures.scenarios"], ("figures.reference_points",), "no scenario is drawn"),
        (values["wandb.mode"] == "disabled", WANDB_KEYS, "wandb.mode is disabled"),
    ]
    return {
        key: reason
        for applies, prefixes, reason in reversed(cases)
        for key in values
        if applies and key.startswith(prefixes)
    }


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
            raise ignored(key, "data.measurements is given")
    spawns = re.search("spawn|fork|notebook", str(values.get("trainer.strategy")))
    if spawns or values.get("trainer.num_nodes", 1) != 1:
        raise InputError("A job runs on one node, and keeps its own process. Use strategy ddp.")
    metric = values["optimized_metric"]
    is_refined = re.match("refined_|mse_ratio|all_gap|agree|repaid", metric)
    if is_refined and not values["evaluation.refine"]:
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
