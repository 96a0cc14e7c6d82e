"""Where each table is among a file's rows, and which row heads it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from copula_vae.formats.tables.cells import Cells, as_text, is_gap, is_value
from copula_vae.formats.tables.dates import stated_order

TITLE_ROWS = 100  # the most rows of text above a table that are tried as its header
SURE = 2  # the weight from which a row is a header, whatever stands around it

# What a reader makes of a cell as a heading: 0 if it is unknown, 1 if known, or `SURE`.
Weigh = Callable[[str], int]

COMMENT = re.compile(r"\s*(#+|%+|//|!)(\s+|$)")
MARKS = "#%;! "  # with which a heading may start, as a comment does
_RULER = re.compile(r"[\W_]*[-=_*#]{4}[\W_]*|(\s*:?-{3}:?\s*)+|\s*(```\w*|[#%])\s*")
_SETTING = re.compile(r"[^\W\d_]{4} ?[=:] ?\d")  # such as rate = 64


class Row(NamedTuple):
    number: int  # from 1
    cells: list[str]

    @property
    def filled(self) -> int:
        """Its width, without empty cells at its end."""
        return max((i for i, cell in enumerate(self.cells, 1) if cell.strip()), default=0)

    @property
    def words(self) -> list[str]:
        return [as_text(cell).lstrip(MARKS) for cell in self.cells]


@dataclass
class Block:
    """A table."""

    titles: list[Row] = field(default_factory=list)  # the text above it
    header: list[Row] = field(default_factory=list)  # its names, and any rows of units and such
    weight: int = 0  # of its header
    rows: list[Row] = field(default_factory=list)
    comments: list[Row] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)  # indices of rows under a repeated header

    @cached_property
    def headings(self) -> list[str]:
        """With a second row of the header in brackets, and "" for each column if there is none."""
        if not self.header:
            widths = Counter(row.filled for row in self.rows[:TITLE_ROWS])
            return [""] * max(widths, key=widths.__getitem__, default=0)
        headings, above = self.header[0].words, ""
        below = [as_text(cell) for row in self.header[1:2] for cell in row.cells]
        for position, cell in enumerate(below[: len(headings)]):
            # A merged cell's text is in the first of its columns.
            above = "" if is_gap(cell) else headings[position] or above
            if not is_gap(cell):
                headings[position] = f"{above} ({cell.strip('()[]')})" if above else cell
        return headings

    @property
    def date_order(self) -> str | None:
        """dmy or mdy, if its titles or its headings state it."""
        return stated_order(" ".join(c for row in (*self.titles, *self.header) for c in row.cells))

    def columns(self) -> Cells:
        """(headings, rows), with "" where a row is short."""
        width = len(self.headings)
        rows = [c if len(c) == width else (c + [""] * width)[:width] for _, c in self.rows]
        return np.array(rows, object).reshape(len(rows), width).T

    def agrees(self, row: Row) -> bool:
        """Whether the row has the header's cells, but for empty ones at the end of either."""
        return _same_width(self.header[0], row) if self.header else row.filled == len(self.headings)


def find_blocks(rows: Iterable[Row], weigh: Weigh) -> list[Block]:
    """The tables. Rows with a number or a date are data, and text is a header or a comment."""
    blocks, text = [Block()], list[Row]()
    for row, after in pairwise(chain(rows, [Row(0, [""])])):
        block = blocks[-1]
        if _is_data(row, after, text, block, weigh):
            blocks += _sort_text(text, row, block, weigh) if text else []
            blocks[-1].rows.append(row)
            text = []
        elif not _RULER.fullmatch("".join(row.cells)):
            text.append(row)
    blocks += _sort_text(text, None, blocks[-1], weigh)
    return [block for block in blocks if block.rows or block.header]


