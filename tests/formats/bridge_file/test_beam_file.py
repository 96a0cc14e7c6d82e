import json
import re
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import yaml

from copula_vae import Bridge, InputError
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.girder import PointMass, Support
from copula_vae.physics.structures.sections import Section
from copula_vae.physics.structures.sensors import Sensor

CLEAN = """\
name: Brücke
length: 40
section: {E: 35e9, I: 0.9, A: 4.5, density: 2500}
supports:
  - {x: 0, type: pinned}
  - {x: 40, type: spring, vertical: 8e8, rotational: 2e8}
masses: [{x: 20, kg: 1500}]
zones: 4
sensors: [5, {name: A3, x: 15.5}, {x: 0, type: rotation}]
modes: 2
noise: {frequency: 0.01, shape: [0.03, 0.04]}
"""
EXPECTED = Bridge.from_structure(
    Beam(
        length=40,
        sections=(Section(40, 35e9, 0.9, 4.5, 2500),),
        supports=(Support(0), Support(40, "spring", 8e8, 2e8)),
        masses=(PointMass(20, 1500),),
        zone_edges=(0, 10, 20, 30, 40),
    ),
    sensors=(Sensor(5), Sensor(15.5, name="A3"), Sensor(0, "rotation")),
    modes=2,
    noise={"frequency": 0.01, "shape": (0.03, 0.04)},
    name="Brücke",
)
SECTION = "{E: 35e9, I: 0.9, A: 4.5, density: 2500}"


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "comment in another code page": "# Пролёт\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace("  -", "\t-").replace("length: ", "length:\t"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "document marks": f"---\n{CLEAN}---\n",
    "letter case": CLEAN.replace("length", "Length").replace("E:", "e:").replace("pinn", "Pinn"),
    "quoted numbers": CLEAN.replace("35e9", '"3.5E+10"').replace("modes: 2", "modes: '2.0'"),
    "decimal comma": CLEAN.replace("length: 40", "length: 40,0").replace("4.5", '"4,5"'),
    "digit groups": CLEAN.replace("2500", "2 500").replace("8e8", "800_000_000"),
    "percent": CLEAN.replace("0.01", "1%"),
    "zone edges": CLEAN.replace("zones: 4", "zones: [0,10,20,30,40]"),
    "zone pairs": CLEAN.replace("zones: 4", "zones: [[0, 10], [10, 20], [20, 30], [30, 40]]"),
    "roller": CLEAN.replace("pinned", "roller"),
    "list of one section": CLEAN.replace(SECTION, f"[{SECTION}]"),
    "defaults spelt out": CLEAN + "rotary_inertia: Yes\nprior: sparse\nelements:\n",
    "json": json.dumps(EXPECTED.to_dict(), indent="\t"),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_an_ordinary_variant_gives_the_same_bridge(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length", "lenght", "line 2: unknown key 'lenght'. Did you mean length?"),
        ("density", "rho", "line 3: section: unknown key 'rho'. The keys here are E, I, A"),
        ("zones: 4", "zones: 4\nZones: 5", "line 9: the key Zones is given twice"),
        ("modes: 2\n", "", "the key modes is missing"),
        ("modes: 2", "modes:", "modes: has no value"),
        ("{x: 20, kg", "{x:20, kg", "space after the colon"),
        ("zones: 4", "zones: [4", "not valid YAML"),
        ("35e9", "35", "section.E: 35 looks like GPa, but E is in Pa. Write 35e9."),
        ("35e9", "35000", "looks like MPa, but E is in Pa. Write 35e9."),
        ("35e9", "35e6", "looks like kN/m²"),
        ("35e9", "35 GPa", "section.E: '35 GPa' is not a finite number"),
        ("35e9", ".nan", "not a finite number"),
        ("35e9", "1e999", "not a finite number"),
        ("0.9", "true", "section.I: 'true' is not a finite number"),
        ("0.9", "-0.9", "section.I: -0.9 is impossible"),
        ("0.9", "9e7", "Give I in m⁴"),
        ("0.9", "0,9", "a comma has split a number"),
        ("4.5", "45000", "Give it in m²"),
        ("2500", "2.5", "section.density: 2.5 fits no building material"),
        ("2500", '"2,500"', "Write 2500 or 2.500"),
        ("length: 40", "length: 40000", "Give it in metres"),
        (SECTION, "[{to: 30, E: 35e9, I: 1, A: 4, density: 2500}]", "Extend it to the length"),
        (SECTION, f"[{SECTION}, {SECTION}]", "section[1]: the key to is missing"),
        ("pinned", "hinge", "supports[1].type: 'hinge' is not known"),
        ("pinned", "pinned, vertical: 1e9", "use type: spring"),
        (", vertical: 8e8, rotational: 2e8", "", "a spring needs a stiffness"),
        ("8e8", "-8e8", "supports[2].vertical: -8e+08 is impossible"),
        ("spring, vertical: 8e8, rotational: 2e8", "spring, vertical: 8", "mechanism"),
        ("  - {x: 40", "# - {x: 40", "supports: the beam is a mechanism"),
        ("x: 40,", "x: 0.05,", "less than 0.08 m apart"),
        ("x: 20", "x: -1", "masses[1].x: -1 is off the beam"),
        ("zones: 4", "zones: [0, 20, 15, 40]", "zones overlap"),
        ("zones: 4", "zones: [[0, 20], [15, 40]]", "zones[2]: starts at 15"),
        ("zones: 4", "zones: [[0, 20], [25, 40]]", "leave a gap"),
        ("zones: 4", "zones: [0, 20, 20.05, 40]", "zone edges at 20 and 20.05"),
        ("zones: 4", "zones: [0, 12,5, 40]", "Write 12.5"),
        ("zones: 4", "zones: [4]", "two edges"),
        ("zones: 4", "zones: 2.5", "not a count"),
        ("zones: 4", "zones: 101", "limit of 100"),
        ("[5,", "[45,", "line 9: sensors[1]: 45 is off the beam"),
        ("[5,", "[5, 5.0,", "sensors[2]: a second displacement sensor at 5"),
        ("[5,", "[{name: a3, x: 5},", "'A3' is used twice"),
        ("A3", "Mode", "already has a meaning"),
        ("A3", "x=5", "already has a meaning"),
        ("[5,", "[" + "1, " * 500, "limit of 500"),
        ("modes: 2", "modes: 31", "limit of 30"),
        ("modes: 2", "modes: 3", "noise.shape: 2 levels for 3 modes"),
        ("0.01", "0", "noise.frequency: 0 is impossible"),
        ("0.04", "-0.04", "noise.shape[2]: -0.04 is impossible"),
        ("0.01", "2", "for 2%, write 0.02"),
        ("zones: 4", "zones: 4\nelements: 401", "limit of 400"),
        ("zones: 4", "zones: 4\nelements: 3", "elements: 3 is too few"),
        ("zones: 4", "zones: 4\nrotary_inertia: 2", "neither true nor false"),
        ("zones: 4", "zones: 4\nprior: {lower: 1}", "prior.lower: 1 is impossible"),
        ("zones: 4", "zones: 4\nprior: {type: uniform, p_damaged: 0.1}", "uniform prior has none"),
        ("zones: 4", "---\nzones: 4", "second document"),
        ("masses: [{", "masses: [&m {<<: *m, ", "unknown key '<<'"),
        (CLEAN, "# nothing\n", "describes no bridge"),
        (CLEAN, "mode,frequency_hz\n1,4.4\n", "expected `key: value` pairs"),
    ],
    ids=lambda text: text[:25],
)
def test_a_fault_is_named_with_its_key_and_remedy(read, old, new, message):
    with pytest.raises(InputError, match=rf"bridge\.yaml.*{re.escape(message)}"):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize("name", ["01", "NO", "1e3", "1.10", "on", "2025-01-01", "010"])
