"""The weather and other conditions of a series of surveys, and regression terms made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask

TEMPERATURE, SHAKING = "temperature_c", "rms_m_s2"
TEMPERATURE_SLACK = 0.5  # °C beyond the baseline's range, before a warning
RANGE_SLACK = 0.25  # the same for any other condition, as a share of its range


@dataclass(frozen=True)
class Conditions:
    """What was logged with n surveys, in time order."""

    clock: Array  # (n,): days if `is_timed`, or else the count of rows
    values: dict[str, Array]  # each (n,), by its heading; NaN where missing
    is_timed: bool

    def __len__(self) -> int:
        return len(self.clock)

    def get(self, name: str) -> Array:
        """One condition, (n,). The level of shaking acts by its logarithm."""
        values = self.values.get(name, np.full(len(self), np.nan))
        return np.log(np.where(values > 0, values, np.nan)) if name == SHAKING else values

    def select(self, rows: Indices | Mask) -> "Conditions":
        values = {name: column[rows] for name, column in self.values.items()}
        return Conditions(self.clock[rows], values, self.is_timed)

    def after(self, past: "Conditions") -> "Conditions":
        """These, behind whatever part of `past` is known to have come before them."""
        past = past.select((past.clock < self.clock[0]) & self.is_timed & past.is_timed)
        unknown = np.full(len(past), np.nan)
        values = {
            name: np.r_[past.values.get(name, unknown), column]
            for name, column in self.values.items()
        }
        return Conditions(np.r_[past.clock, self.clock], values, self.is_timed)

    @property
    def spacing(self) -> float:
        """The usual time from one survey to the next."""
        gaps = np.diff(self.clock)
        return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0


class Term(NamedTuple):
    """A regressor. Half-lives are in the clock's unit, and 0 means the present value."""

    condition: str
    lag: float = 0.0  # the half-life with which the bridge follows the condition
    bend: float | None = None  # °C; the term is then frost: how far the lagged value is below this
    memory: float = 0.0  # the half-life with which frost builds up and thaws


def describe(term: Term, is_timed: bool) -> str:
    """'temperature, with a half-life of 6 hours'."""
    name = {TEMPERATURE: "temperature", SHAKING: "the level of shaking"}.get(term.condition)
    name = f"frost below {term.bend:g} °C" if term.bend is not None else name
    life, unit = term.lag or term.memory, "days" if is_timed else "rows"
    if is_timed and life < 2:
        life, unit = 24 * life, "hours"
    return (name or f"“{term.condition}”") + f", with a half-life of {life:.3g} {unit}" * (life > 0)


def evaluate(terms: Sequence[Term], conditions: Conditions) -> Array:
    """The terms (n, terms). A gap holds the last value, and before the first they are NaN."""
    if not terms:
        return np.zeros((len(conditions), 0))
    values = np.stack([conditions.get(term.condition) for term in terms], 1)
    lagged, _ = exponential_means(values, conditions.clock, [term.lag for term in terms])
    bends = np.array([np.nan if term.bend is None else term.bend for term in terms])
    bent = np.where(np.isnan(bends), lagged, np.minimum(lagged - bends, 0))
    bent[np.isnan(values)] = np.nan
    return exponential_means(bent, conditions.clock, [term.memory for term in terms])[0]


def exponential_means(
    values: Array, clock: Array, half_lives: Sequence[float]
) -> tuple[Array, Array]:
    """Each column's exponentially weighted mean of its past, and the sum of the weights.

    All are (n, columns). The clock may be uneven, and values may be missing.
    """
    known, lives = ~np.isnan(values), np.array(half_lives, dtype=float)
    elapsed = np.diff(clock, prepend=clock[0])[:, None]
    decay = np.where(lives > 0, 0.5 ** (elapsed / np.where(lives > 0, lives, 1)), 0)
    weights = known.astype(float)
    if known.all() and not lives.any():
        return values, weights
    for row in range(1, len(values)):
        weights[row] += decay[row] * weights[row - 1]
    gains, filled = known / weights.clip(min=1), np.nan_to_num(values)
    means = filled.copy()
    for row in range(1, len(values)):
        means[row] = means[row - 1] + gains[row] * (filled[row] - means[row - 1])
    return np.where(known.cumsum(0) > 0, means, np.nan), weights


def range_warnings(today: dict[str, Array], baseline: dict[str, Array], n: int) -> list[str]:
    """For each of n surveys, which of its conditions are well outside the baseline's range."""
    warnings: list[list[str]] = [[] for _ in range(n)]
    for name, values in today.items():
        seen = baseline.get(name, np.full(1, np.nan))
        if np.isnan(seen).all():
            continue
        low, high = np.nanmin(seen), np.nanmax(seen)
        least, most = _with_slack(name, low, high)
        for row in np.flatnonzero((values < least) | (values > most)):
            warnings[row].append(_outside(name, values[row], low, high))
    return [" ".join(each) for each in warnings]


def _with_slack(name: str, low: float, high: float) -> tuple[float, float]:
    if name == TEMPERATURE:
        return low - TEMPERATURE_SLACK, high + TEMPERATURE_SLACK
    if name == SHAKING:  # it varies by factors
        return low / (1 + 2 * RANGE_SLACK), high * (1 + 2 * RANGE_SLACK)
    return low - RANGE_SLACK * (high - low), high + RANGE_SLACK * (high - low)


def _outside(name: str, value: float, low: float, high: float) -> str:
    subject, form, unit = {
        TEMPERATURE: ("The temperature", ".1f", " °C"),
        SHAKING: ("The level of shaking", ".3g", " m/s²"),
    }.get(name, (f"“{name}”", ".4g", ""))
    return (
        f"{subject}, {value:{form}}{unit}, is outside the baseline's range of {low:{form}} to "
        f"{high:{form}}{unit}, so its effect may read as damage, or hide it."
    )
