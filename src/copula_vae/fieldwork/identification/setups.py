"""The analysis of one set-up's record, from its samples to its modes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.fieldwork.identification.bands import OVERLAP_TOP, Band, add_stretch, plan_bands
from copula_vae.fieldwork.identification.cleaning import clean
from copula_vae.fieldwork.identification.clustering import is_stable
from copula_vae.fieldwork.identification.diagram import Diagram, make_diagram
from copula_vae.fieldwork.identification.faults import (
    CLIPPED,
    CORRECTED,
    LEFT_OUT,
    Health,
    Tally,
    find_faults,
    health_of,
    out_of_step,
)
from copula_vae.fieldwork.identification.phases import out_of_phase
from copula_vae.fieldwork.identification.picking import Pick, distinct, pick
from copula_vae.fieldwork.identification.poles import Subspace
from copula_vae.fieldwork.identification.settings import TONES
from copula_vae.fieldwork.identification.tones import harmonics_among, remove_tones
from copula_vae.formats.records.record import Record
from copula_vae.formats.records.source import BadRecord
from copula_vae.text import listing

LEAST_CYCLES = 100  # of the lowest mode
FEWEST_SAMPLES = 1000  # ten times the lags of a Hankel matrix
STRETCH_SECONDS, STRETCH_VALUES = 600.0, 2**23  # what is held in memory at a time, at most
# Of the model's lowest and highest modes. Deep damage halves a frequency, and drawings miss too.
BELOW, ABOVE = 0.35, 1.45
LOWEST = 0.1  # Hz, with no model
NOTABLE_DROPOUTS = 0.01  # share of the record
_HEADLINES = {LEFT_OUT: "Left as gaps", CORRECTED: "Corrected"}


@dataclass(frozen=True)
class Setup:
    channels: tuple[str, ...]
    picks: tuple[Pick, ...]  # by frequency
    tones: tuple[float, ...]  # Hz
    diagram: Diagram
    notes: tuple[str, ...]
    rate: float  # Hz
    seconds: float
    health: tuple[Health, ...]  # of every channel, also those that were left out
    start: np.datetime64
    zone: float  # s by which its clock is ahead of UTC, or NaN; `start` is then as written
    temperature: float  # °C
    run: str  # its name, if its file holds several
    logged: dict[str, float] = field(default_factory=dict)  # a log's other conditions
    bad_runs: dict[str, str] = field(default_factory=dict)  # why its file's others gave nothing

    @property
    def spikes(self) -> int:
        return int(np.nansum([channel.spikes for channel in self.health]))


def analyse(record: Record, expected: tuple[float, float] | None) -> Setup:
    """`expected` is the frequency of the model's lowest mode and of its highest, in Hz."""
    bands, tally, tones = _accumulate(record, expected)
    faults = find_faults(tally, bands)
    phases = out_of_phase(bands, np.setdiff1d(range(len(record.channels)), list(faults)))
    faults |= {i: cause for i, (cause, lag) in phases.items() if lag is None}
    faults |= out_of_step(bands, _usable(record.channels, faults), record.loggers)
    used = _usable(record.channels, faults)
    lags = np.array([phases[i].lag if i in phases else 0.0 for i in used])
    picks, solved = [], []
    for band in bands:
        subspace = Subspace(band, used)
        stable = is_stable(poles := subspace.poles())
        picks += pick(subspace, poles, stable, lags)
        solved.append((subspace, poles, stable))
    rms = np.full(len(record.channels), np.nan)
    rms[used] = solved[0][0].rms
    picks = distinct(picks, rms)
    tones = _once_each(tones + [one.frequency for one in picks if one.is_tone])
    harmonics = harmonics_among(tones)
    modes = [one for one in picks if not (one.is_tone or one.is_remainder(tones, harmonics))]
    if faults.keys() & set(used):
        modes = [one.without_shape() for one in modes]
    health = health_of(record, tally, faults, {i: cause for i, (cause, _) in phases.items()})
    return Setup(
        record.channels,
        tuple(modes),
        tuple(tones),
        make_diagram(solved),
        (*record.notes, *_remarks(health, tally)),
        record.rate,
        tally.samples / record.rate,
        health,
        record.start,
        record.zone,
        record.temperature,
        record.run,
    )


