"""Text as people save and type it: its encoding, its numbers and its misspelt names."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from copula_vae.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text with "\\n" for line ends, and whether a Western code page had to be assumed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    declared = marked or encoding or _unmarked_utf16(data)
    try:
        text, assumed = data.decode(declared or "utf-8"), False
    except LookupError:
        raise InputError(
            f"{encoding!r} is not an encoding. Use a name such as utf-8, cp1250 or shift_jis."
        ) from None
    except UnicodeError as error:
        if declared:
            raise InputError(
                f"{path}: not valid {declared} ({error}). Save it again as UTF-8."
            ) from None
        text, assumed = decode_legacy(data), True
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{path}, line {line}: holds a zero byte, so it is damaged or is not a text file. "
            "Check that it is the right file."
        )
    return re.sub(r"\r+\n|\r", "\n", text), assumed


def decode_legacy(data: bytes) -> str:
    """cp1252: for the whole file or, if it is mostly UTF-8, for the stray bytes alone."""
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(text) - len(valid := data.decode("utf-8", errors="ignore"))
    if len(valid) - len(valid.encode("ascii", errors="ignore")) < strays:
        return data.decode("cp1252", errors="replace")
    return text.translate({0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(256)})


def is_garbled(text: str) -> bool:
    """Whether text read as cp1252 cannot be Western, where accents seldom come three in a row."""
    return bool(re.search(r"[^\x00-\x7f]{3}|\ufffd", text))


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, every other byte of Latin text and digits is zero."""
    even, odd = data[:400:2], data[1:400:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return name
    return None


def tidy(text: str) -> str:
    """Text without invisible characters or outer spaces, its accents composed."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def fold(name: str) -> str:
    """The form in which names are compared: any letter case, any width, any spacing."""
    plain = name if name.isascii() else unicodedata.normalize("NFKC", tidy(name))
    return " ".join(plain.casefold().split())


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
