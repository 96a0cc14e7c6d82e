"""What a universal file holds, and the geometry that it borrows from another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.formats.file_types.registry import register
from copula_vae.formats.surveys import USE_IDENTIFY
from copula_vae.formats.uff.datasets import is_universal, split_datasets
from copula_vae.formats.uff.geometry import GEOMETRY_KINDS, Geometry
from copula_vae.formats.uff.modes import MODE_KINDS, NodalMode, read_mode
from copula_vae.text import listing

_FUNCTION = 58  # the dataset of a time series or a spectrum


@dataclass
class Universal:
    path: Path
    geometry: Geometry
    modes: list[NodalMode] = field(default_factory=list)
    kinds: list[int] = field(default_factory=list)  # of all its datasets
    notes: list[str] = field(default_factory=list)


def read_contents(data: bytes, path: Path, _vocabulary: object) -> Universal:
    file = Universal(path, Geometry())
    for dataset in split_datasets(data, path):
        file.kinds.append(dataset.kind)
        try:
            if dataset.kind in GEOMETRY_KINDS:
                file.geometry.add(dataset)
            elif dataset.kind in MODE_KINDS and (mode := read_mode(dataset)):
                file.modes.append(mode)
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{path}, line {dataset.line}: dataset {dataset.kind} is malformed. "
                "Export the file again."
            ) from None
    if others := sum(kind in MODE_KINDS for kind in file.kinds) - len(file.modes):
        file.notes.append(f"left out {others} result sets that are not mode shapes.")
    return file


def share_geometry(files: Sequence[Universal]) -> None:
    """Give the files that have modes but no nodes the geometry of the one that has no modes."""
    for count, lender in enumerate(file for file in files if not file.modes):
        if count or not lender.geometry.nodes or not any(file.modes for file in files):
            raise _no_modes(lender)
        for file in (file for file in files if not file.geometry.nodes):
            nodes, systems, metres = vars(lender.geometry).values()
            own = file.geometry
            file.geometry = Geometry(nodes, own.systems | systems, metres or own.metres)
            file.notes.append(f"the nodes are those of {lender.path.name}.")


def _no_modes(file: Universal) -> InputError:
    remedy = "Export the mode shapes as dataset 55 or 2414"
    if _FUNCTION in file.kinds:
        remedy = f"Dataset 58 is a record of responses, or a spectrum. {USE_IDENTIFY[:-1]}"
    elif file.geometry.nodes:
        remedy += ", or pass the file that has them together with this one and no other geometry"
    other = " (its results are of another kind)" * bool(file.notes)
    kinds = listing(dict.fromkeys(file.kinds), 12)
    return InputError(f"{file.path}: holds no modes, only datasets {kinds}{other}. {remedy}.")


register("modes", is_universal, read_contents, ".uff", ".unv")
