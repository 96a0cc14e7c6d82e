"""A key's array or matrix: named in a file, written out, or given from Python."""

import base64
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from copula_vae import cache, text
from copula_vae.formats.bridge_file.checks import MAX_ZONES
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.bridge_file.matrix_files import SUFFIXES, variables_in
from copula_vae.formats.bridge_file.matrix_files.labels import companion_of, in_order, read_labels
from copula_vae.formats.bridge_file.matrix_files.limits import MAX_DOFS, refuse_size
from copula_vae.formats.bridge_file.matrix_files.text_formats import change_between
from copula_vae.formats.file_types.variables import Variable
from copula_vae.physics.structures.symmetric import ENTRY, Symmetric

# Of the diagonal. Text with five significant digits may round two mirrored entries apart so far.
ASYMMETRY = 1e-4
CACHED_BYTES = 5_000_000  # a smaller file is read about as quickly as it is looked up
UNCHANGED = 1e-11  # of a diagonal entry: two runs of a program may round it apart so far


class Source:
    """Where the values under `matrices` come from, given its `keys`.

    Paths start at the bridge file's folder, or at `file` if that is a folder. The first matrix that
    is read sets the dofs, with any labels that they have, and later ones are put in its order.
    """

    def __init__(self, folder: Path, keys: dict[str, Field]) -> None:
        self.folder, self.file, self.dofs = folder, keys.get("file"), keys.get("dofs")
        if self.file and self.file_named(self.file).is_dir():
            self.folder, self.file = self.file_named(self.file), None
        self.size: int | None = None
        self.labels: Any = self._stated_labels(self.dofs) if self.dofs else None
        self.all_packed = True  # whether every matrix so far came from `Bridge.to_dict`
        self._first_path: Path | None = None
        self._first_key = ""

    def file_named(self, field: Field) -> Path:
        return self.folder / Path(field.text().replace("\\", "/")).expanduser()

    def path_of(self, field: Field) -> Path | None:
        """The file that holds this value alone, if there is one."""
        if not is_name(field) or field.text() in self._variables:
            return None
        paths = self.file_named(field), self.folder / f"{field.text()}.mtx"
        return next((path for path in paths if path.is_file()), None)

    def members(self, field: Field) -> list[Field]:
        """The matrices in the cell array, struct or stack that `field` names."""
        members: Any = [name for name in self._variables if name.startswith(f"{field.text()}.")]
        if not members:
            members = self._array(field)[0]
            if members.ndim != 3:
                return [field]
            if members.shape[1] != members.shape[2]:  # MATLAB stacks along the last axis
                members = np.moveaxis(members, 2, 0)
        return replace(field, value=members).items(MAX_ZONES, "parts")

    def dense(self, field: Field) -> Any:
        array = self._array(field)[0]
        if is_sparse(array):
            field.refuse("is a sparse matrix. Give a full array of numbers.")
        return array

    def matrix(self, field: Field) -> Symmetric:
        if has_keys(field):
            matrix = _unpacked(field)
        else:
            matrix = self._cached(field, lambda: Symmetric.of(self._read(field)))
        self._refuse_size(field, matrix.size)
        if not matrix.packed:
            field.refuse("is all zeros. Check that it is the right matrix, and export it again.")
        if self.dofs and self.labels is not None and len(self.labels) != matrix.size:
            self.dofs.refuse(
                f"labels {len(self.labels):,} dofs, but the matrices have {matrix.size:,}. "
                "Give the file that the same run wrote."
            )
        if self.size is None:
            self._first_path, self._first_key = self.path_of(field), cache.key_of(matrix.packed)
        self.size = matrix.size
        return matrix

    def share(self, field: Field, factor: float, whole: Symmetric) -> Symmetric:
        """A part of `whole`, from a second export in which that part was multiplied by `factor`."""

        def subtract() -> Symmetric:
            from scipy.sparse import diags_array

            change, diagonal = self._change(field), whole.diagonal()
            if change is None:
                change = whole.sparse() - self._read(field)
            if factor and (lost := (change.diagonal() == diagonal) & (diagonal != 0)).any():
                field.refuse(
                    f"has no stiffness at {lost.sum():,} of the dofs, so it is not a whole model. "
                    "Export all of it again, or give a part's own matrix as `matrix`."
                )
            changed = diags_array(1.0 * (abs(change.diagonal()) > UNCHANGED * diagonal))
            return Symmetric.of(changed @ change @ changed / (1 - factor))

        share = self._cached(field, subtract, self._first_key, factor)
        if not share.packed:
            field.refuse(
                "is the same as the healthy stiffness. Multiply this part's modulus by "
                f"{factor:g} in the model, and export it again."
            )
        return share

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        if self.file is None:
            return {}
        with self.file.blamed():
            return variables_in(self.file_named(self.file))

    def _array(self, field: Field) -> tuple[Any, Mapping[str, Any]]:
        """Finite real numbers, as a NumPy array or a sparse one, and what their file adds."""
        if is_name(field):
            variable = self._named(field)
            with field.blamed():
                value, attributes = variable.load(), variable.attributes
        else:
            value, attributes = _written(field), {}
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

    def _named(self, field: Field) -> Variable:
        name, variables, path = field.text(), self._variables, self.path_of(field)
        if name in variables:
            return variables[name]
        if path or name.lower().endswith(SUFFIXES):
            with field.blamed():
                found = list(variables_in(path := path or self.file_named(field)).values())
            if len(found) != 1:
                field.refuse(f"{path}: holds {len(found)} arrays. Give it as `file`, and name one.")
            return found[0]
        if self.file is None or "" in variables:
            field.refuse(
                f"no file holds {text.quote(name)}. Give matrices.file, a .mat or .npz with named "
                f"matrices, or name a file for each matrix, as in {name}.mtx."
            )
        guess = text.nearest(name, variables)
        advice = f"Did you mean {guess}?" if guess else f"Name one of: {text.listing(variables)}."
        field.refuse(f"{self.file.text()} has no {text.quote(name)}. {advice}")

    def _change(self, field: Field) -> Any | None:
        """The stiffness less a second export, if that has the same layout and the same labels."""
        first, second = self._first_path, self.path_of(field)
        if not (first and second):
            return None
        own, other = companion_of(first), companion_of(second)
        if other and not (own and own.read_bytes() == other.read_bytes()):
            return None
        with field.blamed():
            if (found := change_between(first, second)) is None:
                return None
            change, labels = found
            if labels is not None:
                return in_order(change, labels, self.labels).tocsr()
        change.resize(self.size, self.size)
        return change

    def _read(self, field: Field) -> Any:
        array, attributes = self._array(field)
        matrix, labels = _symmetric(field, array, self.size), attributes.get("labels")
        is_first, size = self.size is None, matrix.shape[0]
        may_be_short = attributes.get("may_be_short") and not is_first  # K has every row
        path = self.path_of(field)
        if labels is None and path and not (is_first and self.dofs) and (own := companion_of(path)):
            with field.blamed():
                labels = read_labels(own)
            if len(labels) < size or (len(labels) > size and not may_be_short):
                field.refuse(
                    f"has {size:,} dofs, but {own.name} labels {len(labels):,}. One is cut short, "
                    "or from another run. Export both again."
                )
        full = (self.size or size) if labels is None else len(labels)
        if may_be_short and size < full:
            matrix.resize(full, full)
        if labels is not None and self.labels is not None:
            with field.blamed():
                matrix = in_order(matrix, labels, self.labels).tocsr()
        elif is_first and labels is not None:
            self.labels = labels
        self._refuse_size(field, matrix.shape[0])
        return matrix

    def _cached(self, field: Field, read: Callable[[], Symmetric], *context: Any) -> Symmetric:
        self.all_packed = False
        path = self.path_of(field)
        if path is None or path.stat().st_size < CACHED_BYTES:
            return read()

        def arrays() -> cache.Arrays:
            matrix = read()
            labels = {"labels": self.labels} if is_first and self.labels is not None else {}
            return {"size": matrix.size, "packed": np.frombuffer(matrix.packed, "u1")} | labels

        is_first, files = self.size is None, filter(None, (path, companion_of(path)))
        key = cache.key_of("matrix", *files, path.suffix, self.size, self.labels, *context)
        found = cache.cached(key, arrays)
        self.labels = found.get("labels", self.labels)
        return Symmetric(int(found["size"]), found["packed"].tobytes())

    def _refuse_size(self, field: Field, size: int) -> None:
        if self.size not in (None, size):
            field.refuse(
                f"is {size:,} × {size:,}, but the stiffness is {self.size:,} × {self.size:,}. "
                "Export every matrix at the same size, with the same dofs in the same order."
            )

    def _stated_labels(self, field: Field) -> Any:
        if is_name(field):
            with field.blamed():
                return read_labels(self.file_named(field))
        items = field.items(MAX_DOFS, "labels")
        for item in items:
            if not re.fullmatch(r".+\.\d+", item.text()):
                item.refuse("is no label. Give a node and its direction from 1 to 6, as in 17.3.")
        return np.array([item.text() for item in items])


