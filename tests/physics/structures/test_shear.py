import numpy as np
import pytest
from numpy.testing import assert_allclose

from copula_vae.formats.bridge_file.parse import in_oldest_version

E, I, A, SHEAR_AREA, DENSITY, L = 35e9, 1.8, 2.4, 0.9, 2500, 10
G = E / 2.5
SECTION = {"E": E, "I": I, "A": A, "density": DENSITY, "shear_area": SHEAR_AREA, "poisson": 0.25}


@pytest.mark.parametrize("solver", ["auto", "eigh"])
def test_a_deep_beam_has_timoshenkos_frequencies(beam, solver):
    k, shear = np.pi * np.arange(1, 3) / L, G * SHEAR_AREA
    a = DENSITY**2 * A * I / shear
    b = DENSITY * (A + I * k**2 + A * E * I * k**2 / shear)
    exact = np.sqrt((b - np.sqrt(b**2 - 4 * a * E * I * k**4)) / (2 * a)) / (2 * np.pi)
    frequencies = beam(section=SECTION, modes=2).modes(np.ones((8, 5)), solver).frequencies
    assert_allclose(frequencies[0], exact, rtol=1.5e-3)


def test_a_deep_propped_beam_with_a_soft_zone_matches_opensees(
    beam, ops, opensees_modes, assert_modes
):
    count, stations = 400, [0.7, 1.9, 3.1, 4.3, 5.6, 6.9, 8.2, 9.4]
    h = L / count
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    for i in range(count + 1):
        kg = DENSITY * h * (0.5 if i in (0, count) else 1)
        ops.node(i, i * h, 0.0, "-mass", 0.0, kg * A, kg * I)
        ops.fix(i, 1, int(i in (0, count)), int(i == 0))
    for i in range(count):
        z = 0.6 if 2 < (i + 0.5) * h < 4 else 1
        ops.element("ElasticTimoshenkoBeam", i, i, i + 1, z * E, z * G, A, I, SHEAR_AREA, 1)
    places = [*((round(x / h), 2) for x in stations), (count, 3), (round(5.3 / h), 3)]

    bridge = beam(
        section=SECTION,
        supports=[{"x": 0, "type": "fixed"}, {"x": L, "type": "pinned"}],
        sensors=[*stations, *({"x": x, "type": "rotation"} for x in (L, 5.3))],
    )
    assert_modes(bridge.modes([1, 0.6, 1, 1, 1]), opensees_modes(4, places), 2e-3, 0.9999)


def test_poisson_may_be_given_once_for_every_section(beam):
    plain = SECTION | {"poisson": None}
    assert beam(section=plain, poisson=0.25) == beam(section=SECTION) != beam(section=plain)


def test_shear_needs_the_second_format_version(beam):
    old = {"changes": "none", "model_error": False}
    old["noise"] = {"frequency": 0.01, "shape": 0.03, "floor": 0}
    version, keys = in_oldest_version(beam(**old).to_dict())
    assert (version, list(keys["section"][0])) == (1, ["to", "E", "I", "A", "density"])
    assert in_oldest_version(beam(section=SECTION, **old).to_dict())[0] == 2
