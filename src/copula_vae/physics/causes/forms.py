"""The forms that a change may take, and how each is solved."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.ritz import Ritz
from copula_vae.physics.structures.strains import TWIST, Strains
from copula_vae.physics.unknowns import effects
from copula_vae.physics.unknowns.unknown import Unknown

# The flexibility that a crack adds in each of the ways of `Strains`, and the chance of that form:
# over a whole zone, and in one piece of it.
Cracks = dict[tuple[float, ...], int]
LONG: Cracks = {
    (1, 0, 0, 0, 0): 4,
    (1, 0, 2, 0, 0.3): 4,
    (1, 1, 0, 0, 0.3): 4,
    (1, 1, 2, 0, 0.5): 3,
    (1, 4, 1, 0, 0.3): 2,
    (1, 1, 1, 0.5, 1): 4,
}
SHORT: Cracks = {
    (1, 0, 0, 0, 0): 6,
    (1, 0, 2, 0, 0.3): 4,
    (1, 1, 0, 0, 0.3): 6,
    (1, 4, 2, 0, 0.3): 3,
    (1, 1, 1, 0.5, 1): 3,
}
WEB: Cracks = {(0, 1, 1, 0, 0): 1}  # in a web or in bracing: as likely as their share of any mode
PIECES = 4  # of a zone, in any one of which a short crack lies
WHOLE, WHOLE_WEB = 0.85, 0.25  # the chance that a loss covers its zone; a web gives way locally
SEAT = 0.15  # the chance that half of a crack's effect is its seat giving way over a support
# In a zone that is only a matrix: the chance that one strain is freed, and the mixes of the two
# most loaded strains that stand for those.
RELEASED, RELEASES = 0.4, 6
# How bearings that stick resist the deck's mean turn, as a share of the rest, and the chance of
# that. The deck slides until they balance; or piers hold it; or it is dragged, which adds inertia.
SLIDING = {0: 0.55, 1: 0.15, -1: 0.15, -3: 0.15}
UNEVEN = 3.0  # the flexibility that a support may gain in one direction, over that in the others
UNSTRAINED = 0.01  # of the most: a mode with less energy in a zone lives elsewhere
SHIFT = 1 / 3  # the share of a load that may lie in the next stretch or lane
MOST_DIVIDED = 40  # zones; more are each as short as a crack

# An unknown's values (count,) -> frequencies (count, modes), and shapes (count, modes, sensors)
Solve = Callable[[Array], tuple[Array, Array]]


class Form(NamedTuple):
    """One that the bridge's own unknowns can take has a line of states, and any other a `solve`."""

    chance: float
    solve: Solve | None = None
    start: Array | float = 0.0  # (unknowns,): the state with no change
    direction: Array | float = 0.0  # (unknowns,): how that moves with the unknown's value
    sharpness: float = 0.0  # the flexibility that it adds where it acts, over a uniform loss's


