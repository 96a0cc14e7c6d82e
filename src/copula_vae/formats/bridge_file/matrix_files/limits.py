"""The limits on an FE model's size, and the reading of a text export within them."""

from collections.abc import Sequence
from pathlib import Path

from copula_vae import text
from copula_vae.errors import InputError

MAX_DOFS = 250_000
MAX_ENTRIES = 100_000_000  # stored in one matrix, so a dense one has up to 10,000 dofs
MAX_BYTES = 4 * 2**30  # the most stored entries, at 40 bytes a line


def refuse_size(shape: Sequence[int], entries: int) -> None:
    if len(shape) == 2 and min(shape) > MAX_DOFS:
        raise InputError(
            f"{min(shape):,} dofs are more than the limit of {MAX_DOFS:,}. "
            "Use a coarser mesh, or condense the model."
        )
    if entries > MAX_ENTRIES:
        raise InputError(
            f"{entries:,} stored entries are more than the limit of {MAX_ENTRIES:,}. "
            "Save it as a sparse matrix, or use a coarser mesh."
        )


def text_of(path: Path) -> str:
    return text.decode(_bytes_of(path), path)[0]


def ascii_of(path: Path) -> bytes:
    """The text as bytes. A large export is nearly always that already, and is not copied."""
    data = _bytes_of(path)
    if data.isascii() and b"\x00" not in data and b"\x1a" not in data:
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
    return text.decode(data, path)[0].encode("ascii", "replace")


def _bytes_of(path: Path) -> bytes:
    size = path.stat().st_size if path.is_file() else 0
    return text.read_bytes(path, min(size + 1, MAX_BYTES), "Use a coarser mesh.")
