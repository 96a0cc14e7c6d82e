"""Reading measurement files of any supported format."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from copula_vae.bridge import Bridge
from copula_vae.errors import InputError
from copula_vae.formats.arrays.files import read_mat, read_npz
from copula_vae.formats.headings import Vocabulary
from copula_vae.formats.options import make_options
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.formats.surveys import MAX_BYTES, Reading, refuse_excess, refuse_record
from copula_vae.formats.tables.delimited import read_delimited
from copula_vae.formats.tables.workbook import read_workbook
from copula_vae.formats.uff.contents import Universal, read_contents, share_geometry
from copula_vae.formats.uff.read import read_uff
from copula_vae.formats.validation import validate
from copula_vae.observation.measurements import Measurements
from copula_vae.text import read_bytes

_TOO_LARGE = "Split it or, if it holds accelerations, pass it to `copula-vae identify`."
_LOGGER_START = re.compile(rb"TDS[mh]|TOB[123]")
_UFF_START = re.compile(rb"(\xef\xbb\xbf)?\s*-1[ \t]*[\r\n]")
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x93NUMPY": (
        "a bare array. Save modes with numpy.savez(file, frequencies=..., shapes=...), "
        "and pass accelerations to `copula-vae identify`"
    ),
    b"\x89HDF": "an HDF5 file. Export the modes as CSV, or as .mat with save -v7",
    b"\x80\x04": "a pickle, which is never opened. Export the modes as CSV or .npz",
    b"\x80\x05": "a pickle, which is never opened. Export the modes as CSV or .npz",
    b"%PDF": "a PDF. Export the modes as CSV",
}


def read_measurements(
    paths: str | PathLike[str] | Iterable[str | PathLike[str]], bridge: Bridge, **options: Any
) -> Measurements:
    """The measurements in one file or several.

    A bad measurement is named in the result's `rejected`. `InputError` is raised if a file is
    wrong as a whole, or no measurement is left.

    Args:
        paths: Tables (CSV, other delimited text, .xlsx), universal files, .mat or .npz.
        bridge: The bridge that was measured.
        **options: The fields of `ReadOptions`, such as `columns={"Old (Hz)": "ignore"}`.
    """
    settings = make_options(options)
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    if not files:
        raise InputError("No measurement file was named. Give at least one.")
    vocabulary = Vocabulary(SensorNames(bridge), settings)
    contents: dict[Path, list[Reading] | Universal] = {}
    total = 0
    for path in files:
        data = read_bytes(path, MAX_BYTES, _TOO_LARGE)
        if (identity := path.resolve()) in contents:
            raise InputError(f"{path}: this file is named twice. Name it once.")
        found = contents[identity] = _read_file(data, path, vocabulary)
        if isinstance(found, list):
            # Frequencies alone may yet be joined with shapes, so validation has the exact count.
            total += max(len(reading.surveys) for reading in found)
            refuse_excess(str(path), total // 2)

    # A universal file is read last, as its nodes may be in another.
    share_geometry([found for found in contents.values() if isinstance(found, Universal)])
    readings: list[Reading] = []
    for found in contents.values():
        readings += found if isinstance(found, list) else [read_uff(found, bridge, settings)]
    return validate(readings, bridge, settings)


def _read_file(data: bytes, path: Path, vocabulary: Vocabulary) -> list[Reading] | Universal:
    """The content tells the format where it can, since exports are often misnamed."""
    for start, verdict in _UNSUPPORTED.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {verdict}.")
    if _LOGGER_START.match(data.lstrip(b'"')):
        raise refuse_record(str(path))
    suffix = path.suffix.lower()
    if data.startswith(b"PK\x03\x04"):
        return (read_npz if suffix == ".npz" else read_workbook)(data, path, vocabulary)
    if suffix == ".mat" or re.match(rb"MATLAB \d\.\d MAT-file", data):
        return read_mat(data, path, vocabulary)
    if suffix in (".uff", ".unv") or _UFF_START.match(data):
        return read_contents(data, path)
    return read_delimited(data, path, vocabulary)
