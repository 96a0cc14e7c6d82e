"""Which channels cannot be trusted. Each becomes a gap, since it would bend every shape."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.identification.bands import BOTTOM, TOP, Band
from copula_vae.identification.cleaning import Cleaned
from copula_vae.identification.settings import SCREENING

CLIPPED = "is clipped"


@dataclass
class Tally:
    """Counts of each channel's samples, over the stretches so far."""

    present: Indices
    spikes: Indices
    at_limits: Indices
    samples: int = 0

    def add(self, stretch: Cleaned) -> None:
        self.present += stretch.present.sum(1)
        self.spikes += stretch.spikes
        self.at_limits += stretch.at_limits
        self.samples += stretch.present.shape[1]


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
    best = np.max([_coherence_beyond_chance(band, live) for band in bands], 0)
    return (best < SCREENING.incoherent) & (np.median(best) > SCREENING.coherent)


def _coherence_beyond_chance(band: Band, live: Indices) -> Array:
    """Each channel's highest coherence with any other, at any frequency."""
    inside = (band.lines >= band.low) & (band.lines <= band.high)
    cross = ndimage.uniform_filter1d(band.cross[:, live[:, None], live], SCREENING.smoothing, 0)[
        inside
    ]
    power = np.einsum("fii->fi", cross).real
    coherence = np.abs(cross) ** 2 / (power[:, :, None] * power[:, None]) * (1 - np.eye(len(live)))
    chance = 2 * np.log(coherence[:, 0].size) / (band.averages * SCREENING.smoothing)
    return coherence.max((0, 1)) - chance
