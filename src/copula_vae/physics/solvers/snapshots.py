"""The modes at a domain's states, from one factorisation.

The states share one search space, which grows by their preconditioned residuals: the generalised
Davidson method (Morgan and Scott, 1986). Only a few random combinations of the residuals are
solved for, as in a randomised range finder (Halko, Martinsson and Tropp, 2011).
"""

from typing import NamedTuple

import numpy as np

from copula_vae import cache, progress
from copula_vae.arrays import Array
from copula_vae.physics.solvers.domain import SPARE_MODES, ParameterDomain
from copula_vae.physics.solvers.pencil import Pencil, Sparse, ritz_pairs, skips_a_mode
from copula_vae.physics.structures.symmetric import lu_factors
from copula_vae.physics.structures.system import System

STATES_PER_ROUND = 32
# The space starts with this many times the wanted modes. A mode that a loss brings down from
# among them is then found even where symmetry keeps it out of every residual.
START, START_ITERATIONS = 4, 4
# Entries in the factors, up to which each state can afford a Sturm count of its own. It finds such
# a mode from any height, as when one slender member of a frame is weakened.
COUNTED = 500_000
GAP = 0.01  # the share under the last mode at which they are counted, clear of the tolerance
SKETCH, KEPT = 32, 24  # combinations of residuals in an iteration, and directions added from them
TRIAL = 8  # of those combinations, which are enough to measure the error by
MAX_DIRECTIONS = 1200  # three times the largest basis
NEGLIGIBLE = 1e-3  # of the squared tolerance: a direction with less energy is dropped
CONTRAST = 50.0  # a part that can lose more, as a rigid support can, is factorised softer
SHOWN_DOFS = 2000  # a smaller system is too quick for a progress bar


class Solved(NamedTuple):
    """States and their modes."""

    factors: Array  # (states, parts)
    values: Array  # (states, modes): ω²
    coordinates: Array  # (states, modes, directions): mass-normalised shapes

    def select(self, kept: slice | np.ndarray) -> "Solved":
        return Solved(*(array[kept] for array in self))

    def widened(self, width: int) -> "Solved":
        """The same, in a space that has since grown to `width` directions."""
        more = (0, 0), (0, 0), (0, width - self.coordinates.shape[-1])
        return self._replace(coordinates=np.pad(self.coordinates, more))


class Space(NamedTuple):
    """A search space, and the parts of K and M projected on it."""

    directions: Array  # (dofs, directions): orthonormal in the unchanged K
    stiffness: Array  # (parts + 1, directions, directions)
    mass: Array


class Snapshots:
    """A domain's states, solved in rounds as they are asked for, and kept in the cache.

    Round 0 is the unchanged state and then each unknown at its extreme. Later ones are random.
    """

    def __init__(self, system: System, domain: ParameterDomain) -> None:
        self.system, self.domain = system, domain
        self.key = cache.key_of("snapshots", system.key, domain.key)
        self.space: Space | None = None
        self.batches: list[Solved] = []
        self._search: Davidson | None = None
        if stored := cache.load(self.key):
            self.space = Space(*(stored[name] for name in Space._fields))
            for i in range(stored["batches"]):
                self.batches.append(Solved(*(stored[f"{name} {i}"] for name in Solved._fields)))
        self._saved = len(self.batches)

    def up_to(self, last: int) -> tuple[Solved, Space]:
        """The states of rounds 0 to `last`, and the space as it was after them."""
        first = np.vstack([np.ones(len(self.domain.factors.parts)), self.domain.extremes()])
        wanted = np.split(first, range(STATES_PER_ROUND, len(first), STATES_PER_ROUND))
        wanted += [self.domain.typical(STATES_PER_ROUND, seed) for seed in range(1, last + 1)]
        if len(wanted) > len(self.batches):
            self._add(wanted[len(self.batches) :])
        assert self.space is not None
        batches = self.batches[: len(wanted)]
        width = batches[-1].coordinates.shape[-1]
        solved = zip(*(batch.widened(width) for batch in batches), strict=True)
        parts = (each[:, :width, :width] for each in self.space[1:])
        return Solved(*map(np.concatenate, solved)), Space(self.space[0][:, :width], *parts)

    def save(self) -> None:
        if self.space and len(self.batches) > self._saved:
            stored = self.space._asdict() | {"batches": len(self.batches)}
            for i, batch in enumerate(self.batches):
                stored |= {f"{name} {i}": array for name, array in batch._asdict().items()}
            cache.store(self.key, stored)
        self._saved = len(self.batches)

    def close(self) -> None:
        """Saves them, and frees the factorisation, which is large."""
        self._search = None
        self.save()

    def _add(self, batches: list[Array]) -> None:
        work = "Refining" if self.batches else "Building"
        title = f"{work} the reduced basis of {self.system.size:,} dofs"
        with progress.steps(title, len(batches), self.system.size > SHOWN_DOFS) as advance:
            search = self._search = self._search or Davidson(self.system, self.domain, self.space)
            for factors in batches:
                solved = search.solve(factors, np.random.default_rng(len(self.batches)))
                self.space, self.batches = search.space, [*self.batches, solved]
                advance()


