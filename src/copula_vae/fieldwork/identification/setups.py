"""The analysis of one set-up's record, from its samples to its modes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.identification.bands import OVERLAP_TOP, Band, add_stretch, plan_bands
from copula_vae.fieldwork.identification.cleaning import clean, remove_tones
from copula_vae.fieldwork.identification.faults import CLIPPED, Fault, Tally, find_faults
from copula_vae.fieldwork.identification.picking import Pick, distinct, modes_and_tones, pick
from copula_vae.fieldwork.identification.poles import Subspace
from copula_vae.formats.records.read import Record
from copula_vae.formats.records.source import BadRecord, regrouped
from copula_vae.text import listing

LEAST_CYCLES = 100  # of the lowest mode
FEWEST_SAMPLES = 1000  # ten times the lags of a Hankel matrix
STRETCH_SECONDS, STRETCH_VALUES = 600.0, 2**23  # what is held in memory at a time, at most
# Of the model's lowest and highest modes. Deep damage halves a frequency, and drawings miss too.
BELOW, ABOVE = 0.35, 1.45
LOWEST = 0.1  # Hz, with no model
NOTABLE_DROPOUTS = 0.01  # share of the record
CURVES = 3  # singular values of the cross spectra: a second one peaks where two modes are close
OK, CORRECTED, LEFT_OUT = "ok", "corrected", "left out"


class Expected(NamedTuple):
    """What the analysis takes from the bridge's model."""

    lowest: float  # Hz, of its modes
    highest: float
    spans: dict[str, int]  # by sensor: one number for those that its modes move together


class Health(NamedTuple):
    """One channel of one record. Its figures are NaN if it was left out unread."""

    channel: str
    status: str
    fault: str
    rms: float = np.nan  # in the record's own unit
    rms_m_s2: float = np.nan
    missing: float = np.nan  # share of its samples
    at_limits: float = np.nan
    spikes: float = np.nan  # how many


class Diagram(NamedTuple):
    """The singular values of the cross spectra, and the stabilisation diagram."""

    lines: Array  # (lines,), Hz, rising
    spectra: Array  # (lines, curves), dB from the highest peak
    frequencies: Array  # (poles,), Hz
    orders: Indices
    stable: Mask


@dataclass
class Setup:
    channels: tuple[str, ...]
    picks: list[Pick]  # by frequency
    tones: list[float]  # Hz
    diagram: Diagram
    notes: list[str]
    rate: float  # Hz
    seconds: float
    health: list[Health]  # of every channel, also those that were left out
    start: np.datetime64
    zone: float  # s by which its clock is ahead of UTC, or NaN; `start` is then as written
    temperature: float  # °C
    run: str  # its name, if its file holds several
    logged: dict[str, float] = field(default_factory=dict)  # a log's other conditions

    @property
    def spikes(self) -> int:
        return int(np.nansum([channel.spikes for channel in self.health]))


def analyse(record: Record, expected: Expected | None) -> Setup:
    bands, tally, tones = _accumulate(record, expected)
    spans = np.array([expected.spans[name] if expected else 0 for name in record.channels])
    faults = find_faults(tally, bands, record.loggers, spans)
    lags = {i: faults[i].lag if i in faults else 0.0 for i in range(len(record.channels))}
    sound = [i for i, lag in lags.items() if lag is not None]
    # Clipped channels still show the frequencies.
    if not (used := sound or [i for i, fault in faults.items() if fault.cause == CLIPPED]):
        raise BadRecord(
            f"every channel is dead: {listing(record.channels)}. "
            "Check the sensors' power and cables."
        )
    picks, diagram = _solve(bands, np.array(used), np.array([lags[i] or 0 for i in used]))
    modes, tones = modes_and_tones(picks, tones)
    modes = [one.on([record.channels[i] for i in sound], record.channels) for one in modes]
    health = _health(record, tally, faults)
    return Setup(
        record.channels,
        modes if sound else [replace(one, complexity=np.nan) for one in modes],
        tones,
        diagram,
        [*record.notes, *_remarks(health, tally)],
        record.rate,
        tally.samples[0] / record.rate,
        health,
        record.start,
        record.zone,
        record.temperature,
        record.run,
    )


