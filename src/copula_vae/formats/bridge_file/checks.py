"""Whether a described bridge could be real: its units, its stability and its mesh."""

from collections.abc import Sequence
from itertools import pairwise

from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.deck import Deck
from copula_vae.physics.structures.girder import Girder, Section
from copula_vae.physics.structures.mesh import MERGE_DISTANCE

MAX_ELEMENTS = 400  # along a girder
MAX_ZONES = 300  # in all

# Each range holds laboratory strips and long viaducts, but not the usual slips of unit.
LENGTH = (0.01, 5000.0)  # m
MODULUS = (5e8, 2e12)  # Pa: soft plastic to beyond diamond
DENSITY = (100.0, 2e5)  # kg/m³, with room for a deck's mass counted in its girder's density
LARGEST_AREA = 500.0  # m²
SLENDERNESS = (4.0, 5e4)  # length over radius of gyration
STIFFEST_TWIST = 100.0  # J over I; a solid section's is 4 at most
LEAST_SHEAR_AREA = 1e-3  # of the area
# Springs softer than this, in units of the beam's own EI/L³, hold it up in name only.
SOFTEST_SUPPORT = 1e-4


def beam_length(field: Field) -> float:
    length = field.positive()
    if not LENGTH[0] <= length <= LENGTH[1]:
        field.refuse(f"{length:g} m is outside {LENGTH[0]:g} to {LENGTH[1]:g}. Give it in metres.")
    return length


def refuse_wrong_units(section: Section, length: float, keys: dict[str, Field]) -> None:
    if not MODULUS[0] <= section.E <= MODULUS[1]:
        for unit, power in (("GPa", 9), ("MPa", 6), ("kN/m²", 3)):
            if MODULUS[0] <= section.E * 10**power <= MODULUS[1]:
                keys["E"].refuse(
                    f"{section.E:g} looks like {unit}, but E is in Pa. "
                    f"Write {section.E * 10 ** (power - 9):g}e9."
                )
        keys["E"].refuse(f"{section.E:g} Pa fits no building material. Steel is 210e9.")
    if not DENSITY[0] <= section.density <= DENSITY[1]:
        keys["density"].refuse(
            f"{section.density:g} fits no building material. "
            "Give it in kg/m³: concrete is 2500, and steel 7850."
        )
    if section.A > LARGEST_AREA:
        keys["A"].refuse(
            f"{section.A:g} is too large. Give it in m²: 1 cm² is 1e-4, 1 mm² is 1e-6."
        )
    radius = (section.I / section.A) ** 0.5
    if not SLENDERNESS[0] * radius <= length <= SLENDERNESS[1] * radius:
        keys["I"].refuse(
            f"I = {section.I:g} and A = {section.A:g} mean a section about {12**0.5 * radius:.3g} "
            f"m deep, on a beam {length:g} m long. Give I in m⁴ (1 cm⁴ is 1e-8, 1 mm⁴ is 1e-12), "
            "A in m² and the length in m."
        )
    if section.J and section.J > STIFFEST_TWIST * section.I:
        keys["J"].refuse(
            f"{section.J:g} is over {STIFFEST_TWIST:g} times I. "
            "Give it in m⁴: 1 cm⁴ is 1e-8, 1 mm⁴ is 1e-12."
        )
    if section.shear_area and not LEAST_SHEAR_AREA <= section.shear_area / section.A <= 1:
        keys["shear_area"].refuse(
            f"{section.shear_area:g} cannot be part of an area of {section.A:g}. Give it in m²: "
            "about the webs' area, or 5/6 of a rectangle's. Leave it out to ignore shear."
        )


def refuse_crowding(positions: Sequence[float], length: float, field: Field, what: str) -> None:
    """The mesh would give two such points one node."""
    least = 2 * MERGE_DISTANCE * length
    for left, right in pairwise(positions):
        if right - left < least * (1 - 1e-9):
            field.refuse(
                f"the {what} at {left:g} and {right:g} are less than {least:g} m apart "
                f"({2 * MERGE_DISTANCE:.1%} of the length). Merge them into one."
            )


def refuse_mechanism(girder: Girder, field: Field) -> None:
    """The supports must resist both rigid motions: dropping and turning."""
    length = girder.length
    softest = SOFTEST_SUPPORT * min(s.E * s.I for s in girder.sections) / length**3
    lifts = sum(s.type != "spring" or s.vertical > softest for s in girder.supports)
    clamps = sum(s.type == "fixed" or s.rotational > softest * length**2 for s in girder.supports)
    if lifts < 1 or lifts + clamps < 2:
        has_springs = any(s.vertical or s.rotational for s in girder.supports)
        field.refuse(
            f"the beam is a mechanism: it can {'turn' if lifts else 'drop'} without bending. "
            "Give it two supports that carry vertical load, or one fixed support."
            + (" Check that springs are in N/m and N·m/rad." if has_springs else "")
        )


def refuse_bad_mesh(structure: Beam | Deck, n_modes: int, file: Field) -> None:
    with file.blamed():
        elements = len(structure.nodes(n_modes)) - 1
        if elements > MAX_ELEMENTS:
            raise InputError(
                f"this bridge needs {elements} elements, more than the limit of {MAX_ELEMENTS}. "
                "Use fewer modes, zones, supports, sections or masses."
            )
        structure.assemble((), n_modes)
