"""The causes that a diagnosis weighs beside a bridge's own unknowns, which a network is taught."""

import math
from collections.abc import Iterator
from dataclasses import replace

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns import effects, kinds
from copula_vae.physics.unknowns.priors import NormalPrior, Prior, SparsePrior, UniformPrior
from copula_vae.physics.unknowns.unknown import Unknown
from copula_vae.physics.unknowns.wording import Wording

UNEXPLAINED = 0.02  # the chance of a change that is on no list
LARGEST_UNEXPLAINED = 4096.0  # in sds of the noise
OPPOSITE = 0.1  # the chance of a change the other way, as a share of the usual way's
STIFFER = UniformPrior(1.0, 1.6)
SOFTER_WHOLE = UniformPrior(kinds.LOWEST, 0.8)
MOVED = 0.025  # the sd of a remounted sensor's move, as a share of a span
_TINY = 1e-6  # the scatter of what has none

_RESTRAINT = replace(
    kinds.BEARING.wording,
    quantity="",
    called="the {name}",
    noun="Change",
    ways=("less", "more"),
    found="{subject} is now about {value} of what it was (plausibly {low} to {high}).",
    headline="{names} {has} probably changed",
    mark="{title} {value}",
    advice="Inspect the abutment, its fill and the joint with the deck.",
    check="measure the turn at the support under a known load",
)
_TENSION = replace(
    _RESTRAINT, plural="cables", advice="Inspect its anchorages.", check="measure {name}"
)
_ARCHING = replace(
    kinds.BEARING.wording,
    quantity="",
    called="the {name}",
    found="The bearings now resist sliding, so the deck acts as a flat arch between them.",
    headline="the bearings probably stick lengthwise",
    mark="Bearings stick",
    check="see whether the bearings slide as the day warms",
)
_OFFSET = replace(
    kinds.SENSOR.wording,
    unit="m",
    called="the {name}",
    quantity="",
    ways=("back", "further on"),
    found="{name} is about {change} {way} (plausibly {least} to {most}).",
    headline="{name} has changed",
    mark="{title} changed",
    advice="The bridge was diagnosed in spite of it. Check where the sensor is mounted.",
    check="measure {name}",
)
_UNLISTED = Wording(
    unit="sd",
    called="something that the model does not list",
    found="Something has changed that no listed cause explains.",
    mark="Unexplained",
)


def with_further_causes(bridge: Bridge, has_baseline: bool) -> Bridge:
    """With rare changes for its unknowns, and after them those that are no factor on a part."""
    unknowns = bridge.unknowns
    if bridge.prior.model_error:
        own = (_with_rare_change(unknown, has_baseline) for unknown in unknowns)
        unknowns = *own, *_of_supports(bridge), *_of_sensors(bridge)
    size = UniformPrior(0.0, LARGEST_UNEXPLAINED)
    unlisted = _further("unexplained", "unexplained", effects.Unlisted(), size, UNEXPLAINED, 1)
    return replace(bridge, unknowns=(*unknowns, replace(unlisted, wording=_UNLISTED)))


def chance_of(unknown: Unknown) -> float:
    """That of its prior's last component: the slab."""
    components = unknown.prior.components
    return components[-1][0] if len(components) > 1 else 0.0


def _with_rare_change(unknown: Unknown, has_baseline: bool) -> Unknown:
    """Stiffness may rise, weight may leave, and the whole may lose most of its stiffness."""
    slab, (low, high) = unknown.prior.components[-1][1], unknown.unchanged
    chance = OPPOSITE * chance_of(unknown)
    is_stiffness = type(unknown.effect) is effects.Stiffness
    if unknown.kind == "modulus":
        return replace(unknown, rare=(OPPOSITE * chance, SOFTER_WHOLE))
    if is_stiffness and unknown.kind in ("zone", "material") and slab.upper <= 1:
        high = min(high, 2 - low) if has_baseline else high  # stiffer than drawn is no change
        return replace(unknown, rare=(chance, STIFFER), unchanged=(low, high))
    if unknown.kind == "weight" and isinstance(slab, NormalPrior) and slab.lower == 0:
        leaving = replace(slab, lower=-slab.upper, upper=0.0)
        return replace(unknown, rare=(chance, leaving), unchanged=(-high, high))
    return unknown


def _of_supports(bridge: Bridge) -> Iterator[Unknown]:
    """The restraint of bearings that have some, their sliding, and the tension of cables."""
    drawn = bridge.structure.restraints
    bearings = [u for u in bridge.unknowns if u.kind == "bearing" and u.name in drawn]
    chance = sum(map(chance_of, bearings))
    held = [u for u in bearings if drawn[u.name] or (u.built or 0) > kinds.BEARING.unchanged[1]]
    groups = {f"restraint at {u.name}": [u] for u in held}
    groups |= {"restraint at all bearings": held} if len(held) > 1 else {}
    for name, own in groups.items():
        slab: Prior = UniformPrior(kinds.LOWEST)
        if len(own) > 1:  # one bearing's gain in restraint is its fixity
            slab = SparsePrior(slab, UniformPrior(1.0, 3.0), 0.5)
        effect = effects.Restraint(tuple(u.name for u in own))
        found = _further(name, "bearing", effect, slab, chance / len(groups), 0.1)
        yield replace(found, x=own[0].x if len(own) == 1 else None, wording=_RESTRAINT)
    if len(bearings) > 1:
        arching = effects.Arching(tuple(u.name for u in bearings))
        slab = NormalPrior(0.0, 0.25, 0.0, 0.9)
        found = _further("sliding of the bearings", "bearing", arching, slab, chance, 0.03)
        yield replace(found, wording=_ARCHING)
    cables, chance = bridge.structure.cables, chance_of(bridge.unknowns[0])
    for name in cables:
        slab = SparsePrior(UniformPrior(kinds.LOWEST), STIFFER, OPPOSITE)
        found = _further(
            f"tension in {name}", "tension", effects.Tension((name,)), slab, chance, 0.03
        )
        yield replace(found, wording=_TENSION)


def _of_sensors(bridge: Bridge) -> Iterator[Unknown]:
    """Where each sensor on a girder is."""
    supports = {part.middle for part in bridge.structure.parts if part.kind in ("spring", "rigid")}
    sd = MOVED * (bridge.length or 0) / max(len(supports) - 1, 1)
    placed = {s.label for s in bridge.sensors if s.x is not None and s.dof is None}
    for gain in bridge.unknowns:
        if gain.kind == "sensor" and gain.name in placed and sd:
            slab, effect = NormalPrior(0.0, sd, -4 * sd, 4 * sd), effects.Offset((gain.name,))
            name = f"position of sensor {gain.name}"
            found = _further(name, "sensor", effect, slab, chance_of(gain) / 2, sd / 4)
            yield replace(found, x=gain.x, sensors=gain.sensors, wording=_OFFSET)


def _further(
    name: str, kind: str, effect: effects.Further, slab: Prior, chance: float, least: float
) -> Unknown:
    """An unknown that counts as changed once it is `least` from its usual value."""
    usual = effect.unchanged
    spike = NormalPrior(usual, _TINY, max(usual - 5 * _TINY, slab.lower), usual + 5 * _TINY)
    low = usual - least if slab.lower < usual - least else -math.inf
    prior = SparsePrior(spike, slab, chance)
    return Unknown(name, kind, prior, (), effect, unchanged=(low, usual + least))
