"""Tracking modes across records, and merging set-ups through their reference sensors.

Set-ups are identified separately and then rescaled (PoSER: Döhler and others, 2011).
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy.optimize import linear_sum_assignment

from copula_vae.arrays import Array, Indices
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.physics.observation.mac import mac

# Either of these alone parts two picks. The first allows for a change of the weather.
FREQUENCY_APART, MAC_APART = 0.04, 0.65
MEMORY = 20  # latest picks whose median a track is followed by, through the seasons
LEAST_FOUND = 0.5  # share of the set-ups that must show a mode, of those with a sensor on its span
AT_REST = 0.1  # share of a shape's largest reading, under which a sensor does not show the mode
CLEAR_OF_NODE = 4.0  # sds: a reference that moves less cannot scale its set-up
PARTIAL = 0.8  # share of all the channels, from which a record is a survey by itself

Track = dict[int, Pick]  # one mode, by the index of each record that shows it


def find_tracks(records: Sequence[Sequence[Pick]], spans: Indices) -> list[Track]:
    """The records' modes, by frequency. All have one layout, and `spans` has each channel's."""
    tracks: list[Track] = []
    for i, picks in enumerate(records):
        recent = [list(islice(reversed(track.values()), MEMORY)) for track in tracks]
        costs = _costs(recent, picks, spans)
        rows, columns = linear_sum_assignment(np.minimum(costs, 1))
        places = {k: t for t, k in zip(rows, columns, strict=True) if costs[t, k] < 1}
        for k, one in enumerate(picks):
            if k in places:
                tracks[places[k]][i] = one
            else:
                tracks.append({i: one})
    return sorted(tracks, key=lambda track: np.median([one.frequency for one in track.values()]))


def merge(setups: Sequence[Sequence[Pick]], spans: Indices) -> list[Pick]:
    """The modes of a survey, from those of its set-ups, all laid out on the survey's channels."""
    if len(setups) == 1:
        return list(setups[0])
    merged = []
    for track in find_tracks(setups, spans):
        one = _join(list(track.values()))
        on_span = spans == spans[_peak(one.shape)]
        if len(track) >= LEAST_FOUND * sum(
            not np.isnan(own[0].shape[on_span]).all() for own in setups
        ):
            merged.append(one)
    return merged


def unlinked(channels: Sequence[Sequence[str]]) -> list[int]:
    """The set-ups that no chain of shared channels ties to the first."""
    reached, left = set(channels[0]), list(range(len(channels)))
    while linked := [i for i in left if reached.intersection(channels[i])]:
        reached.update(*(channels[i] for i in linked))
        left = [i for i in left if i not in linked]
    return left


def are_setups(channels: Sequence[Sequence[str]]) -> bool:
    """Whether these are set-ups of one survey: linked, and each with sensors of its own."""
    sets = [set(names) for names in channels]
    every = set().union(*sets)
    return (
        1 < len(sets) < len(every)
        and all(len(own) < PARTIAL * len(every) for own in sets)
        and all(own.difference(*sets[:i], *sets[i + 1 :]) for i, own in enumerate(sets))
        and not unlinked(channels)
    )


def _costs(recent: list[list[Pick]], picks: Sequence[Pick], spans: Indices) -> Array:
    """(tracks, picks): under 1 where a pick may be the mode of a track's picks, latest first."""
    if not recent or not picks:
        return np.zeros((len(recent), len(picks)))
    usual = np.array([sorted(one.frequency for one in own)[len(own) // 2] for own in recent])
    apart = np.log(usual[:, None] / [one.frequency for one in picks]) / FREQUENCY_APART
    last, shapes = np.array([[own[0].shape] for own in recent]), np.array([p.shape for p in picks])
    both = np.where(np.isnan(shapes), np.nan, last)
    unlike = (1 - mac(both, np.nan_to_num(shapes))) * (np.isfinite(both).sum(-1) > 1)
    # Equal spans have equal frequencies, and references at rest have no shape to tell them by.
    is_tied = (np.minimum(np.abs(last), np.abs(shapes)) > AT_REST).any(-1)
    is_elsewhere = ~is_tied & (spans[_peak(last)] != spans[_peak(shapes)])
    return apart**2 + unlike / MAC_APART + is_elsewhere


def _peak(shapes: Array) -> Indices:
    return np.nan_to_num(np.abs(shapes)).argmax(-1)


def _join(picks: list[Pick]) -> Pick:
    frequency = _mean(*np.transpose([(one.frequency, one.frequency_sd) for one in picks]))
    damping = _mean(*np.transpose([(one.damping, one.damping_sd) for one in picks]))
    complexity = float(np.median([one.complexity for one in picks]))
    return Pick(*frequency, *damping, *_merge_shapes(picks), complexity)


def _mean(values: Array, sds: Array) -> tuple[float, float]:
    """The inverse-variance mean and its sd, which is at least what their scatter implies."""
    weights = 1 / np.maximum(sds, np.median(sds)) ** 2  # the sds are noisy themselves
    weights /= weights.sum()
    mean = weights @ values
    between = weights @ (values - mean) ** 2 / max(len(values) - 1, 1)
    return float(mean), float(np.sqrt(max(weights**2 @ sds**2, between)))


def _merge_shapes(picks: list[Pick]) -> tuple[Array, Array]:
    """The merged shape and its sd. The set-up with the best-known scale is added each time."""
    left = sorted(picks, key=lambda a: sum(_link(a.shape, a.shape_sd, b)[1] for b in picks))
    shape, sd = left[-1].shape, left.pop().shape_sd
    while left:
        links = [_link(shape, sd, one) for one in left]
        best = max(range(len(left)), key=lambda i: links[i][1])
        (scale, clearance), one = links[best], left.pop(best)
        if clearance < CLEAR_OF_NODE:
            break
        new = np.isnan(shape)
        added_sd = abs(scale) * np.hypot(one.shape_sd, one.shape / clearance)
        shape, sd = np.where(new, scale * one.shape, shape), np.where(new, added_sd, sd)
    peak = shape[_peak(shape)]
    return shape / peak, sd / abs(peak)


def _link(shape: Array, sd: Array, other: Pick) -> tuple[float, float]:
    """The factor that fits `other` to a shape where they overlap, and that factor over its sd."""
    shared = np.isfinite(shape) & np.isfinite(other.shape)
    a, b = shape[shared], other.shape[shared]
    if not a.any() or not b.any() or shape is other.shape:
        return 1.0, 0.0
    variance = (
        a**2 @ sd[shared] ** 2 / (a @ a) ** 2 + b**2 @ other.shape_sd[shared] ** 2 / (b @ b) ** 2
    )
    return float(a @ b / (b @ b)), float(1 / np.sqrt(variance + 1e-12))
