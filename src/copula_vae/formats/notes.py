"""Notes for the user on the files that were read."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.surveys import Reading
from copula_vae.physics.bridge import Bridge
from copula_vae.text import listing, quote

MOST_LINES = 4  # on origins, however many files there are


def on_origins(readings: Sequence[Reading]) -> list[str]:
    """What was read, and from where: one line for all the files that are laid out alike."""
    alike = defaultdict(list)
    for reading in readings:
        origins = (f"{what} from {where}" for what, where in reading.origins.items())
        alike["; ".join(origins)].append(reading)
    lines = []
    for parts, group in list(alike.items())[:MOST_LINES]:
        sizes = [size for r in group for size in Counter(r.modes.label.tolist()).values()]
        modes = "up to " * (min(sizes) < max(sizes)) + _count(max(sizes), "mode")
        found = f"{_count(len(sizes), 'measurement')} of {modes}"
        lines.append(f"Read {listing((r.name for r in group), 3)}: {found}; {parts}.")
    others = sum(map(len, list(alike.values())[MOST_LINES:]))
    return lines + [f"Read {others} more in other ways."] * bool(others)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def on_conflicts(modes: pd.DataFrame) -> Iterator[str]:
    for name, what in (("temperature", "temperatures"), ("seconds", "timestamps")):
        differs = abs(modes[name] - modes.groupby("survey")[name].transform("first")) > 0
        if labels := listing(map(quote, modes.label[differs].unique()), 4):
            yield f"A measurement has two {what}, and its first is used: {labels}."


def on_files(readings: Sequence[Reading]) -> list[str]:
    """The readers' notes, each said once however many files it holds for."""
    files = defaultdict(list)
    for reading in readings:
        for note in dict.fromkeys(reading.notes):
            files[note].append(reading.name)
    return [f"{listing(names, 3)}: {note}" for note, names in files.items()]


def on_gaps(frequencies: Array, shapes: Array, bridge: Bridge) -> Iterator[str]:
    has_frequency, has_shape = ~np.isnan(frequencies), ~np.isnan(shapes)
    if not has_frequency.any():
        yield "There are no frequencies, so shapes alone are used."
    if bridge.sensors and not has_shape.any():
        yield "There are no shapes, so frequencies alone are used."
    elif len(silent := np.flatnonzero(~has_shape.any(axis=(0, 1)))):
        yield f"There are no readings for {listing(bridge.sensors[s].label for s in silent)}."
    present = (has_frequency | has_shape.any(axis=2))[:, : bridge.n_modes]
    if len(absent := np.flatnonzero(~present.any(axis=0))):
        yield f"Nothing is listed as mode {listing(absent + 1)}."
