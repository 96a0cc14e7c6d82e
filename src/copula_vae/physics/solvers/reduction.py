"""A small system that stands for a large one, with its error measured on fresh states."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from copula_vae import cache
from copula_vae.arrays import Array
from copula_vae.physics.solvers.basis import MAX_VECTORS, Basis, Groups
from copula_vae.physics.solvers.domain import SPARE_MODES, ParameterDomain
from copula_vae.physics.solvers.snapshots import STATES_PER_ROUND, Snapshots
from copula_vae.physics.solvers.solver import compact
from copula_vae.physics.structures.sensors import NoiseLevels
from copula_vae.physics.structures.system import System, Terms

SHARE_OF_NOISE = 0.2  # the most error that is allowed
MARGIN = 0.5  # of that, on the states that a basis is made from, so that fresh ones may pass
FIRST_ROUNDS, MAX_ROUNDS = 2, 8  # of random states: one to build from and one to test, at first
FREQUENCY_ERROR = 6e-4  # the most whatever the noise, so that rare states too are within 0.1%
KEPT_SNAPSHOTS, KEPT_REDUCTIONS = 2, 16  # in memory

T = TypeVar("T")
_snapshots: dict[str, Snapshots] = {}
_reductions: dict[str, "Reduction"] = {}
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


def reduce(
    system: System, domain: ParameterDomain, noise: NoiseLevels, groups: Groups
) -> Reduction:
    """The reduction for these sensors. It holds the spare modes, with the noise of the last."""
    count = min(domain.n_modes + SPARE_MODES, system.n_modes)
    # A variant with more noise shares the domain's reduction.
    both = [(each.frequency, each.shape) for each in (noise, domain.noise)]
    levels = np.min([[(sd + sd[-1:] * count)[:count] for sd in each] for each in both], 0)
    free = system.free_with(domain.factors.parts)

    def grow() -> cache.Arrays:
        with closing(_snapshots_of(system, domain)) as snapshots:
            return _grow(snapshots, system.readout[:, free], groups, levels)

    def load() -> Reduction:
        found = cache.cached(key, grow)
        small = _small_system(domain.factors.parts, found)
        return Reduction(small, domain, int(free.sum()), *found["errors"].tolist())

    key = cache.key_of("reduction", system.key, domain.key, *compact(system), groups, levels)
    with _building:
        return _memoised(_reductions, key, load, KEPT_REDUCTIONS)


def nearly_whole(system: System, domain: ParameterDomain) -> Reduction:
    """The system on its snapshots' whole space, which is several times a basis, for any sensors."""
    with _building:
        snapshots = _snapshots_of(system, domain)
        space = snapshots.up_to(FIRST_ROUNDS)[1]
        snapshots.save()
    readout = system.readout[:, system.free_with(domain.factors.parts)] @ space.directions
    small = _small_system(domain.factors.parts, space._asdict() | {"readout": readout})
    return Reduction(small, domain, len(space.directions), math.nan, math.nan, math.nan)


def _snapshots_of(system: System, domain: ParameterDomain) -> Snapshots:
    key = system.key + domain.key
    return _memoised(_snapshots, key, lambda: Snapshots(system, domain), KEPT_SNAPSHOTS)


def _grow(snapshots: Snapshots, readout: Any, groups: Groups, noise: Array) -> cache.Arrays:
    """Tries a basis on a fresh round of states. If it fails, they join those that it is made of."""
    size, limits = noise.shape[1], np.minimum(SHARE_OF_NOISE * noise, [[FREQUENCY_ERROR], [np.inf]])
    for last in range(FIRST_ROUNDS, MAX_ROUNDS + 1):
        solved, space = snapshots.up_to(last)
        seen = solved.select(slice(-STATES_PER_ROUND))
        fresh = solved.select(slice(-STATES_PER_ROUND, None))
        basis = Basis(seen, space, snapshots.domain, readout, groups)
        size = basis.least_size(size, MARGIN * limits)
        errors = basis.errors(size, fresh)
        if basis.shares(errors, fresh, limits).max() <= 1 or size >= MAX_VECTORS:
            break
    frequency, shape = errors[..., : snapshots.domain.n_modes].max((0, 2))
    share = basis.shares(errors, fresh, noise).max()
    return basis.matrices(size) | {"errors": np.array([frequency, shape, share])}


def _small_system(parts: tuple[str, ...], found: cache.Arrays) -> System:
    """From each part's dense `stiffness` and `mass`, and the `readout`."""
    stiffness, mass = (
        Terms.join([Terms.of_matrix(i, part) for i, part in enumerate(found[name])])
        for name in ("stiffness", "mass")
    )
    return System(parts, stiffness, mass, found["readout"], np.ones(found["mass"].shape[1], bool))


def _memoised(kept: dict[str, T], key: str, make: Callable[[], T], most: int) -> T:
    """`kept[key]`, made if need be. Only the `most` latest used are kept."""
    value = kept[key] = kept.pop(key) if key in kept else make()
    for oldest in list(kept)[:-most]:
        del kept[oldest]
    return value
