"""The kinds of unknown that the package has: each one's prior, effect, thresholds and wording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from copula_vae.physics.structures.sensors import VERTICAL
from copula_vae.physics.unknowns.effects import (
    Added,
    Effect,
    Fixity,
    Following,
    Stiffness,
    Yielding,
)
from copula_vae.physics.unknowns.priors import NormalPrior, Prior, SparsePrior, UniformPrior
from copula_vae.physics.unknowns.unknown import Unknown
from copula_vae.physics.unknowns.wording import Wording

LOWEST = 0.1  # the factor that a loss of stiffness reaches down to
_ASK_ABOUT_WEIGHT = "ask whether vehicles, surfacing, barriers or snow have come or gone"
SOUND_ZONE = NormalPrior(1.0, 0.02, LOWEST, 1.1)


@dataclass(frozen=True)
class Kind:
    """What all unknowns of one kind share.

    Args:
        name: The `kind` in results.
        effect: How a value becomes a factor.
        usual: The prior of a value that has not changed: the spike.
        changed: The prior of one that has: the slab.
        unchanged: The least and the greatest value that count as no change.
        as_built: How the healthy bridge may differ from its file, or None if it cannot.
        wording: How a report speaks of it.
    """

    name: str
    effect: Effect
    usual: Prior
    changed: Prior
    unchanged: tuple[float, float]
    as_built: Prior | None
    wording: Wording

    def unknown(
        self,
        name: str,
        chance: float,
        parts: Sequence[str] = (),
        sensors: Sequence[str] = (),
        x: float | None = None,
    ) -> Unknown:
        """One of this kind, which has changed with probability `chance`."""
        return Unknown(
            name,
            self.name,
            SparsePrior(self.usual, self.changed, chance),
            tuple(parts),
            self.effect,
            x,
            self.unchanged,
            self.as_built,
            sensors=tuple(sensors),
            wording=self.wording,
        )


ZONE = Kind(
    "zone",
    Stiffness(),
    usual=SOUND_ZONE,
    changed=UniformPrior(LOWEST),
    unchanged=(0.9, math.inf),
    as_built=NormalPrior(1.0, 0.03, 0.5, 1.5),
    wording=Wording(
        "damage",
        "%",
        quantity="the stiffness of ",
        noun="Damage",
        ways=("softer", "stiffer"),
        found="{subject} has lost about {change} of its stiffness (plausibly {least} to {most}).",
        headline="damage is likely in {names}",
        mark="{value}",
        built="{subject} is {change} ± {sd} {way} than in the file.",
        check="look for cracks in {name}",
    ),
)
ZONE_ON_PAD = replace(
    ZONE,
    wording=replace(
        ZONE.wording, advice="Inspect the bearing under it too: a soft one looks much the same."
    ),
)
SPRING = Kind(
    "support",
    Stiffness(),
    usual=NormalPrior(1.0, 0.02, 0.9, 1.1),
    changed=UniformPrior(LOWEST),
    unchanged=(0.9, math.inf),
    as_built=NormalPrior(1.0, 0.3, 0.2, 3.0),
    wording=replace(
        ZONE.wording,
        noun="Softening",
        plural="supports",
        found=ZONE.wording.found.replace("stiffness", "vertical stiffness"),
        headline="scour or a failed bearing is likely in {names}",
        mark="{title} soft",
        advice="Inspect its foundation for scour, and its bearings.",
        check="put a sensor over {name}, which should hardly move",
    ),
)
RIGID = replace(
    SPRING,
    effect=Yielding(),
    usual=NormalPrior(1.0, 0.004, 0.98, 1.0),
    unchanged=(0.95, math.inf),
    as_built=NormalPrior(1.0, 0.08, 0.2, 1.0),
    wording=replace(
        SPRING.wording,
        found="{subject} now gives under load: it is about {value} rigid (plausibly {low} to "
        "{high}).",
        built="{subject} gives under load: it is {value} ± {sd} rigid.",
    ),
)
BEARING = Kind(
    "bearing",
    Fixity(),
    usual=NormalPrior(0.0, 0.005, 0.0, 0.025),
    changed=UniformPrior(0.0, 0.99),
    unchanged=(-math.inf, 0.08),
    as_built=NormalPrior(0.0, 0.12, 0.0, 0.95),
    wording=Wording(
        "damage",
        "%",
        quantity="the fixity of ",
        noun="Seizing",
        plural="bearings",
        found="{subject} now resists turning: it is about {value} clamped (plausibly {low} to "
        "{high}).",
        headline="{names} {has} probably seized",
        mark="{title} seized",
        built="{subject} resists turning: {value} ± {sd} of the way from free to clamped.",
        advice="Look for corrosion, debris or ice: a locked bearing strains what is around it.",
        check="see whether {name} turns under traffic",
    ),
)
PIER = replace(
    ZONE,
    name="pier",
    as_built=NormalPrior(1.0, 0.15, 0.3, 2.5),
    wording=replace(
        ZONE.wording,
        plural="piers",
        mark="{title} damaged",
        advice="Look for cracks and impact damage at its head and foot, and for scour under it.",
    ),
)
HINGE = replace(
    BEARING,
    name="joint",
    wording=replace(
        BEARING.wording,
        noun="Locking",
        plural="joints",
        headline="{names} {has} probably locked",
        mark="{title} locked",
        advice="Look for debris, ice or new surfacing in the gap, and for spans that touch.",
        check="see whether {name} opens and closes under traffic",
    ),
)
LINK_SLAB = replace(
    SPRING,
    name="joint",
    changed=UniformPrior(0.01),
    wording=replace(
        ZONE.wording,
        plural="joints",
        headline="{names} {has} probably cracked",
        mark="{title} cracked",
        advice="Look for cracks across it, and for leaks under it.",
    ),
)
_HALF_JOINT: dict[str, Any] = {
    "headline": "{names} {has} probably begun to fail",
    "mark": "{title} failing",
    "advice": "Inspect its nibs for cracks and rust: a half-joint can fail suddenly.",
    "check": "put a sensor on each side of {name}, where both should move alike",
}
SEAT, SOFT_SEAT = (replace(k, wording=replace(k.wording, **_HALF_JOINT)) for k in (RIGID, SPRING))
_SCOUR: dict[str, Any] = {
    "headline": "scour or settlement is likely under {names}",
    "advice": "Inspect the ground around it for scour, and the pier for tilt.",
}
FOOTING = replace(RIGID, wording=replace(RIGID.wording, **_SCOUR))
SOFT_FOOTING = replace(SPRING, wording=replace(SPRING.wording, found=ZONE.wording.found, **_SCOUR))
MATERIAL = replace(
    SPRING,
    name="material",
    unchanged=(0.9, 1.1),
    as_built=NormalPrior(1.0, 0.2, 0.3, 5.0),
    wording=Wording(
        "whole",
        "%",
        called="the {name}",
        ways=("softer", "stiffer"),
        found="{name} {is} about {change} {way} (plausibly {least} to {most}).",
        headline="{name} {is} about {change} {way}",
        mark="{title} {change} {way}",
        built="{subject} {is} {change} ± {sd} {way} than in the file.",
        check="look for cracks in {name}",
    ),
)


def _of_the_whole(
    body: str, plural: str, ways: tuple[str, str], advice: str, check: str
) -> Wording:
    """The wording for a factor on all the stiffness or mass of this `body`."""
    headline = body + " is about {change} {way}"
    return replace(
        MATERIAL.wording,
        plural=plural,
        ways=ways,
        found=headline + " (plausibly {least} to {most}).",
        headline=headline,
        mark=body.removeprefix("the ") + " {change} {way}",
        built="{subject} is {change} ± {sd} {side} than in the file.",
        advice=advice,
        check=check,
    )


MODULUS = Kind(
    "modulus",
    Stiffness(),
    usual=NormalPrior(1.0, 0.005, 0.975, 1.025),
    changed=NormalPrior(1.0, 0.08, 0.6, 1.4),
    unchanged=(0.98, 1.02),
    as_built=NormalPrior(1.0, 0.15, 0.4, 1.8),
    wording=_of_the_whole(
        "the whole bridge",
        "modulus",
        ("softer", "stiffer"),
        "A change in its weight would look much the same.",
        "compare the temperature with the baseline's",
    ),
)
WEIGHT = Kind(
    "weight",
    Effect(),
    usual=NormalPrior(1.0, 0.003, 0.985, 1.015),
    changed=NormalPrior(1.02, 0.08, 0.65, 1.5),
    unchanged=(0.98, 1.02),
    as_built=NormalPrior(1.0, 0.04, 0.6, 1.5),
    wording=_of_the_whole(
        "the whole bridge",
        "weight",
        ("lighter", "heavier"),
        "A change in its modulus would look much the same.",
        _ASK_ABOUT_WEIGHT,
    ),
)
SPAN_WEIGHT = replace(
    WEIGHT,
    as_built=NormalPrior(1.0, 0.015, 0.6, 1.5),
    wording=_of_the_whole("{part}", "weight", ("lighter", "heavier"), "", _ASK_ABOUT_WEIGHT),
)
PAD = replace(
    RIGID,
    usual=NormalPrior(1.0, 0.01, 0.95, 1.0),
    changed=UniformPrior(0.01),
    unchanged=(0.9, math.inf),
    as_built=NormalPrior(1.0, 0.1, 0.2, 1.0),
    wording=replace(
        SPRING.wording,
        built=RIGID.wording.built,
        headline="a failed bearing is likely in {names}",
        advice="Inspect that girder's bearing, and what it stands on.",
    ),
)
# A parapet that acts with the deck stiffens the girder beside it, from end to end.
EDGE = replace(
    MATERIAL,
    usual=NormalPrior(1.0, 0.005, 0.975, 1.025),
    changed=NormalPrior(0.95, 0.12, 0.5, 1.4),
    unchanged=(0.96, 1.04),
    as_built=NormalPrior(1.0, 0.12, 0.6, 2.0),
    wording=replace(
        MATERIAL.wording,
        advice="A parapet that no longer acts with the deck does that, but so does a girder that "
        "has cracked from end to end.",
        check="look at the joints of the parapet on {name}",
    ),
)
# A crack may take from a zone's twisting stiffness anything up to what it takes from its bending.
TWIST = Kind(
    "material",
    Following(),
    usual=NormalPrior(0.0, 0.05, 0.0, 0.25),
    changed=UniformPrior(0.0, 1.0),
    unchanged=(-math.inf, math.inf),
    as_built=None,
    wording=Wording(unit="%", called="the {name}"),
)
# A bearing restrains turning through its shear, which may fail faster than its carrying does.
RESTRAINT = replace(TWIST, changed=UniformPrior(0.0, 3.0))
INERTIA = replace(
    TWIST,
    effect=Added(),
    usual=NormalPrior(0.0, 0.002, 0.0, 0.01),
    changed=NormalPrior(0.0, 0.002, 0.0, 0.01),
    as_built=NormalPrior(0.0, 0.7, 0.0, 3.0),
    wording=replace(
        TWIST.wording,
        built="{subject} is {value} ± {sd} of a flat strip's, one bay wide. The file has none.",
    ),
)
SENSOR = Kind(
    "sensor",
    Effect(),
    usual=NormalPrior(1.0, 0.003, 0.985, 1.015),
    changed=UniformPrior(0.0, 2.0),
    unchanged=(0.92, 1.08),
    as_built=None,  # the baseline finds each gain directly
    wording=Wording(
        "monitoring",
        "%",
        called="sensor {name}",
        quantity="the gain of ",
        noun="Fault",
        plural="sensors",
        found="{subject} reads about {value} of what it should (plausibly {low} to {high}).",
        headline="{name} is faulty",
        mark="{name} faulty",
        advice="The bridge was diagnosed in spite of it. Check its cable, mounting and gain.",
        check="exchange {name} with a neighbour, and survey again",
    ),
)
_BY_NAME = {k.name: k for k in (ZONE, SPRING, BEARING, MATERIAL, MODULUS, WEIGHT, SENSOR)}


def load(tonnes: float, is_edge: bool) -> Kind:
    """Weight added in one place, in t, on spans that weigh `tonnes`.

    A lorry is about a tenth of a short span. Drawings often leave out what an edge carries.
    """

    def half_normal(share: float, most: float) -> Prior:
        return NormalPrior(0.0, share * tonnes, 0.0, most * tonnes)

    return Kind(
        "weight",
        Added(),
        usual=half_normal(0.0005, 0.0025),
        changed=half_normal(0.06 if is_edge else 0.12, 0.5),
        unchanged=(-math.inf, 0.008 * tonnes),
        as_built=half_normal(0.02, 0.2) if is_edge else None,
        wording=Wording(
            "whole",
            "t",
            called="the {name}",
            plural="weight",
            ways=("less", "more"),
            found="{name} is about {change} {way} (plausibly {least} to {most}).",
            headline="{name} is about {change} {way}",
            mark="{change} {way}",
            built="{name} is {value} ± {sd} more than in the file.",
            check=_ASK_ABOUT_WEIGHT,
        ),
    )


def wording_of(unknown: Unknown) -> Wording:
    """Its own wording, or else that of the package's kind of the same name."""
    kind = _BY_NAME.get(unknown.kind)
    return unknown.wording or (kind.wording if kind else Wording())


def spring_acting(directions: tuple[str, ...]) -> Kind:
    """`SPRING`, worded for a `Part`'s directions. Scour is spoken of only if one is vertical."""
    if directions == (VERTICAL,):
        return SPRING
    stiffness = "stiffness"
    if len(directions) == 1:
        (way,) = directions
        stiffness += f" in turning about {way[1]}" if way.startswith("r") else f" along {way}"
    wording = replace(SPRING.wording, found=ZONE.wording.found.replace("stiffness", stiffness))
    if VERTICAL not in directions:
        advice = "Inspect its bearings and their fixings."
        wording = replace(wording, headline="{names} {has} probably softened", advice=advice)
    return replace(SPRING, wording=wording)
