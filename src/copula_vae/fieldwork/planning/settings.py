"""The tuning values of survey planning. They trade its time against its accuracy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PowerSettings:
    surveys: int = 512  # a power near 90% then has a standard error of 1.3%
    # So many are diagnosed first, and no more for what is neither a zone nor a support. If their
    # power is under the next, it is 3 standard errors short.
    pilot_surveys: int = 128
    pilot_power: float = 0.82
    size_ratio: float = 1.3  # between the sizes tried; power need not rise steadily with size
    bisections: int = 2  # of the last step, which leaves about 7% of the size to interpolate


@dataclass(frozen=True)
class SearchSettings:
    starts: int = 4  # one greedy and the rest random, since exchanges end in local optima
    rounds: int = 5  # at most; each tries to move every sensor
    min_gain: float = 1e-6  # a smaller share is rounding, as between mirror images
    shortlist: int = 8  # candidates that are scored exactly, since screening is to first order
    # A robust layout costs one score for each sensor that may be lost, so its search also narrows
    # to the few losses that matter most, and to the few candidates that do best under those.
    screened_losses: int = 3
    finalists: int = 3
    intact_share: float = 0.05  # of the error with no loss; it breaks ties in the worst loss


POWER, SEARCH = PowerSettings(), SearchSettings()
