"""NumPy's .npz and .npy files."""

import struct
import weakref
import zipfile
from functools import partial
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from copula_vae.formats.file_types.registry import register, starts_with
from copula_vae.formats.file_types.variables import Variable, Variables, unopened

_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip member: the lengths of its name and its extras
_PICKLED = (
    "is a pickled Python object, which is never opened. Save it as an array of numbers or of "
    "strings. Save a sparse matrix as {0}_data, {0}_indices, {0}_indptr and {0}_shape, or in a "
    "file of its own with scipy.sparse.save_npz."
)


def is_npz(path: Path, start: bytes) -> bool:
    """Whether it is a zip archive that is named so, or whose first member is an array."""
    name = start[_LOCAL_HEADER.size :][: int.from_bytes(start[26:28], "little")]
    is_named = name.endswith(b".npy") or path.suffix.lower() == ".npz"
    return start.startswith(b"PK\x03\x04") and is_named


def read_npz(path: Path) -> Variables:
    archive = zipfile.ZipFile(path)  # it closes with the last variable
    variables: Variables = {}
    for member in archive.infolist():
        if (name := member.filename.removesuffix(".npy")) != member.filename:
            opener = partial(archive.open, member)
            variables[(name,)] = _variable(name, opener, partial(_unpacked, archive, member))
    return variables


def read_npy(path: Path) -> Variables:
    opener = partial(path.open, "rb")
    return {("data",): _variable("data", opener, opener)}


def _variable(name: str, open_stream: Any, open_file: Any) -> Variable:
    def load() -> Any:
        with open_stream() as stream:
            return npy.read_array(stream, allow_pickle=False)

    with open_stream() as stream:
        shape, _, dtype = _header(stream)
    if dtype.hasobject:
        return unopened(_PICKLED.format(name))
    return Variable(shape, load, lambda: _OnDisk(open_file()))


def _header(file: IO[bytes]) -> Any:
    is_first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """A real file, at the member's start: the archive itself, unless it is compressed."""
    file: IO[bytes]
    if member.compress_type == zipfile.ZIP_STORED:
        file = Path(str(archive.filename)).open("rb")  # noqa: SIM115
        file.seek(member.header_offset)
        file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), 1)
    else:
        file = TemporaryFile()  # noqa: SIM115
        copyfileobj(archive.open(member), file)
        file.seek(0)
    return file


class _OnDisk:
    """The .npy array that starts at a file's position. Slices of it are read as asked for."""

    def __init__(self, file: IO[bytes]) -> None:
        weakref.finalize(self, file.close)
        self.shape, is_fortran, self.dtype = _header(file)
        layout = file.tell(), self.shape, "F" if is_fortran else "C"
        self._map: Any = partial(np.memmap, file, self.dtype, "r", *layout)

    def __getitem__(self, part: Any) -> Any:
        # Mapped anew each time, or all that was ever read would stay in memory.
        return np.array(self._map()[part])


register("arrays", is_npz, read_npz, ".npz")
register("arrays", starts_with(rb"\x93NUMPY"), read_npy, ".npy")