class Davidson:
    """Grows a space until it solves a batch of states to the domain's tolerance."""

    def __init__(self, system: System, domain: ParameterDomain, space: Space | None) -> None:
        self.domain, n_parts = domain, len(domain.factors.parts)
        self.pencil = Pencil(system.varying(domain.factors.parts, domain.factors.reference))
        # One more than any variant has, to see what its last mode is close to.
        self.n_modes = min(domain.n_modes + SPARE_MODES + 1, system.n_modes)
        self.energy = self.pencil.stiffness(np.ones(n_parts)).T  # by rows, which multiplies quicker
        self.softened = np.minimum(CONTRAST * domain.extremes().min(0), 1)
        is_softened = self.softened.min() < 1
        stiffness = self.pencil.stiffness(self.softened) if is_softened else self.energy.T
        self.preconditioner = lu_factors(stiffness)
        none = np.empty((n_parts + 1, 0, 0))
        self.space = space or Space(np.empty((self.pencil.size, 0)), none, none)
        if space is None:
            count = min(START * self.n_modes, system.n_modes, self.pencil.size - 1)
            self._start(self.pencil.mass(np.ones(n_parts)).T, count)

    def solve(self, factors: Array, random: np.random.Generator) -> Solved:
        solved = self._iterate(factors, random)
        if self.preconditioner.nnz > COUNTED:
            return solved
        width = self.space.directions.shape[1]
        for row, values in zip(solved.factors, solved.values, strict=True):
            measured = values[: self.domain.n_modes + 1]
            matrices = self.pencil.stiffness(row), self.pencil.mass(row)
            if skips_a_mode(*matrices, measured, GAP) and self.pencil.stands(row):
                self._add_modes(*self.pencil.lowest_modes(row, self.n_modes))
        return solved if self.space.directions.shape[1] == width else self._iterate(factors, random)

    def _start(self, mass: Sparse, count: int) -> None:
        """Subspace iteration (Bathe, 1971). Unlike Lanczos's, it finds every copy of a mode."""
        shapes = np.random.default_rng(0).standard_normal((self.pencil.size, count))
        for _ in range(START_ITERATIONS):
            shapes = np.linalg.qr(self.preconditioner.solve(mass @ shapes))[0]
        energies = np.einsum("ij,ij->j", shapes, self.energy @ shapes)
        self._add_modes(energies, shapes)

    def _iterate(self, factors: Array, random: np.random.Generator) -> Solved:
        enough = self.domain.tolerance**2
        while True:
            directions, stiffness, mass = self.space
            factors = _short_of_buckling(stiffness, factors)
            solved = Solved(factors, *ritz_pairs(stiffness, mass, factors, self.n_modes))
            residuals = self._sketch(solved, random)
            first = self.preconditioner.solve(residuals[:, :TRIAL])
            error = np.vdot(residuals[:, :TRIAL], first) * SKETCH / TRIAL
            if error <= enough or directions.shape[1] >= MAX_DIRECTIONS:
                return solved
            corrections = np.hstack([first, self.preconditioner.solve(residuals[:, TRIAL:])])
            if not self._extend(corrections, KEPT):  # the residuals are rounding
                return solved

    def _sketch(self, solved: Solved, random: np.random.Generator) -> Array:
        """Random combinations (dofs, SKETCH) of the residuals Kφ - ω²Mφ.

        Their total energy under the preconditioner estimates the mean, over the modes, of a bound
        on the share of a mode's energy that is in error.
        """
        factors, values, coordinates = solved
        importance = self.domain.importance(values)
        coercivity = (factors / self.softened).min(1, keepdims=True).clip(max=1)
        scale = importance / np.sqrt(values * coercivity * SKETCH * (importance**2).sum())
        mixes = scale[..., None] * random.standard_normal((*values.shape, SKETCH))
        weights = np.pad(factors, ((0, 0), (0, 1)), constant_values=1).T
        elastic = np.tensordot(weights, coordinates.mT @ mixes, 1)
        inertial = np.tensordot(weights, coordinates.mT @ (values[..., None] * mixes), 1)
        forces = self.pencil.stiffness.combine(self.space.directions, elastic)
        return forces - self.pencil.mass.combine(self.space.directions, inertial)

    def _add_modes(self, values: Array, shapes: Array) -> None:
        self._extend(shapes / np.sqrt(values), len(values))

    def _extend(self, shapes: Array, most: int) -> int:
        """Adds up to `most` principal directions of shapes (dofs, count), and says how many."""
        old = self.space.directions
        # The second pass mends the rounding of the first, and drops what was only rounding.
        for least in (NEGLIGIBLE * self.domain.tolerance**2, 0.5):
            shapes = shapes - old @ (old.T @ (self.energy @ shapes))
            energies, mixes = np.linalg.eigh(shapes.T @ (self.energy @ shapes))
            kept = np.flatnonzero(energies > least)[::-1][:most]
            shapes = shapes @ (mixes[:, kept] / np.sqrt(energies[kept]))
        directions = np.hstack([old, shapes])
        columns = (matrix.project(directions, shapes) for matrix in self.pencil.matrices)
        self.space = Space(directions, *map(_bordered, self.space[1:], columns))
        return shapes.shape[1]


def _short_of_buckling(stiffness: Array, factors: Array) -> Array:
    """The states, with any near buckling under the unscaled rest moved toward the unchanged one."""
    factors = factors.copy()
    for row in factors if stiffness[-1].any() else ():
        # The unchanged K is the identity, so without compression the least would be row.min().
        while np.linalg.eigvalsh(np.tensordot([*row, 1], stiffness, 1))[0] < min(*row, 1) / 2:
            row **= 0.7
    return factors


def _bordered(matrices: Array, columns: Array) -> Array:
    """Symmetric matrices (count, a, a), enlarged by their next columns (count, a + b, b)."""
    return np.block([[matrices, columns[:, : matrices.shape[1]]], [columns.mT]])
