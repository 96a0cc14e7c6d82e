"""A record among named arrays, as .npz and .mat files and Python's dicts hold them.

An array is anything with a `shape` and a `dtype` that can be sliced, so it may still be on disk.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.file_types.variables import Variable, Variables, by_name
from copula_vae.formats.records.headings import bare
from copula_vae.formats.records.remarks import take_remarks
from copula_vae.formats.records.source import PIECE, BadRecord, RecordOptions, Source
from copula_vae.formats.records.stamps import since_1970
from copula_vae.text import listing

FEWEST_SAMPLES = 16  # a shorter array describes the record
_SAMPLES = re.compile(r"acc.*|a|data|signals?|records?|samples|y")
_NAMES = re.compile(r"(channel|sensor|column|ch)?(s|names?|labels?)|headings?|headers?")
_POSITIONS = re.compile(r"x|(sensor)?(s|x|positions?)")
_REFERENCE = re.compile(r"ref|fix")


def sources_among(stored: Variables, options: RecordOptions) -> list[Source]:
    """One source or, where cells hold an array for each, one for each set-up."""
    variables = {}
    for address, cells in by_name(stored).items():
        if "pickled" in cells[0].unopened:
            raise BadRecord(f"{address[-1]} {cells[0].unopened}")
        variables["/".join(map(str, address))] = _opened(cells)
    lists = {name: value for name, value in variables.items() if isinstance(value, list)}
    arrays = {name: value for name, value in variables.items() if name not in lists}
    counts = {len(value) for value in lists.values()}
    if not lists:
        return [_source(arrays, options)]
    if len(counts) > 1:
        raise BadRecord(f"{listing(lists)} differ in length. Give each an array for each set-up.")
    return [
        _source(arrays | {_in_setup(name, i): v[i] for name, v in lists.items()}, options)
        for i in range(counts.pop())
    ]


def _opened(cells: list[Variable]) -> Any:
    """An array, a list of the arrays of samples in cells, or an array of their words."""
    arrays = [c.on_disk() if c.on_disk and c.entries > PIECE else c.load() for c in cells]
    if len(cells) == 1:
        return arrays[0]
    if all(cell.entries >= FEWEST_SAMPLES for cell in cells):
        return arrays
    return np.array([str(np.ravel(array)[0]) for array in arrays if array.size == 1], str)


def _in_setup(name: str, index: int) -> str:
    """A sensor stays where it is if its name says so. Any other is somewhere new each time."""
    stays = _REFERENCE.search(name.lower()) or bare(name) in ("t", "time", "times")
    return name if stays else f"{name} {index + 1}"


def _source(variables: Mapping[str, Any], options: RecordOptions) -> Source:
    numeric = {name: v for name, v in variables.items() if v.dtype.kind in "fiuMm" and v.shape}
    length = max((max(v.shape) for v in numeric.values()), default=0)
    long = {name: v for name, v in numeric.items() if max(v.shape) == length and len(v.shape) < 3}
    if length < FEWEST_SAMPLES or not long:
        raise BadRecord(
            f"it holds no long array of samples, only: {listing(variables) or 'nothing'}. "
            "Save `accelerations` (samples, channels), `channels` and `time_s` or `rate`."
        )
    small = {
        name: np.ravel(v)
        for name, v in variables.items()
        if name not in long and math.prod(v.shape) < PIECE
    }
    long = _one_matrix(long, length)
    headings = [
        heading
        for name, v in long.items()
        for heading in _headings(name, math.prod(v.shape) // length, small)
    ]
    source = Source(headings, _pieces(list(long.values()), length))
    remarks = [(_last(name), v[0]) for name, v in small.items() if len(v) == 1]
    take_remarks(source, remarks, options.date_order)
    return source


def _last(name: str) -> str:
    """A field's name without its struct's."""
    return name.rpartition("/")[2] if "=" not in name and "(" not in name else name


def _one_matrix(long: dict[str, Any], length: int) -> dict[str, Any]:
    matrices = [name for name, v in long.items() if math.prod(v.shape) > length]
    named = [name for name in matrices if _SAMPLES.fullmatch(bare(_last(name)))] or matrices
    if len(named) > 1:
        raise BadRecord(f"{listing(named)} could each be the accelerations. Keep one.")
    return {name: v for name, v in long.items() if name not in matrices or name in named}


def _headings(name: str, count: int, small: Mapping[str, Any]) -> list[str]:
    if count == 1 and not _SAMPLES.fullmatch(bare(_last(name))):
        return [_last(name)]
    for other, values in small.items():
        word, is_text = bare(_last(other)), values.dtype.kind in "US"
        if len(values) == count and is_text and _NAMES.fullmatch(word):
            return [str(value) for value in values.astype(str)]
        if len(values) == count and not is_text and _POSITIONS.fullmatch(word):
            return [f"x={x:.10g}" for x in values]
    return [_last(name)] if count == 1 else [""] * count


def _pieces(arrays: list[Any], length: int) -> Iterator[Array]:
    for start in range(0, length, PIECE):
        rows = slice(start, start + PIECE)
        parts = (v[rows] if v.shape[0] == length else v[:, rows].T for v in arrays)
        yield np.column_stack([as_floats(part) for part in parts])


def as_floats(values: Any) -> Array:
    """Numbers as they are, and dates and durations in seconds."""
    if values.dtype.kind == "M":
        return since_1970(values)
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)
