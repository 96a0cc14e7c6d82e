"""Every setting, and the values it may take. The defaults are in conf/.

Hydra's structured configs check types alone, and most of these rules are ranges.
"""

import difflib
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from copula_vae.errors import InputError


class Rule(NamedTuple):
    allows: Callable[[Any], bool]
    wanted: str


def whole(least: int) -> Rule:
    return Rule(lambda v: type(v) is int and v >= least, f"a whole number, {least} or more")


def number(allows: Callable[[float], bool], wanted: str) -> Rule:
    return Rule(lambda v: type(v) in (int, float) and math.isfinite(v) and allows(v), wanted)


def one_of(*choices: str) -> Rule:
    return Rule(lambda v: v in choices, f"{', '.join(choices[:-1])} or {choices[-1]}")


def optional(rule: Rule) -> Rule:
    return Rule(lambda v: v is None or rule.allows(v), f"{rule.wanted}, or null")


def list_of(rule: Rule, wanted: str, least: int = 1) -> Rule:
    return Rule(lambda v: type(v) is list and len(v) >= least and all(map(rule.allows, v)), wanted)


POSITIVE = number(lambda v: v > 0, "a number above 0")
NOT_NEGATIVE = number(lambda v: v >= 0, "a number, 0 or more")
SHARE = number(lambda v: 0 < v < 1, "a share above 0 and under 1, as in 0.025 for 2.5%")
SWITCH = Rule(lambda v: type(v) is bool, "true or false")
TEXT = Rule(lambda v: type(v) is str and v != "", "text")
WIDTHS = list_of(whole(1), "a list of layer widths, as in [128,128]")
_SCORE = r"(mse|coverage95)(_\w+)?|mae|mace(_sd)?|all(_per_zone)?"
METRIC = re.compile(
    rf"(constant_|refined_)?({_SCORE})|(refined_)?(joint_(coverage95|mace)|agreement)|all_gap"
    r"|validation_loss|train_seconds|steps|epochs|repaid_after|(total_)?parameters|surrogate_\w+"
)

# Config groups, whose other keys are a class's arguments. A key names the choice of the first six.
NAMED_BY = {"posterior": "posterior", "objective": "objective", "decoder": "decoder"}
NAMED_BY |= {"encoder": "encoder.style", "optimizer": "optimizer.name"}
NAMED_BY |= {"scheduler": "optimizer.schedule"}
GROUPS = (*NAMED_BY, "marginal", "copula", "callbacks", "logger", "trainer")

RULES = {
    **dict.fromkeys(NAMED_BY.values(), TEXT),
    "seed": whole(0),
    "label": optional(Rule(lambda v: type(v) in (str, int, float), "text")),
    "optimized_metric": Rule(lambda v: bool(METRIC.fullmatch(str(v))), "a key of metrics.json"),
    "bridge_file": optional(TEXT),
    "baseline": optional(TEXT),
    "n_elements": whole(1),
    "n_modes": whole(1),
    "sensors": one_of("nodal", "vertical"),
    "noise.frequency": SHARE,
    "noise.shape": SHARE,
    "prior": one_of("uniform", "sparse"),
    "prior_lower": number(lambda v: 0 < v < 1, "a factor above 0 and under 1"),
    "solver": one_of("auto", "eigh"),
    "gamma": POSITIVE,
    "mac_weight": NOT_NEGATIVE,
    "samples": whole(1),
    "surrogate.hidden": WIDTHS,
    "surrogate.steps": whole(1),
    "encoder.hidden": optional(WIDTHS),
    "data.train": whole(10),
    "data.validation": whole(1),
    "data.test": whole(2),
    "data.batch_size": whole(1),
    "data.gaps": SWITCH,
    "data.fresh_noise": optional(SWITCH),
    "data.seed": optional(whole(0)),
    "data.measurements": optional(TEXT),
    "optimizer.lr": POSITIVE,
    "optimizer.l2": NOT_NEGATIVE,
    "early_stopping.patience": optional(whole(1)),
    "early_stopping.start_epoch": whole(0),
    "trainer.max_steps": optional(whole(1)),
    "trainer.max_epochs": optional(whole(1)),
    "trainer.gradient_clip_val": optional(POSITIVE),
    "trainer.check_val_every_n_epoch": whole(1),
    "trainer.accelerator": one_of("auto", "cpu", "cuda", "gpu"),
    "trainer.devices": whole(1),
    "trainer.enable_progress_bar": SWITCH,
    "evaluation.refine": SWITCH,
    "figures.enabled": SWITCH,
    "figures.scenarios": list_of(whole(0), "a list of test scenarios from 0, as in [0,7]", least=0),
    "figures.reference_points": whole(16),
    "figures.formats": list_of(one_of("png", "pdf", "svg"), "a list from [png,pdf,svg]"),
    "wandb.mode": one_of("auto", "online", "offline", "disabled"),
    "wandb.project": TEXT,
    "wandb.entity": optional(TEXT),
    "wandb.group": optional(TEXT),
    "wandb.tags": list_of(TEXT, "a list of words, as in [baseline,v2]", least=0),
    "checkpoint_seconds": NOT_NEGATIVE,
    "reuse": optional(TEXT),
}

BEAM_KEYS: tuple[str, ...] = ("n_elements", "n_modes", "sensors", "noise.frequency", "noise.shape")
BEAM_KEYS += ("prior", "prior_lower")
FILE_KEYS = ("bridge_file", "baseline", "data.measurements")
# These say where and how a job runs, not what it computes, so they may change on a resume.
OPERATIONAL = (
    "wandb.",
    "logger.",
    "optimized_metric",
    "trainer.strategy",
    "checkpoint_seconds",
    "reuse",
    "trainer.accelerator",
    "trainer.enable_progress_bar",
)
# A run records these only when they are set otherwise, as did the runs from before they existed.
UNRECORDED = {"baseline": None, "label": None, "prior_lower": 0.5, "optimizer.name": "adam"}
UNRECORDED |= {"data.seed": None, "data.fresh_noise": None, "data.measurements": None}


def check_value(key: str, value: Any) -> None:
    if not RULES[key].allows(value):
        raise InputError(f"{key}={spell(value)} cannot be used. Give {RULES[key].wanted}.")


def unknown_key(key: str, more: Sequence[str] = ()) -> InputError:
    known = [*RULES, *more, "experiment"]
    near = [k for k in known if k.startswith(f"{key}.") or k.endswith(f".{key}")]
    near = near or difflib.get_close_matches(key, known, n=1, cutoff=0.8)
    remedy = f"Did you mean {' or '.join(near)}?" if near else "See train --help for the list."
    if not more and key.partition(".")[0] in GROUPS:
        remedy += f" To pass it to the class, write +{key}."
    return InputError(f"{key} is not a setting. {remedy}")


def ignored(setting: str, reason: str, remedy: str = "Leave it out") -> InputError:
    return InputError(f"{setting} would be ignored: {reason}. {remedy}.")


def spell(value: Any) -> str:
    """A value as it is typed on the command line."""
    if isinstance(value, list):
        return f"[{','.join(map(spell, value))}]"
    return "null" if value is None else str(value).lower() if type(value) is bool else str(value)
