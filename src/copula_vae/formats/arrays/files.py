"""NumPy's .npz and MATLAB's .mat files. Nothing in them is unpickled or run."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.archive import members, refuse_unpacked_size
from copula_vae.formats.arrays.read import read_arrays
from copula_vae.formats.arrays.variables import Unopened, Variables, sort_variables
from copula_vae.formats.headings import Vocabulary
from copula_vae.formats.surveys import MAX_UNPACKED_BYTES, Reading

_MAT_HEADER, _COMPRESSED = 128, 15  # its length in bytes, and the type of a compressed variable


def read_npz(data: bytes, path: Path, vocabulary: Vocabulary) -> list[Reading]:
    members(data, path)
    archive = np.load(BytesIO(data), allow_pickle=False)
    variables: Variables = {}
    for name in archive.files:
        try:
            variables[name] = np.asarray(archive[name])
        except Exception as error:  # NumPy, zipfile and zlib each have their own
            if "allow_pickle" not in str(error):
                raise InputError(f"{path}: {name} is damaged ({error}). Save it again.") from error
            variables[name] = Unopened(
                "holds pickled Python objects, which are never opened. "
                "Save it as an array of numbers or of strings."
            )
    return _read(variables, path, vocabulary)


def read_mat(data: bytes, path: Path, vocabulary: Vocabulary) -> list[Reading]:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{path}: modes are not read from version 7.3. In MATLAB, use save(file, '-v7'). "
            "If it holds accelerations, pass it to `copula-vae identify`."
        )
    try:
        refuse_unpacked_size(_unpacked_size(data), path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = loadmat(BytesIO(data))
        named = ((name, value) for name, value in content.items() if name[:2] != "__")
        variables = dict(pair for name, value in named for pair in _flatten(name, value))
    except InputError:
        raise
    except Exception as error:  # SciPy lets through whatever its parsers raise
        raise InputError(
            f"{path}: not a readable MATLAB file ({error}). Save it again with save(file, '-v7')."
        ) from error
    return _read(variables, path, vocabulary)


def _read(variables: Variables, path: Path, vocabulary: Vocabulary) -> list[Reading]:
    reading = Reading(str(path))
    arrays = sort_variables(variables, reading, vocabulary)
    return [read_arrays(arrays, reading, path.stem, vocabulary.bridge, vocabulary.options)]


def _unpacked_size(data: bytes) -> int:
    """Of a .mat file's variables, counted no further than the limit."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_MAT_HEADER - 2 : _MAT_HEADER])
    position, total = _MAT_HEADER, 0
    while order and position + 8 <= len(data) and total <= MAX_UNPACKED_BYTES:
        kind, size = struct.unpack_from(order + "II", data, position)
        position += 8 + size
        if kind == _COMPRESSED:  # it starts with the tag of the variable within
            tag = zlib.decompressobj().decompress(data[position - size : position], 8)
            size = struct.unpack(order + "II", tag)[1]
        total += size
    return total


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Plain arrays by name. A struct gives its fields, and a row of cells is stacked."""
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        own = value[0][0] if name == "None" else name  # SciPy leaves such a variable unnamed
        yield (
            own.decode("latin-1") if isinstance(own, bytes) else name,
            Unopened(
                "is a MATLAB object, such as a string, datetime or table, which only MATLAB "
                "opens. Convert it with cellstr, datenum or table2struct."
            ),
        )
    elif not isinstance(value, np.ndarray):
        yield name, Unopened("is not a full array. Convert it with full.")
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value[field])
    elif value.dtype == object:
        cells = [dict(_flatten(name, cell)) for cell in value.ravel()]
        for key in cells[0] if cells else ():
            yield key, _stack([cell.get(key) for cell in cells])
    else:
        yield name, value


def _stack(parts: list[Any]) -> Any:
    if len(parts) == 1 or isinstance(parts[0], Unopened):
        return parts[0]
    parts = [np.squeeze(part) for part in parts]
    if len({part.shape for part in parts}) > 1:
        return Unopened("has entries of unequal size. Fill them up with NaN.")
    return np.array(parts)
