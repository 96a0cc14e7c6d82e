"""The config groups whose nodes have a `_target_`.

A run records each of our own choices by its name alone, as in `posterior: flow`, and then every key
that differs from that choice's file. So a record stays short, and a class may move.
"""

import copy
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from copula_vae.errors import InputError
from copula_vae.experiment.keys import GROUPS, NAMED_BY, RULES, check_value, ignored

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds conf/ inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"


def fill_groups(
    tree: dict[str, Any], choices: Mapping[str, str], typed: set[str]
) -> dict[str, Any]:
    """Give each group of `tree` the node that its name stands for. Returns the names by key."""
    written, names = flatten(tree), {}
    for group, key in NAMED_BY.items():
        chosen, named = choices.get(group), written.get(key)
        node = tree[group] if isinstance(tree.get(group), dict) else {}
        if key != group:
            section, _, leaf = key.partition(".")
            tree[section].pop(leaf, None)
            if key in typed and (chosen not in (None, named) or f"{group}._target_" in typed):
                raise ignored(f"{key}={named}", f"{group} is given")
        # A config file may give a name, as in `posterior: flow`; the command line overrules it.
        is_typed = group in typed and _preset(group, chosen)
        names[key] = chosen if chosen and (node or is_typed or not named) else named
        if node.get("_target_") is None:
            check_value(key, names[key])
            if not (preset := _preset(group, names[key])):
                known = " or ".join(sorted(path.stem for path in CONF.glob(f"{group}/*.yaml")))
                raise InputError(f"{key}={names[key]} is unknown. Use {known}.")
            tree[group] = copy.deepcopy(preset) | {k: v for k, v in node.items() if k != "_target_"}
    for group in ("marginal", "copula"):
        if tree.get(group) == {"_target_": None}:
            del tree[group]
        elif group in tree and not tree[group].get("_target_"):
            raise InputError(f"{group} has arguments but no class. Add {group}=NAME.")
    return names


def recorded(tree: dict[str, Any], names: dict[str, Any]) -> dict[str, Any]:
    """Flat values, without the keys that follow from the `names`."""
    implied = flatten({group: _preset(group, names[key]) for group, key in NAMED_BY.items()})
    config, values = OmegaConf.create(tree), {}
    for key, written in flatten(tree).items():
        if key in RULES or implied.get(key, ...) != written:
            # The run's folder may move, and the decoder has keys of its own.
            stays = "${hydra:" in str(written) or written == "${decoder}"
            value = written if stays and key not in RULES else OmegaConf.select(config, key)
            values[key] = OmegaConf.to_object(value) if OmegaConf.is_config(value) else value
    return values | names


def nodes(tree: dict[str, Any]) -> dict[str, Any]:
    """What is instantiated, by group."""
    resolved: Any = OmegaConf.to_container(OmegaConf.create(tree), resolve=True)
    return {group: resolved.get(group) or {} for group in GROUPS}


def flatten(tree: Any, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


@cache
def _preset(group: str, name: str | None) -> dict[str, Any]:
    """The node in one of our own files, or nothing."""
    path = CONF / group / f"{name}.yaml"
    content: Any = OmegaConf.to_container(OmegaConf.load(path)) if path.is_file() else {}
    return content.get(group, content)
