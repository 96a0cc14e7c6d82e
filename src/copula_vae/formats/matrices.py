"""NumPy's .npz and MATLAB's .mat files. Nothing in them is unpickled or run."""

import math
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.archive import members, refuse_unpacked_size
from copula_vae.formats.arrays import read_arrays
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.formats.surveys import Reading
from copula_vae.text import listing

# The keywords of `from_arrays`, and the variables taken for them, without case or underscores.
_VARIABLES = {
    "frequencies": r"(frequency|frequencies|freqs?|fn|f)(hz)?",
    "shapes": r"(mode)?shapes?|phi",
    "labels": r"labels?|measurements?",
    "mode_numbers": r"mode|modenumbers?",
    "sensors": r"sensors?|x",
    "temperatures": r"temperatures?c?",
    "timestamps": r"timestamps?",
}


def read_npz(data: bytes, path: Path, names: SensorNames, options: ReadOptions) -> Reading:
    members(data, path)
    archive = np.load(BytesIO(data), allow_pickle=False)

    def load(name: str) -> Any:
        try:
            return archive[name]
        except Exception as error:  # NumPy, zipfile and zlib each have their own
            if "allow_pickle" in str(error):
                raise InputError(
                    f"{path}: {name} holds pickled Python objects, which are never opened. "
                    "Save it as an array of numbers or of strings."
                ) from None
            raise InputError(f"{path}: {name} is damaged ({error}). Save it again.") from error

    return _read({name: partial(load, name) for name in archive.files}, path, names, options)


def read_mat(data: bytes, path: Path, names: SensorNames, options: ReadOptions) -> Reading:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: version 7.3 is not read. In MATLAB, use save(file, '-v7').")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sizes = [math.prod(shape) for _, shape, _ in whosmat(BytesIO(data))]
            refuse_unpacked_size(8 * sum(sizes), path)
            content = loadmat(BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy lets through whatever its parsers raise
        raise InputError(
            f"{path}: not a readable MATLAB file ({error}). Save it again with save(file, '-v7')."
        ) from error
    variables = _flatten({name: value for name, value in content.items() if name[:2] != "__"})
    loaders = {name: partial(variables.get, name) for name in variables}
    return _read(loaders, path, names, options)


def _flatten(struct: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in struct.items():
        is_struct = isinstance(value, dict)
        flat |= _flatten(value, f"{prefix}{name}.") if is_struct else {prefix + name: value}
    return flat


def _read(
    variables: Mapping[str, Callable[[], Any]], path: Path, names: SensorNames, options: ReadOptions
) -> Reading:
    chosen: dict[str, str] = {}
    for name in variables:
        word = name.rpartition(".")[2].lower().replace("_", "")
        for role, pattern in _VARIABLES.items():
            if re.fullmatch(pattern, word) and chosen.setdefault(role, name) != name:
                raise InputError(
                    f"{path}: {chosen[role]} and {name} could both be the {role}. Keep one."
                )
    if not {"frequencies", "shapes"} & set(chosen):
        raise InputError(
            f"{path}: no variable is called frequencies or shapes (or Fn or Phi). "
            f"The file has: {listing(variables) or 'nothing'}. Save the modes under those names."
        )
    arrays = {role: variables[name]() for role, name in chosen.items()}
    by_column = chosen.get("shapes", "").lower().endswith("phi")
    reading = read_arrays(arrays, str(path), path.stem, names, options.date_order, by_column)
    if others := [name for name in variables if name not in chosen.values()]:
        reading.notes.append(f"left out, as not a known variable: {listing(others)}.")
    return reading
