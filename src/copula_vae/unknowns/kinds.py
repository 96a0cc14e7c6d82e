"""The kinds of unknown that the package has: each one's prior, effect, thresholds and wording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from copula_vae.unknowns.effects import Effect, Fixity, Stiffness, Yielding
from copula_vae.unknowns.priors import NormalPrior, Prior, SparsePrior, UniformPrior
from copula_vae.unknowns.unknown import Unknown
from copula_vae.unknowns.wording import Wording

LOWEST = 0.1  # the factor that a loss of stiffness reaches down to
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
        advice="Inspect its foundation for scour, and its bearings, without delay.",
    ),
)
RIGID = replace(
    SPRING,
    effect=Yielding(),
    usual=NormalPrior(1.0, 0.004, 0.98, 1.0),
    as_built=NormalPrior(1.0, 0.04, 0.2, 1.0),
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
    ),
)
MATERIAL = replace(
    SPRING,
    name="material",
    unchanged=(0.9, 1.1),
    as_built=NormalPrior(1.0, 0.2, 0.3, 2.5),
    wording=Wording(
        "whole",
        "%",
        called="the {name}",
        ways=("softer", "stiffer"),
        found="{name} {is} about {change} {way} (plausibly {least} to {most}).",
        headline="{name} {is} about {change} {way}",
        mark="{title} {change} {way}",
        built="{subject} {is} {change} ± {sd} {way} than in the file.",
    ),
)


def _of_the_whole(body: str, plural: str, ways: tuple[str, str], advice: str = "") -> Wording:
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
    ),
)
SPAN_WEIGHT = replace(
    WEIGHT,
    as_built=NormalPrior(1.0, 0.015, 0.6, 1.5),
    wording=_of_the_whole("{part}", "weight", ("lighter", "heavier")),
)
_BY_NAME = {kind.name: kind for kind in (ZONE, SPRING, BEARING, MATERIAL, MODULUS, WEIGHT)}


def wording_of(unknown: Unknown) -> Wording:
    """Its own wording, or else that of the package's kind of the same name."""
    kind = _BY_NAME.get(unknown.kind)
    return unknown.wording or (kind.wording if kind else Wording())
