from copula_vae import Bridge
from copula_vae.fieldwork.planning.layout_warnings import layout_warnings


def beam(supports=(0, 20), **changes):
    keys = {
        "length": supports[-1],
        "section": {"E": 210e9, "I": 0.02, "A": 0.25, "density": 7850},
        "supports": [{"x": x, "type": "pinned"} for x in supports],
        "zones": 4,
        "sensors": [3, 8, 13, 17],
        "modes": 4,
        "noise": {"frequency": 0.01, "shape": 0.02},
    }
    return Bridge.from_dict(keys | changes)


def test_a_sound_layout_has_no_warning():
    assert layout_warnings(beam()) == []


def test_sensors_on_a_modes_nodes():
    (warning,) = layout_warnings(beam(sensors=[5, 10, 15]))
    assert "hardly see mode 4" in warning


def test_close_modes_of_many_spans_seen_from_one():
    bridge = beam(supports=range(0, 201, 20), modes=2, sensors=[85, 90, 95])
    assert any("Modes 1 and 2" in w and "too close" in w for w in layout_warnings(bridge))
