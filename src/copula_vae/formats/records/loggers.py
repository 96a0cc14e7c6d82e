"""Samples that were logged together, each under a clock of its own, as one record."""

import weakref
from collections import Counter
from dataclasses import replace
from itertools import chain
from tempfile import TemporaryFile

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records.clock import on_even_steps
from copula_vae.formats.records.headings import is_signal
from copula_vae.formats.records.layout import rises, time_column
from copula_vae.formats.records.series import Series, aligned
from copula_vae.formats.records.source import BadRecord, Source

LONGEST_FILL = 600.0  # s; a longer pause would put its channels out of step


class Spool:
    """Rows of numbers in a temporary file, so that a long record need not fit in memory."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        self._shape: tuple[int, ...] = (0,)
        weakref.finalize(self, self._file.close)

    def append(self, rows: Array) -> None:
        self._file.write(rows.tobytes())
        self._file.flush()
        self._shape = (len(self) + len(rows), *rows.shape[1:])

    def __len__(self) -> int:
        return self._shape[0]

    def __getitem__(self, rows: slice) -> Array:
        return np.array(np.memmap(self._file, float, "r", shape=self._shape)[rows])


def together(sources: list[Source]) -> Source:
    """The time that they share. Channels of one name take their logger's name too."""
    every = [series for source in sources for series in _series(source)]
    uses = Counter(series.channel.name for series in every)
    for series in every:
        if uses[series.channel.name] > 1:
            name = f"{series.channel.logger} {series.channel.name}".strip()
            series.channel = replace(series.channel, name=name)
    joined = aligned(every)
    joined.left_out += [channel for source in sources for channel in source.left_out]
    joined.notes[:0] = dict.fromkeys(note for source in sources for note in source.notes)
    return joined


def _series(source: Source) -> list[Series]:
    if (first := next(source.pieces, None)) is None:
        raise BadRecord("it holds no samples. Export it again.")
    time, remarks = time_column(source.channels, first), source.remarks
    source.pieces = chain([first], source.pieces)
    if time is not None and len(first) > 1:
        remarks = on_even_steps(source, time, first, LONGEST_FILL)
    kept = [i for i, column in enumerate(first.T) if i != time and np.isfinite(column).any()]
    spools = {
        i: Spool() for i in kept if not rises(first[:, i]) or not is_signal(source.channels[i])
    }
    for piece in source.pieces:
        for i, spool in spools.items():
            spool.append(piece[:, i])
    return [Series(source.channels[i], spool, remarks) for i, spool in spools.items()]
