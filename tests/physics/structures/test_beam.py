"""The mesh and the elements, against closed forms and OpenSees."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.structures.mesh import place_nodes
from copula_vae.physics.structures.sensors import Sensor

EI, RHO_A, RHO_I, L = 210e9 * 8.33e-6, 7850 * 0.005, 7850 * 8.33e-6, 10


def hertz(wavenumber, rotary=0.0):
    return np.sqrt(EI * wavenumber**4 / (RHO_A + rotary * wavenumber**2)) / (2 * np.pi)


def test_the_papers_beam_has_its_known_frequencies():
    expected = [3.31622, 13.28215, 30.05998, 54.20888, 91.82492]
    assert_allclose(paper_beam().healthy_modes().frequencies, expected, atol=1e-5)


@pytest.mark.parametrize("rotary", [False, True])
def test_frequencies_converge_from_above_at_the_fourth_order(beam, rotary):
    exact = hertz(np.arange(1, 5) * np.pi / L, rotary * RHO_I)
    errors = [
        beam(elements=n, rotary_inertia=rotary).healthy_modes().frequencies.numpy() / exact - 1
        for n in (10, 20, 40)
    ]
    assert np.min(errors) > 0
    assert_allclose(-np.diff(np.log2(errors), axis=0), 4, atol=0.06)


@pytest.mark.parametrize(
    ("supports", "roots"),  # βL, from the characteristic equation of each case
    [
        ({0: "fixed"}, [1.875104, 4.694091, 7.854757, 10.995541]),
        ({0: "fixed", 10: "fixed"}, [4.730041, 7.853205, 10.995608, 14.137165]),
        ({0: "pinned", 10: "fixed"}, [3.926602, 7.068583, 10.210176, 13.351769]),
        ({0: "pinned", 5: "pinned", 10: "pinned"}, [2 * np.pi, 7.853204, 4 * np.pi, 14.137166]),
    ],
)
def test_the_default_mesh_is_within_a_hundredth_of_a_percent(beam, supports, roots):
    supports = [{"x": x, "type": kind} for x, kind in supports.items()]
    frequencies = beam(supports=supports, rotary_inertia=False).healthy_modes().frequencies
    assert_allclose(frequencies, hertz(np.array(roots) / L), rtol=1e-4)


def test_a_tip_mass_matches_its_characteristic_equation(beam):
    def equation(b):  # for a tip mass equal to the beam's
        return 1 + np.cos(b) * np.cosh(b) + b * (np.cos(b) * np.sinh(b) - np.sin(b) * np.cosh(b))

    roots = np.array([brentq(equation, low, low + 1.5) for low in (0.5, 3.5, 6.5, 9.5)])
    bridge = beam(
        supports=[{"x": 0, "type": "fixed"}],
        masses=[{"x": L, "kg": RHO_A * L}],
        rotary_inertia=False,
    )
    assert_allclose(bridge.healthy_modes().frequencies, hertz(roots / L), rtol=1e-4)


def test_shapes_are_mass_normalised_sines_between_the_nodes(beam):
    x = np.array([0.7, 3.1, 4.3, 8.2])
    sensors = [*x.tolist(), *({"x": at, "type": "rotation"} for at in x.tolist())]
    shapes = beam(sensors=sensors, elements=60, rotary_inertia=False).healthy_modes().shapes
    k = np.arange(1, 5)[:, None] * np.pi / L
    exact = np.sqrt(2 / (RHO_A * L)) * np.hstack([np.sin(k * x), k * np.cos(k * x)])
    assert_allclose(shapes * shapes[:, :1].sign(), exact, atol=1e-5)


def test_sensors_read_any_cubic_exactly(beam):
    rng = np.random.default_rng(0)
    nodes = np.cumsum([0, *rng.uniform(0.2, 2, 6)])
    x = np.concatenate([nodes, rng.uniform(0, nodes[-1], 20)])
    cubic = np.polynomial.Polynomial(rng.normal(size=4))
    field = np.column_stack([cubic(nodes), cubic.deriv()(nodes)]).ravel()
    long = beam().structure
    for kind, exact in (("displacement", cubic), ("rotation", cubic.deriv())):
        dofs, weights = long.frame(nodes).weights([Sensor(at, kind) for at in x])
        assert_allclose((weights * field[dofs]).sum(1), exact(x))


def test_a_stepped_beam_weighs_what_its_parts_do(beam):
    steel = {"E": 210e9, "I": 8.33e-6, "density": 7850}
    steps = [steel | {"to": 3.3, "A": 0.01}, steel | {"to": 10, "A": 0.005}]
    system = beam(section=steps, masses=[{"x": 7.7, "kg": 40}]).system
    lift = np.tile([1.0, 0.0], system.size // 2)
    assert lift @ system.own_mass.dense(system.size) @ lift == pytest.approx(
        7850 * (0.033 + 0.0335) + 40
    )


def test_a_softer_zone_is_a_softer_section_and_the_rest_stays_whole(beam):
    steel = {"I": 8.33e-6, "A": 0.005, "density": 7850}
    steps = [steel | {"to": to, "E": E} for to, E in ((3, 210e9), (4.5, 126e9), (10, 210e9))]
    damaged = beam(zones=[3, 4.5], elements=60).modes([0.6])
    stepped = beam(section=steps, elements=60).healthy_modes()
    torch.testing.assert_close(damaged, stepped, rtol=1e-5, atol=1e-6)


def test_every_feature_gets_a_node_and_near_ones_share_it(beam):
    supports = [{"x": x, "type": "pinned"} for x in (0.5, 6.1, 10)]
    bridge = beam(supports=supports, zones=[0, 2.3, 6.1001, 10], masses=[{"x": 8.8, "kg": 9}])
    nodes = place_nodes(bridge.structure, 4)
    assert {0, 0.5, 2.3, 6.1, 8.8, 10} <= set(nodes)
    assert np.diff(nodes).min() > 0.1


@pytest.mark.parametrize("elements", [5, 7, 80])
def test_a_fixed_mesh_has_that_many_elements(beam, elements):
    assert len(place_nodes(beam(elements=elements).structure, 4)) == elements + 1


@pytest.mark.parametrize("keys", [{"elements": 4}, {"elements": 5, "modes": 11}])
def test_too_coarse_a_mesh_is_refused(beam, keys):
    with pytest.raises(InputError, match="elements"):
        beam(**keys)


@pytest.mark.parametrize("solver", ["auto", "eigh"])
@pytest.mark.parametrize(
    ("name", "zone", "factor"),
    [("two_span", 4, 0.7), ("cantilever", 1, 0.6), ("elastic_bearings", 2, 0.8)],
)
def test_modes_match_opensees(reference, name, zone, factor, solver):
    bridge = Bridge.from_file(reference / f"{name}.yaml")
    table = pd.read_csv(reference / f"{name}_modes.csv")
    for state, value in (("healthy", 1), ("damaged", factor)):
        z = torch.ones(8, bridge.n_zones, dtype=torch.float64)
        z[:, zone] = value
        frequencies, shapes = (part[0].numpy() for part in bridge.modes(z, solver))
        rows = table[table.measurement == state]
        theirs = rows[[sensor.label for sensor in bridge.sensors]].to_numpy()
        mac = (shapes * theirs).sum(1) ** 2 / ((shapes**2).sum(1) * (theirs**2).sum(1))
        assert_allclose(frequencies, rows.frequency_hz, rtol=5e-4)
        assert mac.min() > 0.9999
