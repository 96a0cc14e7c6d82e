"""The keys that describe an FE model by its matrices."""

import re
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np

from copula_vae import progress
from copula_vae.formats.bridge_file import beam as beam_keys
from copula_vae.formats.bridge_file import matrix_geometry as geometry
from copula_vae.formats.bridge_file.checks import MAX_ZONES
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.bridge_file.matrix_files import SUFFIXES
from copula_vae.formats.bridge_file.matrix_files.limits import MAX_DOFS
from copula_vae.formats.bridge_file.matrix_values import Source, has_keys, is_name, is_sparse
from copula_vae.physics.structures.matrices import KEY_OF_KIND, MASS, TRANSLATIONS, Matrices, Piece
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.structures.structure import OUTSIDE, Part
from copula_vae.physics.structures.symmetric import Symmetric
from copula_vae.text import fold, quote

REQUIRED = ("matrices",)
_OPTIONAL = ("stiffness", "geometric", "file", "supports", "bearings", "held", "dofs")
LONG_BYTES = 10_000_000  # in the file of the stiffness, which then gets a progress bar
NEW_IN_3 = {"dofs", "up", "geometric"}  # of the keys that are stored, in format version 3


def read_structure(keys: dict[str, Field], n_modes: int, file: Field) -> Matrices:
    own = keys["matrices"].mapping(("mass", "zones"), (*_OPTIONAL, *geometry.KEYS))
    source = Source(Path(keys["matrices"].file).parent, own)
    named = "stiffness" in own and source.path_of(own["stiffness"])
    is_long = bool(named and named.stat().st_size > LONG_BYTES)
    with progress.steps("Reading and checking the matrices", 3, is_long) as advance:
        whole = source.matrix(own["stiffness"]) if "stiffness" in own else None
        parts = _parts(own, source)
        shares = [(part, its) for part, its in parts if part.kind != "bearing"]
        pieces = [Piece(part, _share(source, whole, its)) for part, its in shares]
        advance()
        model = _model(own, source, whole, pieces)
        advance()
        pieces += [_bearing(model, source, part, its["dofs"]) for part, its in parts[len(pieces) :]]
        model = replace(model, pieces=tuple(pieces))
        if not source.all_packed:  # those passed these checks before they were packed
            from copula_vae.formats.bridge_file.matrix_checks import refuse_unreal

            summed = Field(None, file.file, "matrices: with no `stiffness`, the sum of the parts")
            refuse_unreal(model, {"stiffness": summed} | own, [_content(its) for _, its in shares])
        advance()
    with file.blamed():
        model.assemble((), n_modes)
    return model


def read_sensor(item: Field, model: Matrices) -> tuple[Sensor, dict[str, Field]]:
    """A sensor without its name, and its keys."""
    places = ("dof", "node", "direction")
    keys = item.mapping((), (*places, "type", "name")) if item.is_mapping else {"dof": item}
    if "node" in keys:
        # Abaqus and OpenSees call a node's directions its dofs.
        if len(ways := [keys[key] for key in ("direction", "dof") if key in keys]) != 1:
            item.refuse("a node needs one direction, as in {node: 17, direction: z}.")
        dof = geometry.dof_at(keys["node"], ways[0], model)
        keys.setdefault("name", replace(item, value=model.name_of(dof)))
    elif "dof" in keys and "direction" not in keys:
        dof = keys["dof"].ordinal(model.size, "dofs")
        _refuse_held(keys["dof"], dof, model)
    else:
        item.refuse("give a node and a direction, or else a dof: a row of the matrices.")
    turns = model.directions and model.directions[dof - 1] > TRANSLATIONS
    kind = beam_keys.sensor_type(keys, "rotation" if turns else "displacement")
    return Sensor(type=kind, dof=dof), keys


def _model(
    own: dict[str, Field], source: Source, stiffness: Symmetric | None, pieces: list[Piece]
) -> Matrices:
    geometric = source.matrix(own["geometric"]) if "geometric" in own else None
    if stiffness is None:
        shares = filter(None, (geometric, *(piece.matrix for piece in pieces)))
        stiffness = Symmetric.of(sum(share.sparse() for share in shares))
    model = Matrices(stiffness, source.matrix(own["mass"]), tuple(pieces), geometric=geometric)
    held = set(_dofs(own["held"], source, model.size) if "held" in own else ())
    if not source.all_packed:  # a saved model keeps the dofs that it was trained with
        from copula_vae.formats.bridge_file.matrix_checks import held_by_penalty

        held.update(held_by_penalty(model))
    model = replace(model, held=tuple(sorted(held)))
    return geometry.with_geometry(model, own, source)


def _refuse_held(field: Field, dof: int, model: Matrices) -> None:
    if not model.free[dof - 1]:
        field.refuse(f"dof {dof} is held, so it never moves. Check its number; dofs count from 1.")


