"""What holds girders up and together: supports, bearings, piers, footings and joints."""

import math
from collections.abc import Sequence
from functools import cache, partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures.assembly import (
    CONSTANT,
    GROUND,
    LIFT,
    STRETCH,
    SWAY,
    TURN,
    TWIST,
    YAW,
    Assembly,
    Motion,
    squares,
)
from copula_vae.physics.structures.elements import POINTS
from copula_vae.physics.structures.girder import Girder, Joint, Support
from copula_vae.physics.structures.mesh import ends_at, pier_nodes
from copula_vae.physics.structures.sections import Properties, along, properties_at
from copula_vae.physics.structures.sensors import LATERAL, VERTICAL
from copula_vae.physics.structures.strains import Strains
from copula_vae.physics.structures.structure import BEARING, RIGID_SUPPORT, Part

PAD = 10.0  # a rubber pad's stiffness, over that of the spring that stands for a rigid support
TIE = 1e6  # a rigid link's, over the girder's own; it moves a frequency by about a millionth
# A spine's two bearings are a radius of gyration to each side of its axis, and so many below it.
SOFFIT = 1.7
FOOTING_WIDTH = 2.0  # over its pier's: that sets how a rigid one rocks as it starts to give way


class _Hold(NamedTuple):
    """How the ground resists one motion."""

    motion: Motion
    stiffness: float | None  # None: rigid
    nominal: Any  # the spring that stands for a rigid one
    apart: tuple[str, str] = ("", VERTICAL)  # its word, and its axis in a `Part`'s directions
    is_alone: bool = False  # whether it keeps its stiffness when the support gives way


