"""Recognising frequencies and shapes by their values, against the healthy bridge's modes.

The tolerances are wide on purpose: a model misses its bridge by 20%, and a failing one by 40%.
"""

from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.formats.headings import Heading, Role, Vocabulary
from copula_vae.formats.surveys import Values
from copula_vae.formats.tables.cells import BadCell
from copula_vae.formats.units import Quantity
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac

ROLES = (Role.FREQUENCY, Role.MODEL, Role.OTHER)  # of the headings that may stand over frequencies
UNSTATED = (Quantity.HZ, Quantity.RADIANS, Quantity.PERIOD, Quantity.EIGENVALUE)
MOST_COUNTED = 500  # whole numbers below it are counts, unless headed as frequencies
SAME = 2e-3  # beyond rounding; damping of 5% lowers a frequency by less
# Logarithms of the ratio between measured frequencies and the model's.
OFFSET = 0.65  # common to all modes
SCATTER = 0.3  # of one mode about that
REACH = np.log(2.5)  # beyond which it is no frequency of this bridge
LIKE = 0.7  # the mean MAC from which shapes pass for this bridge's


class Candidate(NamedTuple):
    """A column or variable that may hold the frequencies."""

    name: str
    heading: Heading
    numbers: Indices  # of modes, increasing
    values: Array  # one survey's, as written
    quantity: Quantity = Quantity.HZ  # their form, once it is settled


@lru_cache(maxsize=8)
def healthy_modes(bridge: Bridge) -> tuple[Array, Array]:
    """Frequencies (modes,) in Hz and shapes (modes, sensors)."""
    # One solve does not repay the start-up of the compiled solver.
    modes = bridge.modes([1.0] * bridge.n_zones, solver="eigh")
    return modes.frequencies.numpy(), modes.shapes.numpy()


def choose_frequencies(candidates: Iterable[Candidate], vocabulary: Vocabulary) -> Candidate | None:
    """The one that holds the frequencies, if any does. `BadCell` if that is not clear."""
    bridge = vocabulary.bridge
    candidates = [
        candidate
        for candidate in candidates
        if candidate.heading.role is Role.FREQUENCY
        or ((candidate.values % 1 != 0) | (candidate.values >= MOST_COUNTED)).any()
    ]
    choices = [c._replace(quantity=q) for c in candidates if (q := _quantity(c, bridge))]
    if not choices:
        if suspects := [c.name for c in candidates if _is_suspect(c, bridge)]:
            raise BadCell(
                f"{suspects[0]} may hold frequencies, but its name and the bridge's model "
                "do not settle it. Say what it is with --columns NAME=MEANING, where the "
                "meaning is frequency_hz, omega, period, eigenvalue or ignore."
            )
        return None
    best, *others = sorted([c for c in choices if c.heading.user_specified] or choices, key=_rank)
    if rivals := [other.name for other in others if not _agree(best, other)]:
        raise BadCell(
            f"{best.name} and {rivals[0]} could both be the frequencies, "
            "and they differ. Leave one out with --columns NAME=ignore, number them as modes "
            "with --columns NAME=f1 and so on, or give each survey its own label."
        )
    return best._replace(quantity=best.quantity.with_option(vocabulary.options.frequency_unit))


def _quantity(candidate: Candidate, bridge: Bridge) -> Quantity | None:
    """The form in which it holds frequencies, if heading and values agree that it does."""
    _, heading, numbers, values, _ = candidate
    if heading.role is Role.MODEL:
        return None
    if heading.user_specified or (heading.sure and heading.quantity is Quantity.HZ):
        return heading.quantity
    fitting = [q for q in UNSTATED if _fit_the_model(q.to_hz(values), numbers, bridge)]
    if heading.quantity is None:
        return fitting[0] if len(fitting) == 1 else None
    if could_be_frequencies(heading.quantity.to_hz(values), numbers, bridge):
        return heading.quantity
    # Validation names the cause if what is headed as Hz has another form.
    if heading.quantity is Quantity.HZ:
        return Quantity.HZ if fitting else None
    return heading.quantity if heading.sure and not fitting else None


def _is_suspect(candidate: Candidate, bridge: Bridge) -> bool:
    """Whether it is too like frequencies to be left out in silence."""
    _, heading, numbers, values, _ = candidate
    if heading.role is Role.FREQUENCY and len(values) > 1 and (np.diff(values) > 0).all():
        return True
    forms = UNSTATED if heading.quantity or len(values) > 1 else (Quantity.HZ,)
    return any(could_be_frequencies(q.to_hz(values), numbers, bridge) for q in forms)


def _rank(choice: Candidate) -> tuple[bool, ...]:
    """The least is the best: it has values, a sure heading, Hz, and a word for frequency."""
    _, heading, _, values, quantity = choice
    is_named = heading.role is Role.FREQUENCY
    return not len(values), not heading.sure, quantity is not Quantity.HZ, not is_named


def _agree(first: Candidate, second: Candidate) -> bool:
    """Whether they state the same frequencies, to the digits written."""
    (hz, slack), (other, more) = _in_hz(first), _in_hz(second)
    return not (abs(hz - other) - slack - more - SAME * hz > 0).any()


