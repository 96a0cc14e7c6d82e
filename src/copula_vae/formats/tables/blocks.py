"""The shape of a file's tables: where each block of numbers is, and which row heads it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from copula_vae.formats.cells import as_text, is_blank, is_gap, is_numeric
from copula_vae.formats.headings import Heading, Role, Vocabulary
from copula_vae.text import fold

TITLE_ROWS = 100  # the most rows of text above a block that are tried as its header
# A header has one of these, unless no word of it is known.
KEY_ROLES = (Role.MODE, Role.FREQUENCY, Role.SENSOR, Role.UNKNOWN_SENSOR, Role.SHAPE)

COMMENT_MARK = re.compile(r"\s*(#+|%+|//|!)(\s+|$)")
_RULER = re.compile(r"[\s#%*=_+|:\-–—]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|k?hz|гц|s(ec)?|%|\S+/\S+|(°|deg ?)?[cfk]|m?m|m?g|deg|rad|°|text|unitless"
)


class Row(NamedTuple):
    number: int  # from 1
    cells: Sequence[object]


@dataclass(frozen=True)
class Grid:
    """A text file or a sheet, as its rows with content."""

    rows: Sequence[Row]
    ragged: bool = False  # whether a row's empty last cells are left off as a matter of course
    spaced: bool = False  # whether spaces part the cells, so that an empty one leaves no trace
    unfinished: int = 0  # the last row, if no line end follows it


@dataclass
class Block:
    header: list[Row] = field(default_factory=list)  # none, one, or one and a row of units
    rows: list[Row] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)  # titles and comments
    restarts: list[int] = field(default_factory=list)  # indices of rows under a repeated header

    @property
    def width(self) -> int:
        """The header's or, without one, that of most rows."""
        if self.header:
            return len(self.header[0].cells)
        return Counter(filled_width(row) for row in self.rows[:TITLE_ROWS]).most_common(1)[0][0]

    @property
    def headings(self) -> list[str]:
        headings = [as_text(cell) for cell in self.header[0].cells]
        headings[0] = headings[0].lstrip("#% ")
        above = ""
        for position, cell in enumerate(self.header[1].cells if len(self.header) > 1 else ()):
            if is_gap(cell) or position >= len(headings):
                above = ""
                continue
            # A merged cell's text is in the first of its columns.
            above, below = headings[position] or above, as_text(cell)
            is_unit = above and _UNIT.fullmatch(fold(below))
            headings[position] = (
                f"{above} ({below.strip('()[]')})" if is_unit else f"{above} {below}"
            )
        return [heading.strip() for heading in headings]

    def agrees(self, row: Row) -> bool:
        """Whether the row has the header's cells, but for empty ones at the end of either."""
        if not self.header:
            return filled_width(row) == self.width
        return _same_width(self.header[0], row)


def find_blocks(grid: Grid, vocabulary: Vocabulary) -> list[Block]:
    blocks, text = [Block()], list[Row]()
    for row in grid.rows:
        block = blocks[-1]
        if _is_data(row, block, vocabulary):
            if text:
                blocks += _settle_text(text, row, block, grid, vocabulary)
                text = []
            blocks[-1].rows.append(row)
        elif block.header and _unmarked(row) in map(_unmarked, block.header):
            block.restarts.append(len(block.rows))  # files that were joined end to end
        elif not _is_ruler(row):
            text.append(row)
    blocks += _settle_text(text, None, blocks[-1], grid, vocabulary)
    return [block for block in blocks if block.rows or block.header]


def filled_width(row: Row) -> int:
    width = len(row.cells)
    while width and is_blank(row.cells[width - 1]):
        width -= 1
    return width


def _same_width(header: Row, row: Row) -> bool:
    return filled_width(header) <= len(row.cells) and filled_width(row) <= len(header.cells)


