"""Rows of cells, and where among them the header is."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from copula_vae.errors import InputError
from copula_vae.formats.columns import header_score
from copula_vae.formats.sensor_names import SensorNames

TITLE_ROWS = 100  # the most rows with content above a header

Row = tuple[int, Sequence[object]]  # its number from 1, and its cells


@dataclass(frozen=True)
class Grid:
    source: str  # how messages name it
    rows: Callable[[], Iterator[Row]]  # those with content, afresh on each call
    ragged: bool = False  # whether a row's empty last cells are left off as a matter of course
    unfinished: int = 0  # the last row, if no line end follows it


class Header(NamedTuple):
    score: int
    row: int


def find_header(grid: Grid, names: SensorNames) -> Header | None:
    """The row with the most known headings, above the first row of numbers after one."""
    best = Header(0, 0)
    for number, cells in islice(grid.rows(), TITLE_ROWS + 1):
        score = header_score(cells, names)
        if score > best.score:
            best = Header(score, number)
        elif best.score > 2 and sum(map(_is_numeric, cells)) > len(cells) / 2:
            break
    return best if best.score else None


def no_header(source: str, names: SensorNames) -> InputError:
    return InputError(
        f"{source}: no header row was found. Check that it is a table of modes, "
        f"and start it with: {names.example_header()}"
    )


def _is_numeric(cell: object) -> bool:
    return bool(re.fullmatch(r"[\d.,eE+\- ]+", str(cell)))
