"""Which rows of a table are one survey, and which mode each row is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.mode_tables.table import Column, Table
from copula_vae.formats.surveys import MAX_MODE_NUMBER, Values
from copula_vae.formats.tables.cells import as_text
from copula_vae.physics.observation.mac import mac
from copula_vae.text import fold

SUMMARIES = frozenset({"total", "totals", "sum", "mean", "average", "median", "min", "max", "std"})
RISE = 0.002  # the least step, as a share, from one mode's frequency to the next one's
SAME_SHAPE = 0.95  # MAC
AGAIN = 0.12  # frequencies that differ by less, as a share, may be one mode's in two surveys
STARTS_AGAIN = (
    "the modes start again, as in a second survey. Give each survey a label under the heading "
    "measurement, or number the modes under the heading mode."
)


def is_summary(text: str) -> bool:
    return fold(text).rstrip(":") in SUMMARIES


def written_labels(columns: Sequence[Column], table: Table) -> list[str]:
    """Each row's label as the columns give it together, or "" for none."""
    cells = list(map(" ".join, zip(*(c.cells for c in columns), strict=True)))
    labels = {cell: " ".join(as_text(cell).split()) for cell in set(cells)}
    return [labels[cell] for cell in cells] or [""] * len(table.places)


def carried_down(labels: Sequence[str]) -> list[str]:
    """A row without a label belongs to the survey above, as merged cells have it."""
    above = ""
    return [above := label or above for label in labels]


def survey_labels(columns: Sequence[Column], table: Table) -> list[str]:
    return carried_down(written_labels(columns, table))


def spelt_alike(labels: Any, numbers: Array) -> Any:
    """With one spelling for labels such as `May` and `may.`, unless each has the same modes."""
    firsts: dict[str, str] = {}
    same = {name: firsts.setdefault(fold(name).rstrip("."), name) for name in dict.fromkeys(labels)}
    if len(firsts) == len(same):
        return labels
    merged = np.array([same[name] for name in labels], object)
    return labels if pd.DataFrame({0: merged, 1: numbers}).duplicated().any() else merged


def by_survey(labels: Sequence[str | None], values: Array | int = 0) -> Any:
    """The rows' values, grouped by their labels."""
    return pd.Series(values, range(len(labels))).groupby(np.array(labels, object))


def order_within(labels: Sequence[str | None]) -> Array:
    """1, 2, 3 down the rows of each survey."""
    return np.asarray(by_survey(labels).cumcount() + 1)


def numbers_modes(column: Column) -> bool:
    """Whether an unknown column has small whole numbers that rise from about 1 in each survey."""
    numbers = column.real[~np.isnan(column.real)] if column.is_numeric else np.empty(0)
    steps = np.diff(numbers)
    if not (steps > 0).any() or (numbers % 1).any() or not steps.all():
        return False
    starts = numbers[np.r_[True, steps < 0]]
    counts_rows = numbers[0] == 1 and (steps == 1).all()
    rises = 2 * len(starts) <= len(numbers) and 1 <= starts.min() <= starts.max() <= 3
    # Modes come one after another, with a few left out.
    is_dense = numbers.max() <= MAX_MODE_NUMBER and np.median(steps[steps > 0]) <= 2
    return bool(rises and is_dense and not counts_rows)


def starts_again(values: Values) -> int:
    """The row from which frequencies (rows,) or shapes (rows, sensors) repeat those above; or 0."""
    if values.ndim > 1:
        shapes = np.nan_to_num(values[:MAX_MODE_NUMBER])
        if len(shapes) < 3 or shapes.shape[1] < 4:  # too few to tell modes apart
            return 0
        alike = mac(shapes[:2, None], shapes) > SAME_SHAPE
        return int(np.argmax(np.r_[False, alike[0, 1:-1] & alike[1, 2:]]))
    rows = np.flatnonzero(values > 0)[:MAX_MODE_NUMBER]
    logs = np.log(values[rows])
    for index in (np.flatnonzero(logs[1:] - logs[:-1] < RISE) + 1).tolist():
        following = logs[index : index + max(index, 2)]
        repeats = abs(following[:, None] - logs[:index]).min(axis=1) < AGAIN
        if repeats.sum() > 1 and repeats.mean() > 0.5:
            return int(rows[index])
    return 0


def find_labels(
    options: list[list[Column]], table: Table, order: Array, is_numbered: bool
) -> list[Column]:
    """The first option that tells the surveys apart, if the modes start again.

    `order` (rows,) is the modes' numbers or else their frequencies.
    """
    known = pd.Series(order).dropna()
    if not (known.duplicated().any() if is_numbered else starts_again(order)):
        return []
    most = max(known.value_counts().max(), 1 + (known.diff() < RISE * known).sum())
    for columns in options:
        labels = pd.Series(survey_labels(columns, table))
        surveys = {label for label in set(labels) if label and not is_summary(label)}
        if is_numbered:
            repeats = pd.concat([labels, known], axis=1).dropna().duplicated()
        else:
            repeats = known.groupby(labels).diff() <= 0
        if 1 < len(surveys) <= most and not repeats.any():
            return columns
    return []
