"""Reading measurement files of any supported format."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from copula_vae.bridge import Bridge
from copula_vae.errors import InputError
from copula_vae.formats.delimited import read_delimited
from copula_vae.formats.matrices import read_mat, read_npz
from copula_vae.formats.options import ReadOptions, make_options
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.formats.surveys import MAX_BYTES, Reading, refuse_excess
from copula_vae.formats.uff import read_uff
from copula_vae.formats.validation import validate
from copula_vae.formats.workbook import read_workbook
from copula_vae.observation.measurements import Measurements
from copula_vae.text import read_bytes

_UFF_START = re.compile(rb"(\xef\xbb\xbf)?\s*-1[ \t]*[\r\n]")
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x93NUMPY": "a bare array. Save it with numpy.savez(file, frequencies=..., shapes=...)",
    b"\x89HDF": "an HDF5 file. Export the modes as CSV, or as .mat with save -v7",
    b"\x80\x04": "a pickle, which is never opened. Export the modes as CSV or .npz",
    b"\x80\x05": "a pickle, which is never opened. Export the modes as CSV or .npz",
    b"%PDF": "a PDF. Export the modes as CSV",
}


def read_measurements(
    paths: str | PathLike[str] | Iterable[str | PathLike[str]], bridge: Bridge, **options: Any
) -> Measurements:
    """The measurements in one file or several: CSV, TSV, xlsx, UFF, .mat or .npz.

    `options` are the fields of `ReadOptions`. A bad measurement is named in the result's
    `rejected`. `InputError` is raised if a file is wrong as a whole, or no measurement is left.
    """
    settings = make_options(options)
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    if not files:
        raise InputError("No measurement file was named. Give at least one.")
    names = SensorNames(bridge)
    readings: dict[Path, Reading] = {}
    total = 0
    for path in files:
        data = read_bytes(path, MAX_BYTES)
        if (identity := path.resolve()) in readings:
            raise InputError(f"{path}: this file is named twice. Name it once.")
        readings[identity] = _read_file(data, path, names, settings)
        total += len(readings[identity].surveys)
        refuse_excess(str(path), total)
    return validate(list(readings.values()), bridge, settings)


def _read_file(data: bytes, path: Path, names: SensorNames, options: ReadOptions) -> Reading:
    """The content tells the format where it can, since exports are often misnamed."""
    for start, verdict in _UNSUPPORTED.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {verdict}.")
    suffix = path.suffix.lower()
    if data.startswith(b"PK\x03\x04"):
        reader = read_npz if suffix == ".npz" else read_workbook
    elif suffix == ".mat" or re.match(rb"MATLAB \d\.\d MAT-file", data):
        reader = read_mat
    elif suffix in (".uff", ".unv") or _UFF_START.match(data):
        reader = read_uff
    else:
        reader = read_delimited
    return reader(data, path, names, options)
