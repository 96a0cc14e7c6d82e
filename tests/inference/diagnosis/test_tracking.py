"""Viaducts and spines, whose modes are known by where they live and not by their order."""

import numpy as np
import pytest
import torch

import copula_vae as cv

CONCRETE = {"E": 35e9, "density": 2500}
NOISE = {"frequency": 0.005, "shape": 0.02}
VIADUCT = {
    "length": 75,
    "section": CONCRETE | {"I": 0.9, "A": 4.5},
    "supports": [{"x": x, "type": "pinned"} for x in (0, 25, 50, 75)],
    "joints": [25, 50],
    "zones": 9,
    "sensors": [6, 12.5, 19, 31, 37.5, 44, 56, 62.5, 69],
    "modes": 6,
    "noise": NOISE,
}


def surveys(bridge, modes, rng, kept=slice(None)):
    """Numbered by frequency, as identification gives them."""
    frequencies, shapes = (part.numpy()[:, kept] for part in modes)
    frequencies = frequencies * (1 + NOISE["frequency"] * rng.standard_normal(frequencies.shape))
    shapes = shapes / abs(shapes).max(-1, keepdims=True)
    shapes = shapes + NOISE["shape"] * rng.standard_normal(shapes.shape)
    return cv.from_arrays(frequencies, shapes, bridge)


def named(diagnosis):
    chances = np.hstack([diagnosis.p_damaged, diagnosis.changes.p_changed])
    names = np.array([unknown.name for unknown in diagnosis.bridge.unknowns])
    return [set(names[row > 0.5]) for row in chances]


@pytest.mark.parametrize("link", [0, 4e7], ids=["apart", "coupled by surfacing"])
def test_the_span_whose_frequency_fell_is_named_among_equal_ones(link):
    """With the link, which the file lacks, each healthy mode moves two spans or all three."""
    bridge, rng = cv.Bridge.from_dict(VIADUCT), np.random.default_rng(0)
    real = cv.Bridge.from_dict(
        VIADUCT | {"joints": [{"x": x, "rotational": link} for x in (25, 50)]}
    )
    z = np.ones((24, 9))
    z[[21, 22, 23], [1, 4, 7]] = 0.7
    baseline, later = (surveys(bridge, real.modes(rows), rng) for rows in (z[:20], z[20:]))
    diagnosis = cv.diagnose(bridge, later, baseline=baseline, ess=200)
    assert set(diagnosis.status) == {"ok"}
    assert named(diagnosis) == [set(), {"zone 2"}, {"zone 5"}, {"zone 8"}]
    np.testing.assert_allclose(diagnosis.q50[[1, 2, 3], [1, 4, 7]], 0.7, atol=0.08)


@pytest.mark.slow
def test_an_exact_model_names_the_span_too():
    bridge = cv.Bridge.from_dict(VIADUCT | {"model_error": False, "changes": "none"})
    z, rng = np.ones((13, 9)), np.random.default_rng(0)
    z[[10, 11, 12], [1, 4, 7]] = 0.6
    baseline, later = (surveys(bridge, bridge.modes(rows), rng) for rows in (z[:10], z[10:]))
    diagnosis = cv.diagnose(bridge, later, baseline=baseline, ess=100)
    assert named(diagnosis) == [{"zone 2"}, {"zone 5"}, {"zone 8"}]


def test_frequencies_alone_raise_the_alarm_and_accuse_no_span():
    bridge, rng = cv.Bridge.from_dict(VIADUCT), np.random.default_rng(0)
    z = np.ones((21, 9))
    z[20, 7] = 0.6
    frequencies = bridge.modes(z).frequencies.numpy() * (1 + 0.005 * rng.standard_normal((21, 6)))
    baseline, later = (
        cv.from_arrays(f, None, bridge) for f in (frequencies[:20], frequencies[20:])
    )
    diagnosis = cv.diagnose(bridge, later, baseline=baseline, ess=200)
    assert diagnosis.p_changed[0] > 0.99
    assert diagnosis.p_damaged.max() < 0.5


@pytest.mark.slow
def test_sway_tells_a_pier_from_its_footing_and_an_unmeasured_mode_does_no_harm():
    column = CONCRETE | {"shape": "rectangle", "width": 3.5, "depth": 0.9}
    footing = {"vertical": 6e9, "twist": 8e10}
    pier = {
        "x": 28,
        "type": "pier",
        "name": "P1",
        "height": 9,
        "section": column,
        "footing": footing,
    }
    along = 7, 14, 21, 36, 44, 52
    keys = {
        "length": 60,
        "motion": ["vertical", "twist", "lateral"],
        "section": CONCRETE | {"I": 2.2, "A": 6, "J": 4, "I_lateral": 30},
        "supports": [{"x": 0, "type": "pinned"}, pier, {"x": 60, "type": "pinned"}],
        "zones": 6,
        "sensors": [{"x": x, "y": y} for x in along for y in (-4, 4)]
        + [{"x": x, "direction": "lateral"} for x in (14, 28, 44)],
        "modes": 6,
        "noise": NOISE,
    }
    bridge, rng = cv.Bridge.from_dict(keys), np.random.default_rng(0)
    names, states = [u.name for u in bridge.unknowns], bridge.unchanged_state.repeat(24, 1)
    faults = {"P1": 0.6, "footing of P1": 0.25, "zone 2": 0.7}
    for row, (name, value) in enumerate(faults.items(), 21):
        states[row, names.index(name)] = value
    baseline, later = (
        surveys(bridge, bridge.modes_at(rows, exact=True), rng, [0, 1, 2, 4, 5])
        for rows in torch.split(states, 20)
    )
    diagnosis = cv.diagnose(bridge, later, baseline=baseline, ess=200)
    assert set(diagnosis.status) == {"ok"}
    assert named(diagnosis) == [set(), *({name} for name in faults)]
