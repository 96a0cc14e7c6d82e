"""Selecting physical modes among the poles. The bridge's model is not used, to avoid bias."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.poles import REWEIGHTING, Poles, Subspace
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.observation.real_shapes import collinearity, nearest_real

LEAST_PROMINENCE = 1.35  # a margin over the highest peak that noise gives
LEAST_COLLINEARITY = 0.25  # low, since close modes have complex shapes
LEAST_REPLICATED = 0.8  # share of the replicates that must find a pole again
LEAST_FREQUENCY_SD = 1.5e-4  # share: the filters' bias, which replicates all have
LARGEST_FREQUENCY_SD = 0.015  # share: beyond it, a pole leaves its own cluster
DUPLICATE = 0.8  # share of a shape that its neighbours explain, if it is one of them
RESOLVED = 1.5  # sds by which close modes' frequencies must spread more than their mixtures' do
APART = 0.01  # MAC of two shapes' absolute values, under which they move different sensors
# Modes and tones:
LEAST_DAMPING = 0.001  # less than any bridge's, and so a tone's
LIGHT_DAMPING = 0.003  # less is a tone's too, unless it is twice its sd
BEYOND_DOUBT = 3.0  # sds of the damping beside a harmonic, whose wandering looks like damping
SIDEBAND = 0.02  # share of a harmonic's frequency that its wandering may reach
SAME_TONE = 0.005  # share of the frequency by which a tone may differ between stretches
FEWEST_HARMONICS = 3  # two tones may be an octave apart by chance
# Peaks:
REACH = 7  # half-widths of the peak, on each side
SHAPE_ERROR = 0.01  # 1 - MAC that the filter allows for, so as not to cancel the mode itself
OVERLAP = 1.5  # Welch's averages and neighbouring lines count this much less than they seem to
MULTIPLICITY = 8  # added to the channels, to correct for taking the best of many lines and valleys
FEW_AVERAGES = 6  # with fewer, a valley may lie far under the noise's own level by chance
FLOOR_LINES = 40  # on each side, which show that level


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
    def reach(self) -> float:
        """The half-width in Hz within which another pole may be a duplicate of this one."""
        return max(self.damping, LIGHT_DAMPING) * self.frequency + 2 * self.frequency_sd

    def is_beside(self, other: "Pick") -> bool:
        return abs(self.frequency - other.frequency) < self.reach + other.reach

    def on(self, own: Sequence[str], channels: Sequence[str]) -> "Pick":
        """With its readings, which are of the channels `own`, laid out on `channels`."""
        places = [own.index(name) if name in own else -1 for name in channels]
        shape, sd = (np.append(values, np.nan)[places] for values in (self.shape, self.shape_sd))
        return replace(self, shape=shape, shape_sd=sd)


def pick(subspace: Subspace, are_repeated: bool) -> list[Pick]:
    """A band's clusters of single or of repeated poles that have a peak and are replicated."""

    def of_kind(poles: Poles) -> Poles:
        return poles.repeated(subspace.band.seconds) if are_repeated else poles

    poles = of_kind(subspace.poles)
    peaked = [
        (centre, members)
        for centre in poles.cluster_centres()
        if collinearity(centre.shape[0]) > LEAST_COLLINEARITY
        and _prominence(subspace, centre, members := poles.near(centre)) > LEAST_PROMINENCE
    ]
    replicates = list(map(of_kind, subspace.replicates)) if peaked else []
    picks = []
    for centre, members in peaked:
        again = [found for other in replicates if len(found := other.near(centre))]
        if len(again) >= LEAST_REPLICATED * len(replicates):
            picks.append(_measure(centre, members, again, subspace.rms))
    return [one for one in picks if one.frequency_sd < LARGEST_FREQUENCY_SD * one.frequency]


def distinct(single: list[Pick], repeated: list[Pick], rms: Array) -> list[Pick]:
    """The picks by frequency, without the duplicates from split poles and overlapping bands.

    A group of repeated ones replaces the single ones in its space if those are too few, or
    are mixtures of it.
    `rms` (channels,) is each channel's size, so that shapes are compared whatever their units.
    """
    single, repeated, kept = _surest(single, rms), _surest(repeated, rms), []
    for one in repeated:
        group = list(filter(one.is_beside, repeated))
        rivals = [other for other in single if _is_among(other, group, rms)]
        if len(group) > 1 and (len(rivals) < len(group) or _are_spans(group, rivals, rms)):
            kept.append(one)
    kept += [one for one in single if not _is_among(one, kept, rms)]
    return sorted(kept, key=lambda one: one.frequency)


