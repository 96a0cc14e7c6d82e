"""The keys that describe supports, piers and joints."""

from typing import Any

from copula_vae.formats.bridge_file import checks
from copula_vae.formats.bridge_file.checks import MAX_ELEMENTS, position
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.bridge_file.sections import Needs, read_sections
from copula_vae.physics.structures.girder import Footing, Joint, Support
from copula_vae.physics.structures.mesh import MERGE_DISTANCE

_TYPES = {name: name for name in ("pinned", "fixed", "spring", "pier")} | {"roller": "pinned"}
_SPRINGS = {"pinned": ("rotational",), "spring": ("vertical", "rotational")}
_OF_A_SPINE, _OF_A_PIER = ("twist", "lateral", "skew"), ("height", "section", "footing", "top")
_KEYS = ("vertical", "rotational", "name", *_OF_A_SPINE, *_OF_A_PIER)
_TOPS = {"fixed": "fixed", "pinned": "pinned"}


def read_supports(
    field: Field, length: float, poisson: float, of_piers: Needs, is_deck: bool
) -> tuple[Support, ...]:
    supports = []
    for item in field.items(MAX_ELEMENTS, "supports"):
        keys = item.mapping(("x", "type"), _KEYS)
        kind = keys["type"].choice(_TYPES)
        own: dict[str, Any] = _springs(item, keys, kind)
        for key in (key for key in _OF_A_SPINE if key in keys):
            if is_deck:
                keys[key].refuse("is for a support of a spine, and this is a deck. Remove it.")
            own[key] = checks.skew(keys[key]) if key == "skew" else keys[key].stiffness()
        if kind == "pier":
            keys = item.mapping(("x", "type", "height", "section"), _KEYS)
            own |= _pier(keys, length, poisson, of_piers)
        for key in (key for key in _OF_A_PIER if key in keys and kind != "pier"):
            keys[key].refuse(f"a {kind} support has none. Remove it, or use type: pier.")
        supports.append(Support(position(keys["x"], length), kind, name=_name(keys), **own))
    checks.refuse_crowding(sorted(support.x for support in supports), length, field, "supports")
    return tuple(supports)


def read_joints(field: Field, length: float, supports: tuple[Support, ...]) -> tuple[Joint, ...]:
    """From the left. One that shares a node of the mesh with a support is put on it."""
    joints, reach = [], MERGE_DISTANCE * length
    for item in field.items(MAX_ELEMENTS, "joints") if field.is_list else [field]:
        optional = "rotational", "vertical", "name"
        keys = item.mapping(("x",), optional) if item.is_mapping else {"x": item}
        x = position(keys["x"], length)
        under = [support for support in supports if abs(support.x - x) < reach]
        if not reach <= x <= length - reach:
            keys["x"].refuse(f"{x:g} is an end of the bridge, where nothing is joined. Remove it.")
        if "vertical" in keys and any(support.carries for support in under):
            keys["vertical"].refuse("both spans rest on the support here. Give it that stiffness.")
        rotational = keys["rotational"].not_negative() if "rotational" in keys else 0.0
        vertical = keys["vertical"].positive() if "vertical" in keys else None
        joints.append(Joint(under[0].x if under else x, rotational, vertical, _name(keys)))
    joints.sort(key=lambda joint: joint.x)
    checks.refuse_crowding([joint.x for joint in joints], length, field, "joints")
    return tuple(joints)


def _name(keys: dict[str, Field]) -> str:
    return keys["name"].text() if "name" in keys else ""


def _springs(item: Field, keys: dict[str, Field], kind: str) -> dict[str, float]:
    springs = {key: keys[key].number() for key in _SPRINGS["spring"] if key in keys}
    for key, stiffness in springs.items():
        if stiffness < 0:
            keys[key].refuse(f"{stiffness:g} is impossible. Give a stiffness of 0 or more.")
        if stiffness and kind == "pier":
            keys[key].refuse(f"a pier's springs are its footing's. Write footing: {{{key}: ...}}.")
        if stiffness and key not in _SPRINGS.get(kind, ()):
            keys[key].refuse(f"a {kind} support is rigid here. Remove it, or use type: spring.")
    if kind == "spring" and not any(springs.values()):
        item.refuse("a spring needs a stiffness. Add vertical (N/m) or rotational (N·m/rad).")
    return springs


def _pier(keys: dict[str, Field], length: float, poisson: float, needs: Needs) -> dict[str, Any]:
    height = keys["height"].positive()
    if not MERGE_DISTANCE <= height / length <= checks.WIDEST:
        keys["height"].refuse(f"{height:g} does not suit a bridge {length:g} m long. Give it in m.")
    optional = "vertical", "rotational", "lateral", "twist", "kg"
    given = keys["footing"].mapping((), optional) if "footing" in keys else {}
    footing: dict[str, Any] = {"kg": given.pop("kg").not_negative()} if "kg" in given else {}
    for key, spring in given.items():
        footing[key] = spring.stiffness()
        if footing[key] == 0 and key != "rotational":
            spring.refuse("the pier would not stand. Give a stiffness, or leave it out as rigid.")
    return {
        "height": height,
        "section": read_sections(keys["section"], height, length, poisson, needs),
        "footing": Footing(**footing),
        "top": keys["top"].choice(_TOPS) if "top" in keys else Support.top,
    }
