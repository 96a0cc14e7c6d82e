"""The text of a program's export, however an editor has saved it since."""

from pathlib import Path

from copula_vae import text

MAX_BYTES = 4 * 2**30  # the most stored entries, at 40 bytes a line


def text_of(path: Path) -> str:
    return text.decode(_bytes_of(path), path)[0]


def ascii_of(path: Path) -> bytes:
    """The same as bytes. A large export is nearly always that already, and is not copied."""
    data = _bytes_of(path)
    if data.isascii() and b"\x00" not in data and b"\x1a" not in data:
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
    return text.decode(data, path)[0].encode("ascii", "replace")


def _bytes_of(path: Path) -> bytes:
    size = path.stat().st_size if path.is_file() else 0
    return text.read_bytes(path, min(size + 1, MAX_BYTES), "Use a coarser mesh.")
