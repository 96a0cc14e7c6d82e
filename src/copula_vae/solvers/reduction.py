"""A small system that stands for a large one, with its error measured on fresh states."""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.solvers.dense import DenseSolver
from copula_vae.solvers.family import Family
from copula_vae.solvers.snapshots import STATES_PER_ROUND, Snapshots, Solved
from copula_vae.solvers.solver import Task, compact
from copula_vae.structures.system import System, Terms

SHARE_OF_NOISE = 0.2  # the most error that is allowed
MARGIN = 0.5  # of that, on the states that a basis is made from, so that fresh ones may pass
MAX_VECTORS, MAX_ROUNDS = 400, 8
GROWTH, STRIDE = 1.06, 4  # of the basis, whose size is a multiple of the kernel's panel
CLOSE = 0.04  # modes within this share in frequency are compared by the space that they span
FAINT = 0.1  # a mode's largest reading counts as at least this share of any other mode's
UNCHANGED_WEIGHT = 1e3  # keeps the unchanged state's modes exact
NEXT_MODE_WEIGHT = 0.3  # of the mode above the last, which may cross it
KEPT_SNAPSHOTS, KEPT_REDUCTIONS = 2, 16  # in the caches

T = TypeVar("T")
_snapshots: dict[Hashable, Snapshots] = {}
_reductions: dict[Hashable, "Reduction"] = {}


class Noise(NamedTuple):
    """What the error is held against."""

    frequency: tuple[float, ...]  # (modes,): share of the frequency
    shape: tuple[float, ...]  # (modes,): share of the largest reading in a group of sensors
    sensor_groups: tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Reduction:
    """A system projected on a few vectors, and its largest errors on fresh states."""

    system: System  # in the family's parts, which are at 1 when unchanged
    family: Family
    dofs: int  # that the large system has
    frequency_error: float  # share of the frequency
    shape_error: float  # share of the largest reading
    share_of_noise: float  # of whichever error is worst beside its own mode's noise

    @property
    def is_accurate(self) -> bool:
        return self.share_of_noise <= SHARE_OF_NOISE

    @property
    def note(self) -> str:
        """What a user is told of it."""
        found = (
            f"Modes come from a reduced model of {self.system.size} vectors for {self.dofs:,} "
            f"degrees of freedom. On {STATES_PER_ROUND} fresh states its largest error was "
            f"{100 * self.frequency_error:.2g}% in frequency and {100 * self.shape_error:.2g}% in "
            f"shape, which is at most {self.share_of_noise:.2g} times the stated noise."
        )
        return found + (not self.is_accurate) * (
            " That misses the target of a fifth of the noise, so results may be too sure. Use "
            "fewer zones or modes, or state a larger noise."
        )

    def varying(self, names: Sequence[str], reference: Array) -> System:
        """As `System.varying` would give it of the large system."""
        factors = self.family.factors
        own = factors.reference[[factors.parts.index(name) for name in names]]
        return self.system.varying(names, reference / own)


def reduce(system: System, family: Family, noise: Noise) -> Reduction:
    """The reduction for these sensors and modes. Exact solves are shared by the whole family."""
    held = sorted(system.rigid.items()), system.idle, system.parts
    matrices = _digest(*system.stiffness, *system.mass, system.free), repr(held), family

    def grow() -> Reduction:
        snapshots = _recall(_snapshots, matrices, lambda: Snapshots(system, family), KEPT_SNAPSHOTS)
        return _grow(snapshots, system.readout[:, snapshots.system.free], noise)

    return _recall(_reductions, (matrices, _digest(*compact(system)), noise), grow, KEPT_REDUCTIONS)


def _grow(snapshots: Snapshots, readout: Array, noise: Noise) -> Reduction:
    """Tries a basis on a fresh round of states. If it fails, they join those that it is made of."""
    size = len(noise.frequency)
    for last in range(1, MAX_ROUNDS + 1):
        solved, directions = snapshots.up_to(last + 1)
        seen = solved.select(slice(-STATES_PER_ROUND))
        basis = _Basis(snapshots, directions, seen, readout, noise)
        size = basis.least_size(seen, size)
        errors = basis.errors(size, solved.select(slice(-STATES_PER_ROUND, None)))
        share = float((errors / basis.noise).max())
        if share <= SHARE_OF_NOISE or size >= MAX_VECTORS:
            break
    frequency, shape = errors.max((0, 2)).tolist()
    dofs = snapshots.pencil.size
    return Reduction(basis.system(size), snapshots.family, dofs, frequency, shape, share)


