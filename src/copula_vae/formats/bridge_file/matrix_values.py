"""A key's matrix or array: named in a file, written out, or given from Python."""

import base64
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from copula_vae import text
from copula_vae.formats.bridge_file.checks import MAX_ZONES
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.bridge_file.matrix_files import (
    SUFFIXES,
    only_array_in,
    variables_in,
)
from copula_vae.formats.bridge_file.matrix_files.limits import MAX_DOFS, Loaders, refuse_size
from copula_vae.physics.structures.symmetric import ENTRY, Symmetric

# Of the diagonal. Text with five significant digits may round two mirrored entries apart so far.
ASYMMETRY = 1e-4


class Source:
    """Where the values under `matrices` come from.

    Paths start at the bridge file's folder, or at `file` if that is a folder.
    """

    def __init__(self, matrices: Field, file: Field | None) -> None:
        self.folder, self.file = Path(matrices.file).parent, file
        if file and (self.folder / _path(file)).is_dir():
            self.folder, self.file = self.folder / _path(file), None

    @cached_property
    def variables(self) -> Loaders:
        if self.file is None:
            return {}
        with self.file.blamed():
            return variables_in(self.folder / _path(self.file))

    def members(self, field: Field) -> list[Field]:
        """The matrices in the cell array, struct or stack that `field` names."""
        members: Any = [name for name in self.variables if name.startswith(f"{field.text()}.")]
        if not members:
            members = self.with_attributes(field)[0]
            if members.ndim != 3:
                return [field]
            if members.shape[1] != members.shape[2]:  # MATLAB stacks along the last axis
                members = np.moveaxis(members, 2, 0)
        return replace(field, value=members).items(MAX_ZONES, "parts")

    def dense(self, field: Field) -> Any:
        array = self.with_attributes(field)[0]
        if is_sparse(array):
            field.refuse("is a sparse matrix. Give a full array of numbers.")
        return array

    def with_attributes(self, field: Field) -> tuple[Any, Mapping[str, Any]]:
        """Finite real numbers, as a NumPy array or a sparse one, and what their file adds."""
        value, attributes = self._named(field) if is_name(field) else (_written(field), {})
        if not is_sparse(value):
            try:
                value = np.asarray(value)
            except (ValueError, TypeError, RuntimeError):
                field.refuse("is not an array of numbers. Give rows of equal length.")
        if value.dtype.kind not in "iuf":
            field.refuse(f"holds {value.dtype.name} values. Give real numbers.")
        with field.blamed():
            refuse_size(value.shape, value.size)
        value = value.tocoo() if is_sparse(value) else value
        if not np.isfinite(value.data if is_sparse(value) else value).all():
            field.refuse("holds NaN or infinity. Export it again, with finite numbers alone.")
        return value, attributes

    def file_named(self, field: Field) -> Path:
        return self.folder / _path(field)

    def path_of(self, field: Field) -> Path | None:
        """The file that holds this value alone, if there is one."""
        if not is_name(field) or field.text() in self.variables:
            return None
        paths = self.file_named(field), self.folder / f"{field.text()}.mtx"
        return next((path for path in paths if path.is_file()), None)

    def _named(self, field: Field) -> tuple[Any, Mapping[str, Any]]:
        name, variables, path = field.text(), self.variables, self.path_of(field)
        with field.blamed():
            if name in variables:
                return variables[name](), {}
            if path or name.lower().endswith(SUFFIXES):
                return only_array_in(path or self.file_named(field))
        if self.file is None or "" in variables:
            field.refuse(
                f"no file holds {text.quote(name)}. Give matrices.file, a .mat or .npz with named "
                f"matrices, or name a file for each matrix, as in {name}.mtx."
            )
        guess = text.nearest(name, variables)
        advice = f"Did you mean {guess}?" if guess else f"Name one of: {text.listing(variables)}."
        field.refuse(f"{self.file.text()} has no {text.quote(name)}. {advice}")


def is_name(field: Field) -> bool:
    return isinstance(field.value, str | Path | yaml.ScalarNode)


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocoo")  # asking SciPy would import it


def has_keys(field: Field) -> bool:
    return field.is_mapping and not is_sparse(field.value)  # a `dok_array` is a dict too


def _path(field: Field) -> Path:
    return Path(field.text().replace("\\", "/")).expanduser()


def _written(field: Field) -> Any:
    if not isinstance(field.value, yaml.Node):
        return field.value
    if not field.is_list:
        return field.number()
    return [_written(item) for item in field.items(MAX_DOFS, "numbers")]


def symmetric(field: Field, array: Any, size: int | None) -> Any:
    from scipy import sparse

    if not is_sparse(array) and array.size == size and size in array.shape:
        return sparse.diags_array(array.ravel().astype(float), format="csr")  # lumped
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        shape = " × ".join(f"{count:,}" for count in array.shape) or "one number"
        field.refuse(f"is {shape}. Give a square matrix, with a row and a column for each dof.")
    matrix = sparse.csr_array(array.astype(float))
    gaps, root = (matrix - matrix.T).tocoo(), np.sqrt(abs(matrix.diagonal()))
    # Off the diagonal, where no penalty that holds a dof can swamp it.
    noise = (
        8 * np.finfo(float).eps * abs(sparse.triu(matrix, 1).data).max(initial=0) if gaps.nnz else 0
    )
    excess = abs(gaps.data) - ASYMMETRY * root[gaps.row] * root[gaps.col] - noise
    if (excess > 0).any():
        if not (sparse.triu(matrix, 1).count_nonzero() and sparse.tril(matrix, -1).count_nonzero()):
            field.refuse(
                "is not symmetric: it holds one triangle alone. Export the whole matrix, or write "
                "`symmetric` for `general` in the first line of a Matrix Market file."
            )
        i, j = gaps.row[excess.argmax()], gaps.col[excess.argmax()]
        field.refuse(
            f"is not symmetric: entry ({i + 1}, {j + 1}) is {matrix[i, j]:.6g}, but ({j + 1}, "
            f"{i + 1}) is {matrix[j, i]:.6g}. Export it from a linear elastic model, in full "
            "precision."
        )
    return matrix


def unpacked(field: Field) -> Symmetric:
    keys = field.mapping(("size", "packed"))
    size = keys["size"].count(MAX_DOFS)
    try:
        packed = base64.b64decode(keys["packed"].text(), validate=True)
        row, column, value = (np.frombuffer(packed, ENTRY)[key] for key in ENTRY.names or ())
        is_whole = ((row >= 0) & (row <= column) & (column < size) & np.isfinite(value)).all()
    except ValueError:
        is_whole = False
    if not is_whole:
        keys["packed"].refuse("is damaged. Give the matrix itself, or the file that holds it.")
    return Symmetric(size, packed)
