"""One survey beside the table of causes: its misses, and what each cause would do to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices, single
from copula_vae.inference.averaging.discrepancy import DISCREPANCY, directions
from copula_vae.physics.causes.table import Cells, Table, effects_of
from copula_vae.physics.observation.misses import Misses


@dataclass(frozen=True)
class Outliers:
    """Noise is a scale mixture: a reading, a frequency or a shape may be far rougher."""

    chance: float = 0.01  # of each of the three, somewhere in a survey
    # Of a wild frequency and a wild reading, over the noise's. A frequency that is much further out
    # is more likely to have changed.
    sds: tuple[tuple[float, float], ...] = ((5.0, 5.0), (10.0, 20.0))
    # The sds of a change in one log frequency that no cause explains: half as likely.
    shifts: tuple[float, ...] = (0.05, 0.25)


OUTLIERS = Outliers()
WILD = -1  # and down from it: in place of an unknown, for outliers
MOST_VALUES, WILDEST = 300, 16  # more values are projected on so many, with this many readings


class Survey:
    """Vectors are in sds of the noise, over the measured values or a `span` of them.

    Its *causes* are the `cells`, and after them the outliers, whose t has a mean of 0.
    """

    def __init__(
        self,
        table: Table,
        misses: Misses,
        case: int,
        errors: Array,
        cells: Cells | None = None,
        is_raw: bool = True,
        scatter: float = 1.0,
    ) -> None:
        """`errors` (count, modes, 1 + sensors) shift many misses together, and so join B.

        A survey that `is_raw` may hold outliers. `scatter` is a factor on the table's.
        """
        self.table, self.is_measured, self.is_raw = table, misses.is_measured[case], is_raw
        self.free = max(float(misses.degrees_of_freedom[case]), 1.0)
        self.cells = table.cells if cells is None else cells
        found, typical = self._compared(misses, case)
        effects, errors = effects_of(self.cells, found), errors[:, self.is_measured]
        slopes = (found[:1] - found[1 : 1 + len(table.steps)]) / table.steps[:, None]
        self.scatter_sd = scatter * table.scatter

        self._mode, place = np.nonzero(self.is_measured)
        readings, frequencies = np.flatnonzero(place), np.flatnonzero(place == 0)
        self.span: Array | None = None  # (measured values, values)
        self.left_out, self._across = 0.0, lambda rows: misses.across(case, rows)
        if len(place) > MOST_VALUES:
            readings = readings[abs(found[0, readings]).argsort()[-WILDEST:]]
            exact = np.vstack([found[0], self._alone(np.r_[frequencies, readings])])
            self.span = _span(exact, np.vstack([slopes * table.steps[:, None], errors, typical]))
            self.left_out = max(self.free - self.span.shape[1], 0)
        self._offset = table.usual[: len(slopes)] - table.about
        self.misses = self.inside(found[0] - self._offset @ slopes)
        self.slopes = self.inside(slopes)
        self.typical = typical.astype(float)  # over the measured values
        # The projection on what a survey can show, which is no shape's scale
        axes = np.eye(len(place)) if self.span is None else self.span.T
        self.across = self.inside(self._across(axes))
        block = (1 + self._mode) * (place > 0)  # 0 for a frequency, or else its shape's mode
        rows = directions(self.typical, self._alone(frequencies), found[0], block, self.free)
        rows = self.inside(rows)
        self.discrepancy = rows.T @ rows + DISCREPANCY.mix[1] / self.free * self.across  # C
        self.scatter = self.slopes * self.scatter_sd[:, None]  # one sd of each unknown's
        self.errors = self.inside(errors)
        shared = np.vstack([self.scatter, self.errors])
        self.covariance = np.eye(len(self.misses)) + shared.T @ shared  # I + B

        cells = self.cells
        value, *wild = self._outliers(frequencies, readings, misses.frequency_noise[case])
        effects = np.vstack([effects, single(self._alone(value))])
        self.effects = effects if self.span is None else effects @ single(self.span)
        own = cells.unknown, cells.log_odds, cells.sd
        self.unknown, self.log_odds, self.sd = map(np.hstack, zip(own, wild, strict=True))
        self.value = np.pad(value, (len(cells.row), 0))  # the measured one, of an outlier
        self.is_cell = np.arange(len(self.sd)) < len(cells.row)
        # The squared lengths that size the model's error. A sensor's fault adds none.
        squares = np.einsum("cv,cv->c", effects, effects)
        self.squares = squares * np.pad(table.roughness[cells.unknown], (0, len(value)))

    def modes(self, members: Indices, t: Array, moves: Array) -> Array:
        """Log Hz and shapes (modes, 1 + sensors) with these causes, and these small `moves`."""
        own, modes = self.is_cell[members], self._modes
        cells = self.cells.select(members[own])
        changes = np.tensordot(t[own] * cells.gain, modes[cells.row] - modes[cells.start], 1)
        slopes = modes[1 : 1 + len(moves)] - modes[0]
        moves = (moves + self._offset) / self.table.steps
        return np.asarray(modes[0] + changes + np.tensordot(moves, slopes, 1))

    def by_value(self, vector: Array) -> Array:
        """One of its vectors as (modes, 1 + sensors), with 0 for what was not measured."""
        found = np.zeros(self.is_measured.shape)
        found[self.is_measured] = vector if self.span is None else self.span @ vector
        return found

    def _compared(self, misses: Misses, case: int) -> tuple[Array, Array]:
        """The misses of the table's rows in use, and the typical effects. It renumbers `cells`."""
        table, is_used = self.table, np.arange(len(self.table.frequencies)) <= len(self.table.steps)
        for cells in (self.cells, table.typical):
            is_used[cells.row] = is_used[cells.start] = True
        place = is_used.cumsum() - 1
        self.cells, typical = (
            cells._replace(row=place[cells.row], start=place[cells.start])
            for cells in (self.cells, table.typical)
        )
        found, self._modes = misses(case, table.frequencies[is_used], table.shapes[is_used])
        return found, table.weighted(effects_of(typical, found))

    def inside(self, rows: Array) -> Array:
        """`rows` (..., measured values), projected on the `span` if there is one."""
        return np.asarray(rows if self.span is None else rows @ self.span, float)

    def _alone(self, values: Indices) -> Array:
        """What an error of one sd in each of these measured values does to the misses."""
        return self._across(np.arange(len(self._mode)) == values[:, None])

    def _outliers(self, frequencies: Indices, readings: Indices, noise: Array) -> tuple[Any, ...]:
        """For each possible outlier: its measured value, unknown, log odds and sd."""
        unexplained, noise = len(self.table.unknowns) - 1, noise[self._mode[frequencies]]
        # Each kind is shared among this many values. Only one frequency may be an outlier.
        counts = len(frequencies), len(self._mode) - len(frequencies)
        kinds: list[tuple[Any, ...]]
        kinds = [(frequencies, unexplained, 2 * counts[0], sd / noise) for sd in OUTLIERS.shifts]
        for of_frequency, of_reading in OUTLIERS.sds if self.is_raw else ():
            kinds.append((frequencies, WILD, counts[0], of_frequency))
            kinds.append((readings, ~readings - 1, counts[1], of_reading))
        found = (
            np.broadcast_arrays(own, unknown, np.log(OUTLIERS.chance / 2 / max(count, 1)), sd)
            for own, unknown, count, sd in kinds
        )
        return tuple(map(np.concatenate, zip(*found, strict=True)))


def _span(exact: Array, others: Array) -> Array:
    """Orthonormal columns that hold the rows `exact`, and the principal directions of `others`."""
    others = others / (np.linalg.norm(others, axis=1, keepdims=True) + 1e-30)
    sizes, mixes = np.linalg.eigh(others @ others.T)
    principal = mixes[:, sizes > 1e-6 * sizes[-1]][:, -MOST_VALUES // 2 :].T @ others
    return np.asarray(np.linalg.qr(np.vstack([exact, principal]).T)[0])
