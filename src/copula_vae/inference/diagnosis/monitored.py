"""What a series of surveys shows together."""

from dataclasses import dataclass
from typing import NamedTuple

from copula_vae.arrays import Array, Mask

WORTH_LISTING = 0.05  # the probability from which a cause of a lasting change is given


class StepCause(NamedTuple):
    """One unknown that may explain a lasting change."""

    unknown: int  # its index among the bridge's unknowns
    p: float  # the probability that it moved
    # If it did, its value against the bridge just before: a factor of 0.92 is a loss of 8%.
    mean: float
    sd: float
    q025: float
    q50: float
    q975: float


@dataclass(frozen=True)
class Step:
    """A lasting change. Rows are those of the diagnosis."""

    row: int  # the first survey at the new level, or of a drift the first that has moved
    end: int  # where a drift is complete; for a step, the same
    causes: tuple[StepCause, ...]  # the most probable first
    p_unexplained: float
    shifts: Array  # (d,): of each log frequency; NaN for one that was not measured
    evidence: float  # the log Bayes factor for a change here, against none
    is_reversal: bool  # it takes back some of an earlier change
    is_return: bool  # it brings the bridge back to its first level
    is_fault: bool  # a sensor explains it, and the bridge has not changed


@dataclass(frozen=True)
class Monitoring:
    """The d measured frequencies of n surveys, and the lasting changes in them and the shapes."""

    names: tuple[str, ...]  # (d,): the model's modes, then the file's others
    measured: Array  # (n, d), Hz
    corrected: Array  # (n, d), Hz: as in the baseline's mean weather
    healthy: Array  # (d,), Hz: the baseline's level, or with none the median
    damping: Array  # (n, d), share of critical; NaN when absent
    # (n,): the Mahalanobis distance over the control limit; NaN with no baseline
    distance: Array
    is_grave: Mask  # (n,): so far from the healthy bridge that one survey suffices
    steps: tuple[Step, ...]  # in time order
    # (zones,): the loss that would have been found, had it come half way through the series
    least_loss: Array

    @property
    def standing(self) -> tuple[Step, ...]:
        """The changes that the bridge has not come back from. A sensor's fault is not one."""
        returns = [k for k, step in enumerate(self.steps) if step.is_return]
        since = self.steps[max(returns, default=-1) + 1 :]
        return tuple(step for step in since if not step.is_fault)
