"""Text as people save and type it: its encoding, its numbers and its misspelt names."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from copula_vae.errors import InputError

WESTERN = "cp1252"
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’_,.])\d{3}(\1\d{3})*(?!\d)")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_bytes(
    path: Path, limit: int, remedy: str = "Check that it is the right file, or split it."
) -> bytes:
    """The content of a file of at most `limit` bytes."""
    # A pipe has no size, so the read is bounded too.
    too_large = path.is_file() and path.stat().st_size > limit
    if too_large or len(data := read_start(path, limit + 1)) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB. {remedy}")
    return data


def read_start(path: Path, count: int) -> bytes:
    """Up to `count` bytes of a file that is not empty."""
    try:
        with path.open("rb") as file:
            data = file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"{path}: cannot be read ({cause}). Name a readable file.") from None
    if not data:
        raise InputError(f"{path}: the file is empty. Save or export it again.")
    return data


def encoding_of(data: bytes, code_page: str | None = None) -> str:
    """A form of Unicode or else the `code_page`, which is Western European by default."""
    if data.isascii() and b"\0" not in data and not code_page:
        return "utf-8"  # loading chardet would take a twentieth of a cold diagnosis
    import chardet

    other = code_page or WESTERN
    found = chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=[*_UNICODE, other],
        no_match_encoding=other,
        compat_names=False,
    )
    return found["encoding"] or "utf-8"


def as_lines(data: bytes, encoding: str | None = None) -> str:
    """The text with "\\n" for line ends, of any bytes."""
    text = data.decode(encoding or encoding_of(data), "replace")
    return re.sub(r"\r+\n|\r", "\n", text).strip("\ufeff\x00\x1a")


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text with "\\n" for line ends, and whether a Western code page had to be assumed."""
    try:
        found = encoding_of(data, encoding)
    except ValueError:
        raise InputError(f"{encoding!r} is not an encoding. Name one such as cp1250.") from None
    if "\x00" in (text := as_lines(data, found)):
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{path}, line {line}: holds a zero byte, so it is damaged or is not a text file. "
            "Check that it is the right file."
        )
    return text, found == WESTERN and not encoding


def tidy(text: str) -> str:
    """Text without invisible characters or outer spaces, its accents composed."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def fold(name: str) -> str:
    """The form in which names are compared: any letter case, any width, any spacing."""
    plain = name if name.isascii() else unicodedata.normalize("NFKC", tidy(name))
    return " ".join(plain.casefold().split())


def bare(text: str) -> str:
    """Letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", fold(text))


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number written with this decimal mark, or None. It may overflow, but is never NaN.

    >>> parse_number("−1 234,5", decimal=","), parse_number("2.1D+11"), parse_number("1,5")
    (-1234.5, 210000000000.0, None)
    """
    text = re.sub("[−–‐‑]", "-", fold(text)).replace("d", "e")
    grouped = _GROUPED.match(text)
    if grouped and grouped[1] != decimal:
        text = grouped[0].replace(grouped[1], "") + text[grouped.end() :]
    if decimal == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else None


def could_be_thousands(text: str) -> bool:
    """Whether the one mark in a number such as 1,500 could be of either kind."""
    return bool(_THOUSANDS_OR_DECIMAL.fullmatch(text.strip().replace("−", "-")))


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that this one most resembles, if any does."""
    by_fold = {fold(name): name for name in known}
    matches = difflib.get_close_matches(fold(word), by_fold, n=1, cutoff=cutoff)
    return by_fold[matches[0]] if matches else None


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items for a message, and a count of the others."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def quote(value: object, most: int = 60) -> str:
    """A user's value for a message: in quotes, on one line, and short."""
    text = str(value)
    return repr(text if len(text) <= most else text[:most] + "…")
