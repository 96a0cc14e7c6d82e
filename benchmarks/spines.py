"""Diagnosing a box on piers that twists and sways, against a deck. Both have simulated surveys."""

import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np
from harness import Setup, table

import copula_vae as cv

BOX = files("copula_vae.formats.bridge_file") / "templates/box.yaml"
DECK = Path(__file__).parents[1] / "tests/reference/deck/bridge.yaml"


def run(setup: Setup) -> Iterator[str]:
    rows, count = [], 5 if setup.quick else 200
    deck, keys = cv.Bridge.from_file(DECK), cv.Bridge.from_file(str(BOX)).to_dict()
    # With the deck's noise, and as many modes and sensors
    keys |= {key: deck.to_dict()[key] for key in ("modes", "noise")}
    spine = cv.Bridge.from_dict(keys | {"sensors": keys["sensors"][: len(deck.sensors)]})
    for name, bridge in {"Spine": spine, "Deck": deck}.items():
        cpu_seconds(bridge, 1)  # builds its reduced basis
        one, many = (min(cpu_seconds(bridge, n) for _ in range(3)) for n in (1, 1 + count))
        sizes = len(bridge.unknowns), bridge.n_modes, len(bridge.sensors)
        rows.append((name, *sizes, one, 1000 * (many - one) / count))
    headings = "bridge", "unknowns", "modes", "sensors", "one survey (CPU s)", "each more (CPU ms)"
    ratios = (spine / deck for spine, deck in zip(rows[0][-2:], rows[1][-2:], strict=True))
    yield table(headings, [*rows, ("Ratio", "", "", "", *ratios)])


def cpu_seconds(bridge: cv.Bridge, count: int) -> float:
    """Of a diagnosis with a baseline. Every other survey has one zone at 0.7."""
    rng = np.random.default_rng(0)
    z = np.ones((20 + count, bridge.n_zones))
    z[np.arange(20, len(z), 2), rng.integers(bridge.n_zones, size=(count + 1) // 2)] = 0.7
    frequencies, shapes = (part.numpy() for part in bridge.modes(z))
    frequencies *= 1 + bridge.noise.frequency[0] * rng.standard_normal(frequencies.shape)
    shapes /= abs(shapes).max(-1, keepdims=True)
    shapes += bridge.noise.shape[0] * rng.standard_normal(shapes.shape)
    baseline, later = (
        cv.from_arrays(frequencies[rows], shapes[rows], bridge)
        for rows in (slice(20), slice(20, None))
    )
    start = time.process_time()
    cv.diagnose(bridge, later, baseline=baseline)
    return time.process_time() - start
