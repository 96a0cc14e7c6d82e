"""Records in LabVIEW's measurement files (.lvm): a header, and segments with headers of their own.

The library lvm_read is not used, as it holds a file whole and keeps pickles beside it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.file_types.registry import START_BYTES, register, starts_with
from copula_vae.formats.records.frames import numbers_in
from copula_vae.formats.records.remarks import read_channel, read_remarks
from copula_vae.formats.records.series import Series, sources_of
from copula_vae.formats.records.source import (
    PIECE,
    BadRecord,
    Channel,
    RecordOptions,
    Remarks,
    Source,
    regrouped,
)
from copula_vae.text import as_lines, encoding_of

LONGEST_PAUSE = 60.0  # s between two segments of one run
STAMP_ERROR = 0.05  # s by which the computer's clock may misplace a segment

_TIMES = "X_Value"


@dataclass
class _Segment:
    stated: dict[str, list[str]]  # each row of its header and the file's, by its first cell
    delimiter: str
    position: int  # of its first row of samples, in bytes
    rows: int = 0
    start: float = 0.0  # s after the start of its run
    columns: list[int] = field(default_factory=list)  # those of its channels


def read_labview(path: Path, options: RecordOptions, _files: object) -> list[Source]:
    segments = [segment for segment in _segments(path, options) if segment.rows]
    if not segments:
        raise BadRecord(f"no samples were found under a heading {_TIMES}. Export it again.")
    runs = _runs(segments, options)
    sources = [_source(path, run, options) for run in runs]
    return [replace(s, run=f"run {i}" * (len(runs) > 1)) for i, s in enumerate(sources, 1)]


def _segments(path: Path, options: RecordOptions) -> list[_Segment]:
    segments: list[_Segment] = []
    stated: dict[str, list[str]] = {}
    with path.open("rb") as file:
        start = file.read(START_BYTES)
        delimiter = "," if re.search(rb"Separator.Comma", start) else "\t"
        encoding = encoding_of(start, options.encoding)
        file.seek(0)
        in_header = True
        for line in file:
            in_header = in_header or line.startswith((b"Channels", b"LabVIEW", b"***"))
            if not in_header:
                segments[-1].rows += bool(line.strip(b" \t,\r\n"))
                continue
            cells = as_lines(line, encoding).rstrip("\n").split(delimiter)
            stated[cells[0]] = [cell.strip().replace("\\2C", ",") for cell in cells]
            if cells[0] == _TIMES:
                names = enumerate(stated[_TIMES])
                columns = [i for i, name in names if name not in (_TIMES, "Comment", "")]
                segments.append(_Segment(dict(stated), delimiter, file.tell(), columns=columns))
                in_header = False
    return segments


def _declared(segment: _Segment, options: RecordOptions) -> list[tuple[Channel, Remarks]]:
    """Each channel as its segment's header has it."""
    declared = []
    for column in segment.columns:
        own = {key: "".join(row[column : column + 1]) for key, row in segment.stated.items()}
        for key in {"Date", "Time"} & own.keys():  # the file's header has one for all channels
            own[key] = own[key] or "".join(segment.stated[key][1:2])
        if own.get("X_Dimension", "").lower() == "frequency":
            raise BadRecord("it holds spectra, not signals in time. Export those.")
        remarks = read_remarks(own.items(), options.date_order)
        # Delta_X has six decimals, so 2048 Hz reads as 2049.18.
        if remarks.rate and options.rate and abs(1 / options.rate - 1 / remarks.rate) <= 5e-7:
            remarks.rate = options.rate
        declared.append((read_channel(own[_TIMES], own), remarks))
    return declared


def _runs(segments: list[_Segment], options: RecordOptions) -> list[list[_Segment]]:
    """A segment continues the one before, unless its channels differ or it follows a long pause."""
    runs, before = [segments[:1]], _declared(segments[0], options)
    for last, segment in pairwise(segments):
        now = _declared(segment, options)
        (_, was), (_, remarks) = before[0], now[0]
        # Writers move on X0, the time of day, both or neither.
        advance = remarks.delay - was.delay
        advance = advance if advance > 0 else np.nan_to_num(remarks.start - was.start)
        length = last.rows / (was.rate or np.inf)
        pause = advance - length if advance > 1.01 * length + STAMP_ERROR else 0.0
        is_alike = [c for c, _ in now] == [c for c, _ in before] and remarks.rate == was.rate
        if is_alike and pause < LONGEST_PAUSE:
            segment.start = last.start + length + pause
            runs[-1].append(segment)
        else:
            runs.append([segment])
        before = now
    return runs


def _source(path: Path, run: list[_Segment], options: RecordOptions) -> Source:
    channels, remarks = map(list, zip(*_declared(run[0], options), strict=True))
    pieces = regrouped(_timed_blocks(path, run, remarks[0].rate or np.nan), PIECE)
    step = 1 / (remarks[0].rate or 1)
    is_rounded = step < 1e-3 and abs(1 / step - round(1 / step)) > 1e-3 and not options.rate
    if is_rounded and np.isnan(next(_blocks(path, run[0]))[0, 0]):
        remarks[0].doubts += (f"Its Delta_X is rounded, and gives {1 / step:.6g} Hz. Pass --rate.",)
    if len({(own.rate, str(own.start), own.delay) for own in remarks}) == 1:
        return Source([Channel("time_s"), *channels], pieces, remarks[0])
    if len({own.delay for own in remarks}) > 1:  # the time of day would count the shift again
        remarks = [replace(own, start=remarks[0].start) for own in remarks]
    columns = np.concatenate(list(pieces)).T[1:]
    filled = [column[: np.isfinite(column).cumsum().argmax() + 1] for column in columns]
    return sources_of(list(map(Series, channels, filled, remarks)))[0]


def _timed_blocks(path: Path, run: list[_Segment], rate: float) -> Iterator[Array]:
    """The times, and then the channels."""
    for segment in run:
        origin, done = np.nan, 0
        for block in _blocks(path, segment):
            origin = origin if done else block[0, 0]
            # The written times are more exact than Delta_X, which has six decimals.
            counted = (done + np.arange(len(block))) / rate
            block[:, 0] = segment.start + (counted if np.isnan(origin) else block[:, 0] - origin)
            done += len(block)
            yield block


def _blocks(path: Path, segment: _Segment) -> Iterator[Array]:
    with path.open("rb") as file:
        file.seek(segment.position)
        frames = pd.read_csv(
            file,
            sep=segment.delimiter,
            decimal="," if segment.stated.get("Decimal_Separator", [])[1:2] == [","] else ".",
            names=range(segment.columns[-1] + 1),
            usecols=[0, *segment.columns],
            index_col=False,
            nrows=segment.rows,
            chunksize=PIECE,
            quoting=3,  # none: a comment may hold a lone quotation mark
            encoding="latin-1",
            low_memory=False,
        )
        for frame in frames:
            yield np.column_stack([numbers_in(frame[column]) for column in frame])


register("records", starts_with(rb"(\xef\xbb\xbf)?LabVIEW Measurement"), read_labview)
