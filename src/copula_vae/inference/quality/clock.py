"""Which of a logger's times can be believed, and which surveys may be the latest."""

import numpy as np

from copula_vae.arrays import Array, Indices, Mask, Times

NO_TIME = np.datetime64("NaT", "s")
DAY = np.timedelta64(86_400, "s")  # also the slack on any time, which may be local, in any zone
YEAR = 365 * DAY
LEAP = 50  # usual intervals; no pause in a record is taken for a leap of its clock under this


def now() -> np.datetime64:
    """In UTC."""
    return np.datetime64("now", "s")


def dated(times: Times) -> Times:
    """The distinct times, in order."""
    return np.unique(times[~np.isnat(times)]).astype("datetime64[s]")


def clock_of(times: Times) -> tuple[Array, bool]:
    """Each survey's place (n,) in seconds, and True; or, with no times, its row, and False.

    A survey with no time among others goes before them all, where it can vouch for nothing.
    """
    known = dated(times)
    if len(known) < min(len(times), 2) or not len(times):
        return np.arange(len(times), dtype=float), False
    placed = np.where(np.isnat(times), known[0] - 1, times).astype("datetime64[s]")
    return placed.astype(np.int64).astype(float), True


def misdated(times: Times, baseline: Times) -> Mask:
    """The surveys (n,) that a clock gave after it was reset, or had leapt into the future."""
    known, healthy = dated(times), dated(baseline)
    is_wrong = times > now() + YEAR
    gaps = np.diff(known)
    if not len(gaps):
        return is_wrong
    usual = np.median(np.r_[gaps, np.diff(healthy)])
    for before in np.flatnonzero(gaps > LEAP * usual):
        last, following = known[before : before + 2]
        predates = len(healthy) and last < healthy[0] - YEAR
        if following > now() + DAY:
            is_wrong |= times >= following
        elif predates or following - last > 10 * YEAR:
            is_wrong |= times <= last
    return is_wrong


def arrival(times: Times) -> tuple[Indices | None, Mask]:
    """The rows from the oldest to the newest, if the table is in order either way.

    Also the rows (n,) that end such a table, after its clock was set back.
    """
    rows, is_set_back = np.flatnonzero(~np.isnat(times)), np.zeros(len(times), dtype=bool)
    steps, order = np.diff(times[rows]), np.arange(len(times))
    if (steps < 0).sum() > (steps > 0).sum():
        rows, steps, order = rows[::-1], -steps[::-1], order[::-1]
    breaks = np.flatnonzero(steps < -DAY)
    if len(breaks) > 1:
        return None, is_set_back
    if len(breaks) and (steps > 0).sum() > 2 and times[rows[-1]] < times[rows].max():
        is_set_back[rows[breaks[0] + 1 :]] = True
    return order, is_set_back


def successors(times: Times, order: Indices | None) -> Indices:
    """For each survey (n,) with no time, how many dated ones are known to have followed it.

    One that stands before all the dated ones may only have been sorted there, by its wrong date.
    """
    counts = np.zeros(len(times), dtype=np.intp)
    if order is not None:
        so_far = (~np.isnat(times[order])).cumsum()
        counts[order] = (so_far[-1] - so_far) * (so_far > 0)
    return counts
