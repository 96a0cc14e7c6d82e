"""Which column or variable holds the frequencies, and in what form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from copula_vae.arrays import Array, Indices
from copula_vae.formats.headings import Heading, Role, Vocabulary
from copula_vae.formats.healthy import could_be_frequencies, fit_the_model
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.tables.cells import BadCell
from copula_vae.formats.units import Quantity
from copula_vae.physics.bridge import Bridge

ROLES = (Role.FREQUENCY, Role.MODEL, Role.OTHER)  # of the headings that may stand over frequencies
UNSTATED = (Quantity.HZ, Quantity.RADIANS, Quantity.PERIOD, Quantity.EIGENVALUE)
MOST_COUNTED = 500
SAME = 2e-3  # beyond rounding; damping of 5% lowers a frequency by less


class Candidate(NamedTuple):
    name: str
    heading: Heading
    numbers: Indices  # of modes, increasing
    values: Array  # one survey's, as written


class Choice(NamedTuple):
    candidate: Candidate
    quantity: Quantity


def choose(candidates: Sequence[Candidate], vocabulary: Vocabulary) -> Choice | None:
    """The frequencies, or None if there are none. `BadCell` if it is not clear which they are."""
    bridge = vocabulary.bridge
    candidates = [candidate for candidate in candidates if not _counts(candidate)]
    choices = [Choice(c, q) for c in candidates if (q := _quantity(c, bridge))]
    if not choices:
        for candidate in candidates:
            if _is_suspect(candidate, bridge):
                raise BadCell(
                    f"{candidate.name} may hold frequencies, but its name and the bridge's model "
                    "do not settle it. Say what it is with --columns NAME=MEANING, where the "
                    "meaning is frequency_hz, omega, period, eigenvalue or ignore."
                )
        return None
    best = min(choices, key=_rank)
    for other in choices:
        is_overruled = (
            best.candidate.heading.user_specified and not other.candidate.heading.user_specified
        )
        if other is not best and not is_overruled and not _agree(best, other):
            raise BadCell(
                f"{best.candidate.name} and {other.candidate.name} could both be the frequencies, "
                "and they differ. Leave one out with --columns NAME=ignore, number them as modes "
                "with --columns NAME=f1 and so on, or give each survey its own label."
            )
    return best._replace(quantity=with_unit_option(best.quantity, vocabulary.options))


def with_unit_option(quantity: Quantity, options: ReadOptions) -> Quantity:
    """--frequency-unit applies to what would otherwise pass for Hz."""
    is_specified = quantity is Quantity.HZ and options.frequency_unit == "rad/s"
    return Quantity.RADIANS if is_specified else quantity


def _counts(candidate: Candidate) -> bool:
    """Small whole numbers count something, unless their heading speaks of frequency."""
    _, heading, _, values = candidate
    is_small = (values < MOST_COUNTED).all() and not (values % 1).any()
    return bool(is_small and heading.role is not Role.FREQUENCY)


def _quantity(candidate: Candidate, bridge: Bridge) -> Quantity | None:
    """The form in which it holds frequencies, if heading and values agree that it does."""
    _, heading, numbers, values = candidate
    if heading.role is Role.MODEL:
        return None
    if heading.user_specified or (heading.sure and heading.quantity is Quantity.HZ):
        return heading.quantity
    fitting = [q for q in UNSTATED if fit_the_model(q.to_hz(values), numbers, bridge)]
    if heading.quantity is None:
        return fitting[0] if len(fitting) == 1 else None
    if could_be_frequencies(heading.quantity.to_hz(values), numbers, bridge):
        return heading.quantity
    # Validation names the cause if what is headed as Hz has another form.
    if heading.quantity is Quantity.HZ:
        return Quantity.HZ if fitting else None
    return heading.quantity if heading.sure and not fitting else None


def _is_suspect(candidate: Candidate, bridge: Bridge) -> bool:
    _, heading, numbers, values = candidate
    if heading.role is Role.FREQUENCY and len(values) > 1 and (np.diff(values) > 0).all():
        return True
    forms = UNSTATED if heading.quantity or len(values) > 1 else (Quantity.HZ,)
    return any(could_be_frequencies(q.to_hz(values), numbers, bridge) for q in forms)


def _rank(choice: Choice) -> tuple[bool, ...]:
    heading = choice.candidate.heading
    return (
        not heading.user_specified,
        not len(choice.candidate.values),
        not heading.sure,
        choice.quantity is not Quantity.HZ,
        heading.role is not Role.FREQUENCY,
    )


def _agree(first: Choice, second: Choice) -> bool:
    """Whether they state the same frequencies, to the digits written."""
    (hz, slack), (other, more) = _in_hz(first), _in_hz(second)
    return not (abs(hz - other) - slack - more - SAME * hz > 0).any()


def _in_hz(choice: Choice) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """By mode: the frequencies, and by how much they may be rounded."""
    (_, _, numbers, values), quantity = choice
    decimals = np.array([len(f"{value:.8f}".rstrip("0").partition(".")[2]) for value in values])
    slack = quantity.sd_to_hz(0.5 * 0.1 ** np.maximum(decimals, 1), values)
    return pd.Series(quantity.to_hz(values), numbers), pd.Series(slack, numbers)
