"""Reading measurement files of any supported format."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError
from copula_vae.formats.arrays.files import read_array_file
from copula_vae.formats.file_types.registry import detect_format
from copula_vae.formats.headings import Vocabulary
from copula_vae.formats.mode_tables.read import read_tables
from copula_vae.formats.options import make_options
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.formats.surveys import MAX_BYTES, Reading
from copula_vae.formats.uff.contents import Universal, share_geometry
from copula_vae.formats.uff.read import read_uff
from copula_vae.formats.validation import validate
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.text import read_bytes

_TOO_LARGE = "Split it or, if it holds accelerations, pass it to `copula-vae identify`."


def read_measurements(
    paths: str | PathLike[str] | Iterable[str | PathLike[str]], bridge: Bridge, **options: Any
) -> Measurements:
    """The measurements in one file or several.

    A bad measurement is named in the result's `rejected`. `InputError` is raised if a file is
    wrong as a whole, or no measurement is left.

    Args:
        paths: Tables (delimited text, .xlsx, Parquet), universal files, .mat, .npz or HDF5.
        bridge: The bridge that was measured.
        **options: The fields of `ReadOptions`, such as `columns={"Old (Hz)": "ignore"}`.
    """
    settings = make_options(options)
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    if not files:
        raise InputError("No measurement file was named. Give at least one.")
    vocabulary = Vocabulary(SensorNames(bridge), settings)
    contents: dict[Path, list[Reading] | Universal] = {}
    for path in files:
        if path.resolve() in contents:
            raise InputError(f"{path}: this file is named twice. Name it once.")
        contents[path.resolve()] = _read_file(path, vocabulary)
    # A universal file is read last, as its nodes may be in another.
    share_geometry([found for found in contents.values() if isinstance(found, Universal)])
    readings: list[Reading] = []
    for found in contents.values():
        readings += found if isinstance(found, list) else read_uff(found, bridge, settings)
    return validate(readings, bridge, settings)


def _read_file(path: Path, vocabulary: Vocabulary) -> list[Reading] | Universal:
    data = read_bytes(path, MAX_BYTES, _TOO_LARGE)
    known = detect_format(path, "modes", data)
    if known and known.content == "arrays":
        return read_array_file(path, known, vocabulary)
    if known and known.content == "modes":
        return known.read(data, path, vocabulary)
    return read_tables(data, path, vocabulary)