def _parts(own: dict[str, Field], source: Source) -> list[tuple[Part, dict[str, Field]]]:
    """The zones, the supports and then the bearings, each with its keys."""
    parts, metres, taken = [], geometry.metres_in(own), {fold(MASS), fold(OUTSIDE)}
    for kind, key in KEY_OF_KIND.items():
        content = "dofs" if kind == "bearing" else "matrix"
        for k, keys in enumerate(_entries(own[key], source, content) if key in own else (), 1):
            field = _content(keys)
            name = keys["name"].text() if "name" in keys else _name(field, f"{key[:-1]} {k}")
            if fold(name) in taken:
                keys.get("name", field).refuse(
                    f"the name {quote(name)} is taken. List each part once, with a name of its own."
                )
            taken.add(fold(name))
            reach = _reach(keys["x"], metres) if "x" in keys else ()
            parts.append((Part(kind, name, *reach), keys))
        if not parts:
            own["zones"].refuse("the list is empty. Name a matrix for each zone.")
    return parts


def _content(keys: dict[str, Field]) -> Field:
    """The field that gives a part's matrix, or its dofs."""
    return keys.get("matrix") or keys.get("dofs") or keys["stiffness"]


def _bearing(model: Matrices, source: Source, part: Part, field: Field) -> Piece:
    items = field.items(MAX_DOFS, "dofs") if field.is_list else []
    if any(item.is_mapping for item in items):
        places = (item.mapping(("node", "direction")) for item in items)
        dofs = tuple(sorted({geometry.dof_at(at["node"], at["direction"], model) for at in places}))
    else:
        dofs = _dofs(field, source, model.size)
    if not dofs:
        field.refuse("the list is empty. Give the dofs that this bearing lets move.")
    for dof in dofs:
        _refuse_held(field, dof, model)
    return Piece(part, dofs=dofs)


def _entries(field: Field, source: Source, content: str) -> list[dict[str, Field]]:
    """Each part's keys, from a list, from `name: value` pairs, or from one variable with all."""
    if has_keys(field):
        pairs = field.pairs(MAX_ZONES, "parts")
        return [_keys(value, content) | {"name": name} for name, value in pairs]
    if is_name(field) and content == "matrix":
        items = source.members(field)
    else:
        items = [field] if is_sparse(field.value) else field.items(MAX_ZONES, "parts")
    return [_keys(item, content) for item in items]


def _keys(item: Field, content: str) -> dict[str, Field]:
    if not has_keys(item):
        return {content: item}
    if content == "dofs":
        return item.mapping((content,), ("name", "x"))
    keys = item.mapping((), ("matrix", "stiffness", "factor", "name", "x"))
    if keys.keys() - {"name", "x"} not in ({"matrix"}, {"stiffness", "factor"}):
        item.refuse(
            "give its own `matrix`; or give `stiffness`, a second export of the whole model, and "
            "the `factor` by which this part's modulus was multiplied there."
        )
    return keys


def _share(source: Source, whole: Symmetric | None, keys: dict[str, Field]) -> Symmetric:
    if "matrix" in keys:
        return source.matrix(keys["matrix"])
    if whole is None:
        keys["stiffness"].refuse("is a second export. Give the first as matrices.stiffness.")
    if (factor := keys["factor"].number(percent=True)) < 0 or factor == 1:
        keys["factor"].refuse(f"{factor:g} is impossible. Give the modulus's factor, such as 0.5.")
    return source.share(keys["stiffness"], factor, whole)


def _name(field: Field, numbered: str) -> str:
    """That of its variable or its file, if it has one."""
    name = field.text() if is_name(field) else ""
    for suffix in SUFFIXES:
        if name.lower().endswith(suffix):
            return PurePath(name[: -len(suffix)].replace("\\", "/")).name
    name = name.rpartition(".")[2]
    return numbered if re.fullmatch(r"\d*", name) else name


def _reach(field: Field, metres: float) -> tuple[float, float]:
    ends = [item.number() for item in field.items(2, "ends")] if field.is_list else [field.number()]
    if not ends or ends[0] > ends[-1]:
        field.refuse("expected one x, or [start, end].")
    return metres * ends[0], metres * ends[-1]


def _dofs(field: Field, source: Source, size: int) -> tuple[int, ...]:
    if is_name(field) and field.text().isdigit():
        return (field.ordinal(size, "dofs"),)
    dofs = source.dense(field).ravel()
    for dof in dofs[(dofs < 1) | (dofs > size) | (dofs % 1 != 0)][:1]:
        replace(field, value=dof.item()).ordinal(size, "dofs")
    return tuple(np.unique(dofs).astype(int).tolist())
