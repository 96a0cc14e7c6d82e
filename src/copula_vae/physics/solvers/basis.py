"""A reduced basis of any size, and its errors against the snapshots."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.physics.solvers.domain import SPARE_MODES, ParameterDomain
from copula_vae.physics.solvers.kernel.layouts import PANEL
from copula_vae.physics.solvers.lanczos import MAX_DOFS as MAX_VECTORS
from copula_vae.physics.solvers.pencil import ritz_pairs
from copula_vae.physics.solvers.snapshots import Solved, Space

GROWTH = 1.06  # from one size that is tried to the next
HARDEST = 4  # states, of those that failed at one size, which are tried first at the next
CLOSE = 0.04  # modes within this share in frequency are compared by the space that they span
FAINT = 0.1  # a mode's largest reading counts as at least this share of any other mode's
UNCHANGED_WEIGHT = 1e3  # keeps the unchanged state's modes exact
INDEPENDENT = 1e-12  # the least singular value of a direction, as a share of the largest

Groups = tuple[tuple[int, ...], ...]  # of sensors, each with its own scale


class Basis:
    """The principal directions of the `seen` modes in the energy norm, the most needed first.

    This is proper orthogonal decomposition (Sirovich, 1987). Shapes are coordinates along the
    space's directions, and `readout` is (sensors, dofs).
    """

    def __init__(
        self, seen: Solved, space: Space, domain: ParameterDomain, readout: Any, groups: Groups
    ) -> None:
        self.seen, self.space, self.domain, self.groups = seen, space, domain, groups
        self.n_modes = min(domain.n_modes + SPARE_MODES, seen.values.shape[1])
        self.readout, self.mass = readout @ space.directions, space.mass.sum(0)
        self.vectors = _principal(seen, domain.importance(seen.values))
        self._parts = [np.empty((0, 0, 0))]  # of K and of M, on the first vectors

    def least_size(self, smallest: int, limits: Array) -> int:
        """The fewest vectors, from `smallest` up, that keep errors within `limits` (2, modes)."""
        every, whole = np.arange(len(self.seen.values)), self.vectors.shape[1]

        def shares(size: int, rows: Indices) -> Array:
            states = self.seen.select(rows)
            return self.shares(self.errors(size, states), states, limits)

        # What even all the vectors miss is a snapshot's own error, which no size would mend.
        hardest, floors = every, np.full(len(every), np.nan)
        for size in _sizes(smallest, whole):
            for rows in (hardest, every):
                excess = shares(size, rows) - np.nan_to_num(floors[rows])
                if excess.max() > 1:
                    hardest = rows[np.argsort(-excess)[:HARDEST]]
                    if len(new := hardest[np.isnan(floors[hardest])]):
                        floors[new] = shares(whole, new)
                    break
            else:
                break
        return size

    def shares(self, errors: Array, states: Solved, levels: Array) -> Array:
        """Each state's worst error as a share of `levels` (2, modes), (states,)."""
        importance = self.domain.importance(states.values)[:, None, : errors.shape[-1]]
        return np.asarray((importance * errors / levels).max((1, 2)))

    def errors(self, size: int, exact: Solved) -> Array:
        """Each state's errors in frequency and in shape, (states, 2, modes)."""
        n_modes = self.n_modes
        stiffness, mass = self._projected(size)
        values, shapes = ritz_pairs(stiffness, mass, exact.factors, n_modes)
        shapes = shapes @ self.vectors[:, :size].T
        frequencies, true = np.sqrt(values), np.sqrt(exact.values)
        is_close = abs(true[:, None] / true[:, :n_modes, None] - 1) < CLOSE
        missed = (shapes - self._nearest(shapes, exact.coordinates, is_close)) @ self.readout.T
        readings = exact.coordinates[:, :n_modes] @ self.readout.T
        by_group = [_share(missed[..., group], readings[..., group]) for group in self.groups]
        in_shape = np.max([np.zeros_like(frequencies), *by_group], 0)
        return np.stack([abs(frequencies / true[:, :n_modes] - 1), in_shape], 1)

    def matrices(self, size: int) -> dict[str, Array]:
        """The parts of K and of M (parts + 1, size, size), and the readout (sensors, size).

        The vectors are turned to their own unchanged modes, the highest first. The unchanged M
        is then diagonal, and K - σM has its small pivots last.
        """
        vectors = self.vectors[:, :size]
        turn = np.linalg.eigh(vectors.T @ self.mass @ vectors)[1]
        stiffness, mass = (_congruent(parts, turn) for parts in self._projected(size))
        return {"stiffness": stiffness, "mass": mass, "readout": self.readout @ vectors @ turn}

    def _nearest(self, shapes: Array, exact: Array, is_close: Mask) -> Array:
        """Each shape's projection on the exact modes that are close to it."""
        momenta = exact @ self.mass
        pairs = is_close[..., None] & is_close[..., None, :]
        gram = np.where(pairs, (momenta @ exact.mT)[:, None], np.eye(exact.shape[1]))
        overlap = shapes @ momenta.mT * is_close
        return np.linalg.solve(gram, overlap[..., None])[..., 0] @ exact

    def _projected(self, size: int) -> list[Array]:
        """The parts of K and of M on the first vectors, each (parts + 1, size, size)."""
        if self._parts[0].shape[1] < size:  # project on more, for the sizes that come next
            vectors = self.vectors[:, : 2 * size + 48]
            self._parts = [_congruent(parts, vectors) for parts in self.space[1:]]
        return [np.ascontiguousarray(each[:, :size, :size]) for each in self._parts]


def _principal(seen: Solved, importance: Array) -> Array:
    """Orthonormal vectors (directions, count), for modes whose energies are their importance."""
    shapes = seen.coordinates * np.sqrt(importance / seen.values)[..., None]
    shapes[0] *= UNCHANGED_WEIGHT
    _, sizes, vectors = np.linalg.svd(np.concatenate(shapes), full_matrices=False)
    return vectors[sizes > INDEPENDENT * sizes[0]][:MAX_VECTORS].T


def _sizes(smallest: int, largest: int) -> Iterator[int]:
    """Whole panels of the kernel, and at last `largest`."""
    size = PANEL * math.ceil(smallest / PANEL)
    while size < largest:
        yield size
        size = PANEL * math.ceil(GROWTH * size / PANEL)
    yield largest


def _share(missed: Array, readings: Array) -> Array:
    """The largest of `missed` (states, modes, sensors) as a share of its mode's largest reading."""
    peaks = abs(readings).max(-1)
    floor = FAINT * peaks.max(-1, keepdims=True) + np.finfo(float).tiny
    return abs(missed).max(-1) / np.maximum(peaks, floor)


def _congruent(parts: Array, vectors: Array) -> Array:
    """Vᵀ A V for each of `parts` (count, a, a), with V (a, b). Few parts are in both K and M."""
    projected = np.zeros((len(parts), vectors.shape[1], vectors.shape[1]))
    for part in np.flatnonzero(parts.any((1, 2))):
        product = vectors.T @ parts[part] @ vectors
        projected[part] = (product + product.T) / 2
    return projected
