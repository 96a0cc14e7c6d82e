"""Inputs that have failed: lost, stuck at one value, or sent again.

Each is judged against its own past, so that a logger with gaps or coarse readings passes.
"""

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.physics.observation.measurements import Measurements

BY_CHANCE = 1e-5  # the probability of a run, under which a working input is not believed to give it
SHORTEST_LOSS = 3  # surveys
DISTINCT = 6  # values in a survey, from which no two surveys agree by chance


def is_lost(read: Mask, read_in_baseline: Mask, longest: float = np.inf) -> bool:
    """Whether an input that was mostly read (n,) has now been missing for too long."""
    missing = int(np.argmax(np.r_[read[::-1], True]))
    past = read_in_baseline if read_in_baseline.any() else read[: len(read) - missing]
    if 2 * past.sum() <= len(past):
        return False
    lengths, values = _runs(past)
    gaps = lengths[~values]
    goes_on = (gaps.sum() - len(gaps) + 1) / (gaps.sum() + 2)  # the chance that a gap goes on
    starts = len(gaps) / past.sum()
    is_unlikely = starts * goes_on ** (missing - 1) < BY_CHANCE
    return missing >= SHORTEST_LOSS and (is_unlikely or missing >= longest)


def stuck(values: Array, baseline: Array) -> Mask:
    """The values (n,) that repeat for longer than their rounding explains."""
    known = ~np.isnan(values)
    lengths, before = _runs(values[known])[0], _runs(baseline[~np.isnan(baseline)])[0]
    every = np.r_[lengths, before]
    repeats = ((every > 1).sum() + 1) / (len(every) + 2)
    is_long = (repeats ** (lengths - 1) < BY_CHANCE) & (lengths > 2 * before.max(initial=0))
    is_stuck = np.zeros(len(values), dtype=bool)
    is_stuck[known] = np.repeat(is_long, lengths)
    return is_stuck


def fingerprints(surveys: Measurements) -> list[bytes]:
    """Each survey's readings. They are equal for two copies of one survey."""
    values = np.hstack([surveys.frequencies, *surveys.shapes.swapaxes(0, 1)])
    return [row[~np.isnan(row)].tobytes() for row in values]


def is_distinct(fingerprint: bytes) -> bool:
    return len(fingerprint) >= DISTINCT * np.dtype(float).itemsize


def _runs(values: Array | Mask) -> tuple[Indices, np.ndarray]:
    """The length and the value of each run of equal values."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])
    return np.diff(np.r_[starts, len(values)]), values[starts]
