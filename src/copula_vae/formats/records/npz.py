"""Records in NumPy's .npz and .npy files. Nothing in them is unpickled."""

import struct
import zipfile
from contextlib import ExitStack
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from copula_vae.formats.records.source import BadRecord, RecordOptions, Source
from copula_vae.formats.records.variables import sources_among

_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip member: the lengths of its name and its extras


class _OnDisk:
    """The .npy array that starts at a file's position. Slices of it are read as asked for."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        old = npy.read_magic(file) == (1, 0)
        header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        self.shape, self._fortran, self.dtype = header
        self._file, self._offset = file, file.tell()
        if self.dtype.hasobject:
            raise BadRecord(
                f"{name} holds pickled Python objects, which are never opened. "
                "Save it as an array of numbers or of strings."
            )

    def __getitem__(self, part: Any) -> Any:
        if 0 in self.shape:
            return np.empty(self.shape, self.dtype)
        # Mapped anew each time, or all that was ever read would stay in memory.
        order: Any = "F" if self._fortran else "C"
        whole = np.memmap(self._file, self.dtype, "r", self._offset, self.shape, order)
        return np.array(whole[part])


def read_npy(path: Path, options: RecordOptions, files: ExitStack) -> list[Source]:
    return sources_among({"data": _OnDisk(files.enter_context(path.open("rb")), "it")}, options)


def read_npz(path: Path, options: RecordOptions, files: ExitStack) -> list[Source]:
    archive, raw = files.enter_context(zipfile.ZipFile(path)), files.enter_context(path.open("rb"))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise BadRecord("it is a workbook or an archive. Save the record as CSV, or unpack it.")
    variables = {}
    for member in members:
        file: IO[bytes] = raw
        if member.compress_type == zipfile.ZIP_STORED:
            raw.seek(member.header_offset)
            raw.seek(sum(_LOCAL_HEADER.unpack(raw.read(_LOCAL_HEADER.size))), 1)
        else:
            file = files.enter_context(TemporaryFile())  # noqa: SIM115
            copyfileobj(archive.open(member), file)
            file.seek(0)
        name = member.filename.removesuffix(".npy")
        variables[name] = _OnDisk(file, name)
    return sources_among(variables, options)