def _in_hz(choice: Candidate) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """By mode: the frequencies, and by how much they may be rounded."""
    _, _, numbers, values, quantity = choice
    decimals = np.array([len(f"{value:.8f}".rstrip("0").partition(".")[2]) for value in values])
    hz = quantity.to_hz(values)
    slack = quantity.sd_to_hz(0.5 * 0.1 ** np.maximum(decimals, 1), hz)
    return pd.Series(hz, numbers), pd.Series(slack, numbers)


def _fit_the_model(frequencies: Array, numbers: Indices, bridge: Bridge) -> bool:
    """Whether two or more `frequencies` (modes,) rise as the model's of those `numbers` do."""
    modelled = (numbers >= 1) & (numbers <= bridge.n_modes)
    if len(frequencies) < 2 or not modelled.any() or not (frequencies > 0).all():
        return False
    excess = np.log(frequencies[modelled] / healthy_modes(bridge)[0][numbers[modelled] - 1])
    offset = np.median(excess)
    is_near = abs(offset) < OFFSET and abs(excess - offset).max() < SCATTER
    return bool(is_near and frequencies[-1] > 1.01 * frequencies[0])


def could_be_frequencies(frequencies: Array, numbers: Indices, bridge: Bridge) -> bool:
    """Looser than a fit: it allows for modes that the model lacks or numbers otherwise."""
    if not len(frequencies) or not (frequencies > 0).all():
        return False
    healthy = np.log(healthy_modes(bridge)[0])
    top = healthy[-1] + 2 * np.log(max(numbers[0] / len(healthy), 1))  # as in a beam
    # Two modes may have changed places, but no more than neighbours do.
    swapped = len(frequencies) == 2 and 0.85 < frequencies[1] / frequencies[0] < 1
    rise = len(frequencies) == 1 or frequencies[-1] > frequencies[0] or swapped
    return bool(rise and healthy[0] - REACH < np.log(frequencies[0]) < top + REACH)


def repeat_one_mode(frequencies: Array, bridge: Bridge) -> bool:
    """Whether `frequencies` (n,) are too alike to be the bridge's first n modes."""
    steps = abs(np.diff(np.log(frequencies[frequencies > 0])))
    gaps = np.diff(np.log(healthy_modes(bridge)[0][: len(frequencies)]))
    return bool(len(steps) and np.median(steps) < (0.2 * np.median(gaps) if len(gaps) else 0.03))


def look_like(quantity: Quantity, values: Array, healthy: Array) -> Mask:
    """Which rows of `values` (n, modes) fit `healthy` (modes,) as `quantity`, and not as Hz.

    Mode numbers may be wrong, so each frequency is also compared with the nearest healthy one.
    """
    model = np.log(healthy)
    suspect = (abs(np.log(values) - model) > REACH).any(axis=1)
    if not suspect.any():
        return suspect
    as_hz, as_other = (np.log(pd.DataFrame(v[suspect])) for v in (values, quantity.to_hz(values)))
    hz_miss, miss = (reduce(np.minimum, (abs(v - m) for m in model)) for v in (as_hz, as_other))
    # Damage and model error move all modes by a like share, but wrong numbers do not.
    excess, are_several = as_other - model, miss.count(axis=1) > 1
    fits = (abs(excess.mean(axis=1)) < 0.45) & (excess.std(axis=1, ddof=0) < 0.2)
    fits |= are_several & (miss.max(axis=1) < 0.15)
    fits_as_hz = hz_miss.mean(axis=1) < np.minimum(0.1, miss.mean(axis=1) + 0.03)
    suspect[suspect] = fits & ~fits_as_hz & (are_several | (quantity is Quantity.RADIANS))
    return suspect


def look_like_magnitudes(shapes: Values, bridge: Bridge) -> Mask:
    """Which surveys' shapes (n, modes, sensors) are the model's without their signs."""
    unsigned = ~((shapes.real < 0) | (abs(shapes.imag) > 0)).any(axis=(1, 2))
    unsigned &= (shapes.real > 0).any(axis=2).sum(axis=1) > 1
    if unsigned.any():
        healthy, measured = healthy_modes(bridge)[1], shapes[unsigned].real[:, :, None]
        with np.errstate(all="ignore"):
            signed, bare = (mac(measured, m).max(axis=2) for m in (healthy, abs(healthy)))
        unsigned[unsigned] = ((bare > 0.95) & (1 - signed > 0.05 + 4 * (1 - bare))).any(axis=1)
    return np.asarray(unsigned)


def agreement(shapes: Values, healthy: Array) -> float:
    """The mean, over shapes (..., sensors), of each one's best MAC with a healthy shape."""
    shapes = shapes.reshape(-1, shapes.shape[-1])
    shapes = np.where(np.isinf(shapes), np.nan, shapes)[:1000]
    shapes = shapes[~np.isnan(shapes).all(axis=1)]
    with np.errstate(all="ignore"):
        return float(mac(shapes[:, None], healthy).max(axis=1).mean()) if len(shapes) else 0.0
