"""A record's output covariances and cross spectra, in decimated bands of two octaves.

One rate cannot serve all modes: the lags that span a few cycles of the highest mode span a
fraction of the lowest one's. So each band has its own, a quarter of the one above. The sums are
built up a stretch at a time, and their size does not depend on the record's length.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from copula_vae.arrays import Array, Mask
from copula_vae.fieldwork.identification.cleaning import Signals
from copula_vae.physics.observation.real_shapes import Complex

# The Hankel matrix takes twice as many lags as it has block rows. Few channels need more.
FEWEST_BLOCK_ROWS, MOST_BLOCK_ROWS, HANKEL_ROWS = 20, 50, 140
BLOCKS = 16  # parts of a record, whose disagreement gives the uncertainties; a power of two
STEP = 4  # from one band's rate to the next one's
# As shares of a band's rate:
TOP, OVERLAP_TOP = 0.4, 0.45  # where the band above takes over, and how far this one still looks
BOTTOM, LOWEST_BOTTOM = 0.09, 0.04  # the lowest band reaches further down
DRIFT = (0.01, 0.03)  # all is removed below the first, and nothing above the second
SPECTRUM_SAMPLES = 512  # of a Welch segment: a line is 0.5 to 2% of a frequency in the band
PREDICTORS = 48  # earlier values, over all channels, from which the next ones are predicted
QUIET = 0.05  # of the mean power: a stretch quieter than this gains little more weight


@dataclass
class Band:
    rate: float  # Hz
    reduction: int  # the record's rate over this one
    low: float  # Hz
    high: float
    own: tuple[float, float]  # Hz: the same without overlaps, where the lower band has finer lines
    lagged: Array  # (BLOCKS, lags, channels, channels): Σ y(t + lag) w(t) y(t)ᵀ, from lag 0
    cross: Complex  # (lines, channels, channels): cross spectra, summed
    averages: float = 0.0  # how many are summed

    @property
    def lines(self) -> Array:
        """The frequencies of `cross`, Hz."""
        return fft.rfftfreq(SPECTRUM_SAMPLES, 1 / self.rate)

    @property
    def seconds(self) -> float:
        return self.averages * SPECTRUM_SAMPLES / 2 / self.rate

    def owns(self, frequencies: Array) -> Mask:
        return (frequencies >= self.own[0]) & (frequencies < self.own[1])


def plan_bands(rate: float, low: float, high: float, channels: int) -> list[Band]:
    """Empty bands that cover `low` to `high` Hz, the highest first."""
    reduction = max(1, math.floor(TOP * rate / high))
    block_rows = min(max(FEWEST_BLOCK_ROWS, HANKEL_ROWS // channels), MOST_BLOCK_ROWS)
    bands: list[Band] = []
    while not bands or bands[-1].low > low:
        reduced = rate / reduction
        bottom = low if low >= LOWEST_BOTTOM * reduced else BOTTOM * reduced
        top = min(high, OVERLAP_TOP * reduced)
        own = TOP / STEP * reduced if bottom > low else low, bands[-1].own[0] if bands else top
        lagged = np.zeros((BLOCKS, 2 * block_rows, channels, channels))
        cross = np.zeros((SPECTRUM_SAMPLES // 2 + 1, channels, channels), complex)
        bands.append(Band(reduced, reduction, bottom, top, own, lagged, cross))
        reduction *= STEP
    return bands


def add_stretch(bands: list[Band], signals: Signals) -> Array:
    """Add a cleaned stretch to every band. It is decimated by truncating its Fourier transform.

    Returns each channel's sum of squares, without what lies below the lowest band.
    """
    n, coarsest = signals.shape[1], 2 * bands[-1].reduction
    size = coarsest * fft.next_fast_len(math.ceil(n / coarsest), real=True)
    spectrum = fft.rfft(signals, size)
    for band in bands:
        length = size // band.reduction
        passed = np.interp(fft.rfftfreq(length), DRIFT, (0, 1 / band.reduction)).astype(np.float32)
        reduced = fft.irfft(spectrum[:, : len(passed)] * passed, length)[:, : n // band.reduction]
        _add_covariances(band, reduced)
        _add_spectra(band, reduced)
    lowest = math.ceil(bands[-1].low / (bands[-1].rate * bands[-1].reduction) * size)
    return np.array([2 * np.vdot(own, own).real / size for own in spectrum[:, lowest:]])


def _add_covariances(band: Band, signals: Signals) -> None:
    lags = band.lagged.shape[1]
    weighted = signals * _weights(signals, lags)
    edges = np.linspace(0, max(0, signals.shape[1] - lags), BLOCKS + 1).astype(int)
    for block, (start, end) in enumerate(pairwise(edges)):
        past = weighted[:, start:end].T
        for lag in range(lags):
            band.lagged[block, lag] += signals[:, start + lag : end + lag] @ past


def _weights(signals: Signals, lags: int) -> Signals:
    """Each sample's weight: the inverse of the innovations' power over the next `lags` samples.

    The innovations stand for the unknown forces, so a free decay gets more weight than a lorry's
    passage. Weighting by the response's own power would flatten decays and bias the damping.
    """
    rms = signals.std(1)
    if not rms.any() or signals.shape[1] < 4 * PREDICTORS:
        return np.zeros(signals.shape[1], np.float32)
    power = _innovation_power(signals[rms > 0] / rms[rms > 0, None])
    coming = ndimage.uniform_filter1d(power, lags, origin=-(lags // 2))
    return 1 / ((coming / power.mean() + QUIET) * np.median(rms[rms > 0]) ** 2)


def _innovation_power(signals: Signals) -> Signals:
    """The squared residual of an autoregressive one-step prediction, at each sample."""
    depth, n = max(2, PREDICTORS // len(signals)), signals.shape[1]
    past = np.vstack([signals[:, k : n - depth + k] for k in range(depth)])
    now = signals[:, depth:]
    gram = past @ past.T + np.float32(1e-5 * n) * np.eye(len(past), dtype=np.float32)
    missed = now - np.linalg.solve(gram, past @ now.T).T @ past
    return np.pad((missed**2).sum(0), (depth, 0), "edge")


def _add_spectra(band: Band, signals: Signals) -> None:
    """Cross spectra of all pairs of channels (Welch, 1967)."""
    half = SPECTRUM_SAMPLES // 2
    padded = np.pad(signals, ((0, 0), (half, SPECTRUM_SAMPLES)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, SPECTRUM_SAMPLES, 1)[:, ::half]
    window = np.hanning(SPECTRUM_SAMPLES).astype(np.float32)
    by_line = np.ascontiguousarray(fft.rfft(frames * window).transpose(2, 0, 1))
    band.cross += by_line @ by_line.conj().mT * (2 / (band.rate * (window**2).sum()))
    band.averages += signals.shape[1] / half
