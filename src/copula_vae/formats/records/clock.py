"""A record's column of times: its rate, its start, and the rows that it skips."""

import math
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.source import DATES, BadRecord, Channel, Remarks, Source
from copula_vae.formats.tables.dates import DAY, date_count

JITTER = 0.15  # of a step, rms: stamps that stray no further are of evenly spaced samples
NOTABLE_JITTER = 0.02
HOUR = 3600.0  # s
COUNTER_BITS = (16, 24, 31, 32)
RATE_CHANGE = 1e-3  # share by which the rate may differ from one piece to another
FEW_SKIPS = 0.02  # share of the steps
STATED_RATE = 0.02  # share by which a logger's true rate may miss the one that it states
CONTEXT = 1000  # times of the piece before, without which a short piece could not be judged
UNIX = 1e9  # from which whole numbers are dates, and do not count the rows
_LONGEST_STEP_IN_DAYS = 1e-5  # in seconds, this would be a rate above 100 kHz
_SUMMER = "Its clock jumps by an hour, as when summer time {}"
_REMEDY = "Export it at an even rate or, if only the stamps are wrong, remove them and pass --rate."


class _Grid(NamedTuple):
    step: float  # s
    strides: Array  # how many steps each time lies after the one before
    jitter: float  # share of a step, rms, beyond what rounding explains
    doubt: float  # share of the step that rounding and jitter leave open


def time_column(columns: list[Channel], first: Array) -> int | None:
    """The first that is headed as times, or else that rises."""
    headed = (i for i, column in enumerate(columns) if headings.time_unit(column.name, column.unit))
    rising = (
        i
        for i, column in enumerate(columns)
        if headings.is_signal(column) and rises(first[:, i])
        if (first[:, i] % 1 > 0).any() or first[0, i] > UNIX
    )
    return next((i for i in chain(headed, rising) if np.isfinite(first[:, i]).any()), None)


