"""Which rows of a table are one survey, and which mode each row is."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.formats.cells import as_text
from copula_vae.formats.surveys import MAX_MODE_NUMBER, Mode
from copula_vae.formats.tables.table import Column
from copula_vae.physics.observation.mac import mac
from copula_vae.text import fold

SUMMARIES = frozenset({"total", "totals", "sum", "mean", "average", "median", "min", "max", "std"})
RISE = 0.002  # the least step, as a share, from one mode's frequency to the next one's
SAME_SHAPE = 0.95  # MAC
AGAIN = 0.12  # frequencies that differ by less, as a share, may be one mode's in two surveys


def is_summary(text: str) -> bool:
    return fold(text).rstrip(":") in SUMMARIES


def written_labels(columns: Sequence[Column], rows: int) -> list[str]:
    """Each row's label as the columns give it together, or "" for none."""
    if not columns:
        return [""] * rows
    cells = list(zip(*(column.cells for column in columns), strict=True))
    labels = {key: " ".join(map(as_text, key)).strip() for key in dict.fromkeys(cells)}
    # Labels that differ only in their spacing look alike, and are one.
    spellings: dict[str, str] = {}
    for key, label in labels.items():
        labels[key] = spellings.setdefault(" ".join(label.split()), label)
    return [labels[key] for key in cells]


def carried_down(labels: Sequence[str]) -> list[str]:
    """A row without a label belongs to the survey above, as merged cells have it."""
    above = ""
    return [above := label or above for label in labels]


def order_within(labels: Sequence[str]) -> Indices:
    """1, 2, 3 down the rows of each survey."""
    counts: Counter[str] = Counter()
    order = []
    for label in labels:
        counts[label] += 1
        order.append(counts[label])
    return np.array(order, dtype=np.intp)


def numbers_modes(column: Column) -> bool:
    """Whether an unknown column has small whole numbers that rise from about 1 in each survey."""
    if not column.is_numeric:
        return False
    numbers = column.real[~np.isnan(column.real)]
    if len(numbers) < 2 or (numbers % 1).any() or not 1 <= numbers.min() <= 3:
        return False
    steps = np.diff(numbers)
    starts = numbers[np.r_[True, steps <= 0]]
    counts_rows = len(starts) == 1 and numbers[0] == 1 and (steps == 1).all()
    rises = (steps != 0).all() and 2 * len(starts) <= len(numbers) and starts.max() <= 3
    # Modes come one after another, with a few left out.
    is_dense = numbers.max() <= MAX_MODE_NUMBER and rises and np.median(steps[steps > 0]) <= 2
    return bool(is_dense and not counts_rows)


def second_survey(modes: Sequence[Mode]) -> int | None:
    """The first of a survey's unnumbered modes from which they repeat those before it."""
    frequencies = [mode.frequency for mode in modes]
    if all(first * (1 + RISE) < second for first, second in pairwise(frequencies)):
        return None
    if not np.isnan(frequencies).all():
        return _starts_again(np.array(frequencies))
    shapes = np.array([mode.shape for mode in modes[:MAX_MODE_NUMBER] if mode.shape is not None])
    if len(shapes) < 3 or shapes.shape[1] < 4:  # few sensors see unlike modes alike
        return None
    alike = mac(np.nan_to_num(shapes[:2, None]), np.nan_to_num(shapes)) > SAME_SHAPE
    starts = np.flatnonzero(alike[0, 1:-1] & alike[1, 2:]) + 1
    return int(starts[0]) if len(starts) else None


def _starts_again(frequencies: Array) -> int | None:
    """The first row from which one survey's frequencies repeat those above it."""
    rows = np.flatnonzero(frequencies > 0)[:MAX_MODE_NUMBER]
    logs = np.log(frequencies[rows])
    for index in (np.flatnonzero(np.diff(logs) < RISE) + 1).tolist():
        following = logs[index : index + max(index, 2)]
        repeats = abs(following[:, None] - logs[:index]).min(axis=1) < AGAIN
        if repeats.sum() > 1 and repeats.mean() > 0.5:
            return int(rows[index])
    return None


def find_labels(
    options: Sequence[list[Column]], modes: Array | None, frequencies: Array | None, rows: int
) -> list[Column]:
    """The first option whose columns tell the surveys apart, if the rows hold several."""
    if modes is not None:
        known = modes[~np.isnan(modes)]
        counts = np.unique(known, return_counts=True)[1]
        if not len(known) or counts.max() == 1:
            return []
        most = max(int(counts.max()), 1 + int((np.diff(known) <= 0).sum()))
    elif frequencies is not None and _starts_again(frequencies) is not None:
        most = 1 + int((np.diff(np.log(frequencies[frequencies > 0])) < RISE).sum())
    else:
        return []
    for columns in options:
        labels = carried_down(written_labels(columns, rows))
        surveys = {label for label in labels if label and not is_summary(label)}
        if 1 < len(surveys) <= most and _separates(labels, modes, frequencies):
            return columns
    return []


def _separates(labels: list[str], modes: Array | None, frequencies: Array | None) -> bool:
    if modes is not None:
        pairs = [pair for pair in zip(labels, modes.tolist(), strict=True) if pair[1] == pair[1]]
        return len(set(pairs)) == len(pairs)
    assert frequencies is not None
    rises = ~(np.diff(frequencies) <= 0)
    return bool((rises | (np.array(labels[1:]) != np.array(labels[:-1]))).all())