def test_a_name_is_never_taken_for_a_number_or_a_truth(read, name):
    assert read(CLEAN.replace("A3", name)).sensors[1].name == name


def test_sections_can_share_values_through_an_anchor(read):
    steps = "[&deck {to: 10, E: 35e9, I: 0.9, A: 4.5, density: 2500}, {<<: *deck, to: 40, I: 0.7}]"
    assert read(CLEAN.replace(SECTION, steps)).structure.sections[1] == Section(
        40, 35e9, 0.7, 4.5, 2500
    )


def with_keys(**changes):
    return Bridge.from_dict(
        EXPECTED.to_dict() | {"noise": {"frequency": 0.01, "shape": 0.03}} | changes
    )


def test_unusual_but_sound_bridges():
    assert with_keys(sensors=[]).sensors == ()
    assert with_keys(sensors=[0]).sensors == (Sensor(0),)
    assert with_keys(zones=[10, 20]).n_zones == 1
    assert with_keys(supports=[{"x": 0, "type": "fixed"}]).structure.supports == (
        Support(0, "fixed"),
    )
    assert len(with_keys(sensors=[{"x": 5, "name": side} for side in "LR"]).sensors) == 2
    largest = with_keys(zones=100, sensors=np.linspace(0, 40, 500), modes=30)
    assert (largest.n_zones, len(largest.sensors), largest.n_modes) == (100, 500, 30)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"length": True}, "length: 'True' is not a finite number"),
        ({"length": float("nan")}, "length: 'nan' is not a finite number"),
        ({"zones": 1, "masses": [], "elements": 1, "modes": 4}, "modes: 4 is more than the 3"),
        ({"supports": [{"x": x / 2, "type": "pinned"} for x in range(81)]}, "limit of 400"),
    ],
)
def test_faults_in_a_dictionary(changes, message):
    with pytest.raises(InputError, match=message):
        with_keys(**changes)


