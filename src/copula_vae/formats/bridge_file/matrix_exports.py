"""The matrices that a bridge file names, each in the order of its stiffness's dofs."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae import cache
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.bridge_file.matrix_files.labels import (
    Labels,
    companion_of,
    in_order,
    read_labels,
)
from copula_vae.formats.bridge_file.matrix_files.limits import MAX_DOFS
from copula_vae.formats.bridge_file.matrix_files.listing import change_between
from copula_vae.formats.bridge_file.matrix_values import (
    Source,
    has_keys,
    is_name,
    symmetric,
    unpacked,
)
from copula_vae.physics.structures.symmetric import Symmetric

CACHED_BYTES = 5_000_000  # a smaller file is read about as quickly as it is looked up
UNCHANGED = 1e-11  # of a diagonal entry: two runs of a program may round it apart so far


class Exports:
    """The first matrix that is read sets the dofs, with any labels that they have."""

    def __init__(self, source: Source, dofs: Field | None) -> None:
        self.source, self.dofs = source, dofs
        self.size: int | None = None
        self.labels: Labels | None = None if dofs is None else self._stated_labels(dofs)
        self.all_packed = True  # whether every matrix so far came from `Bridge.to_dict`
        self._whole_path: Path | None = None
        self._whole_key = ""

    def matrix(self, field: Field) -> Symmetric:
        if has_keys(field):
            matrix = unpacked(field)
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
            self._whole_path, self._whole_key = (
                self.source.path_of(field),
                cache.key_of(matrix.packed),
            )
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

        share = self._cached(field, subtract, self._whole_key, factor)
        if not share.packed:
            field.refuse(
                "is the same as the healthy stiffness. Multiply this part's modulus by "
                f"{factor:g} in the model, and export it again."
            )
        return share

    def _change(self, field: Field) -> Any | None:
        """The stiffness less a second export, if that has the same layout and the same labels."""
        first, second = self._whole_path, self.source.path_of(field)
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
        array, attributes = self.source.with_attributes(field)
        matrix, labels = symmetric(field, array, self.size), attributes.get("labels")
        is_first, size = self.size is None, matrix.shape[0]
        may_be_short = attributes.get("may_be_short") and not is_first  # K has every row
        path = self.source.path_of(field)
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
        path = self.source.path_of(field)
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

    def _stated_labels(self, field: Field) -> Labels:
        if is_name(field):
            with field.blamed():
                return read_labels(self.source.file_named(field))
        items = field.items(MAX_DOFS, "labels")
        for item in items:
            if not re.fullmatch(r".+\.\d+", item.text()):
                item.refuse("is no label. Give a node and its direction from 1 to 6, as in 17.3.")
        return np.array([item.text() for item in items])