def rises(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return len(values) > 2 and values[-1] > values[0] and bool((np.diff(values) >= 0).all())


def on_even_steps(source: Source, column: int, longest: float) -> Remarks:
    """Fill the source's pieces where its times skip, and give its remarks as those times have them.

    `longest` is the seconds to which a pause is shortened.
    """
    time, stated = source.channels[column], source.remarks
    times = _timed(source.first_piece(), column)[:, column] * time.scale + time.offset
    if len(times) < 2 or times[-1] == times[0]:
        raise BadRecord(f"its times do not advance, or it is too short to tell. {_REMEDY}")
    seconds = headings.time_unit(time.name, time.unit) or 1.0
    clock = _Clock(times, seconds, source.notes)
    if stated.rate and abs(stated.rate / clock.rate - 1) > STATED_RATE:
        ratio = 10.0 ** round(math.log10(stated.rate / clock.rate))
        if ratio in (1e3, 1e6, 1e9) and abs(stated.rate / clock.rate / ratio - 1) < STATED_RATE:
            clock = _Clock(times, seconds / ratio, [])
        else:
            source.notes.append(
                f"It states a rate of {stated.rate:.5g} Hz, but its times give {clock.rate:.5g} "
                "Hz, which is used."
            )
    pieces = (_timed(piece, column) for piece in source.pieces)
    source.pieces = (
        clock.fill(piece[:, column] * time.scale + time.offset, piece, longest)
        for piece in filter(len, pieces)
    )
    if math.isnan(clock.start):
        return replace(stated, rate=clock.rate, delay=stated.delay + times[0] * clock.unit)
    is_unix = time.quantity != DATES and clock.unit != DAY
    zone = 0.0 if is_unix else stated.zone if time.quantity == DATES else math.nan
    return replace(stated, rate=clock.rate, start=clock.start, zone=zone, delay=0.0)


def _timed(rows: Array, column: int) -> Array:
    """Without those that have no time, or the few that were sent twice."""
    again = np.flatnonzero(np.diff(rows[:, column]) == 0)
    kept = np.isfinite(rows[:, column])
    if len(again) < FEW_SKIPS * len(rows):  # many with one time have rounded stamps instead
        kept[again[(rows[again] == rows[again + 1]).sum(1) > 1]] = False  # alike in a reading too
    return rows if kept.all() else rows[kept]


class _Clock:
    """Is set by the first piece's times, and holds later pieces to the same rate."""

    def __init__(self, times: Array, unit: float, notes: list[str]) -> None:
        """`unit` is the seconds in one unit of `times`, unless they are plainly dates."""
        self._origin, self._notes = times[0], notes
        self.unit, self.start = _date_count(times, unit) or (unit, np.nan)  # s since 1970
        self._before = np.empty(0)
        grid = _grid(self._seconds(times)[0])
        self.rate = 1 / grid.step
        if grid.jitter > NOTABLE_JITTER:
            notes.append("Its clock is a little uneven. The samples were taken as evenly spaced.")

    def _seconds(self, times: Array) -> tuple[Array, float]:
        """From the start, after those of the piece before; and how far the clock was set back."""
        seconds = np.append(self._before, (times - self._origin) * self.unit)
        steps = np.diff(seconds)
        jumps = {2**bits * self.unit: "Its counter wraps round" for bits in COUNTER_BITS}
        jumps |= {DAY: "Its clock starts a new day", HOUR: _SUMMER.format("ends")}
        jumps |= {-HOUR: _SUMMER.format("begins")}
        usual, set_back = np.median(steps[steps >= 0]) if (steps >= 0).any() else 0.0, 0.0
        for at in np.flatnonzero((steps < 0) | (steps > HOUR / 2)):
            for jump, cause in jumps.items():
                if 0 <= steps[at] + jump <= max(3 * usual, min(1, abs(jump) / 100)):
                    seconds[at + 1 :] += jump
                    set_back += jump
                    if (note := f"{cause}, and it was read on.") not in self._notes:
                        self._notes.append(note)
                    break
        return seconds, set_back

    def fill(self, times: Array, rows: Array, longest: float) -> Array:
        """The rows on an even grid, with NaN where the clock skipped."""
        seconds, set_back = self._seconds(times)
        self._origin -= set_back / self.unit
        self._before = seconds[-CONTEXT:]
        step, strides, _, doubt = _grid(seconds)
        if abs(step * self.rate - 1) > RATE_CHANGE + doubt:
            raise BadRecord(
                f"its clock is uneven: the rate goes from {self.rate:.5g} Hz to {1 / step:.5g} Hz "
                f"after {seconds[0]:.0f} s. Split it there."
            )
        strides = np.append(1, strides)[-len(rows) :]
        if (strides == 1).all():
            return rows
        places = np.minimum(strides, round(longest * self.rate) + 1).cumsum().astype(int) - 1
        filled = np.full((places[-1] + 1, rows.shape[1]), np.nan)
        filled[places] = rows
        return filled


def _date_count(times: Array, unit: float) -> tuple[float, float] | None:
    """If the times count from a known epoch: the seconds in a unit, and the first one's date."""
    count = date_count(times[0])
    is_too_slow = count and count[0] == DAY and np.median(np.diff(times)) > _LONGEST_STEP_IN_DAYS
    # A counter of micro- or milliseconds passes through the values that Unix's seconds have.
    is_counter = count and unit < count[0] <= 1
    return None if is_too_slow or is_counter else count


def _grid(seconds: Array) -> _Grid:
    """The even steps that fit these times."""
    steps = np.diff(seconds)
    if (steps < 0).any():
        at = seconds[(steps < 0).argmax()]
        raise BadRecord(f"its clock is uneven: it goes back after {at:.6g} s. {_REMEDY}")
    if not steps.any():
        return _Grid(0.0, np.ones(len(steps)), 0.0, np.inf)
    # Steps of two sizes come of rounded stamps, or else of many lost rows.
    longer, shorter = np.quantile(steps[steps > 0], (0.9, 0.4), method="lower")
    grid = _fitted(seconds, steps, longer)
    if longer > 1.5 * shorter and (grid.jitter > JITTER or (grid.strides > 1).mean() > FEW_SKIPS):
        other = _fitted(seconds, steps, shorter)
        is_scattered = (np.diff(other.strides) != 0).mean() > FEW_SKIPS  # and no change of rate
        grid = other if is_scattered and other.jitter < min(grid.jitter, JITTER / 2) else grid
    if grid.jitter > JITTER:
        low, high = 1e3 * np.quantile(steps, (0.01, 0.99))
        raise BadRecord(
            f"its clock is uneven, with steps from {low:.3g} to {high:.3g} ms. {_REMEDY}"
        )
    return grid


def _fitted(seconds: Array, steps: Array, usual: float) -> _Grid:
    plain = steps < 1.5 * usual
    step = steps[plain].mean()
    strides = np.where(plain, 1, np.round(steps / step))
    # Each run between skips is fitted from its own middle, as a pause need not be whole steps.
    runs, counts = np.append(0, (~plain).cumsum()), np.arange(len(seconds), dtype=float)
    counts, times = (
        v - (np.bincount(runs, v) / np.bincount(runs))[runs] for v in (counts, seconds)
    )
    step = float(counts @ times / (counts @ counts))
    jitter = (float(np.std(times - step * counts)) - _rounding(steps[plain]) / 2) / step
    return _Grid(step, strides, jitter, 4 * float(np.ptp(steps[plain])) / (step * len(steps)))


def _rounding(steps: Array) -> float:
    """The last digit of the stamps, if their rounding shows: the steps then take two values."""
    low, spread = steps.min(), np.ptp(steps)
    between = (steps > low + 0.1 * spread) & (steps < low + 0.9 * spread)
    return 0.0 if between.any() else float(spread)