def is_name(field: Field) -> bool:
    return isinstance(field.value, str | Path | yaml.ScalarNode)


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocoo")  # asking SciPy would import it


def has_keys(field: Field) -> bool:
    return field.is_mapping and not is_sparse(field.value)  # a `dok_array` is a dict too


def _written(field: Field) -> Any:
    if not isinstance(field.value, yaml.Node):
        return field.value
    if not field.is_list:
        return field.number()
    return [_written(item) for item in field.items(MAX_DOFS, "numbers")]


def _symmetric(field: Field, array: Any, size: int | None) -> Any:
    from scipy import sparse

    if not is_sparse(array) and array.size == size and size in array.shape:
        return sparse.diags_array(array.ravel().astype(float), format="csr")  # lumped
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        shape = " × ".join(f"{count:,}" for count in array.shape) or "one number"
        field.refuse(f"is {shape}. Give a square matrix, with a row and a column for each dof.")
    matrix = sparse.csr_array(array.astype(float))
    gaps, root = (matrix - matrix.T).tocoo(), np.sqrt(abs(matrix.diagonal()))
    # Off the diagonal, where no penalty that holds a dof can swamp it.
    largest = abs(sparse.triu(matrix, 1).data).max(initial=0) if gaps.nnz else 0
    allowed = ASYMMETRY * root[gaps.row] * root[gaps.col] + 8 * np.finfo(float).eps * largest
    excess = abs(gaps.data) - allowed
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


def _unpacked(field: Field) -> Symmetric:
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
