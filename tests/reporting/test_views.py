from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from copula_vae.reporting.bridge_figure import draw_bridge
from copula_vae.reporting.palette import BLUE, WHITE
from copula_vae.reporting.structure_axes import draw_sketch
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.frame import _lines
from copula_vae.reporting.views.view import Paint, healthy_shapes

RED = "#ff0000"


@pytest.fixture(scope="module")
def bridges(structures, girder):
    return structures | {"beam": girder()}


def painted(bridge, zone, width=760):
    """The points of what is drawn in a zone's colour."""
    sketch = view_of(bridge).structure(width, Paint({bridge.zones[zone].name: RED}))
    (points,) = (line.points for line in sketch.outlines if RED in (line.fill, line.stroke))
    return points[np.isfinite(points).all(1)]


@pytest.mark.parametrize("name", ["beam", "deck", "truss", "named"])
def test_the_first_zones_are_drawn_from_left_to_right(bridges, name):
    assert (np.diff([painted(bridges[name], zone)[:, 0].mean() for zone in range(3)]) > 0).all()


def test_girders_are_stacked_upward_and_shifted_by_the_skew(bridges):
    first, last = (painted(bridges["wide"], zone) for zone in (0, 99))
    assert last[:, 1].max() < first[:, 1].min()
    metre = np.ptp(first[:, 0]) / (24 / 9)
    assert (last[0, 0] - first[0, 0]) / metre == pytest.approx(22 * np.tan(np.radians(20)))


@pytest.mark.parametrize("name", ["beam", "deck", "wide", "truss", "named"])
@pytest.mark.parametrize("width", [330, 760])
def test_marks_stay_in_the_picture_and_apart(bridges, name, width):
    bridge = bridges[name]
    others = {u.name: f"{u.name} changed?" for u in bridge.unknowns[bridge.n_zones :]}
    notes = others | {zone.name: "60%" for zone in bridge.zones[-3:]}
    sketch = view_of(bridge).structure(width, Paint(notes=notes))
    assert set(others.values()) <= {label.text for label in sketch.labels}
    for index, label in enumerate(sketch.labels):
        assert 0 < label.y <= sketch.height
        assert -1 <= label.reach[0] < label.reach[1] <= width + 1
        assert replace(sketch, labels=sketch.labels[:index]).has_room(label), label


def test_a_decks_first_modes_are_bending_and_twisting(bridges):
    (_, bending, _), (_, twisting, _), *_ = healthy_shapes(view_of(bridges["deck"]))
    middles = [index for index, sensor in enumerate(bending.sensors) if sensor.x == 12]
    assert np.abs(bending.values[middles]) == pytest.approx(1, abs=0.01)
    assert twisting.values[middles[0]] * twisting.values[middles[-1]] == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize("name", ["deck", "truss", "named"])
def test_checks_picture_of_any_structure(bridges, name, tmp_path):
    losses = np.full(len(bridges[name].unknowns), 0.25)
    losses[1] = 0.12
    draw_bridge(bridges[name], tmp_path / "check.svg", losses)
    text = (tmp_path / "check.svg").read_text("utf-8")
    assert all(part in text for part in ("12% -->", "modulus: 25.0%", "Healthy mode 3"))


def test_sensors_on_axes_can_be_hollow(bridges):
    bridge = bridges["deck"]
    axes = Figure().add_axes((0, 0, 1, 1))
    draw_sketch(axes, view_of(bridge).structure(600, Paint(hollow=bridge.sensors[:5])))
    arrows = [to_hex(patch.get_fc()) for patch in axes.patches if len(patch.get_xy()) == 4]
    assert arrows == [WHITE] * 5 + [BLUE] * 7


def test_a_fine_mesh_is_drawn_with_few_lines_and_keeps_its_outline():
    corners = np.random.default_rng(0).uniform(0, (700, 200), (50_000, 1, 2))
    lines = _lines(corners + np.array([(0, 0), (2, 1)]), most=1000)
    assert 100 < len(lines) <= 1000
    assert np.ptp(lines, axis=(0, 1)) == pytest.approx([700, 200], abs=30)
