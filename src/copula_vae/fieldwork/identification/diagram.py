"""A record's stabilisation diagram, and the singular values of its cross spectra."""

from dataclasses import dataclass

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.identification.bands import STEP, TOP
from copula_vae.fieldwork.identification.poles import Poles, Subspace

CURVES = 3  # singular values of the cross spectra: a second one peaks where two modes are close


@dataclass(frozen=True)
class Diagram:
    lines: Array  # (lines,), Hz, rising
    spectra: Array  # (lines, curves), dB from the highest peak
    frequencies: Array  # (poles,), Hz
    orders: Indices
    stable: Mask


def make_diagram(solved: list[tuple[Subspace, Poles, Mask]]) -> Diagram:
    """Join the bands, given from the highest. Where two overlap, the lower has finer lines."""
    edges = [np.inf, *(TOP / STEP * s.band.rate for s, _, _ in solved[:-1]), 0.0]
    parts = []
    for (subspace, poles, stable), high, low in zip(solved, edges, edges[1:], strict=False):
        band, used = subspace.band, subspace.used
        shown = (band.lines >= max(low, band.low)) & (band.lines < min(high, band.high))
        cross = band.cross[shown][:, used[:, None], used] / band.averages
        spectra = np.linalg.eigvalsh(cross)[:, ::-1][:, :CURVES]
        own = (poles.frequency >= low) & (poles.frequency < high)
        parts.append(
            (band.lines[shown], spectra, poles.frequency[own], poles.order[own], stable[own])
        )
    lines, spectra, frequencies, *rest = map(np.concatenate, zip(*parts[::-1], strict=True))
    decibels = 10 * np.log10(np.maximum(spectra / spectra.max(), 1e-12))
    return Diagram(lines.round(4), decibels.round(1), frequencies.round(4), *rest)
