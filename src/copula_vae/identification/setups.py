"""The analysis of one set-up's record, from its samples to its modes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.formats.records.record import Record
from copula_vae.formats.records.source import BadRecord
from copula_vae.identification.bands import OVERLAP_TOP, TOP, Band, add_stretch, plan_bands
from copula_vae.identification.cleaning import clean
from copula_vae.identification.clustering import is_stable
from copula_vae.identification.diagram import Diagram, make_diagram
from copula_vae.identification.faults import (
    CLIPPED,
    CORRECTED,
    DOUBTFUL,
    LEFT_OUT,
    Health,
    Tally,
    find_faults,
    health_of,
)
from copula_vae.identification.phases import PhaseFault, out_of_phase
from copula_vae.identification.picking import Cluster, Pick, distinct, peaks_among, pick
from copula_vae.identification.poles import Poles, Subspace
from copula_vae.identification.settings import PICKING, TONES
from copula_vae.identification.tones import harmonics_among, remove_tones
from copula_vae.text import listing

LEAST_CYCLES = 100  # of the lowest mode
FEWEST_SAMPLES = 1000  # ten times the lags of a Hankel matrix
STRETCH_SECONDS, STRETCH_VALUES = 600.0, 2**23  # what is held in memory at a time, at most
# Of the model's lowest and highest modes. Deep damage halves a frequency, and drawings miss too.
BELOW, ABOVE = 0.35, 1.45
LOWEST = 0.1  # Hz, with no model
NOTABLE_DROPOUTS = 0.01  # share of the record
_HEADLINES = {LEFT_OUT: "Left as gaps", CORRECTED: "Corrected", DOUBTFUL: "Used, but in doubt"}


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

    @property
    def spikes(self) -> int:
        return int(np.nansum([channel.spikes for channel in self.health]))


class _Solved(NamedTuple):
    subspace: Subspace
    poles: Poles
    stable: Mask
    peaked: list[Cluster]


def analyse(record: Record, expected: tuple[float, float] | None) -> Setup:
    """`expected` is the frequency of the model's lowest mode and of its highest, in Hz."""
    bands, tally, tones = _accumulate(record, expected)
    faults = find_faults(tally, bands)
    used = _usable(record.channels, faults)
    solved = [_solve(band, used) for band in bands]
    findings = {i: (LEFT_OUT, fault) for i, fault in faults.items()}
    lags = np.zeros(len(record.channels))
    for i, (cause, lag) in _out_of_phase(solved, used).items():
        lags[i] = lag
        findings[i] = LEFT_OUT if np.isnan(lag) else CORRECTED if lag else DOUBTFUL, cause
    gaps = [i for i, (status, _) in findings.items() if status == LEFT_OUT]
    rms = np.full(len(record.channels), np.nan)
    rms[used] = solved[0].subspace.rms
    picks = distinct([one for s in solved for one in pick(s.subspace, s.peaked, lags[used])], rms)
    tones = _once_each(tones + [one.frequency for one in picks if one.is_tone])
    harmonics = harmonics_among(tones)
    modes = [p.without(gaps) for p in picks if not (p.is_tone or p.is_remainder(tones, harmonics))]
    health = health_of(record, tally, findings)
    return Setup(
        record.channels,
        tuple(modes),
        tuple(tones),
        make_diagram([s[:3] for s in solved]),
        (*record.notes, *_remarks(health, tally)),
        record.rate,
        tally.samples / record.rate,
        health,
        record.start,
        record.zone,
        record.temperature,
        record.run,
    )


def _solve(band: Band, used: Indices) -> _Solved:
    subspace = Subspace(band, used)
    stable = is_stable(poles := subspace.poles())
    return _Solved(subspace, poles, stable, peaks_among(subspace, poles, stable))


def _out_of_phase(solved: list[_Solved], used: Indices) -> dict[int, PhaseFault]:
    """Judged on the damped peaks, each in the lowest band that holds it."""
    tops = [np.inf, *(TOP * s.subspace.band.rate for s in solved[1:]), 0.0]
    centres = [
        centre
        for s, high, low in zip(solved, tops, tops[1:], strict=False)
        for centre, _ in s.peaked
        if low <= centre.frequency[0] < high and centre.damping[0] > PICKING.least_damping
    ]
    if not centres or len(used) < 2:
        return {}
    frequencies = np.concatenate([centre.frequency for centre in centres])
    shapes = np.concatenate([centre.shape for centre in centres])
    band = solved[0].subspace.band
    spectra = band.cross[:, used, used].real
    faults = out_of_phase(frequencies, shapes, band.lines @ spectra / spectra.sum(0))
    return {int(used[i]): fault for i, fault in faults.items()}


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
    for stretch in chain([first], stretches):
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
