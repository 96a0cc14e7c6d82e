"""Writing files so that a reader sees the old one or the new one, never a part."""

import os
import re
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from copula_vae.errors import InputError

START = 100_000  # bytes of a file, which show who wrote it


def make_folder(path: Path) -> None:
    """Create an output folder, or say why it cannot be written to."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot make this folder ({error.strerror}). Choose another place."
        ) from error
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: this folder is read-only. Choose another place.")


def refuse_foreign(path: Path, mark: str, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse to replace one of a command's `inputs`, or a file whose start lacks our `mark`."""
    if not path.is_file():
        return
    if any(each and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: the results would overwrite it. Choose another --out.")
    with suppress(PermissionError), path.open("rb") as file:
        start = file.read(START).decode("ascii", "ignore")
        if start and not re.search(mark, start):
            raise InputError(
                f"{path}: copula-vae did not write this file, and will not replace it. Move it, "
                "or choose another --out."
            )


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    make_folder(path.parent)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        try:
            scratch.replace(path)
        except (PermissionError, IsADirectoryError):
            if path.suffix != ".csv":
                raise
            # On Windows, a table that is open in a spreadsheet cannot be replaced.
            spare = scratch.replace(path.with_suffix(".new.csv"))
            warnings.warn(f"{path} is in use, so the new table is {spare.name}.", stacklevel=3)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
