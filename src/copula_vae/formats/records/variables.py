"""A record among named arrays, as .npz, .mat and HDF5 files and Python's dicts hold them.

The long arrays are the samples. The short ones and the attributes describe them: those of an array
itself first, then those of its group or struct, and then those further up.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from copula_vae.formats.file_types.hdf5 import decoded
from copula_vae.formats.file_types.variables import Address, Variable, Variables, dotted, in_memory
from copula_vae.formats.records import headings
from copula_vae.formats.records.remarks import read_channel, read_remarks
from copula_vae.formats.records.series import SAME_LENGTH, Series, sources_of
from copula_vae.formats.records.source import DATES, PIECE, BadRecord, RecordOptions, Source
from copula_vae.text import bare, listing

FEWEST_SAMPLES = 16  # a shorter array describes the record
_SAMPLES = re.compile(r"acc.*|a|data|signals?|records?|samples|y")
_NAMES = re.compile(r"(channel|sensor|column|ch)?(s|names?|labels?)|headings?|headers?")
_POSITIONS = re.compile(r"x|(sensor)?(s|x|positions?)")
_REFERENCE = re.compile(r"ref|fix")
_GAP_CODES = ("_FillValue", "missing_value")

Stated = dict[str, Any]  # flat arrays, by name


def sources_among(variables: Variables, options: RecordOptions) -> list[Source]:
    """Where cells hold an array of samples for each set-up, each gives a source."""
    plain, cells = {}, defaultdict(list)
    for address, variable in variables.items():
        if "pickled" in variable.unopened:
            raise BadRecord(f"{dotted(address)} {variable.unopened}")
        if variable.unopened or variable.nonzeros is not None:
            continue
        if isinstance(address[-1], int):
            cells[address[:-1]].append(variable)
        else:
            plain[address] = variable
    plain |= {address: cells.pop(address)[0] for address in list(cells) if len(cells[address]) == 1}
    setups = {a: own for a, own in cells.items() if all(v.entries >= FEWEST_SAMPLES for v in own)}
    for address in cells.keys() - setups.keys():
        plain[address] = in_memory(
            [np.ravel(v.load())[0] for v in cells[address] if v.entries == 1]
        )
    if len(counts := {len(own) for own in setups.values()}) > 1:
        names = listing(map(dotted, setups))
        raise BadRecord(f"{names} differ in length. Give each an array for each set-up.")
    return [
        source
        for i in range(max(counts, default=1))
        for source in _sources(plain | {_in_setup(a, i): v[i] for a, v in setups.items()}, options)
    ]


def _in_setup(address: Address, index: int) -> Address:
    """A sensor stays where it is if its name says so. Any other is somewhere new each time."""
    name = str(address[-1])
    stays = _REFERENCE.search(name.lower()) or headings.time_unit(name)
    return address if stays else (*address[:-1], f"{name} {index + 1}")


def _sources(variables: Variables, options: RecordOptions) -> list[Source]:
    long = _samples(variables)
    stated: dict[Address, Stated] = defaultdict(dict)  # by group
    for address, variable in variables.items():
        if address not in long and 0 < variable.entries < PIECE:
            stated[address[:-1]][str(address[-1])] = _flat(variable.load())
    every = []
    for address, array in long.items():
        levels = [stated[address[:depth]] for depth in range(len(address))]
        # catman puts Channel_1_Header beside Channel_1_Data.
        name, header = str(address[-1]), re.sub(r"_Data$", "_Header", str(address[-1]))
        own = stated[(*address[:-1], header)]
        own = own | {key: _flat(value) for key, value in variables[address].attributes.items()}
        if header != name:
            name, levels = str(own.get("SignalName", [name])[0]), [stated[("File_Header",)]]
        inherited = {key: value for level in levels for key, value in level.items()}
        group = "/".join(map(str, address[:-1]))
        every += [replace(s, group=group) for s in _series(name, array, inherited, own, options)]
    return sources_of(every)


def _flat(value: Any) -> Any:
    array = np.ravel(value)
    return decoded(array) if array.dtype.kind == "S" else array


def _samples(variables: Variables) -> dict[Address, Any]:
    """The longest arrays, their namesakes in other runs, and those with a unit of their own."""
    arrays = {
        address: v.on_disk() if v.on_disk and v.entries > PIECE else v.load()
        for address, v in variables.items()
        if len(v.shape) in (1, 2) and v.entries >= FEWEST_SAMPLES
    }
    lengths = {
        a: max(array.shape)
        for a, array in arrays.items()
        if array.dtype.kind in "fiuMm" or _fields(array)
    }
    if (longest := max(lengths.values(), default=0)) < FEWEST_SAMPLES:
        held = listing(map(dotted, variables)) or "nothing"
        raise BadRecord(
            f"it holds no long array of samples, only: {held}. "
            "Save `accelerations` (samples, channels), `channels` and `time_s` or `rate`."
        )
    names = {address[-1] for address, length in lengths.items() if length >= SAME_LENGTH * longest}
    long = {
        address: arrays[address]
        for address in lengths
        if address[-1] in names
        or (*address[:-1], str(address[-1]).replace("_Data", "_Header"), "Unit") in variables
        or _has_own_rate(variables[address])
    }
    matrices = defaultdict(list)
    for address in (a for a in long if variables[a].entries > lengths[a]):
        matrices[address[:-1]].append(address)
    for group in matrices.values():
        named = [a for a in group if _SAMPLES.fullmatch(bare(str(a[-1])))] or group
        if len(named) > 1:
            raise BadRecord(
                f"{listing(map(dotted, named))} could each be the accelerations. Keep one."
            )
        long = {a: array for a, array in long.items() if a not in group or a in named}
    return long


def _has_own_rate(variable: Variable) -> bool:
    return bool(read_remarks(variable.attributes.items(), None).rate)


def _series(
    name: str, array: Any, inherited: Stated, own: Stated, options: RecordOptions
) -> Iterator[Series]:
    """One for each column. What has a value for each, such as a list of units, is dealt out."""
    columns = _fields(array) or _headings(
        name, min(array.shape) if len(array.shape) > 1 else 1, inherited | own
    )
    count = len(columns)
    codes = [own[key][0] for key in _GAP_CODES if key in own]
    block = lru_cache(1)(lambda start, stop: _block(array, slice(start, stop), codes))
    for i, heading in enumerate(columns):
        above, properties = (
            {key: v[i % len(v)] for key, v in level.items() if len(v) in (1, count)}
            for level in (inherited, own)
        )
        remarks = read_remarks([*above.items(), *properties.items()], options.date_order)
        if not (headings.time_unit(heading) or headings.is_temperature(heading)):
            # A name further up is the file's or the bridge's, but a unit or a scale is for all.
            properties = {
                k: v for k, v in above.items() if not _NAMES.fullmatch(bare(k))
            } | properties
        channel = read_channel(heading, properties, array.dtype.kind in "iu")
        if array.dtype.kind == "M":
            channel = replace(channel, quantity=DATES)
        yield Series(channel, _Column(block, i, max(array.shape)), remarks)


def _headings(name: str, count: int, stated: Stated) -> list[str]:
    if count == 1 and not _SAMPLES.fullmatch(bare(name)):
        return [name]
    for other, values in reversed(stated.items()):
        is_text = values.dtype.kind == "U"
        if is_text and len(values) == 1 < count:
            values = np.array(re.split("[,;]", values[0]))
        if len(values) == count and is_text and _NAMES.fullmatch(bare(other)):
            return [str(value).strip() for value in values]
        if len(values) == count and not is_text and _POSITIONS.fullmatch(bare(other)):
            return [f"x={x:.10g}" for x in values]
    return [name] if count == 1 else [""] * count


def _fields(array: Any) -> list[str]:
    """The columns of numbers in a table of records, as HDF5's compound types are."""
    names = array.dtype.names if len(array.shape) == 1 else None
    return [name for name in names or () if array.dtype[name].kind in "fiu"]


def _block(array: Any, rows: slice, gap_codes: list[Any]) -> Any:
    """(columns, rows), whichever way up the array is."""
    block = array[rows].T if array.shape[0] == max(array.shape) else array[:, rows]
    block = np.atleast_2d([block[name] for name in _fields(array)] or block)
    return np.where(np.isin(block, gap_codes), np.nan, block) if gap_codes else block


class _Column:
    """One column of a matrix, whose rows are read once for all its columns."""

    def __init__(self, block: Any, index: int, length: int) -> None:
        self._block, self._index, self._length = block, index, length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> Any:
        return self._block(rows.start, rows.stop)[self._index]
