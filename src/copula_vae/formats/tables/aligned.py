"""Text whose cells are parted by spaces, though a heading or a label may hold spaces too."""

import re
from collections.abc import Sequence
from itertools import pairwise

from copula_vae.formats.cells import is_numeric
from copula_vae.formats.tables.blocks import COMMENT_MARK, Row

NEAR = 3  # characters between a heading and its column

# One cell: a word in quotes, or one with the words that plainly belong to it.
_CELL = re.compile(
    r'"[^"]*"(?!\S)|'
    r"(?:(?:natural|modal|(?:un)?damped|measured|angular|circular|std\.?) (?=[^\W\d]))*"
    r"\S+(?:(?<=[=±]) \S+| [=±] ?\S+| [(\[][^()\[\]\d][^()\[\]]*[)\]]:?| \(1/s\)| y=\S+"
    r"|(?<=\d) hz\b|(?<=[^\W\d]) (?:n[or]\.?|number|ratios?|shapes?:?)(?!\S))*",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"\S+(?: \d+\b)?(?: [(\[][^()\[\]]*[)\]])?")  # such as Mode 1 (Hz)
_NEEDS_CARE = re.compile(r'["=±(\[#%!/]| [^\W\d]')  # without these, each word is a cell
_WIDE_GAP = re.compile(r"\s{2,}|\t")


def split_at_spaces(lines: Sequence[str]) -> list[Row]:
    """The rows with content. One that differs from the numbers near it is cut to match them."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    texts = [line for _, line in numbered]
    rows = list(map(_cells, texts))
    are_data = list(map(_is_data, texts, rows))
    below = None  # the nearest row of numbers
    for index in reversed(range(len(rows))):
        if are_data[index]:
            near = (i for i in range(max(0, index - 2), min(index + 3, len(rows))) if are_data[i])
            fullest = max(near, key=lambda i: len(rows[i]))
            if len(rows[fullest]) > len(rows[index]):
                rows[index] = _align(texts[index], texts[fullest]) or rows[index]
            below = index
        elif below is not None:
            rows[index] = _heading_cells(texts[index], rows[index], texts[below], rows[below])
    return [Row(number, cells) for (number, _), cells in zip(numbered, rows, strict=True)]


def split_at_wide_gaps(lines: Sequence[str]) -> list[Row]:
    """The rows with content, for a table in which a single space is part of a cell."""
    filled = ((number, line.strip()) for number, line in enumerate(lines, 1) if line.strip())
    return [Row(number, _WIDE_GAP.split(line)) for number, line in filled]


def _cells(line: str) -> list[str]:
    if not _NEEDS_CARE.search(line.lstrip()):
        return line.split()
    mark = COMMENT_MARK.match(line)
    cells = [cell.strip('"') for cell in _CELL.findall(line[mark.end() :] if mark else line)]
    # The mark stays on the first cell, as it does between commas.
    return [f"{mark[1]} {''.join(cells[:1])}", *cells[1:]] if mark else cells


def _is_data(line: str, cells: list[str]) -> bool:
    ends_in_numbers = all(map(is_numeric, cells[-2:]))
    is_numbers = ends_in_numbers or 2 * sum(map(is_numeric, cells)) >= len(cells)
    return is_numbers and not COMMENT_MARK.match(line)


def _heading_cells(line: str, cells: list[str], model: str, model_cells: list[str]) -> list[str]:
    """A line cut into as many cells as the `model` line of numbers has, if it can be."""
    if len(cells) == len(model_cells) or len(cells) == 1:
        return cells
    mark = COMMENT_MARK.match(line)
    bare = line[mark.end() :].rjust(len(line)) if mark else line
    apart = _WIDE_GAP.split(bare.strip())
    if len(apart) == len(model_cells) > 1:
        return apart
    if len(apart) == len(_WIDE_GAP.split(model.strip())) > 1:
        return cells  # it is the numbers' line that was cut too finely
    if aligned := _align(bare, model):
        return aligned
    numbered = _NUMBERED.findall(bare)
    if len(numbered) == len(model_cells):
        return numbered
    # R and pandas give the column that counts the rows no heading.
    has_counter = len(cells) + 1 == len(model_cells) and model_cells[0] in ("0", "1")
    return _place_nearest(bare, model) or (["", *cells] if has_counter else cells)


def _place_nearest(line: str, model: str) -> list[str] | None:
    """Headings that stand well apart, each over the `model` line's cell that is next to it."""
    spans = [match.span() for match in _CELL.finditer(model)]
    headings = list(re.finditer(r"\S+(?: \S+)*", line))
    if len(headings) < 2 or "\t" in line + model:
        return None
    cells = [""] * len(spans)
    for heading in headings:
        gaps = [max(start - heading.end(), heading.start() - end) for start, end in spans]
        index = gaps.index(min(gaps))
        if cells[index] or gaps[index] > NEAR:
            return None
        cells[index] = heading[0]
    return cells


def _align(line: str, model: str) -> list[str] | None:
    """A line cut at the edges of the `model` line's cells, if its own all end or start there."""
    spans = [match.span() for match in _CELL.finditer(model)]
    if len(spans) < 2 or not _WIDE_GAP.search(model.strip()):
        return None
    padded = line.ljust(len(model) + 1)
    to_the_right = [padded[a:b] for a, b in pairwise([0, *(end for _, end in spans)])]
    if not padded[spans[-1][1] :].strip() and all(
        not cell.strip() or (cell[-1] != " " and (cell[0] == " " or not index))
        for index, cell in enumerate(to_the_right)
    ):
        return [cell.strip() for cell in to_the_right]
    to_the_left = [(padded + " ")[a:b] for a, b in pairwise([*(a for a, _ in spans), None])]
    if not padded[: spans[0][0]].strip() and all(
        not cell.strip() or (cell[0] != " " and cell[-1] == " ") for cell in to_the_left
    ):
        return [cell.strip() for cell in to_the_left]
    return None