def _accumulate(
    record: Record, expected: tuple[float, float] | None
) -> tuple[list[Band], Tally, list[float]]:
    rate, count = record.rate, len(record.channels)
    if expected and expected[0] > OVERLAP_TOP * rate:
        raise BadRecord(
            f"it is sampled too slowly, at {rate:.4g} Hz, for modes from {expected[0]:.3g} to "
            f"{expected[1]:.3g} Hz. Sample at {3 * expected[1]:.0f} Hz or more, or check its times."
        )
    needed = max(LEAST_CYCLES / expected[0] if expected else 0, FEWEST_SAMPLES / rate)
    length = round(min(max(STRETCH_SECONDS, 3 * needed) * rate, STRETCH_VALUES / count))
    stretches = _stretches(record.pieces(), length)
    first = next(stretches)
    if len(first) < length:
        _refuse_short(len(first) / rate, needed)

    low = BELOW * expected[0] if expected else max(LOWEST, LEAST_CYCLES * rate / len(first))
    high = min(ABOVE * expected[1] if expected else np.inf, OVERLAP_TOP * rate)
    bands = plan_bands(rate, min(low, high / 2), high, count)
    present, spikes, at_limits = np.zeros((3, count), np.intp)
    tally, tones = Tally(present, spikes, at_limits, np.zeros(count)), []
    stretches = chain(iter([first]), stretches)
    del first  # or it would stay in memory to the end
    for stretch in stretches:
        tally.add(cleaned := clean(stretch, rate))
        tones += remove_tones(cleaned.signals, rate, low, bands[0].rate / 2)
        tally.squares += add_stretch(bands, cleaned.signals * cleaned.present)
    if tally.present.any():
        _refuse_short(tally.present.max() / rate, 0.9 * needed)
    return bands, tally, tones


def _stretches(pieces: Iterable[Array], length: int) -> Iterator[Array]:
    """The samples in runs of `length`. The last is half to one and a half times that."""
    held: list[Array] = []
    for piece in pieces:
        held.append(piece)
        while sum(map(len, held)) >= 1.5 * length:
            joined = np.concatenate(held) if len(held) > 1 else held[0]
            held = [joined[length:]]
            yield joined[:length]
    yield np.concatenate(held)


def _refuse_short(seconds: float, needed: float) -> None:
    if seconds < needed:
        raise BadRecord(
            f"it is too short: {seconds:.3g} s of samples, where the modes need {needed:.0f} s at "
            f"the very least. Record for {max(10, needed / 6):.0f} minutes."
        )


def _usable(channels: tuple[str, ...], faults: dict[int, str]) -> Indices:
    """The sound channels or, failing those, the clipped ones, which still show the frequencies."""
    sound = [i for i in range(len(channels)) if i not in faults]
    used = sound or [i for i, fault in faults.items() if fault == CLIPPED]
    if not used:
        raise BadRecord(
            f"every channel is dead: {listing(channels)}. Check the sensors' power and cables."
        )
    return np.array(used)


def _remarks(health: tuple[Health, ...], tally: Tally) -> Iterator[str]:
    for status, words in _HEADLINES.items():
        if named := [
            f"channel {one.channel} {one.fault}" for one in health if one.status == status
        ]:
            yield f"{words}: {'; '.join(named)}."
    missing = 1 - (tally.present + tally.spikes).max() / tally.samples
    if missing > NOTABLE_DROPOUTS:
        yield f"Its clock is uneven or its samples drop out: {missing:.0%} of it is missing."


def _once_each(tones: list[float]) -> list[float]:
    ordered = np.sort(tones)
    return list(ordered[np.diff(ordered, prepend=0) > TONES.same * ordered].tolist())
