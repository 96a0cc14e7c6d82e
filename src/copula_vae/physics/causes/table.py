"""The table of solved causes: each unknown's change, in each of its forms and sizes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array, Indices, Mask, single
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.forms import Form, Forms
from copula_vae.physics.causes.further import with_further_causes
from copula_vae.physics.causes.sizes import Sizes, cut, trial_changes
from copula_vae.physics.observation.close_modes import CloseModes
from copula_vae.physics.observation.likelihood import with_spares
from copula_vae.physics.observation.misses import Misses
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.observation.tracking import TrackedBridge
from copula_vae.physics.solvers.solver import Modes
from copula_vae.physics.unknowns.defaults import chance_of_damage
from copula_vae.physics.unknowns.effects import Further, Unlisted
from copula_vae.physics.unknowns.kinds import wording_of
from copula_vae.physics.unknowns.priors import NormalPrior, SparsePrior
from copula_vae.physics.unknowns.unknown import Unknown, can_be_found

NO_ZONE = 2**30  # in place of an unknown's index
USUAL_SD = 0.02  # for a prior that has no peak at no change, as a share of its range
SHARPEST = 3.0  # a crack adds at most so many times the flexibility of the prior's deepest loss
POWERS = (0.15, 1.5)  # the least and the most by which an effect is taken to grow with its size
ALIKE = 1.5, 0.12  # effects this near are one: in sds of the noise, and as a share of their length
# A cable's tension acts in one known way. So where its modes are tracked, the model's error is this
# share of that for a crack. Cells are this many times finer, to keep their own error within it.
TENSION_ERROR, TENSION_SPLIT = 0.4, 3


class Cells(NamedTuple):
    """Each is one unknown's change in one form, of about one size. All are (cells,).

    Its effect on the modes is t × `gain` × (`row` - `start`), where t is normal about 1.
    """

    unknown: Indices
    log_odds: Array  # the prior's, against that unknown being unchanged
    row: Indices  # among the table's modes, like the next
    start: Indices  # the same solver's answer for no change, so that its error cancels
    gain: Array
    size: Array  # at t = 1
    size_sd: Array
    sd: Array  # of t

    def select(self, kept: Indices) -> "Cells":
        return Cells._make(part[kept] for part in self)


def has_rare_causes(bridge: Bridge) -> bool:
    """Whether each unknown is usually unchanged, so that a few rows of a table explain a survey."""
    return all(len(u.prior.components) > 1 or not can_be_found(u) for u in bridge.unknowns)


def usually_unchanged(bridge: Bridge) -> Bridge:
    """The bridge with a peak at no change in each prior that has none."""

    def peaked(unknown: Unknown) -> Unknown:
        if len((prior := unknown.prior).components) > 1:
            return unknown
        sd = USUAL_SD * (prior.upper - prior.lower)
        usual = NormalPrior(unknown.effect.unchanged, sd, prior.lower, prior.upper)
        return replace(unknown, prior=SparsePrior(usual, prior, chance_of_damage(bridge.n_zones)))

    return replace(bridge, unknowns=tuple(map(peaked, bridge.unknowns)))


class Table:
    """The `frequencies` and `shapes` of a bridge after each single change, with its spare modes.

    It is made for a bridge with its `own` unknowns, and its `bridge` has the further causes too.
    Row 0 is of the state `about` which it is solved, and row 1 + j has the unknown j moved by
    `steps[j]`. That state is the `usual` one of the prior, unless the surveys suggest a nearer.
    """

    def __init__(self, own: Bridge, has_baseline: bool = True, about: Array | None = None) -> None:
        self.own, self.bridge = own, with_further_causes(own, has_baseline)
        self.unknowns, self.unchanged = self.bridge.unknowns, self.bridge.unchanged_state.numpy()
        healthy = Observation.of(own.healthy_modes(), own).select(None)
        wide, healthy, joined = with_spares(own, healthy, CloseModes(own)(healthy.frequencies))
        self.bounds = np.array(
            [(u.whole_prior.lower, u.whole_prior.upper) for u in self.unknowns]
        ).T
        concerns = np.array([wording_of(unknown).concern for unknown in self.unknowns])
        self.is_structural = concerns != "monitoring"
        is_tension = np.array([unknown.kind == "tension" for unknown in self.unknowns])
        # The variance of the model's error in each one's effect, over that in a crack's
        self.roughness = np.where(is_tension & own.is_tracked, TENSION_ERROR**2, self.is_structural)
        self._is_damage = (concerns == "damage") & has_baseline
        self._ranges = np.array([unknown.unchanged for unknown in self.unknowns]).T
        self._is_reciprocal = np.array([u.effect.reciprocal for u in self.unknowns])
        self._is_reciprocal &= self.bounds[0] > 0

        starts = {(zone.start, zone.y): j for j, zone in enumerate(own.zones) if zone.start}
        self.next_zone = np.full(len(self.unknowns), NO_ZONE)  # along each one's girder
        self.next_zone[: own.n_zones] = [starts.get((z.end or 0, z.y), NO_ZONE) for z in own.zones]

        spikes = [unknown.prior.components[0][1] for unknown in own.unknowns]
        usual, self.scatter = np.array([(spike.mean, spike.sd) for spike in spikes]).T
        self.usual = np.r_[usual, self.unchanged[len(usual) :]]
        self.about = usual = usual if about is None else about
        self.steps = trial_changes(own).numpy()
        self.steps[
            (usual + self.steps).clip(*self.bounds[:, : len(usual)]) != usual + self.steps
        ] *= -1

        # For each solve: the rows so far, and either their states or their modes.
        self._rows = 1 + len(usual)
        self._states = [(np.arange(self._rows), np.vstack([usual, usual + np.diag(self.steps)]))]
        self._modes: list[tuple[Indices, Array, Array]] = []
        forms = Forms(wide.probed if isinstance(wide, TrackedBridge) else wide, usual)
        curves = [curve for j in range(len(self.unknowns)) for curve in self._curves(j, forms)]
        rows, states = map(np.concatenate, zip(*self._states, strict=True))
        if isinstance(wide, TrackedBridge):
            found, *solved = map(np.concatenate, zip(*self._modes, strict=True))
            modes = wide.tracker(Modes(*map(torch.from_numpy, solved)), wide.n_modes)
            self._modes = [(found, modes.frequencies.numpy(), modes.shapes.numpy())]
        modes = wide.modes_at(torch.from_numpy(states))
        self._modes.append((rows, modes.frequencies.numpy(), modes.shapes.numpy()))
        rows, frequencies, shapes = map(np.concatenate, zip(*self._modes, strict=True))
        self.frequencies, self.shapes = (
            frequencies[rows.argsort()],
            single(shapes)[rows.argsort()],
        )
        del self._states, self._modes

        misses = Misses(wide, healthy, joined)(0, self.frequencies, self.shapes).misses
        none = _curve(0, Sizes(*np.ones((4, 0))), 1.0, 0, 0)
        parts = zip(none, *(_with_sd(curve, misses) for curve in curves), strict=True)
        self.cells = _merged(Cells._make(map(np.concatenate, parts)), misses)
        # One change of each form, half way up its sizes. Each unknown's weights sum to 1.
        middles = [c.select(np.array([len(c.row) // 2])) for c in curves if c.start[0]]
        typical = Cells._make(map(np.concatenate, zip(none, *middles, strict=True)))
        self.typical = typical = typical.select(np.flatnonzero(self.is_structural[typical.unknown]))
        odds = np.exp(typical.log_odds)
        self._weights = odds / np.bincount(typical.unknown, odds)[typical.unknown]

    def values(self, cells: Cells, t: Array) -> Array:
        """The unknowns' values, where these `cells` have t times their effects."""
        size = cells.size + (t - 1) / cells.sd * cells.size_sd
        usual, is_reciprocal = self.unchanged[cells.unknown], self._is_reciprocal[cells.unknown]
        inverse = 1 / (1 / np.where(is_reciprocal, usual, 1) + size).clip(min=1e-9)
        return np.where(is_reciprocal, inverse, usual + size).clip(*self.bounds[:, cells.unknown])

    def is_changed(self, states: Array, shows: Mask) -> Mask:
        """Whether the bridge has changed in each draw. Since a baseline, any damage that `shows`
        (draws, unknowns) counts, however slight.
        """
        is_outside = (states < self._ranges[0]) | (states > self._ranges[1])
        return np.asarray(((is_outside & self.is_structural) | (shows & self._is_damage)).any(1))

    def draw(self, unknown: int, values: Array, rng: np.random.Generator) -> tuple[Indices, Array]:
        """The inverse of `values`: for each, a cell in a form from the prior, and its t."""
        own, usual = np.flatnonzero(self.cells.unknown == unknown), self.unchanged[unknown]
        sizes = 1 / values - 1 / usual if self._is_reciprocal[unknown] else values - usual
        cells = self.cells.select(own)
        scores = (sizes[:, None] - cells.size) / cells.size_sd
        logs = cells.log_odds - np.log(abs(cells.size_sd)) - scores**2 / 2
        chosen = (logs + rng.gumbel(size=logs.shape)).argmax(1)
        return own[chosen], 1 + scores[np.arange(len(chosen)), chosen] * cells.sd[chosen]

    def weighted(self, effects: Array) -> Array:
        """The `typical` cells' effects at about unit length, times the roots of their weights."""
        return np.asarray(effects * np.sqrt(self._weights / ((effects**2).sum(1) + 1))[:, None])

    def _curves(self, j: int, forms: Forms) -> Iterator[Cells]:
        """The cells of each of an unknown's forms, on each side of no change."""
        unknown = self.unknowns[j]
        is_gain = not (self.is_structural[j] or isinstance(unknown.effect, Further))
        split = TENSION_SPLIT if unknown.kind == "tension" else 1
        about = self.unchanged[j], self._is_reciprocal[j], is_gain, split
        if not can_be_found(unknown) or isinstance(unknown.effect, Unlisted):
            return
        (sound, _), *slabs = unknown.prior.components
        own = forms.further(unknown) if isinstance(unknown.effect, Further) else forms(j)
        for chance, slab in slabs:
            for sizes in cut(slab, *about) if chance else ():
                if unknown.kind == "zone" and sizes.value[0] > self.unchanged[j]:
                    yield self._along_slope(j, sizes, chance / sound)  # a crack only softens
                else:
                    yield from (self._solved(j, sizes, chance / sound, form) for form in own)
        if unknown.rare and unknown.rare[0]:
            for sizes in cut(unknown.rare[1], *about):
                yield self._along_slope(j, sizes, unknown.rare[0] / sound)

    def _solved(self, j: int, sizes: Sizes, odds: float, form: Form) -> Cells:
        is_possible = form.sharpness * sizes.size <= SHARPEST * abs(sizes.size[0])
        is_possible[-1] = True
        odds *= sizes.share.sum() / sizes.share[is_possible].sum()
        sizes = Sizes._make(part[is_possible] for part in sizes)
        values = np.r_[self.unchanged[j], sizes.value]
        rows = np.arange(self._rows, self._rows + len(values))
        self._rows += len(values)
        if form.solve:
            self._modes.append((rows, *form.solve(values)))
        else:
            self._states.append((rows, form.start + np.outer(values - values[0], form.direction)))
        return _curve(j, sizes, odds * form.chance, rows[1:], rows[0])

    def _along_slope(self, j: int, sizes: Sizes, odds: float) -> Cells:
        """For changes that the solver does not reach. Log frequencies follow a log stiffness."""
        ends = np.r_[self.unchanged[j], self.about[j], self.about[j] + self.steps[j], sizes.value]
        ends = np.log(ends) if self._is_reciprocal[j] else ends
        gain = (ends[3:] - ends[0]) / (ends[2] - ends[1])
        return _curve(j, sizes, odds, 1 + j, 0)._replace(gain=gain)


