"""Whether a described bridge could be real: its units, its stability and its mesh."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.girder import Girder
from copula_vae.physics.structures.mesh import MERGE_DISTANCE, count_elements
from copula_vae.physics.structures.sections import Properties
from copula_vae.physics.structures.sensors import LATERAL

MAX_ELEMENTS = 400  # along a girder
MAX_ZONES = 300  # in all
MAX_SKEW = 70.0  # degrees

# Each range holds laboratory strips and long viaducts, but not the usual slips of unit.
VAST = 1e30  # beyond this, or its reciprocal, products of values could overflow
LENGTH = (0.01, 5000.0)  # m
MODULUS = (5e8, 2e12)  # Pa: soft plastic to beyond diamond
DENSITY = (100.0, 2e5)  # kg/m³, with room for a deck's mass counted in its girder's density
LARGEST_AREA = 500.0  # m²
SLENDERNESS = (4.0, 5e4)  # length over radius of gyration
WIDEST = 5.0  # a section's width over the length, and its radius of gyration over its width
STIFFEST_TWIST = 100.0  # J over I; a solid section's is 4 at most
LEAST_SHEAR_AREA = 1e-3  # of the area
# Springs softer than this, in units of the beam's own EI/L³, hold it up in name only.
SOFTEST_SUPPORT = 1e-4


def beam_length(field: Field) -> float:
    length = field.positive()
    if not LENGTH[0] <= length <= LENGTH[1]:
        field.refuse(f"{length:g} m is outside {LENGTH[0]:g} to {LENGTH[1]:g}. Give it in metres.")
    return length


def position(field: Field, length: float, on: str = "beam") -> float:
    x = field.number()
    # A position that a script computed may miss the end by a rounding error.
    if not -1e-9 <= x / length <= 1 + 1e-9:
        field.refuse(
            f"{x:.10g} is off the {on}, which runs from 0 to {length:.10g}. "
            "Give it in metres from the left end."
        )
    return min(max(x, 0.0), length)


def skew(field: Field) -> float:
    if abs(degrees := field.number()) > MAX_SKEW:
        field.refuse(
            f"{degrees:g} is beyond the limit of ±{MAX_SKEW:g}. Give the degrees by which the "
            "support lines are off square: 0 for a square deck."
        )
    return degrees


def refuse_wrong_units(section: Properties, length: float, keys: dict[str, Field]) -> None:
    """Of a section at one place."""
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
    radius = (section.I / section.A) ** 0.5
    is_slender = SLENDERNESS[0] * radius <= length <= SLENDERNESS[1] * radius
    if ("A" not in keys and section.A > LARGEST_AREA) or ("I" not in keys and not is_slender):
        keys["depth"].refuse(
            f"a section with these sizes does not suit a bridge {length:g} m long. "
            "Give them in metres."
        )
    if section.A > LARGEST_AREA:
        keys["A"].refuse(
            f"{section.A:g} is too large. Give it in m²: 1 cm² is 1e-4, 1 mm² is 1e-6."
        )
    if not is_slender:
        keys["I"].refuse(
            f"I = {section.I:g} and A = {section.A:g} mean a section about {12**0.5 * radius:.3g} "
            f"m deep, on a beam {length:g} m long. Give I in m⁴ (1 cm⁴ is 1e-8, 1 mm⁴ is 1e-12), "
            "A in m² and the length in m."
        )
    if "J" in keys and section.J > STIFFEST_TWIST * section.I:
        keys["J"].refuse(
            f"{section.J:g} is over {STIFFEST_TWIST:g} times I. "
            "Give it in m⁴: 1 cm⁴ is 1e-8, 1 mm⁴ is 1e-12."
        )
    for key in keys.keys() & {"shear_area", "shear_area_lateral"}:
        if not LEAST_SHEAR_AREA <= (area := getattr(section, key)) / section.A <= 1:
            keys[key].refuse(
                f"{area:g} cannot be part of an area of {section.A:g}. Give it in m²: "
                "about the webs' area, or 5/6 of a rectangle's. Leave it out to ignore shear."
            )
    areas = {"I_lateral": (section.A, "m⁴"), "twist_inertia": (section.density * section.A, "kg·m")}
    for key, (area, unit) in areas.items():
        width = (12 * getattr(section, key) / area) ** 0.5
        if key in keys and not radius / WIDEST <= width <= WIDEST * length:
            keys[key].refuse(f"it means a section about {width:.3g} m wide. Give it in {unit}.")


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
    """The supports must resist every motion that bends and twists nothing."""
    length, supports = girder.length, girder.supports
    ends = (section.at([0, 1]) for section in girder.sections)
    softest = SOFTEST_SUPPORT * min((end.E * end.I).min() for end in ends) / length**3
    least_turning = softest * length**2
    hinges = [joint.x for joint in girder.joints if joint.rotational <= least_turning]
    held = [s.x for s in supports if s.type != "spring" or s.vertical > softest]
    clamps = [s.x for s in supports if s.type == "fixed" or girder.is_built_in(s)]
    springs = [s.x for s in supports if s.rotational > least_turning]
    if not _is_stable(held, clamps + springs, hinges):
        has_springs = any(s.vertical or s.rotational for s in supports)
        field.refuse(
            f"the beam is a mechanism: it can {'turn' if held else 'drop'} without bending. "
            "Give it two supports that carry vertical load, or one fixed support."
            + " Each length between joints needs as much, or a neighbour to rest on." * bool(hinges)
            + " Check that springs are in N/m and N·m/rad." * has_springs
        )
    held = [s.x for s in supports if s.lateral is None or s.lateral > softest]
    if LATERAL in girder.motion and not _is_stable(held, clamps, hinges):
        field.refuse("the spine can sway without bending. Let more supports hold it laterally.")
    is_held = any(s.twist is None or s.twist > least_turning for s in supports)
    if "twist" in girder.motion and not is_held:
        field.refuse("the spine can roll over without twisting. Let a support hold its twist.")


def _is_stable(held: list[float], clamped: list[float], hinges: list[float]) -> bool:
    """Whether a chain of rigid bars, with `hinges` at these x, cannot move."""
    moves = [[1, x, *(max(x - hinge, 0) for hinge in hinges)] for x in held]
    turns = [[0, 1, *(x > hinge for hinge in hinges)] for x in clamped]
    turns += [[0, 1, *(x >= hinge for hinge in hinges)] for x in clamped]
    return bool(held) and np.linalg.matrix_rank(np.array(moves + turns)) == len(hinges) + 2


def refuse_bad_mesh(structure: Beam, n_modes: int, file: Field) -> None:
    with file.blamed():
        if (elements := count_elements(structure.nodes(n_modes))) > MAX_ELEMENTS:
            raise InputError(
                f"this bridge needs {elements} elements, more than the limit of {MAX_ELEMENTS}. "
                "Use fewer modes, zones, supports, sections or masses."
            )
        structure.assemble((), n_modes)