def modes_and_tones(picks: list[Pick], subtracted: list[float]) -> tuple[list[Pick], list[float]]:
    """The picks that are modes, and all the tones in Hz, with those that were `subtracted`."""
    damped = [
        p for p in picks if p.damping >= np.clip(2 * p.damping_sd, LEAST_DAMPING, LIGHT_DAMPING)
    ]
    tones = np.sort(subtracted + [one.frequency for one in picks if one not in damped])
    tones = tones[np.diff(tones, prepend=0) > SAME_TONE * tones]
    harmonics = []
    for ratios in tones / tones[:, None]:
        is_multiple = np.abs(ratios - ratios.round()) < SAME_TONE * ratios
        if len(set(ratios[is_multiple].round())) >= FEWEST_HARMONICS:
            harmonics += tones[is_multiple].tolist()
    return [one for one in damped if not _is_remainder(one, tones, harmonics)], tones.tolist()


def _is_remainder(one: Pick, tones: Array, harmonics: list[float]) -> bool:
    """Whether it is what the subtraction left of a tone that wanders."""
    if one.damping < LIGHT_DAMPING:
        return any(abs(tones - one.frequency) < one.reach)
    reach = max(one.reach, SIDEBAND * one.frequency)
    is_beside = any(abs(tone - one.frequency) < reach for tone in harmonics)
    return is_beside and one.damping < BEYOND_DOUBT * one.damping_sd


def _surest(picks: list[Pick], rms: Array) -> list[Pick]:
    kept: list[Pick] = []
    for one in sorted(picks, key=lambda one: one.frequency_sd / one.frequency):
        if not _is_among(one, kept, rms):
            kept.append(one)
    return kept


def _are_spans(group: list[Pick], rivals: list[Pick], rms: Array) -> bool:
    """Whether each of a group has sensors of its own, and they explain the rivals' frequencies."""
    sizes = np.abs([one.shape / rms for one in group])
    is_apart = len(rms) > len(group) and np.triu(mac(sizes[:, None], sizes), 1).max() < APART
    hertz, sds = np.transpose([(one.frequency, one.frequency_sd) for one in group])
    spread = np.std([one.frequency for one in rivals])
    return bool(is_apart and spread < hertz.std() + RESOLVED * sds.mean())


def _is_among(one: Pick, others: list[Pick], rms: Array) -> bool:
    """Whether its shape lies in the space of those `others` that are beside it in frequency."""
    if not len(beside := np.array([other.shape / rms for other in filter(one.is_beside, others)])):
        return False
    beside, shape = beside / np.linalg.norm(beside, axis=1, keepdims=True), one.shape / rms
    fitted = np.linalg.lstsq(beside.T, shape, rcond=0.1)[0] @ beside
    return bool(fitted @ fitted >= DUPLICATE * (shape @ shape))


def _prominence(subspace: Subspace, centre: Poles, members: Poles) -> float:
    """The peak's height over the valleys beside it, as a multiple of what noise could reach.

    The spectrum is that of the minimum-variance filter for this shape (Capon, 1969).
    """
    band, frequency = subspace.band, np.median(members.frequency)
    half_width = max(1, round(abs(np.median(members.damping)) * frequency / band.lines[1]))
    line = round(frequency / band.lines[1])
    first = max(0, line - REACH * half_width)
    cross = subspace.cross[first : line + REACH * half_width + 1]
    shape = centre.shape[0] * np.exp(-2j * np.pi * centre.frequency * subspace.lags)  # as recorded
    shape /= np.linalg.norm(shape)
    around = cross.mean(0) / np.outer(subspace.rms, subspace.rms)
    loading = SHAPE_ERROR * (shape.conj() @ around @ shape).real
    weights = np.linalg.solve(around + loading * np.eye(len(shape)), shape) / subspace.rms
    smooth = ndimage.uniform_filter1d((cross @ weights @ weights.conj()).real, 2 * half_width + 1)

    start = max(0, line - first - half_width)
    top = start + smooth[start : line - first + half_width + 1].argmax()
    valley = max(_valley(smooth[top:]), _valley(smooth[top::-1]))
    if band.averages < FEW_AVERAGES:
        wide = subspace.cross[max(0, line - FLOOR_LINES) : line + FLOOR_LINES]
        valley = max(valley, float(np.median((wide @ weights @ weights.conj()).real)))
    # The largest eigenvalue of a covariance of pure noise (Marchenko and Pastur, 1967).
    samples = band.averages * (2 * half_width + 1) / OVERLAP
    by_chance = (1 + np.sqrt((len(shape) + MULTIPLICITY) / samples)) ** 2
    return float(smooth[top] / valley / by_chance)


def _valley(away: Array) -> float:
    """The lowest point on the way from a peak, at `away[0]`, to a higher one."""
    return float(away[np.maximum.accumulate(away) <= away[0]].min())


def _measure(centre: Poles, members: Poles, again: list[Poles], rms: Array) -> Pick:
    like = nearest_real(centre.shape[0])
    estimate = _medians(members, like)
    replicated = np.array([_medians(found, like) for found in again])
    sd = np.sqrt(((replicated - estimate) ** 2).mean(0)) / REWEIGHTING
    sd[0] = max(sd[0], LEAST_FREQUENCY_SD * estimate[0])
    shape, shape_sd = estimate[2:] * rms, sd[2:] * rms
    peak = shape[np.abs(shape).argmax()]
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
