"""Exact modes at a domain's states, kept as coordinates in the space that they span."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.solvers.domain import SPARE_MODES, ParameterDomain
from copula_vae.solvers.sparse import Pencil
from copula_vae.structures.system import System

STATES_PER_ROUND = 32
STATES_PER_STEP = 8  # whose whole modes are in memory at once
NEGLIGIBLE = 1e-8  # a direction with less than this share of a mode's energy is dropped
REPEATED = 1e-6  # eigenvalues within this share of each other
THREADED_DOFS = 2000  # a smaller solve is mostly Python, which threads cannot share
MOST_THREADS = 4  # each holds a factorisation


class Solved(NamedTuple):
    """States and their exact modes."""

    factors: Array  # (states, parts)
    values: Array  # (states, modes): ω²
    coordinates: Array  # (states, modes, directions): mass-normalised shapes

    def select(self, kept: slice | np.ndarray) -> "Solved":
        return Solved(*(array[kept] for array in self))


class Snapshots:
    """A domain's states, solved in rounds as they are asked for.

    Round 0 is the unchanged state and then each unknown at its extreme. Later ones are random.
    """

    def __init__(self, system: System, domain: ParameterDomain) -> None:
        self.system = system.varying(domain.factors.parts, domain.factors.reference)
        self.domain, self.pencil = domain, Pencil(self.system)
        # One more than any variant has, to see what its last mode is close to.
        self.n_modes = min(domain.n_modes + SPARE_MODES + 1, system.n_modes)
        self._energy = self.pencil.stiffness(np.ones(len(self.system.parts)))
        self._directions = np.empty((self.pencil.size, 0))  # orthonormal in the unchanged K
        self._rounds: list[list[Solved]] = []
        self._repeats = True

    def up_to(self, last: int) -> tuple[Solved, Array]:
        """The states of rounds 0 to `last`, and their modes' directions (dofs, directions)."""
        while len(self._rounds) <= last:
            factors = self._factors(len(self._rounds))
            first = STATES_PER_STEP if self._rounds else 1  # the unchanged state goes alone
            pieces = np.split(factors, range(first, len(factors), STATES_PER_STEP))
            self._rounds.append([self._solve(piece) for piece in pieces])
        steps = [step for round_ in self._rounds[: last + 1] for step in round_]
        width = steps[-1].coordinates.shape[-1]
        padded = (step._replace(coordinates=_widened(step.coordinates, width)) for step in steps)
        return Solved(*map(np.concatenate, zip(*padded, strict=True))), self._directions[:, :width]

    def _factors(self, round_: int) -> Array:
        if round_:
            return self.domain.typical(STATES_PER_ROUND, seed=round_)
        return np.vstack([np.ones(len(self.system.parts)), self.domain.extremes()])

    def _solve(self, factors: Array) -> Solved:
        modes = self._exact(factors)
        values, shapes = (np.concatenate(part, -1) for part in zip(*modes, strict=True))
        if not self._directions.size:  # no state is more symmetric than the unchanged one
            self._repeats = bool((np.diff(values) < REPEATED * values[1:]).any())
        self._extend(shapes / np.sqrt(values))
        coordinates = (self._energy @ shapes).T @ self._directions
        shape = len(factors), self.n_modes
        return Solved(factors, values.reshape(shape), coordinates.reshape(*shape, -1))

    def _exact(self, factors: Array) -> list[tuple[Array, Array]]:
        solve = partial(self.pencil.lowest_modes, count=self.n_modes, repeats=self._repeats)
        threads = min(torch.get_num_threads(), MOST_THREADS)
        if threads == 1 or self.pencil.size < THREADED_DOFS:
            return list(map(solve, factors))
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
            return list(pool.map(solve, factors))

    def _extend(self, shapes: Array) -> None:
        """Adds the directions that these shapes (dofs, count), each of unit energy, need."""
        # The second pass mends the rounding of the first, and drops what was only rounding.
        for least in (NEGLIGIBLE, 0.5):
            shapes = shapes - self._directions @ (self._directions.T @ (self._energy @ shapes))
            energies, mixes = np.linalg.eigh(shapes.T @ (self._energy @ shapes))
            kept = energies > least
            shapes = shapes @ (mixes[:, kept] / np.sqrt(energies[kept]))
        self._directions = np.hstack([self._directions, shapes])


def _widened(coordinates: Array, width: int) -> Array:
    return np.pad(coordinates, ((0, 0), (0, 0), (0, width - coordinates.shape[-1])))