def _curve(j: int, sizes: Sizes, odds: float, row: Indices | int, start: int) -> Cells:
    parts = j, np.log(odds * sizes.share), row, start, 1.0, sizes.size, sizes.sd, sizes.sd
    return Cells._make(np.broadcast_arrays(*parts))


def effects_of(cells: Cells, misses: Array) -> Array:
    """(cells, values), from the `misses` (rows, values) of the table's rows."""
    return np.asarray((misses[cells.start] - misses[cells.row]) * single(cells.gain)[:, None])


def _with_sd(curve: Cells, misses: Array) -> Cells:
    """An effect may grow more slowly than its size, as a soft support's does."""
    lengths = np.linalg.norm(effects_of(curve, misses), axis=1)
    logs = np.log(lengths + 1e-9), np.log(abs(curve.size))
    power = np.gradient(*logs).clip(*POWERS) if len(lengths) > 1 else 1.0
    return curve._replace(sd=power * curve.size_sd / curve.size)


def _merged(cells: Cells, misses: Array) -> Cells:
    """With the forms that no survey could tell apart, at one size, taken as the likeliest."""
    odds, effects = np.exp(cells.log_odds), effects_of(cells, misses)
    near = np.hypot(ALIKE[0], ALIKE[1] * np.linalg.norm(effects, axis=1))
    groups = np.unique(np.c_[cells.unknown, cells.size], axis=0, return_inverse=True)[1].ravel()
    for group in np.flatnonzero(np.bincount(groups) > 1):
        left = np.flatnonzero(groups == group)
        while len(left):
            first = left[odds[left].argmax()]
            is_alike = np.linalg.norm(effects[left] - effects[first], axis=1) <= near[first]
            is_alike |= left == first
            odds[left[is_alike]] = (left[is_alike] == first) * odds[left[is_alike]].sum()
            left = left[~is_alike]
    kept = np.flatnonzero(odds)
    return cells.select(kept)._replace(log_odds=np.log(odds[kept]))