def _accumulate(record: Record, expected: Expected | None) -> tuple[list[Band], Tally, list[float]]:
    """The bands' sums, the channels' counts and the tones that were subtracted, in one pass."""
    rate, count = record.rate, len(record.channels)
    if expected and expected.lowest > OVERLAP_TOP * rate:
        raise BadRecord(
            f"it is sampled too slowly, at {rate:.4g} Hz, for modes from {expected.lowest:.3g} to "
            f"{expected.highest:.3g} Hz. Sample at {3 * expected.highest:.0f} Hz or more, "
            "or check its times."
        )
    needed = max(LEAST_CYCLES / expected.lowest if expected else 0, FEWEST_SAMPLES / rate)
    length = round(min(max(STRETCH_SECONDS, 3 * needed) * rate, STRETCH_VALUES / count))
    high = min(ABOVE * expected.highest if expected else np.inf, OVERLAP_TOP * rate)
    bands: list[Band] = []
    sums, tones = np.zeros((len(Tally._fields), count)), []
    for stretch in regrouped(record.pieces(), length):
        if not bands:
            if len(stretch) < length:
                _refuse_short(len(stretch) / rate, needed)
            resolved = max(LOWEST, LEAST_CYCLES * rate / len(stretch))
            low = BELOW * expected.lowest if expected else resolved
            bands = plan_bands(rate, min(low, high / 2), high, count)
        signals, present, spikes, at_limits = clean(stretch, rate)
        tones += remove_tones(signals, rate, low, bands[0].rate / 2)
        squares = add_stretch(bands, signals * present)
        sums += np.full(count, len(stretch)), present.sum(1), spikes, at_limits, squares
    tally = Tally(*sums)
    if tally.present.any():
        _refuse_short(tally.present.max() / rate, 0.9 * needed)
    return bands, tally, tones


def _refuse_short(seconds: float, needed: float) -> None:
    if seconds < needed:
        raise BadRecord(
            f"it is too short: {seconds:.3g} s of samples, where the modes need {needed:.0f} s at "
            f"the very least. Record for {max(10, needed / 6):.0f} minutes."
        )


def _solve(bands: list[Band], used: Indices, lags: Array) -> tuple[list[Pick], Diagram]:
    """The picks of all bands on the channels in use, and the diagram that shows them."""
    repeated, single, parts = [], [], []
    for band in reversed(bands):
        subspace = Subspace(band, used, lags)
        repeated += pick(subspace, are_repeated=True)
        single += pick(subspace, are_repeated=False)
        poles, shown = subspace.poles, band.owns(band.lines)
        spectra = np.linalg.eigvalsh(subspace.cross[shown] / band.averages)[:, ::-1][:, :CURVES]
        own = band.owns(poles.frequency)
        dots = poles.frequency[own].round(4), poles.order[own], poles.is_stable[own]
        parts.append((band.lines[shown].round(4), spectra, *dots))
    lines, spectra, *rest = map(np.concatenate, zip(*parts, strict=True))
    decibels = 10 * np.log10(np.maximum(spectra / spectra.max(), 1e-12))
    return distinct(single, repeated, subspace.rms), Diagram(lines, decibels.round(1), *rest)


def _health(record: Record, tally: Tally, faults: dict[int, Fault]) -> list[Health]:
    findings = {i: (CORRECTED if lag else LEFT_OUT, cause) for i, (cause, lag) in faults.items()}
    missing = 1 - (tally.present + tally.spikes) / tally.samples
    mean_square, at_limits = (tally.squares, tally.at_limits) / np.maximum(tally.present, 1)
    rms = np.sqrt(mean_square)
    figures = np.transpose([rms, rms * record.unit, missing, at_limits, tally.spikes]).tolist()
    read = [
        Health(name, *findings.get(i, (OK, "")), *figures[i])
        for i, name in enumerate(record.channels)
    ]
    return read + [Health(name, LEFT_OUT, fault) for name, fault in record.left_out.items()]


def _remarks(health: list[Health], tally: Tally) -> Iterator[str]:
    for status, words in ((LEFT_OUT, "Left as gaps"), (CORRECTED, "Corrected")):
        named = [f"channel {one.channel} {one.fault}" for one in health if one.status == status]
        if named:
            yield f"{words}: {'; '.join(named)}."
    missing = 1 - (tally.present + tally.spikes).max() / tally.samples[0]
    if missing > NOTABLE_DROPOUTS:
        yield f"Its clock is uneven or its samples drop out: {missing:.0%} of it is missing."
