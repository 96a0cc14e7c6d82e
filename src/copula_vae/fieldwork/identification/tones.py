"""Finding and subtracting the steady tones of machines and mains.

A tone keeps its phase through the record, so it fills one line of the spectrum, where a mode
spreads over many. Each is fitted by least squares. A tone whose frequency drifts is left for
the picking, which recognises it by its lack of damping.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from copula_vae.arrays import Array, Indices
from copula_vae.fieldwork.identification.cleaning import Signals
from copula_vae.fieldwork.identification.settings import TONES


def remove_tones(signals: Signals, rate: float, low: float, high: float) -> list[float]:
    """Subtract in place the tones from `low` to `high` Hz, and return their frequencies."""
    n = signals.shape[1]
    size = fft.next_fast_len(n, real=True)
    spectrum = fft.rfft(signals / (signals.std(1, keepdims=True) + 1e-30), size)
    tones = []
    for line in _suspects(spectrum, round(low / rate * size), round(high / rate * size)):
        near = np.arange(line - TONES.neighbours, line + TONES.neighbours + 1)
        position, contrast = _fit_line(spectrum[:, near], near, n / size)
        if contrast > TONES.certain:
            phase = 2 * np.pi * position / size * np.arange(n)
            waves = np.stack([np.cos(phase), np.sin(phase)]).astype(np.float32)
            signals -= (2 / n * signals @ waves.T) @ waves
            tones.append(position / size * rate)
    return sorted(tones)


def harmonics_among(tones: list[float]) -> list[float]:
    """Those that are whole multiples of one of them, if that has several."""
    found = []
    for lowest in tones:
        ratios = np.array(tones) / lowest
        is_multiple = np.abs(ratios - ratios.round()) < TONES.same * ratios
        if len(set(ratios[is_multiple].round())) >= TONES.fewest_harmonics:
            found += np.array(tones)[is_multiple].tolist()
    return found


def _suspects(spectrum: NDArray[np.complex64], first: int, last: int) -> Indices:
    """The lines that stand highest above their neighbours."""
    width = 2 * TONES.neighbours + 1
    power = (spectrum.real**2 + spectrum.imag**2).sum(0) + 1e-30
    contrast = power / np.exp(ndimage.uniform_filter1d(np.log(power), width))
    lines = np.flatnonzero(
        (power == ndimage.maximum_filter1d(power, width)) & (contrast > TONES.suspect)
    )
    lines = lines[(lines >= max(first, width)) & (lines <= min(last, len(power) - width))]
    return lines[np.argsort(-contrast[lines])[: TONES.most_suspects]]


def _fit_line(values: NDArray[np.complex64], lines: Indices, filled: float) -> tuple[float, float]:
    """The best sinusoid's position among `lines`, and its power over the mean of what is left.

    `filled` is the share of the transform's length that the signal takes up.
    """
    position, power = float(lines.mean()), 0.0
    for reach in (1.0, 0.05, 0.0025):
        trials: Array = position + reach * np.linspace(-1, 1, 41)
        offsets = (lines - trials[:, None]) * filled
        leakage = np.sinc(offsets) * np.exp(-1j * np.pi * offsets)
        explained = (np.abs(values @ leakage.conj().T) ** 2).sum(0) / (np.abs(leakage) ** 2).sum(1)
        position, power = trials[explained.argmax()], explained.max()
    left = max(float((np.abs(values) ** 2).sum() - power), 1e-9 * power)
    return position, power / left * len(lines)