class _Basis:
    """The principal directions of exact modes in the energy norm, the most needed first."""

    def __init__(
        self, snapshots: Snapshots, directions: Array, seen: Solved, readout: Array, noise: Noise
    ) -> None:
        self.snapshots, self.directions, self.groups = snapshots, directions, noise.sensor_groups
        self.noise = np.array([noise.frequency, noise.shape])
        self.readout = readout @ directions
        unchanged = np.ones(len(snapshots.system.parts))
        self.mass = directions.T @ (snapshots.pencil.mass(unchanged) @ directions)

        weights = np.append(np.ones(len(noise.frequency)), NEXT_MODE_WEIGHT)[: snapshots.n_modes]
        kept = slice(len(weights))
        shapes = seen.coordinates[:, kept] * (weights / np.sqrt(seen.values[:, kept]))[..., None]
        shapes[0] *= UNCHANGED_WEIGHT
        _, sizes, principal = np.linalg.svd(np.vstack(shapes), full_matrices=False)
        self.vectors = principal[sizes > 1e-12 * sizes[0]][:MAX_VECTORS].T
        self._parts: list[Array] = []

    def least_size(self, seen: Solved, smallest: int) -> int:
        """The fewest vectors, from `smallest` up, that solve these states well enough."""
        failing = seen
        for size in _sizes(smallest, self.vectors.shape[1]):
            # Those that failed last time are few, and the likeliest to fail again.
            for states in (failing, seen):
                shares = (self.errors(size, states) / self.noise).max((1, 2))
                if (is_off := shares > MARGIN * SHARE_OF_NOISE).any():
                    failing = states.select(np.argsort(-shares)[: min(is_off.sum(), 8)])
                    break
            else:
                break
        return size

    def errors(self, size: int, exact: Solved) -> Array:
        """Each state's errors in frequency and in shape, (states, 2, modes)."""
        n_modes = self.noise.shape[1]
        task = Task(self._project(np.eye(size), np.eye(size)), n_modes, signed_by=())
        frequencies, shapes = (
            part.numpy() for part in DenseSolver(task)(torch.from_numpy(exact.factors))
        )
        true = np.sqrt(exact.values) / (2 * math.pi)
        is_close = abs(true[:, None] / true[:, :n_modes, None] - 1) < CLOSE
        shapes = shapes @ self.vectors[:, :size].T
        missed = (shapes - self._nearest(shapes, exact.coordinates, is_close)) @ self.readout.T
        readings = exact.coordinates[:, :n_modes] @ self.readout.T
        by_group = [_share(missed[..., group], readings[..., group]) for group in self.groups]
        return np.stack([abs(frequencies / true[:, :n_modes] - 1), np.max(by_group, 0)], 1)

    def system(self, size: int) -> System:
        """The system on `size` vectors, turned to its own unchanged modes, the highest first."""
        vectors = self.vectors[:, :size]
        turn = np.linalg.eigh(vectors.T @ self.mass @ vectors)[1]
        return self._project(turn, self.readout @ vectors @ turn)

    def _nearest(self, shapes: Array, exact: Array, is_close: np.ndarray) -> Array:
        """Each shape's projection on the exact modes that are close to it."""
        momenta = exact @ self.mass
        pairs = is_close[..., None] & is_close[..., None, :]
        gram = np.where(pairs, (momenta @ exact.mT)[:, None], np.eye(exact.shape[1]))
        overlap = shapes @ momenta.mT * is_close
        return np.linalg.solve(gram, overlap[..., None])[..., 0] @ exact

    def _project(self, turn: Array, readout: Array) -> System:
        size, pencil = len(turn), self.snapshots.pencil
        if not self._parts or self._parts[0].shape[1] < size:
            whole = self.directions @ self.vectors[:, : max(2 * size, 64)]
            self._parts = [each.project(whole, whole) for each in (pencil.stiffness, pencil.mass)]
        stiffness, mass = (_terms(turn.T @ each[:, :size, :size] @ turn) for each in self._parts)
        return System(self.snapshots.system.parts, stiffness, mass, readout, np.ones(size, bool))


def _sizes(smallest: int, largest: int) -> Iterator[int]:
    size = STRIDE * math.ceil(smallest / STRIDE)
    while size < largest:
        yield size
        size = STRIDE * math.ceil(GROWTH * size / STRIDE)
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


def _digest(*arrays: Any) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def _recall(cache: dict[Hashable, T], key: Hashable, make: Callable[[], T], most: int) -> T:
    """`cache[key]`, made if need be. Only the `most` latest used are kept."""
    value = cache[key] = cache.pop(key) if key in cache else make()
    for oldest in list(cache)[:-most]:
        del cache[oldest]
    return value