class Forms:
    """Of each unknown of `bridge`, about its `usual` state (unknowns,)."""

    def __init__(self, bridge: Bridge, usual: Array) -> None:
        self.bridge, self.usual = bridge, usual
        self._strains = bridge.structure.strains(bridge.n_modes)
        parts = bridge.structure.parts
        self._loads = {part.name: part for part in parts if part.kind == "load"}
        self._foundations = [p.name for p in parts if len(p.directions) > 1 and self._strains]

    def __call__(self, index: int) -> list[Form]:
        unknown = self.bridge.unknowns[index]
        if self.bridge.prior.model_error and unknown.name in self._loads:
            return self._spread(unknown.name)
        if self.bridge.prior.model_error and unknown.name in self._foundations:
            return self._giving_way(index)
        if not (self.bridge.prior.model_error and type(unknown.effect) is effects.Stiffness):
            return self._as_modelled(index)
        if strains := self._strains.get(unknown.name):
            return self._cracks(unknown.name, strains)
        if unknown.kind != "zone" or len(unknown.parts) > 1:
            return self._as_modelled(index)
        releases = self._releases(unknown.parts[0])
        whole = 1 - sum(form.chance for form in releases)
        return [f._replace(chance=whole * f.chance) for f in self._as_modelled(index)] + releases

    def further(self, unknown: Unknown) -> list[Form]:
        """Those of an unknown that is no factor on a part."""
        if isinstance(unknown.effect, effects.Arching):
            return self._arches(unknown.effect.of)
        return [Form(1.0, self._further(unknown))]

    @cached_property
    def _ritz(self) -> Ritz:
        return Ritz(self.bridge, self.usual)

    def _as_modelled(self, index: int) -> list[Form]:
        """One form, or two where another part may or may not follow this one's loss."""
        unknowns, each = self.bridge.unknowns, np.eye(len(self.usual))
        start = np.where(each[index], unknowns[index].effect.unchanged, self.usual)
        for is_other, other in zip(each, unknowns, strict=True):
            if unknowns[index].name in getattr(other.effect, "leaders", ()):
                return [
                    Form(chance, None, np.where(is_other, share.mean, start), each[index])
                    for chance, share in other.prior.components
                ]
        return [Form(1.0, None, start, each[index])]

    def _spread(self, name: str) -> list[Form]:
        """A load may reach into the next stretch, and into the next lane."""
        lanes = sorted({load.y or 0.0 for load in self._loads.values()})
        places = np.full((len(self.usual), 3), 1e9)  # each load's start, end and lane
        for k, unknown in enumerate(self.bridge.unknowns):
            if load := self._loads.get(unknown.name):
                places[k] = load.start, load.end, lanes.index(load.y or 0.0)
        own = places[[unknown.name for unknown in self.bridge.unknowns].index(name)]
        steps = ((places - own) / [own[1] - own[0], own[1] - own[0], 1]).round(1)
        is_alike = abs(steps[:, 0] - steps[:, 1]) < SHIFT
        steps = np.c_[steps[:, :2].mean(1).round(), steps[:, 2]]
        shifts = product((0, -SHIFT, SHIFT), repeat=2)
        shares = [is_alike * (1 - abs(steps - shift)).clip(min=0).prod(1) for shift in shifts]
        shares = [share for share in shares if np.isclose(share.sum(), 1)]
        return [Form(1 / len(shares), None, self.usual, share) for share in shares]

    def _cracks(self, part: str, strains: Strains) -> list[Form]:
        ritz, is_bent = self._ritz, strains.way < TWIST
        built = np.array([ritz.factors.get(name, 1) for name in ritz.whole.parts])[strains.part]
        rows = ritz.rows(strains.dofs, strains.weights * np.sqrt(built)[:, None])
        by_mode, whole = ritz.energies(rows) * is_bent, np.ones(len(rows))
        energies, (bending, shear) = by_mode.mean(0), (by_mode @ strains.flexibility).T
        strained = bending + shear
        in_web = (shear / (strained + 1e-300))[strained >= UNSTRAINED * strained.max()].max()
        extents = [(WHOLE * (1 - in_web), whole, LONG), (WHOLE_WEB * in_web, whole, WEB)]
        pieces = min(PIECES, len(np.unique(strains.reach[:, 0])))
        for k in range(pieces) if pieces > 1 and self.bridge.n_zones <= MOST_DIVIDED else ():
            reach = pieces * (strains.reach - strains.reach.min()) / np.ptp(strains.reach)
            inside = np.diff(reach.clip(k, k + 1)) / np.diff(reach)
            for share, cracks in (
                ((1 - WHOLE) * (1 - in_web), SHORT),
                ((1 - WHOLE_WEB) * in_web, WEB),
            ):
                extents.append((share / pieces, inside[:, 0].round(1), cracks))
        chances: dict[tuple[float, ...], float] = {}  # on a beam, some forms are the same
        for of_extent, extent, cracks in extents:
            for added, chance in cracks.items():
                others = np.take(added, strains.way)
                shape = tuple(extent * np.where(is_bent, strains.flexibility @ added[:2], others))
                chances[shape] = chances.get(shape, 0) + of_extent * chance / sum(cracks.values())
        # Each is scaled to lower the frequencies as much as a uniform loss does, to first order.
        shapes, total = np.array(list(chances)), sum(chances.values())
        scales = energies.sum() / (shapes @ energies).clip(min=1e-300)
        seats = [
            (np.vstack([rows, seat]), np.r_[is_bent, energies.sum() / energy] / 2)
            for seat in self._seats(part)
            if (energy := ritz.energies(seat).mean(0).sum()) > 0
        ]
        total /= 1 - SEAT * len(seats)
        return [
            Form(chance / total, partial(self._softened, rows, scale * shape), sharpness=scale)
            for shape, scale, chance in zip(shapes, scales, chances.values(), strict=True)
            if chance
        ] + [Form(SEAT, partial(self._softened, *seat)) for seat in seats]

    def _seats(self, zone: str) -> list[Array]:
        """The strain (1, free dofs) of each support that this zone rests on."""
        ritz, own = self._ritz, next(p for p in self.bridge.structure.parts if p.name == zone)
        return [ritz.patterns(ritz.part(name))[:1] for name in own.rests_on if name in ritz.factors]

    def _giving_way(self, index: int) -> list[Form]:
        """A support that resists several motions may lose more of one, or one of two bearings."""
        unknown, ritz = self.bridge.unknowns[index], self._ritz
        rows, (even,) = ritz.patterns(ritz.part(unknown.name)), self._as_modelled(index)
        if len(rows) < 2:
            return [even]

        def solve(rows: Array, shape: Array, values: Array) -> tuple[Array, Array]:
            built = torch.tensor(unknown.built or 1.0)
            factors = unknown.effect.factor(unknown.effect.after(built, torch.from_numpy(values)))
            added = ritz.factors[unknown.name] * (1 / factors - 1 / factors[0]).numpy()
            return self._softened(rows, shape, 1 / (1 + added))

        uneven = [(rows, np.where(np.arange(len(rows)) == k, UNEVEN, 1)) for k in range(len(rows))]
        uneven += [((rows[:1] + side * rows[1:2]) / np.sqrt(2), np.ones(1)) for side in (1, -1)]
        others = [Form(0.5 / len(uneven), partial(solve, *form)) for form in uneven]
        return [even._replace(chance=0.5), *others]

    def _releases(self, part: str) -> list[Form]:
        """A member that is cut, or a hinge, frees one strain of a zone and spares the others."""
        if self.bridge.n_zones > MOST_DIVIDED:
            return []
        patterns = self._ritz.patterns(self._ritz.part(part))
        if len(patterns) < 2:
            return []
        angles = np.pi * np.arange(RELEASES) / RELEASES
        rows = np.c_[np.cos(angles), np.sin(angles)] @ patterns[:2]
        sizes = self._ritz.energies(patterns).sum() / self._ritz.energies(rows).sum(0)
        return [
            Form(RELEASED / RELEASES, partial(self._softened, row[None], size[None]))
            for row, size in zip(rows, sizes, strict=True)
        ]

    def _softened(self, rows: Array, shape: Array, values: Array) -> tuple[Array, Array]:
        """Each strain gains `shape` (count,) times the flexibility that these factors add."""
        added = np.outer(1 / values - 1, shape[shape > 0])
        return self._ritz.modes(rows[shape > 0], added / (1 + added))

    def _further(self, unknown: Unknown) -> Solve:
        effect, ritz = unknown.effect, self._ritz
        assert isinstance(effect, effects.Further)
        if isinstance(effect, effects.Offset):
            return partial(self._moved, [s.label for s in self.bridge.sensors].index(effect.of[0]))
        if isinstance(effect, effects.Tension):
            rows = ritz.tension(self.bridge.structure.cables[effect.of[0]])
        else:
            rows = np.vstack(
                [turn * np.sqrt(held) for turn, _, held in map(self._bearing, effect.of)]
            )
        return lambda values: ritz.modes(rows, 1 - values[:, None])

    def _arches(self, bearings: tuple[str, ...]) -> list[Form]:
        """Bearings that stick hold the differences of the turns between each two joints."""
        turns, springs, _ = map(np.array, zip(*map(self._bearing, bearings), strict=True))
        x = np.array([unknown.x for unknown in self.bridge.unknowns if unknown.name in bearings])
        arches = np.split(turns, np.flatnonzero(np.diff(x) == 0) + 1)
        rows = [turn - arch.mean(0) for arch in arches for turn in arch]
        rows += [arch.sum(0) / np.sqrt(len(arch)) for arch in arches]
        is_mean = (np.arange(len(rows)) >= len(turns)).repeat(turns.shape[1])

        def solve(held: float, values: Array) -> tuple[Array, Array]:
            lost = np.outer(values / (values - 1), np.where(is_mean, held, 1)).clip(max=0.5)
            return self._ritz.modes(np.vstack(rows) * np.sqrt(springs.mean()), lost)

        return [Form(chance, partial(solve, held)) for held, chance in SLIDING.items()]

    def _bearing(self, name: str) -> tuple[Array, float, float]:
        """Each turn that it resists (turns, free dofs), its spring at a fixity of 0.5, and the
        stiffness that holds it now.
        """
        whole = self._ritz.whole
        parts = next(u.parts for u in self.bridge.unknowns if u.name == name)
        own = np.isin(whole.stiffness.part, [whole.parts.index(part) for part in parts])
        dofs, springs = whole.stiffness.row[own, None], whole.stiffness.value[own, None]
        spring = float(springs[0, 0])
        held = self.bridge.structure.restraints[name] + self._ritz.factors[name] * spring
        return self._ritz.rows(dofs, np.sqrt(springs / spring)), spring, held

    def _moved(self, sensor: int, values: Array) -> tuple[Array, Array]:
        shapes, slopes = self._along
        moved = np.tile(shapes, (len(values), 1, 1))
        moved[..., sensor] += values[:, None] * slopes[:, sensor]
        return np.tile(self._ritz.frequencies, (len(values), 1)), moved

    @cached_property
    def _along(self) -> tuple[Array, Array]:
        """The healthy shapes (modes, sensors), and their slopes along the bridge."""
        bridge, length = self.bridge, self.bridge.length or 0.0
        x = np.array([sensor.x for sensor in bridge.sensors])
        places = (x + length / 1000 * np.c_[[0, -1, 1]]).clip(0, length)
        sensors = [replace(s, x=x) for s, x in zip(3 * bridge.sensors, places.flat, strict=True)]
        readout = bridge.structure.assemble(sensors, bridge.n_modes).readout
        shapes, before, after = np.split(self._ritz.read(readout), 3, axis=1)
        return shapes, (after - before) / (places[2] - places[1])
