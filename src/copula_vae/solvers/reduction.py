"""A small system that stands for a large one, with its error measured on fresh states."""

import hashlib
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from copula_vae.arrays import Array
from copula_vae.solvers.basis import MAX_VECTORS, Basis, Noise
from copula_vae.solvers.domain import SPARE_MODES, ParameterDomain
from copula_vae.solvers.snapshots import STATES_PER_ROUND, Snapshots
from copula_vae.solvers.solver import compact
from copula_vae.structures.system import System

SHARE_OF_NOISE = 0.2  # the most error that is allowed
MARGIN = 0.5  # of that, on the states that a basis is made from, so that fresh ones may pass
MAX_ROUNDS = 8
KEPT_SNAPSHOTS, KEPT_REDUCTIONS = 2, 16  # in the caches

T = TypeVar("T")
_snapshots: dict[Hashable, Snapshots] = {}
_reductions: dict[Hashable, "Reduction"] = {}
_building = threading.Lock()  # snapshots grow in place


@dataclass(frozen=True, eq=False)
class Reduction:
    """A system projected on a few vectors, and its largest errors on fresh states."""

    system: System  # in the domain's parts, which are at 1 when unchanged
    domain: ParameterDomain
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
        factors = self.domain.factors
        own = factors.reference[[factors.parts.index(name) for name in names]]
        return self.system.varying(names, reference / own)


def reduce(system: System, domain: ParameterDomain, noise: Noise) -> Reduction:
    """The reduction for these sensors. It holds the spare modes, with the noise of the last."""
    count = min(domain.n_modes + SPARE_MODES, system.n_modes)
    frequency, shape = ((levels + levels[-1:] * count)[:count] for levels in noise[:2])
    noise = Noise(frequency, shape, noise.sensor_groups)
    held = sorted(system.rigid.items()), system.idle, system.parts
    matrices = _digest(*system.stiffness, *system.mass, system.free), repr(held), domain

    def grow() -> Reduction:
        snapshots = _recall(_snapshots, matrices, lambda: Snapshots(system, domain), KEPT_SNAPSHOTS)
        return _grow(snapshots, system.readout[:, snapshots.system.free], noise)

    key = matrices, _digest(*compact(system)), noise
    with _building:
        return _recall(_reductions, key, grow, KEPT_REDUCTIONS)


def _grow(snapshots: Snapshots, readout: Any, noise: Noise) -> Reduction:
    """Tries a basis on a fresh round of states. If it fails, they join those that it is made of."""
    size = len(noise.frequency)
    for fresh in range(2, MAX_ROUNDS + 1):
        solved, directions = snapshots.up_to(fresh)
        seen = solved.select(slice(-STATES_PER_ROUND))
        basis = Basis(snapshots, directions, seen, readout @ directions, noise)
        size = basis.least_size(size, MARGIN * SHARE_OF_NOISE)
        errors = basis.errors(size, solved.select(slice(-STATES_PER_ROUND, None)))
        share = float((errors / basis.noise).max())
        if share <= SHARE_OF_NOISE or size >= MAX_VECTORS:
            break
    frequency, shape = errors.max((0, 2)).tolist()
    dofs = snapshots.pencil.size
    return Reduction(basis.system(size), snapshots.domain, dofs, frequency, shape, share)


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
