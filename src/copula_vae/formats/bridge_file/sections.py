"""The keys that describe a girder's or a pier's sections."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copula_vae.formats.bridge_file import checks
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.physics.structures.sections import Section, Size
from copula_vae.physics.structures.shapes import SHAPES, plates_of

REQUIRED = ("E", "I", "A", "density")
_CONSTANTS = "J", "shear_area", "I_lateral", "shear_area_lateral", "twist_inertia"
_SIZES = tuple(dict.fromkeys(size for sizes in SHAPES.values() for size in sum(sizes, ())))
_KEYS = (*REQUIRED, "to", *_CONSTANTS, "poisson", "taper", "shape", *_SIZES)
_SHAPES = {name.lower(): name for name in SHAPES} | {"tee": "T", "rectangular": "rectangle"}
_TAPERS = {name: name for name in ("linear", "parabolic")}

# What else a section with no shape must state: any one of each key's constants, or else the advice.
Needs = Mapping[tuple[str, ...], str]


def read_sections(
    field: Field, reach: float, length: float, poisson: float, needs: Needs
) -> tuple[Section, ...]:
    """Those that together `reach` so far in m, on a bridge of this `length`."""
    items = field.items(checks.MAX_ELEMENTS, "sections") if field.is_list else [field]
    if not items:
        field.refuse("the list is empty. Give E, I, A and density.")
    sections: list[Section] = []
    for item in items:
        keys, shape = _keys(item, needs)
        if "to" not in keys and item is not items[-1]:
            item.refuse("the key to is missing. Add the x at which this section ends.")
        start = sections[-1].to if sections else 0.0
        end = checks.position(keys["to"], reach) if "to" in keys else reach
        if end <= start:
            item.refuse(
                f"ends at {end:g}, but starts at {start:g}. List the sections from left to right."
            )
        if item is items[-1] and end < reach * (1 - 1e-9):
            item.refuse(f"the last section ends at {end:g}. Extend it to the length, {reach:g}.")
        sizes: dict[str, Any] = {"I": None, "A": None}
        sizes |= {key: _size(keys[key]) for key in (*REQUIRED, *_CONSTANTS, *_SIZES) if key in keys}
        taper = keys["taper"].choice(_TAPERS) if "taper" in keys else Section.taper
        own = read_poisson(keys, poisson)
        sections.append(Section(end, poisson=own, shape=shape, taper=taper, **sizes))
        if shape:
            _refuse_overlap(item, shape, sizes)
        for share in (0, 1):
            checks.refuse_wrong_units(sections[-1].at(share), length, keys)
    return tuple(sections)


def read_poisson(keys: dict[str, Field], default: float) -> float:
    poisson = keys["poisson"].number() if "poisson" in keys else default
    if not 0 <= poisson <= 0.5:
        keys["poisson"].refuse(
            f"{poisson:g} fits no building material. Concrete is 0.2, and steel 0.3."
        )
    return poisson


def _keys(item: Field, needs: Needs) -> tuple[dict[str, Field], str | None]:
    """Its keys, and its shape."""
    keys = item.mapping((), _KEYS)
    shape = keys["shape"].choice(_SHAPES) if "shape" in keys else None
    required, optional = SHAPES[shape] if shape else ((), ())
    for key in (key for key in _SIZES if key in keys and key not in required + optional):
        keys[key].refuse(
            f"the shape {shape} has no {key}. Its sizes are {', '.join(required + optional)}."
            if shape
            else f"a size needs a shape. Add shape: with one of {', '.join(SHAPES)}."
        )
    item.mapping(("E", "density", *required) if shape else REQUIRED, _KEYS)
    for either, advice in needs.items():
        if not shape and not keys.keys() & either:
            item.refuse(f"the key {either[0]} is missing. {advice}")
    return keys, shape


def _size(field: Field) -> Size:
    items = field.items(2, "values, at its start and at its end,") if field.is_list else [field]
    ends = [item.positive() for item in items]
    if field.is_list and len(ends) != 2:
        field.refuse("expected one value, or for a taper [at its start, at its end].")
    if not 1 / checks.VAST < min(ends) <= max(ends) < checks.VAST:
        field.refuse("no bridge has a value of this size. Give it in SI units.")
    return (ends[0], ends[1]) if field.is_list else ends[0]


def _refuse_overlap(item: Field, shape: str, sizes: dict[str, Any]) -> None:
    ends = {key: np.broadcast_to(sizes[key], 2) for key in _SIZES if key in sizes}
    plates = plates_of(shape, ends)
    webs = (1 + (shape == "box")) * ends.get("web", 0)
    widths = ends["width"], ends.get("bottom_width", ends["width"])
    if min(height.min() for _, height, *_ in plates) <= 0 or (webs > np.minimum(*widths)).any():
        item.refuse(
            "its flanges do not fit in its depth, or its webs in its width. Give the overall width "
            "and depth, and the thickness of one web and of one flange, all in metres."
        )