class Connections:
    """Adds them to an `assembly` of the `girder`, whose `dofs` are (nodes, girders, FIELDS)."""

    def __init__(self, assembly: Assembly, girder: Girder, nodes: Array, dofs: Indices) -> None:
        self.assembly, self.girder, self.nodes, self.dofs = assembly, girder, nodes, dofs
        self.is_deck, self.twists = len(girder.lines) > 1, "twist" in girder.motion
        self.restraints: dict[str, float] = {}  # the spring that is drawn at each bearing
        self._seats: dict[tuple[int, int], str] = {}  # what each girder's node rests on
        self._beside, piers = cache(partial(_beside, girder)), 0
        for k, support in enumerate(sorted(girder.supports, key=lambda support: support.x), 1):
            piers += support.type == "pier"
            name = f"pier {piers}" if support.type == "pier" else f"support {k}"
            self._add_support(support, support.name or name, k)
        for k, joint in enumerate(girder.joints, 1):
            self._add_joint(joint, joint.name or f"joint {k}")

    def seats_of(self, g: int, start: float, end: float) -> tuple[str, ...]:
        """The parts on which the ends of this stretch of girder g rest."""
        ends = ends_at(self.nodes, start)[-1], ends_at(self.nodes, end)[0]
        return tuple(self._seats[node, g] for node in ends if (node, g) in self._seats)

    def _add_support(self, support: Support, name: str, k: int) -> None:
        x, nodes = support.x, ends_at(self.nodes, support.x)
        spans = [f", span {k - 1}", f", span {k}"] if len(nodes) > 1 else [""]
        seat = self.dofs[(nodes[0] + nodes[-1]) // 2].copy()
        has_pads = support.carries and (self.is_deck or len(nodes) > 1)
        if has_pads and len(nodes) == 1:
            seat[:, LIFT] = self.assembly.new_nodes((len(seat),), [LIFT])[:, LIFT]
        if support.type == "pier":
            self._add_pier(support, name, seat)
        else:
            self._add_foundation(name, x, self._holds(support, seat))
        bearing = f"bearing at {name}" if support.name or support.type == "pier" else f"bearing {k}"
        for node, span in zip(nodes, spans, strict=True):
            for g, (y, suffix) in enumerate(self._lines()):
                if has_pads:
                    pad = Part("pad", name + span + suffix, x, x, y)
                    squeeze = [(self.dofs[node, g, LIFT], 1.0), (seat[g, LIFT], -1.0)]
                    self.assembly.spring(pad, PAD * self._rigid_spring(x), squeeze)
                if has_pads or (support.carries and support.type != "pier"):
                    self._seats[node, g] = name + span + suffix
            self.assembly.spring(None, support.rotational, [(self.dofs[node, :, TURN], 1)])
            if support.type == "fixed":
                self.assembly.hold(self.dofs[node][:, [TURN, TWIST if self.is_deck else YAW]])
            elif not self.girder.is_built_in(support):
                self.restraints[bearing + span] = support.rotational
                self._add_bearing(Part("bearing", bearing + span, x, x), node)

    def _add_bearing(self, line: Part, node: int) -> None:
        """The spring of one that seizes. On a deck, each girder has its own."""
        self.assembly.number(line)
        x = line.start or 0.0
        for g, (y, suffix) in enumerate(self._lines()):
            pad = self._seats.get((node, g), "")
            own = Part("restraint", line.name + suffix, x, x, y, within=(line.name,), follows=pad)
            turn = [(self.dofs[node, g, TURN], 1.0)]
            self.assembly.spring(own if self.is_deck else line, self._turning(x), turn)
        section = self._beside(x)[0]
        in_plan = float(
            section.I_lateral / (SOFFIT**2 * section.I)
        )  # a pair that stick resist this too
        self.assembly.spring(line, in_plan * self._turning(x), [(self.dofs[node, :, YAW], 1)])

    def _holds(self, support: Support, seat: Indices) -> list[_Hold]:
        spring, (section, span) = self._rigid_spring(support.x), self._beside(support.x)
        vertical = support.vertical if support.type == "spring" else None
        holds = [_Hold([(seat[:, LIFT], 1)], vertical, spring)]
        sway = [(seat[:, SWAY], 1.0)]
        if self.twists:  # as a pair of bearings does
            pair = spring * section.twist_inertia / (section.density * section.A)
            nominal = max(pair, BEARING * section.G * section.J / span)
            tilt = _slopes(seat, self._skew(support))[0]
            holds.append(_Hold(tilt, support.twist, nominal, ("twist", "rx")))
            if support.twist is None:  # it matters only once they give way
                drop = float(SOFFIT * np.sqrt(section.I / section.A))
                sway += [(dofs, drop * weight) for dofs, weight in tilt]
        return [*holds, _Hold(sway, support.lateral, spring, ("sway", "y"), is_alone=True)]

    def _add_foundation(self, name: str, x: float, holds: Sequence[_Hold]) -> None:
        """The first of `holds` is vertical. Those that are as rigid as it is give way with it."""
        vertical = holds[0].stiffness
        alike = [
            hold.apart[1]
            for hold in holds
            if (hold.stiffness is None) == (vertical is None)
            and 0 not in (hold.stiffness, vertical)
            if not hold.is_alone and np.any(hold.motion[-1][0] != GROUND)
        ]
        own = Part("rigid" if vertical is None else "spring", name, x, x, directions=tuple(alike))
        for motion, stiffness, nominal, (word, axis), _ in holds:
            if axis in alike:
                self.assembly.spring(own, stiffness or nominal, motion)
            elif stiffness:
                part = Part("spring", f"{word} restraint at {name}", x, x, directions=(axis,))
                self.assembly.spring(part, stiffness, motion)
            elif stiffness is None:
                self.assembly.spring(None, TIE * nominal, motion)

    def _add_pier(self, pier: Support, name: str, seat: Indices) -> None:
        """A column under each girder. It bends square to its support line as a girder does
        vertically, and along that line as a girder does sideways.
        """
        assembly, x, footing = self.assembly, pier.x, pier.footing
        is_built_in = self.girder.is_built_in(pier)
        is_across = self.girder.is_spine or (is_built_in and self.is_deck)
        fields = [STRETCH, *[LIFT, TURN] * is_built_in, *[SWAY, YAW] * is_across]
        fields += [TWIST] * (is_built_in and LATERAL in self.girder.motion)
        heights = pier_nodes(pier)
        reach = np.c_[heights[:-1], heights[1:]]
        dofs = assembly.new_nodes((len(seat), len(heights)), fields)
        parts = [assembly.number(Part("pier", name, x, x))] * 3 + [CONSTANT]
        section, turns = along(pier.section, reach, POINTS), self.girder.rotary_inertia
        columns = (np.stack([column[:-1], column[1:]], 1) for column in dofs)
        found = (assembly.member(each, reach, section, parts, turns)[0] for each in columns)
        assembly.strains[name] = Strains.join([*chain(*found)])

        foot, top, skew = dofs[:, 0], dofs[:, -1], self._skew(pier)
        tilt, turn = _slopes(seat, skew)
        self._tie(x, [(top[:, STRETCH], 1), (seat[:, LIFT], -1)])
        if is_across:
            self._tie(x, [(top[:, SWAY], 1), (seat[:, SWAY], -math.cos(skew))], pier.lateral)
            self._tie(x, [(top[:, YAW], 1), *tilt], pier.twist, turns=True)
        if is_built_in:
            self._tie(x, [(top[:, LIFT], 1), (seat[:, SWAY], math.sin(skew))])
            self._tie(x, [(top[:, TURN], 1), *turn], turns=True)
            self._tie(x, [(top[:, TWIST], 1), (seat[:, YAW], -1)], turns=True)

        base, spring = properties_at(pier.section, 0.0), self._rigid_spring(x)
        rocking = spring * FOOTING_WIDTH**2 / base.A
        holds = [
            _Hold([(foot[:, STRETCH], 1)], footing.vertical, spring),
            _Hold([(foot[:, TURN], 1)], footing.rotational, rocking * base.I, ("rocking", "ry")),
            _Hold([(foot[:, YAW], 1)], footing.twist, rocking * base.I_lateral, ("twist", "rx")),
            _Hold([(foot[:, SWAY], 1)], footing.lateral, spring, ("sway", "y")),
        ]
        self._add_foundation(f"footing of {name}", x, holds)
        assembly.hold(foot[:, [LIFT, TWIST]])
        moving = foot[:, [STRETCH, SWAY]].reshape(-1, 1)
        assembly.mass.append(squares(CONSTANT, moving, np.ones(1), footing.kg))

    def _add_joint(self, joint: Joint, name: str) -> None:
        """Over a support, the seat between the spans follows the left one in all but its lift."""
        x, (first, last) = joint.x, ends_at(self.nodes, joint.x)
        left, before, after = self.dofs[[first, last - 1, last]]
        support = next((support for support in self.girder.supports if support.x == x), None)

        def across(field: int) -> Motion:
            return [(after[:, field], 1), (before[:, field], -1)]

        if last - first > 1:
            for field in (TURN, TWIST, SWAY, YAW):
                following = [(before[:, field], 1.0), (left[:, field], -1.0)]
                self._tie(x, following, turns=field != SWAY)
        else:
            seat = Part("link" if joint.vertical else "seat", f"seat of {name}", x, x)
            self.assembly.spring(seat, joint.vertical or self._rigid_spring(x), across(LIFT))
        self.assembly.spring(Part("hinge", name, x, x), self._turning(x), across(TURN))
        if joint.rotational:
            link = Part("link", f"link slab at {name}", x, x, directions=("ry",))
            self.assembly.spring(link, joint.rotational, across(TURN))
            self._tie(x, across(YAW), turns=True)  # a slab is stiff in its own plane
        self._tie(x, across(SWAY))
        if self.twists:
            tilts = [_slopes(side, self._skew(support))[0] for side in (after, before)]
            self._tie(x, [*tilts[0], *((d, -w) for d, w in tilts[1])], turns=True)

    def _tie(
        self, x: float, motion: Motion, stiffness: float | None = None, turns: bool = False
    ) -> None:
        """Resists a displacement, or one that `turns`. With no `stiffness` it is rigid."""
        if stiffness is None:
            section, span = self._beside(x)
            stiffness = float(TIE * section.E * max(section.I, section.I_lateral) / span)
            stiffness *= 1 if turns else RIGID_SUPPORT / span**2
        self.assembly.spring(None, stiffness, motion)

    def _lines(self) -> list[tuple[float | None, str]]:
        """Each girder's y, and what ends the names of its own parts."""
        lines = enumerate(self.girder.lines, 1)
        return [(line.y, f", girder {g}" * self.is_deck) for g, line in lines]

    def _skew(self, support: Support | None) -> float:
        """In radians. It has no effect where nothing twists."""
        skew = self.girder.skew if support is None or support.skew is None else support.skew
        return math.radians(skew) * (self.twists or self.is_deck)

    def _rigid_spring(self, x: float) -> float:
        """The spring in N/m that stands for a rigid support at x."""
        section, span = self._beside(x)
        return float(RIGID_SUPPORT * section.E * section.I / span**3)

    def _turning(self, x: float) -> float:
        """The spring in N·m/rad of a bearing at x that has half seized."""
        section, span = self._beside(x)
        return float(BEARING * section.E * section.I / span)


def _beside(girder: Girder, x: float) -> tuple[Properties, float]:
    """The section at x, and the mean length of the spans that meet there."""
    spans = [b - a for a, b in pairwise(girder.span_edges) if a <= x <= b]
    return properties_at(girder.sections, x), sum(spans) / len(spans)


def _slopes(dofs: Indices, skew: float) -> tuple[Motion, Motion]:
    """Of nodes (count, FIELDS): along a support line with this `skew`, and square to it."""
    sin, cos = math.sin(skew), math.cos(skew)
    turn, twist = dofs[:, TURN], dofs[:, TWIST]
    return [(turn, sin), (twist, cos)], [(turn, cos), (twist, -sin)]
