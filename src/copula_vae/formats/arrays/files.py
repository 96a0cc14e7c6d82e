"""Modes in a file of named arrays, such as .npz or .mat."""

from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.formats.arrays.read import read_arrays
from copula_vae.formats.arrays.variables import Unopened, sort_variables
from copula_vae.formats.file_types.registry import Format, reading
from copula_vae.formats.file_types.variables import Variable, by_name, dotted
from copula_vae.formats.headings import Vocabulary
from copula_vae.formats.surveys import Reading, refuse_unpacked_size

BYTES_PER_NUMBER = 8


def read_array_file(path: Path, known: Format, vocabulary: Vocabulary) -> list[Reading]:
    with reading(path):
        stored = known.read(path)
        refuse_unpacked_size(path, BYTES_PER_NUMBER * sum(v.entries for v in stored.values()))
        variables = {dotted(name): _stacked(cells) for name, cells in by_name(stored).items()}
    found = Reading(str(path))
    arrays = sort_variables(variables, found, vocabulary)
    return [read_arrays(arrays, found, path.stem, vocabulary.bridge, vocabulary.options)]


def _stacked(cells: list[Variable]) -> Any:
    """One array, with a row for each cell if there are several."""
    if cells[0].unopened or cells[0].nonzeros is not None:
        return Unopened(cells[0].unopened or "is not a full array. Convert it with full.")
    if len(cells) == 1:
        return cells[0].load()
    parts = [np.squeeze(cell.load()) for cell in cells]
    if len({part.shape for part in parts}) > 1:
        return Unopened("has entries of unequal size. Fill them up with NaN.")
    return np.array(parts)
