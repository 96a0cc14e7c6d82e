"""Which channels cannot be trusted. Each becomes a gap, since it would bend every shape."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.identification.bands import BOTTOM, TOP, Band
from copula_vae.fieldwork.identification.cleaning import Cleaned
from copula_vae.fieldwork.identification.settings import SCREENING
from copula_vae.formats.records.record import Record
from copula_vae.formats.records.source import BadRecord

CLIPPED = "is clipped"
OK, CORRECTED, LEFT_OUT = "ok", "corrected", "left out"


@dataclass
class Tally:
    """Counts of each channel's samples, over the stretches so far."""

    present: Indices
    spikes: Indices
    at_limits: Indices
    squares: Array  # summed, without offsets, drift or tones
    samples: int = 0

    def add(self, stretch: Cleaned) -> None:
        self.present += stretch.present.sum(1)
        self.spikes += stretch.spikes
        self.at_limits += stretch.at_limits
        self.samples += stretch.present.shape[1]

    @property
    def rms(self) -> Array:
        return np.sqrt(self.squares / np.maximum(self.present, 1))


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


def health_of(
    record: Record, tally: Tally, faults: dict[int, str], corrected: dict[int, str]
) -> tuple[Health, ...]:
    findings = {i: (CORRECTED, cause) for i, cause in corrected.items()}
    findings |= {i: (LEFT_OUT, cause) for i, cause in faults.items()}
    missing = 1 - (tally.present + tally.spikes) / tally.samples
    at_limits = tally.at_limits / np.maximum(tally.present, 1)
    figures = np.transpose([tally.rms, tally.rms * record.unit, missing, at_limits, tally.spikes])
    health = (
        Health(name, *findings.get(i, (OK, "")), *figures[i].tolist())
        for i, name in enumerate(record.channels)
    )
    return *health, *(Health(name, LEFT_OUT, fault) for name, fault in record.left_out.items())


def find_faults(tally: Tally, bands: list[Band]) -> dict[int, str]:
    """What is wrong with each bad channel, in words that follow its name."""
    faults = {}
    power = np.einsum("bii->i", bands[0].lagged[:, 0])
    for i, present in enumerate(tally.present):
        missing = (tally.present.max() - present) / tally.samples
        if present <= SCREENING.dead * tally.present.max() or not power[i] > 0:
            faults[i] = "is dead"
        elif tally.at_limits[i] > max(SCREENING.few, SCREENING.most_at_limits * present):
            faults[i] = CLIPPED
        elif missing > SCREENING.most_missing:
            faults[i] = f"is dead for {missing:.0%} of the record"
    live = np.array([i for i in range(len(power)) if i not in faults], np.intp)
    if len(live) >= SCREENING.fewest_to_compare:
        silent = "shares no motion with the others (it is dead, loose or on a support)"
        faults |= dict.fromkeys(live[_is_silent(bands, live)].tolist(), silent)
        noisy = "is much noisier than the others"
        faults |= dict.fromkeys(live[_is_noisy(bands[0], live)].tolist(), noisy)
    return dict(sorted(faults.items()))


def _is_noisy(band: Band, live: Indices) -> Mask:
    """A high floor alone may be a matter of units, so it must drown the channel's peaks too."""
    lines = (band.lines > BOTTOM * band.rate) & (band.lines < TOP * band.rate)
    spectra = band.cross[:, live, live].real
    floors = np.quantile(spectra[lines], 0.25, axis=0)
    return (floors > SCREENING.noisier**2 * np.median(floors)) & (
        floors > SCREENING.mostly_noise * spectra.mean(0)
    )


def _is_silent(bands: list[Band], live: Indices) -> Mask:
    best = np.max([_coherence_beyond_chance(band, live, live) for band in bands], 0)
    return (best < SCREENING.incoherent) & (np.median(best) > SCREENING.coherent)


def out_of_step(bands: list[Band], used: Indices, loggers: tuple[str, ...]) -> dict[int, str]:
    """The channels of each logger that shares no motion with another."""
    groups = np.unique(loggers, return_inverse=True)[1][used]
    if len(set(groups)) < 2:
        return {}
    best = np.max([_coherence_beyond_chance(band, used, groups) for band in bands], 0)
    is_apart = ~np.isin(groups, groups[best > SCREENING.together])
    if is_apart.all():
        raise BadRecord("they share no motion. Check that their clocks agree.")
    return dict.fromkeys(used[is_apart].tolist(), "shares no motion with the other loggers")


def _coherence_beyond_chance(band: Band, live: Indices, groups: Indices) -> Array:
    """Each channel's highest coherence with any of another group, at any frequency."""
    inside = (band.lines >= band.low) & (band.lines <= band.high)
    cross = ndimage.uniform_filter1d(band.cross[:, live[:, None], live], SCREENING.smoothing, 0)[
        inside
    ]
    power = np.einsum("fii->fi", cross).real
    coherence = np.abs(cross) ** 2 / (power[:, :, None] * power[:, None])
    coherence *= groups[:, None] != groups
    chance = 2 * np.log(coherence[:, 0].size) / (band.averages * SCREENING.smoothing)
    return coherence.max((0, 1)) - chance
