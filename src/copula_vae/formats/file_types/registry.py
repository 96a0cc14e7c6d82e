"""The one registry of file formats, after ObsPy's.

A format is a module with a detector and a reader, which calls `register` once. What the reader
takes and gives depends on its content:

| Content | Reader | Called by |
| --- | --- | --- |
| arrays | (path) -> `Variables` | those of modes, records and matrices |
| frames | (path) -> `Frames` | those of sheets and records |
| sheets | (data, path) -> rows of values | `formats/tables/read.py` |
| modes | (data, path, vocabulary) -> readings | `formats/read.py` |
| records | (path, options, files) -> sources | `formats/records/read.py` |
| matrices | (path) -> `Variables` | `bridge_file/matrix_files/` |
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

from copula_vae.errors import InputError
from copula_vae.text import read_start

Content = Literal["arrays", "frames", "sheets", "modes", "records", "matrices"]
Detector = Callable[[Path, bytes], bool]  # of a file and its first bytes

START_BYTES = 4096
# miniSEED 2 and 3, SAC by its header's version and its mark for "undefined", and texts.
SEISMIC = (
    rb"(?s)[\d ]{6}[DRQM][ \0][ -~]{12}(\x07|.\x07)|MS\x03|.{304}(\0{3}[\6\7]|[\6\7]\0{3}).*-12345"
    rb"|TIMESERIES \S+, \d+ samples|WID[12] |Origin Time +\d|DELTA: "
    rb"|( +[-\d.e+]+){5}\r?\n[-\d.e+\s]{0,300}-12345\."
)
# What serves each kind of reader. A store of frames comes first, as it is HDF5 too.
_SERVING = {
    "sheets": ("frames", "sheets"),
    "modes": ("frames", "sheets", "modes", "arrays"),
    "records": ("frames", "records", "arrays"),
    "matrices": ("arrays", "matrices"),
    "arrays": ("arrays",),
}

# Binary files that a user may hand to a command with no reader for them.
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV",
    rb"PK\x03\x04": "a workbook or an archive. Save it as CSV, or unpack it",
    rb"\x1f\x8b": "compressed. Unpack it first",
    rb"\x80[\x04\x05]": "a pickle, which is never opened. Save it as CSV or .npz",
    rb"%PDF": "a PDF. Export it as CSV",
    rb"TDS[mh]": "a TDMS record. Pass it to `copula-vae identify`",
    rb'"TOB[123]': "in Campbell's binary form. Convert it to TOA5 for `copula-vae identify`",
    rb"(?i)\s*(un)?corrected acc": "a CSMIP or COSMOS strong-motion file. Save it as CSV",
    rb"PEER (NGA|STRONG)": "a PEER strong-motion file. Save it as CSV",
    SEISMIC: "a seismometer's record. Pass it to `copula-vae identify`",
    rb"(?s)RIFF....WAVE": "a WAV file. Save it as CSV or .npz",
}


class Format(NamedTuple):
    content: Content
    detect: Detector
    read: Callable[..., Any]
    suffixes: tuple[str, ...]


_FORMATS: list[Format] = []


def register(content: Content, detect: Detector, read: Callable[..., Any], *suffixes: str) -> None:
    _FORMATS.append(Format(content, detect, read, suffixes))


def suffixes_of(content: Content) -> tuple[str, ...]:
    return tuple(suffix for known in _formats(content) for suffix in known.suffixes)


def detect_format(path: Path, content: Content, start: bytes = b"") -> Format | None:
    """By the file's content or, failing that, by its suffix. None leaves it to be plain text."""
    start, formats = start or read_start(path, START_BYTES), _formats(content)
    if found := next((known for known in formats if known.detect(path, start)), None):
        return found
    for signature, verdict in _UNREAD.items():
        if re.match(signature, start):
            raise InputError(f"{path}: this is {verdict}.")
    return next((known for known in formats if path.name.lower().endswith(known.suffixes)), None)


def starts_with(signature: bytes) -> Detector:
    """A detector for the files whose start matches this regular expression."""
    return lambda _, start: bool(re.match(signature, start))


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Silence a format's library, and turn whatever it raises into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
        raise InputError(
            f"{path}: cannot be read ({cause}), and may be damaged or cut short. Save it again."
        ) from error


def _formats(content: Content) -> list[Format]:
    return [known for kind in _SERVING[content] for known in _FORMATS if known.content == kind]
