"""A reduced basis of any size, and its errors against exact modes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array, Mask
from copula_vae.solvers.dense import ENTRIES_PER_CALL, lowest_modes
from copula_vae.solvers.lanczos import MAX_DOFS as MAX_VECTORS
from copula_vae.solvers.packed import PANEL
from copula_vae.solvers.snapshots import Snapshots, Solved
from copula_vae.structures.system import System, Terms

GROWTH = 1.06  # from one size that is tried to the next
HARDEST = 4  # states, of those that failed at one size, which are tried first at the next
CLOSE = 0.04  # modes within this share in frequency are compared by the space that they span
FAINT = 0.1  # a mode's largest reading counts as at least this share of any other mode's
UNCHANGED_WEIGHT = 1e3  # keeps the unchanged state's modes exact
NEXT_MODE_WEIGHT = 0.3  # of the mode above the last, which may cross it
INDEPENDENT = 1e-12  # the least singular value of a direction, as a share of the largest


class Noise(NamedTuple):
    """What the error is held against."""

    frequency: tuple[float, ...]  # (modes,): share of the frequency
    shape: tuple[float, ...]  # (modes,): share of the largest reading in a group of sensors
    sensor_groups: tuple[tuple[int, ...], ...]


class Basis:
    """The principal directions of the `seen` modes in the energy norm, the most needed first.

    Shapes are coordinates along the snapshots' `directions` (dofs, directions), and `readout` is
    (sensors, directions).
    """

    def __init__(
        self, snapshots: Snapshots, directions: Array, seen: Solved, readout: Array, noise: Noise
    ) -> None:
        self.pencil, self.names = snapshots.pencil, snapshots.system.parts
        self.directions, self.seen, self.readout = directions, seen, readout
        self.noise, self.groups = np.array([noise.frequency, noise.shape]), noise.sensor_groups
        self.mass = directions.T @ (self.pencil.mass(np.ones(len(self.names))) @ directions)
        self.vectors = _principal(seen, len(noise.frequency))
        self._parts = [np.empty((0, 0, 0))]  # of K and of M, on the first vectors

    def least_size(self, smallest: int, share: float) -> int:
        """The fewest vectors, from `smallest` up, that solve the seen states within `share`."""
        hardest = self.seen
        for size in _sizes(smallest, self.vectors.shape[1]):
            for states in (hardest, self.seen):
                shares = (self.errors(size, states) / self.noise).max((1, 2))
                if shares.max() > share:
                    hardest = states.select(np.argsort(-shares)[:HARDEST])
                    break
            else:
                break
        return size

    def errors(self, size: int, exact: Solved) -> Array:
        """Each state's errors in frequency and in shape, (states, 2, modes)."""
        n_modes = self.noise.shape[1]
        frequencies, shapes = self._solve(size, exact.factors)
        true = np.sqrt(exact.values) / (2 * math.pi)
        is_close = abs(true[:, None] / true[:, :n_modes, None] - 1) < CLOSE
        missed = (shapes - self._nearest(shapes, exact.coordinates, is_close)) @ self.readout.T
        readings = exact.coordinates[:, :n_modes] @ self.readout.T
        by_group = [_share(missed[..., group], readings[..., group]) for group in self.groups]
        in_shape = np.max([np.zeros_like(frequencies), *by_group], 0)
        return np.stack([abs(frequencies / true[:, :n_modes] - 1), in_shape], 1)

    def system(self, size: int) -> System:
        """The system on `size` vectors, turned to its own unchanged modes, the highest first.

        The unchanged M is then diagonal, and K - σM has its small pivots last.
        """
        vectors = self.vectors[:, :size]
        turn = np.linalg.eigh(vectors.T @ self.mass @ vectors)[1]
        stiffness, mass = (_terms(turn.T @ each @ turn) for each in self._projected(size))
        readout, free = self.readout @ vectors @ turn, np.ones(size, dtype=bool)
        return System(self.names, stiffness, mass, readout, free)

    def _nearest(self, shapes: Array, exact: Array, is_close: Mask) -> Array:
        """Each shape's projection on the exact modes that are close to it."""
        momenta = exact @ self.mass
        pairs = is_close[..., None] & is_close[..., None, :]
        gram = np.where(pairs, (momenta @ exact.mT)[:, None], np.eye(exact.shape[1]))
        overlap = shapes @ momenta.mT * is_close
        return np.linalg.solve(gram, overlap[..., None])[..., 0] @ exact

    def _solve(self, size: int, factors: Array) -> tuple[Array, Array]:
        """Frequencies (states, modes) and shapes (states, modes, directions) on `size` vectors."""
        stiffness, mass = (torch.from_numpy(each).contiguous() for each in self._projected(size))
        count = self.noise.shape[1]
        padded = torch.from_numpy(np.pad(factors, ((0, 0), (0, 1)), constant_values=1))
        modes = (
            lowest_modes(torch.tensordot(rows, stiffness, 1), torch.tensordot(rows, mass, 1), count)
            for rows in padded.split(max(1, ENTRIES_PER_CALL // size**2))
        )
        frequencies, shapes = (torch.cat(part).numpy() for part in zip(*modes, strict=True))
        return frequencies, shapes @ self.vectors[:, :size].T

    def _projected(self, size: int) -> list[Array]:
        """The parts of K and of M on the first vectors, each (parts + 1, size, size)."""
        if self._parts[0].shape[1] < size:  # project on more, for the sizes that come next
            whole = self.directions @ self.vectors[:, : 2 * size + 48]
            sums = self.pencil.stiffness, self.pencil.mass
            self._parts = [part_sum.project(whole, whole) for part_sum in sums]
        return [each[:, :size, :size] for each in self._parts]


def _principal(seen: Solved, n_modes: int) -> Array:
    """Orthonormal vectors (directions, count), for modes that each have unit energy."""
    weights = np.append(np.ones(n_modes), NEXT_MODE_WEIGHT)[: seen.values.shape[1]]
    kept = slice(len(weights))
    shapes = seen.coordinates[:, kept] * (weights / np.sqrt(seen.values[:, kept]))[..., None]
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


def _terms(parts: Array) -> Terms:
    """From dense matrices (parts + 1, size, size)."""
    part, row, column = np.nonzero(parts := (parts + parts.mT) / 2)
    return Terms(part, row, column, parts[part, row, column])