def _is_data(row: Row, block: Block, vocabulary: Vocabulary) -> bool:
    first = row.cells[0]
    if not any(map(is_numeric, reversed(row.cells))):
        return False
    if isinstance(first, str) and COMMENT_MARK.match(first):
        return False
    if len(block.rows) > TITLE_ROWS and len(row.cells) == len(block.rows[-1].cells):
        return True
    numbers = [as_text(cell) for cell in row.cells if is_numeric(cell)]
    words = [cell for cell in row.cells if not is_numeric(cell) and not is_gap(cell)]
    if block.header and block.rows and not block.agrees(row):
        is_apart = row.number > block.rows[-1].number + 1
        if len(words) + is_apart > len(numbers) and not re.search(r"\d[.,]\d", " ".join(numbers)):
            return False  # a sentence with a number in it
    # Headings may be numbers too: sensors' names or positions, or the numbers of modes.
    roles = {h.role for h in _headings(words, vocabulary) if h.sure and h.number is None}
    if roles >= {Role.MODE, Role.FREQUENCY}:
        return False
    if not words or is_numeric(first) or (block.header and block.agrees(row)):
        return True
    names = vocabulary.names
    if Role.MODE in roles or (len(words) > 1 and len(numbers) > 2):
        return not all(map(names.knows, numbers))
    return Role.SENSOR in roles or any(names.by_name(number) is None for number in numbers)


def _is_ruler(row: Row) -> bool:
    text = "".join(map(as_text, row.cells))
    return bool(_RULER.fullmatch(text)) and (len(text) > 2 * len(row.cells) or text in "#%")


def _unmarked(row: Row) -> list[object]:
    return [as_text(row.cells[0]), *row.cells[1:]]


def _headings(cells: Sequence[object], vocabulary: Vocabulary) -> Iterator[Heading]:
    return (vocabulary.read(as_text(cell).lstrip("#% ")) for cell in cells if not is_gap(cell))


def _settle_text(
    text: list[Row], below: Row | None, block: Block, grid: Grid, vocabulary: Vocabulary
) -> list[Block]:
    """Rows without numbers either start a block, which is returned, or belong to this one."""
    scores = {
        index: score
        for index in range(max(0, len(text) - TITLE_ROWS), len(text))
        if (score := _header_score(text[index], below, block, vocabulary))
    }
    started = []
    if scores:
        index = max(reversed(scores), key=scores.__getitem__)
        block = Block([text[index]], skipped=[row.number for row in text[:index]])
        started, text = [block], text[index + 1 :]
        if text and below and _is_subheading(text[0], below, grid):
            block.header.append(text.pop(0))
    for row in text:
        if _is_comment(row, block):
            block.skipped.append(row.number)
        else:
            block.rows.append(row)
    return started


def _header_score(
    row: Row, below: Row | None, block: Block, vocabulary: Vocabulary
) -> tuple[bool, bool, int] | None:
    """How well a row would head the numbers `below`; None if it cannot."""
    headings = list(_headings(row.cells, vocabulary))
    known = sum(h.role is not Role.OTHER for h in headings) + sum(h.sure for h in headings)
    has_key = any(h.role in KEY_ROLES for h in headings)
    spans = below is not None and 2 * len(headings) >= filled_width(below)
    if not has_key and not (spans and below and filled_width(row) <= len(below.cells)):
        return None
    if block.header and block.rows:
        # Within a table, text is a comment or a faulty row unless something shows a new start.
        is_apart = row.number > block.rows[-1].number + 1
        if [heading.role for heading in headings] != [Role.SHAPE]:
            is_apart &= not _is_comment(row, block)
        is_other_width = below is not None and not block.agrees(below)
        is_plain = has_key and known > len(headings) > 1
        is_caption = has_key and len(headings) == 1 and (is_other_width or block.width == 1)
        if not below or not (is_plain or is_caption or (spans and (is_apart or is_other_width))):
            return None
    is_units = all(is_gap(cell) or _UNIT.fullmatch(fold(str(cell))) for cell in row.cells)
    return spans and not (is_units and not any(h.sure for h in headings)), has_key, known


def _is_subheading(row: Row, below: Row, grid: Grid) -> bool:
    """Whether a row has words over numbers, as one of units or of `Re` and `Im` has."""
    is_unplaced = grid.spaced and len(row.cells) != len(below.cells)
    if is_unplaced or COMMENT_MARK.match(str(row.cells[0])):
        return False
    pairs = list(zip(row.cells, below.cells, strict=False))
    words = [not is_gap(cell) and is_numeric(number) for cell, number in pairs]
    return any(words[1:]) or (words[0] and bool(_UNIT.fullmatch(fold(str(row.cells[0])))))


def _is_comment(row: Row, block: Block) -> bool:
    first = as_text(row.cells[0])
    is_alone = sum(not is_blank(cell) for cell in row.cells) == 1
    return (
        not block.header
        or first.startswith(("#", "%", "//", "!"))
        or (is_alone and " " in first)
        or (not block.agrees(row) and len(row.cells) != block.width)
    )
