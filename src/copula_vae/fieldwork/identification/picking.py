"""Selecting physical modes among the poles. The bridge's model is not used, to avoid bias."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.fieldwork.identification.clustering import cluster_centres, follow
from copula_vae.fieldwork.identification.peaks import prominence
from copula_vae.fieldwork.identification.poles import REWEIGHTING, Poles, Subspace
from copula_vae.fieldwork.identification.settings import PICKING
from copula_vae.physics.observation.real_shapes import collinearity, nearest_real


@dataclass(frozen=True, eq=False)
class Pick:
    """A mode as measured. Its shape has the largest reading at +1, and NaN for a gap."""

    frequency: float  # Hz
    frequency_sd: float
    damping: float  # ratio
    damping_sd: float
    shape: Array  # (channels,)
    shape_sd: Array
    complexity: float = np.nan  # 1 less the modal phase collinearity: 0 for a standing wave

    @property
    def is_tone(self) -> bool:
        return self.damping < np.clip(
            PICKING.certain * self.damping_sd, PICKING.least_damping, PICKING.light_damping
        )

    def is_remainder(self, tones: list[float], harmonics: list[float]) -> bool:
        """Whether it is what the subtraction left of a tone that wanders.

        Beside a machine's harmonic, a mode must be damped beyond doubt.
        """
        if self.damping < PICKING.light_damping:
            return any(abs(tone - self.frequency) < self.reach for tone in tones)
        reach = max(self.reach, PICKING.sideband * self.frequency)
        is_beside = any(abs(tone - self.frequency) < reach for tone in harmonics)
        return is_beside and self.damping < PICKING.beyond_doubt * self.damping_sd

    @property
    def reach(self) -> float:
        """The half-width in Hz within which another pole may be a duplicate of this one."""
        return max(self.damping, PICKING.light_damping) * self.frequency + 2 * self.frequency_sd

    def without_shape(self) -> "Pick":
        return replace(
            self, shape=self.shape * np.nan, shape_sd=self.shape_sd * np.nan, complexity=np.nan
        )

    def on(self, own: Sequence[str], channels: Sequence[str]) -> "Pick":
        """With its readings, which are of the channels `own`, laid out on `channels`."""
        places = [own.index(name) if name in own else -1 for name in channels]
        shape, sd = (np.append(values, np.nan)[places] for values in (self.shape, self.shape_sd))
        return replace(self, shape=shape, shape_sd=sd)


def pick(subspace: Subspace, poles: Poles, stable: Mask, lags: Array) -> list[Pick]:
    """A band's modes and tones: the clusters that have a peak and recur in the replicates.

    The shapes are corrected for the `lags` in s of the channels in use.
    """

    def corrected(found: Poles) -> Poles:
        return replace(
            found, shape=found.shape * np.exp(2j * np.pi * np.outer(found.frequency, lags))
        )

    peaked = [
        (centre, members)
        for centre in cluster_centres(poles[stable])
        if collinearity(corrected(centre).shape[0]) > PICKING.least_collinearity
        and _has_peak(subspace, centre, members := follow(centre, poles))
    ]
    replicates = subspace.replicates() if peaked else []
    picks = []
    for centre, members in peaked:
        again = [corrected(found) for other in replicates if len(found := follow(centre, other))]
        if len(again) >= PICKING.least_replicated * len(replicates):
            picks.append(_measure(subspace, corrected(centre), corrected(members), again))
    largest = PICKING.largest_frequency_sd
    return [one for one in picks if one.frequency_sd < largest * one.frequency]


def distinct(picks: list[Pick], rms: Array) -> list[Pick]:
    """The picks by frequency, without the duplicates from split poles and overlapping bands.

    `rms` (channels,) is each channel's size, so that shapes are compared whatever their units.
    """
    used = np.isfinite(rms)
    kept: list[Pick] = []
    for one in sorted(picks, key=lambda one: one.frequency_sd / one.frequency):
        beside = [
            (other.shape / rms)[used]
            for other in kept
            if abs(one.frequency - other.frequency) < one.reach + other.reach
        ]
        if (
            not beside
            or _share_within((one.shape / rms)[used], np.array(beside)) < PICKING.duplicate
        ):
            kept.append(one)
    return sorted(kept, key=lambda one: one.frequency)


def _share_within(shape: Array, others: Array) -> float:
    """The share of a shape's squared norm that lies in the span of `others` (n, channels)."""
    others = others / np.linalg.norm(others, axis=1, keepdims=True)
    fitted = np.linalg.lstsq(others.T, shape, rcond=0.1)[0] @ others
    return float(fitted @ fitted / (shape @ shape))


def _has_peak(subspace: Subspace, centre: Poles, members: Poles) -> bool:
    frequency, damping = (float(np.median(v)) for v in (members.frequency, members.damping))
    return prominence(subspace, frequency, damping, centre.shape[0]) > PICKING.least_prominence


def _measure(subspace: Subspace, centre: Poles, members: Poles, again: list[Poles]) -> Pick:
    like = nearest_real(centre.shape[0])
    estimate = _medians(members, like)
    replicated = np.array([_medians(found, like) for found in again])
    sd = np.sqrt(((replicated - estimate) ** 2).mean(0)) / REWEIGHTING
    sd[0] = max(sd[0], PICKING.least_frequency_sd * estimate[0])
    shape, shape_sd = np.full((2, subspace.band.cross.shape[1]), np.nan)
    shape[subspace.used], shape_sd[subspace.used] = (v[2:] * subspace.rms for v in (estimate, sd))
    peak = shape[np.nanargmax(np.abs(shape))]
    complexity = max(1 - float(np.median(collinearity(members.shape))), 0)
    return Pick(
        estimate[0], sd[0], estimate[1], sd[1], shape / peak, shape_sd / abs(peak), complexity
    )


def _medians(poles: Poles, like: Array) -> Array:
    """Frequency, damping and a unit shape, in a row: each the median over the orders."""
    shapes = nearest_real(poles.shape)
    shapes /= np.copysign(np.linalg.norm(shapes, axis=1), shapes @ like)[:, None]
    row = np.median(np.column_stack([poles.frequency, poles.damping, shapes]), 0)
    row[2:] /= np.linalg.norm(row[2:])
    return row