def test_the_description_is_builtins_that_rebuild_the_bridge_exactly(reference):
    awkward = with_keys(zones=7, sensors=np.array([1 / 3, 40]), prior={"lower": np.float32(0.3)})
    for bridge in (awkward, paper_beam(7), *map(Bridge.from_file, reference.glob("*.yaml"))):
        # safe_dump refuses anything but builtins.
        assert Bridge.from_dict(yaml.safe_load(yaml.safe_dump(bridge.to_dict()))) == bridge


def test_the_template_and_its_commented_alternatives_are_valid(read):
    template = (files("copula_vae.formats.bridge_file") / "templates/beam.yaml").read_text(
        encoding="utf-8"
    )
    # A simply supported beam's first frequency is π/(2L²) · √(EI/ρA).
    first = np.pi / (2 * 24**2) * np.sqrt(35e9 * 0.6 / (2500 * 3.2))
    assert read(template).healthy_modes().frequencies[0] == pytest.approx(first, rel=0.005)
    changed = re.sub(r"(?m)^section:\n(  .*\n)+|^  - \{x: 24, type: pinned\}\n", "", template)
    bridge = read(
        re.sub(r"(?m)^# (section:|masses:|  - )|^#( - )", r"\1\2", changed).replace(
            "\n - ", "\n  - "
        )
    )
    beam = bridge.structure
    assert (len(beam.sections), len(beam.masses), beam.supports[1].type) == (2, 1, "spring")


def test_a_damaged_file_is_read_or_refused_but_never_crashes(count_refused):
    assert 0 < count_refused(CLEAN, 400) < 400


def test_the_manuals_example_is_valid(read):
    manual = (Path(__file__).parents[3] / "docs" / "bridge-file.md").read_text(encoding="utf-8")
    whole, steps, *_ = re.findall(r"```yaml\n(.*?)```", manual, flags=re.DOTALL)
    assert read(whole).n_zones == 6
    assert len(read(re.sub(r"section: .*\n", steps, whole)).structure.sections) == 3
