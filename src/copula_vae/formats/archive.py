"""The zip container of .xlsx and .npz files."""

import zipfile
from io import BytesIO
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.formats.surveys import MAX_UNPACKED_BYTES


def members(data: bytes, path: Path) -> list[str]:
    """The names in an archive that is whole, and small enough to unpack."""
    try:
        entries = zipfile.ZipFile(BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(
            f"{path}: the file is damaged or cut short. Copy or save it again."
        ) from None
    refuse_unpacked_size(sum(entry.file_size for entry in entries), path)
    return [entry.filename for entry in entries]


def refuse_unpacked_size(size: int, path: Path) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. "
            "Save the modes alone, or split the file."
        )
