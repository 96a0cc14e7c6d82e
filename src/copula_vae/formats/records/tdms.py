"""Records in National Instruments' TDMS files, through npTDMS."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.file_types.registry import register, starts_with
from copula_vae.formats.records import headings
from copula_vae.formats.records.remarks import take_remarks
from copula_vae.formats.records.source import PIECE, BadRecord, RecordOptions, Source
from copula_vae.formats.records.variables import as_floats

SAME_LENGTH = 0.9  # a logger that is stopped leaves some channels a block short
_UNSET = np.datetime64("1971")  # LabVIEW's start of time is in 1904


def read_tdms(
    path: Path, options: RecordOptions, _bridge: object, files: ExitStack
) -> list[Source]:
    from nptdms import TdmsFile

    file = files.enter_context(TdmsFile.open(path))
    every = [c for group in file.groups() for c in group.channels() if len(c)]
    every = [channel for channel in every if channel.dtype.kind in "fiuM"]
    if not every:
        raise BadRecord("it holds no samples. Export it again.")
    longest = max(every, key=len)
    fast = [c for c in every if len(c) >= SAME_LENGTH * len(longest)]
    if len({c.properties["wf_increment"] for c in fast if "wf_increment" in c.properties}) > 1:
        raise BadRecord("its channels have different rates. Export them at one rate.")

    length = min(map(len, fast))
    pieces = (
        np.column_stack([as_floats(c[start : min(start + PIECE, length)]) for c in fast])
        for start in range(0, length, PIECE)
    )
    source = Source([c.name for c in fast], pieces, [_unit(c) for c in fast])
    slow = [c for c in every if c not in fast and headings.to_celsius(c.name, _unit(c))]
    remarks = [(f"temperature {c.name} ({_unit(c)})", np.nanmean(c[:])) for c in slow[:1]]
    for holder in (file, file[longest.group_name], *fast):
        remarks += [pair for pair in holder.properties.items() if _is_set(*pair)]
    take_remarks(source, remarks, options.date_order)
    return [source]


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string", ""))


def _is_set(name: str, value: object) -> bool:
    """LabVIEW writes a step of 1 s and a start in 1904 when it knows neither."""
    if isinstance(value, np.datetime64):
        return bool(value > _UNSET)
    return (name, value) != ("wf_increment", 1.0)


register("records", starts_with(b"TDSm"), read_tdms, ".tdms")
