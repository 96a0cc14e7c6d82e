"""The keys that say what is believed before measuring: `prior`, `changes` and `model_error`."""

from typing import Any

from copula_vae.formats.bridge_file.fields import Field
from copula_vae.physics.unknowns.defaults import (
    CHANCES,
    CHANCES_IN_2,
    PriorSettings,
    chance_of_damage,
)
from copula_vae.physics.unknowns.kinds import LOWEST

KEYS = ("prior", "changes", "model_error")
_PRIOR_TYPES = {"sparse": "sparse", "uniform": "uniform"}
_EXAMPLES = {"lower": 0.5, "p_damaged": 0.2}


def read_beliefs(keys: dict[str, Field], n_zones: int, version: int) -> PriorSettings:
    """Format version 1 knew zones alone, and had the defaults of `PriorSettings`."""
    values = _zones(keys["prior"]) if "prior" in keys else {}
    if "changes" in keys:
        values["changes"] = _changes(keys["changes"])
    if "model_error" in keys:
        values["model_error"] = keys["model_error"].boolean()
    if version > 1:
        chances = CHANCES_IN_2 if version == 2 else CHANCES
        values = {"changes": tuple(chances.items()), "model_error": True} | values
        if values.get("type") != "uniform":  # it would expect every zone to be nearly gone
            values = {"lower": LOWEST, "p_damaged": chance_of_damage(n_zones)} | values
    return PriorSettings(**values)


def describe_beliefs(settings: PriorSettings) -> dict[str, Any]:
    prior = {"type": settings.type, "lower": settings.lower}
    if settings.type != "uniform":
        prior["p_damaged"] = settings.p_damaged
    return {"prior": prior, "changes": dict(settings.changes), "model_error": settings.model_error}


def _zones(field: Field) -> dict[str, Any]:
    keys = field.mapping((), ("type", *_EXAMPLES)) if field.is_mapping else {"type": field}
    kind = keys.pop("type").choice(_PRIOR_TYPES) if "type" in keys else "sparse"
    if kind == "uniform" and "p_damaged" in keys:
        keys["p_damaged"].refuse("a uniform prior has none. Remove it, or use type: sparse.")
    shares = {key: item.number(percent=True) for key, item in keys.items()}
    for key, share in shares.items():
        if not 0 < share < 1:
            keys[key].refuse(
                f"{share:g} is impossible. Give a share above 0 and below 1, "
                f"such as {_EXAMPLES[key]}."
            )
    return {"type": kind, **shares}


def _changes(field: Field) -> tuple[tuple[str, float], ...]:
    """The kinds that are listed, with their default chances or with those given."""
    if field.is_mapping:
        given = field.mapping((), tuple(CHANCES))
        chances = {kind: item.number(percent=True) for kind, item in given.items()}
        for kind, chance in chances.items():
            if not 0 <= chance < 1:
                given[kind].refuse(
                    f"{chance:g} is impossible. Give a chance below 1, such as {CHANCES[kind]}, "
                    "or 0 to leave this kind out."
                )
    else:
        words = {word: kind for kind in CHANCES for word in (kind, f"{kind}s")} | {"none": "none"}
        items = field.items(2 * len(CHANCES), "kinds of change") if field.is_list else [field]
        chances = {kind: CHANCES.get(kind, 0) for kind in (item.choice(words) for item in items)}
    return tuple((kind, chances[kind]) for kind in CHANCES if chances.get(kind))
