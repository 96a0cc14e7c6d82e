"""CSV, TSV and other delimited text."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.formats.cells import is_numeric
from copula_vae.formats.headings import Role, Vocabulary
from copula_vae.formats.surveys import Reading, refuse_record
from copula_vae.formats.tables.blocks import Grid, Row, find_blocks
from copula_vae.formats.tables.read import read_grid
from copula_vae.formats.tables.splitting import text_lines, to_grid
from copula_vae.text import is_garbled, quote

_PASS_ENCODING = "pass --encoding with its code page, such as cp1250, cp1251, gbk or shift_jis."


def read_delimited(data: bytes, path: Path, vocabulary: Vocabulary) -> list[Reading]:
    lines, assumed = text_lines(data, path, vocabulary.options.encoding)
    if _is_logger_record(lines, vocabulary):
        raise refuse_record(str(path))
    grid = to_grid(lines, path, partial(_fitness, vocabulary=vocabulary))
    try:
        readings = read_grid(grid, path, "", vocabulary)
    except InputError as error:
        if assumed and is_garbled(str(error).removeprefix(str(path))):
            raise InputError(f"{error} If the text looks wrong, {_PASS_ENCODING}") from None
        raise
    for reading in readings if assumed else ():
        _question_encoding(reading, path)
    return readings


def _is_logger_record(lines: Sequence[str], vocabulary: Vocabulary) -> bool:
    """Campbell's TOA5 has its headings on the second line. A logger may log frequencies too."""
    if not lines[0].lstrip('"').startswith("TOA5"):
        return False
    headings = "".join(lines[1:2]).replace('"', "").split(",")
    return not any(vocabulary.read(heading).role is Role.FREQUENCY for heading in headings)


def _fitness(rows: list[Row], delimiter: str, vocabulary: Vocabulary) -> tuple[int, int, int]:
    """How well a delimiter cuts: by the rows of numbers that then agree with their header."""
    blocks = find_blocks(Grid(rows), vocabulary)
    agreeing = {True: 0, False: 0}  # by whether the rows have several cells
    for block in blocks:
        is_bare = not block.header or (block.width == 1 and delimiter != ",")
        for row in block.rows:
            rest = [cell for cell in row.cells[1:] if cell]
            is_clean = bool(rest) and all(map(is_numeric, rest))
            if is_clean if is_bare else block.agrees(row) and any(map(is_numeric, row.cells)):
                agreeing[len(row.cells) > 1] += 1
            elif len(row.cells) == 1 and block.header and is_numeric(row.cells[0]):
                agreeing[False] += block.width == 1
    headings = [vocabulary.read(text) for b in blocks if b.header for text in b.headings]
    known = sum(heading.sure and heading.role is not Role.UNUSED for heading in headings)
    return agreeing[True], known, agreeing[False]


def _question_encoding(reading: Reading, path: Path) -> None:
    """Of what is kept, only labels depend on the code page; numbers are the same in all."""
    labels = {label: s.place for label, s in reading.surveys.items() if label != path.stem}
    for label, place in labels.items():
        if is_garbled(label):
            raise InputError(
                f"{reading.source}, {place}: the encoding is neither UTF-8 nor Western European, "
                f"which gives {quote(label)}. Save the file as UTF-8, or {_PASS_ENCODING}"
            )
    shown = (*labels, *reading.origins.values())
    if accented := next((word for word in shown if not word.isascii()), None):
        reading.notes.append(
            "the text is not UTF-8, and was read as Western European (cp1252). "
            f"If {quote(accented)} looks wrong, {_PASS_ENCODING}"
        )