def _is_data(row: Row, after: Row, text: list[Row], block: Block, weigh: Weigh) -> bool:
    if COMMENT.match(row.cells[0]) or not any(map(is_value, reversed(row.cells))):
        return False
    if not text and len(block.rows) > TITLE_ROWS:
        return True
    # A title may have a number among its words.
    is_placed = any(
        _same_width(other, row) for other in (*block.header, *text[-4:], *block.rows[-1:], after)
    )
    if not is_placed and 3 * sum(map(is_value, row.cells)) < row.filled:
        return False
    # Headings may be numbers too: sensors' names or positions, or the numbers of modes.
    beside = {*after.cells, *(block.rows[-1].cells if block.rows else ())}
    return len(row.cells) < 3 or _weight(Row(0, list({*row.cells} - beside)), weigh) < SURE


def _sort_text(text: list[Row], below: Row | None, block: Block, weigh: Weigh) -> list[Block]:
    """Sort rows of text into headers, titles and comments. Return any table that they start."""
    repeated = [row.words for row in block.header]
    if any(row.words in repeated for row in text):  # files that were joined end to end
        block.restarts.append(len(block.rows))
        text = [row for row in text if row.words not in repeated]
    ranks = {row.number: _rank(row, below, block, weigh) for row in text[-TITLE_ROWS:]}
    best = max(reversed(text), key=lambda row: ranks.get(row.number, ()), default=None)
    started = []
    if best and ranks[best.number]:
        index = text.index(best)
        block = Block(text[:index], [best], _weight(best, weigh))
        started, text = [block], text[index + 1 :]
        if below and best.filled == 1 < below.filled:  # a caption, such as "Mode shapes:"
            block.titles.append(block.header.pop())
        while text and below and block.header and _is_over_values(text[0], below):
            block.header.append(text.pop(0))
    for row in text:
        is_alone = row.filled == 1 and " " in row.words[0]
        is_remark = is_alone or row.cells[0].lstrip().startswith(("#", "%", "//", "!"))
        is_row = block.header and block.agrees(row) and not is_remark
        (block.rows if is_row else block.comments if block.rows else block.titles).append(row)
    return started


def _rank(row: Row, below: Row | None, block: Block, weigh: Weigh) -> tuple[int, ...]:
    """How well a row would head the values `below`; () if it cannot."""
    weight = _weight(row, weigh)
    names = {word for word in row.words if not is_gap(word) and not _SETTING.search(word)}
    spans = bool(below and _same_width(row, below) and 2 * len(names) >= min(below.filled, 4))
    if not block.rows:
        starts = spans or weight >= SURE or (weight > 0 and row.filled == 1)
    elif below:
        # Within a table, text is a comment or a faulty row unless something shows a new start.
        is_plain = not COMMENT.match(row.cells[0])
        is_apart = is_plain and row.number > block.rows[-1].number + 1
        is_new = is_apart or _kinds(below) != _kinds(block.rows[-1])
        is_named = weight >= SURE or (weight > 0 and row.filled == 1 and is_new)
        starts = (spans and row.filled > 1 and is_new) or (is_named and (spans or is_plain))
    else:
        starts = False
    return (spans, weight, len(names)) if starts else ()


def _weight(row: Row, weigh: Weigh) -> int:
    return sum(weigh(word) for word in row.words if word and not is_value(word))


def _kinds(row: Row) -> list[bool]:
    return [is_value(cell) or is_gap(cell) for cell in row.cells]


def _same_width(header: Row, row: Row) -> bool:
    # Rows with nothing to say under a last heading for comments may have no cell for it.
    spare = bool(re.match(r"(?i)\s*(comment|note|remark)", header.cells[header.filled - 1]))
    return header.filled - spare <= len(row.cells) and row.filled <= len(header.cells)


def _is_over_values(row: Row, below: Row) -> bool:
    """Whether a row has words over values, as one of units or of `Re` and `Im` has."""
    pairs = zip(row.cells, below.cells, strict=False)
    is_placed = _same_width(row, below) and not COMMENT.match(row.cells[0])
    has_words = any(not is_gap(cell) and is_value(value) for cell, value in pairs)
    return has_words and is_placed and not any(map(is_value, row.cells))
