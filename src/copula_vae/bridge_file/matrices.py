"""The keys that describe an FE model by its matrices."""

import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from copula_vae.bridge_file import beam as beam_keys
from copula_vae.bridge_file.checks import MAX_ZONES
from copula_vae.bridge_file.fields import Field
from copula_vae.bridge_file.matrix_files import SUFFIXES
from copula_vae.bridge_file.matrix_values import Source, has_keys, is_name, is_sparse
from copula_vae.structures.matrices import KEY_OF_KIND, MASS, TRANSLATIONS, Matrices, Piece
from copula_vae.structures.sensors import Sensor
from copula_vae.structures.structure import OUTSIDE, Part
from copula_vae.text import fold, quote

REQUIRED = ("matrices",)
_OPTIONAL = ("file", "supports", "bearings", "held", "coordinates", "directions")


def read_structure(keys: dict[str, Field], n_modes: int, file: Field) -> Matrices:
    own = keys["matrices"].mapping(("stiffness", "mass", "zones"), _OPTIONAL)
    source = Source(keys["matrices"], own.get("file"))
    stiffness = source.matrix(own["stiffness"])
    size = stiffness.size
    mass, pieces = source.matrix(own["mass"], size), _pieces(own, source, size)
    model = Matrices(stiffness, mass, tuple(piece for piece, _ in pieces))
    if "held" in own:
        model = replace(model, held=_dofs(own["held"], source, size))
    if "coordinates" in own:
        model = replace(model, coordinates=_coordinates(own["coordinates"], source, size))
    if "directions" in own:
        model = replace(model, directions=_directions(own["directions"], source, size))
    for piece, field in pieces:
        for dof in piece.dofs:
            _refuse_held(field, dof, model)
    if not source.all_packed:  # those passed these checks before they were packed
        from copula_vae.bridge_file.matrix_checks import refuse_unreal

        refuse_unreal(model, own, [field for piece, field in pieces if piece.matrix])
    with file.blamed():
        model.assemble((), n_modes)
    return model


def read_sensor(item: Field, model: Matrices) -> tuple[Sensor, dict[str, Field]]:
    """A sensor without its name, and its keys."""
    keys = item.mapping(("dof",), ("type", "name")) if item.is_mapping else {"dof": item}
    dof = keys["dof"].ordinal(model.size, "dofs")
    _refuse_held(keys["dof"], dof, model)
    turns = model.directions and model.directions[dof - 1] > TRANSLATIONS
    kind = beam_keys.sensor_type(keys, "rotation" if turns else "displacement")
    return Sensor(type=kind, dof=dof), keys


def _refuse_held(field: Field, dof: int, model: Matrices) -> None:
    if not model.free[dof - 1]:
        field.refuse(f"dof {dof} is held, so it never moves. Check its number; dofs count from 1.")


def _pieces(own: dict[str, Field], source: Source, size: int) -> list[tuple[Piece, Field]]:
    """The zones, the supports and the bearings, each with the field that gave it."""
    pieces = []
    taken = {fold(MASS), fold(OUTSIDE)}
    for kind, key in KEY_OF_KIND.items():
        content = "dofs" if kind == "bearing" else "matrix"
        for k, keys in enumerate(_entries(own[key], source, content) if key in own else (), 1):
            field = keys[content]
            name = keys["name"].text() if "name" in keys else _name(field, f"{key[:-1]} {k}")
            if fold(name) in taken:
                keys.get("name", field).refuse(
                    f"the name {quote(name)} is taken. List each part once, with a name of its own."
                )
            taken.add(fold(name))
            part = Part(kind, name, *(_reach(keys["x"]) if "x" in keys else ()))
            if kind != "bearing":
                pieces.append((Piece(part, matrix=source.matrix(field, size)), field))
            elif dofs := _dofs(field, source, size):
                pieces.append((Piece(part, dofs=dofs), field))
            else:
                field.refuse("the list is empty. Give the dofs that this bearing lets move.")
    if not pieces or pieces[0][0].part.kind != "zone":
        own["zones"].refuse("the list is empty. Name a matrix for each zone.")
    return pieces


def _entries(field: Field, source: Source, content: str) -> list[dict[str, Field]]:
    """Each part's keys, from a list, from `name: value` pairs, or from one variable with all."""
    if has_keys(field):
        return [{"name": name, content: value} for name, value in field.pairs(MAX_ZONES, "parts")]
    if is_name(field) and content == "matrix":
        items = source.members(field)
    else:
        items = [field] if is_sparse(field.value) else field.items(MAX_ZONES, "parts")
    return [
        item.mapping((content,), ("name", "x")) if has_keys(item) else {content: item}
        for item in items
    ]


def _name(field: Field, numbered: str) -> str:
    """That of its variable or its file, if it has one."""
    name = field.text() if is_name(field) else ""
    for suffix in SUFFIXES:
        if name.lower().endswith(suffix):
            return PurePath(name[: -len(suffix)].replace("\\", "/")).name
    name = name.rpartition(".")[2]
    return numbered if re.fullmatch(r"\d*", name) else name


def _reach(field: Field) -> tuple[float, float]:
    ends = [item.number() for item in field.items(2, "ends")] if field.is_list else [field.number()]
    if not ends or ends[0] > ends[-1]:
        field.refuse("expected one x, or [start, end].")
    return ends[0], ends[-1]


def _dense(field: Field, source: Source) -> Any:
    array = source.array(field)
    if is_sparse(array):
        field.refuse("is a sparse matrix. Give a full array of numbers.")
    return array


def _dofs(field: Field, source: Source, size: int) -> tuple[int, ...]:
    if is_name(field) and field.text().isdigit():
        return (field.ordinal(size, "dofs"),)
    dofs = _dense(field, source).ravel()
    for dof in dofs[(dofs < 1) | (dofs > size) | (dofs % 1 != 0)][:1]:
        replace(field, value=dof.item()).ordinal(size, "dofs")
    return tuple(np.unique(dofs).astype(int).tolist())


def _coordinates(field: Field, source: Source, size: int) -> tuple[tuple[float, ...], ...]:
    points = np.atleast_2d(_dense(field, source)).astype(float)
    points = points if len(points) == size else points.T
    if points.ndim != 2 or len(points) != size or not 1 <= points.shape[1] <= 3:
        field.refuse(
            f"needs a row for each of the {size:,} dofs, with the x, y and z of its node. "
            "Repeat a node's row for each of its dofs."
        )
    return tuple(map(tuple, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).tolist()))


def _directions(field: Field, source: Source, size: int) -> tuple[int, ...]:
    directions = _dense(field, source).ravel()
    if len(directions) != size or not np.isin(directions, range(1, 2 * TRANSLATIONS + 1)).all():
        field.refuse(
            f"needs a number for each of the {size:,} dofs: 1, 2 or 3 if it moves along x, y or z, "
            "and 4, 5 or 6 if it turns about them."
        )
    return tuple(directions.astype(int).tolist())
