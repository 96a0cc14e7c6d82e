"""The tuning values of survey planning. They trade its time against its accuracy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PowerSettings:
    surveys: int = 1024  # a power near 90% then has a standard error under 1%
    other_surveys: int = 256  # for what is neither a zone nor a support: 2%
    # So many are diagnosed first. If their power is under this, it is 3 standard errors short.
    pilot_surveys: int = 128
    pilot_power: float = 0.82
    knots: int = 17  # exact solves for each unknown, between which its signature is a spline
    gentle_knots: int = 7  # for a load or a sensor's gain, whose signature is nearly straight
    cell_width: float = 1.5  # noise sd; a sum over such cells is within 0.1% of a normal's integral
    min_cells: int = 10  # for each unknown, so that a weak signature still resolves its prior
    max_cells: int = 300  # and so that a strong one has a bounded cost
    # A cell whose signature is longer than this many times the truth's, plus this many noise sd,
    # cannot be mistaken for it.
    reach: float = 1.3
    reach_margin: float = 5.0
    leading_cells: int = 32  # the nearest to the truth; a likely pair has one of them
    hypotheses: int = 500  # the likeliest are kept; four times as many lower a power by 0 to 2%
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
