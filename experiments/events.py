"""How often `diagnose` names exactly what changed, on simulated bridges unlike their drawings.

python experiments/events.py [NAME ...] [--ess 1000]
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
import yaml
from scipy.optimize import minimize_scalar

import copula_vae as cv
from copula_vae.physics.observation.noise import NoiseModel

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
LOCAL = ("zone", "support", "bearing", "sensor")  # the kinds that must be named exactly
EVENTS = {
    **dict.fromkeys(("loss", "deep_loss", "crack", "loss_and_softer"), frozenset({"zone 7"})),
    "scour": {"support 2"},
    "seized": {"bearing 1"},
    "loss_and_scour": {"zone 7", "support 2"},
}
THREE_SPANS = {
    "length": 72,
    "section": {"E": 36e9, "I": 1.1, "A": 5.5, "density": 2600},
    "supports": [
        {"x": 0, "type": "pinned"},
        {"x": 20, "type": "spring", "vertical": 4e9},
        {"x": 50, "type": "pinned"},
        {"x": 72, "type": "pinned"},
    ],
    "zones": [0, 7, 14, 20, 27, 35, 43, 50, 57, 65, 72],
    "sensors": [4, 10, 16, 20, 25, 31, 38, 45, 50, 55, 61, 67],
    "modes": 5,
    "noise": {"frequency": 0.005, "shape": 0.02},
}


class Case(NamedTuple):
    bridge: cv.Bridge
    baseline: cv.Measurements
    later: cv.Measurements  # labelled EVENT-NUMBER
    truth: dict[str, Any]  # each event's changed unknowns, by name


def reference(name: str) -> Case:
    bridge = cv.Bridge.from_file(REFERENCE / name / "bridge.yaml")
    files = (REFERENCE / name / f"{part}.csv" for part in ("baseline", "later"))
    zones = {f"zone{k}": {zone.name} for k, zone in enumerate(bridge.zones, 1)}
    return Case(bridge, *(cv.read_measurements(file, bridge) for file in files), EVENTS | zones)


def simulate(
    drawn: cv.Bridge, built: cv.Bridge, events: dict[str, dict[str, float]], repeats: int
) -> Case:
    """Surveys of `built`, whose zones are uneven and whose sensors have gains."""
    torch.manual_seed(0)
    names = [unknown.name for unknown in built.unknowns]
    gains = 1 + 0.04 * torch.randn(len(built.sensors))
    healthy = built.unchanged_state
    healthy[: built.n_zones] += 0.015 * torch.randn(built.n_zones)

    def surveys(changes: dict[str, dict[str, float]], count: int) -> cv.Measurements:
        states = healthy.repeat(len(changes), 1)
        for state, change in zip(states, changes.values(), strict=True):
            for name, value in change.items():
                state[names.index(name)] = value * (state[names.index(name)] or 1)
        found = NoiseModel(built).observe(built.modes_at(states.repeat_interleave(count, 0)))
        labels = [f"{event}-{i + 1}" for event in changes for i in range(count)]
        return cv.from_arrays(found.frequencies, found.shapes * gains, drawn, labels=labels)

    kinds = {unknown.name: unknown.kind for unknown in built.unknowns}
    truth = {e: {name for name in change if kinds[name] in LOCAL} for e, change in events.items()}
    return Case(drawn, surveys({"baseline": {}}, 20), surveys(events, repeats), truth)


def three_spans() -> Case:
    """Softer and more uneven than drawn, with a soft footing and some restraint at one end."""
    rng, section = np.random.default_rng(0), THREE_SPANS["section"]
    steps = [section | {"to": x, "E": 32e9 * rng.normal(1, 0.04)} for x in range(3, 73, 3)]
    first, second, third, last = THREE_SPANS["supports"]
    supports = [first, second | {"vertical": 3e9}, third, last | {"rotational": 4e8}]
    built = THREE_SPANS | {"section": steps, "supports": supports}
    events = {
        "healthy": {},
        "loss": {"zone 5": 0.7},
        "deep_loss": {"zone 2": 0.2},
        "loss_at_a_pier": {"zone 8": 0.6},
        "scour": {"support 2": 0.5},
        "rigid_pier_gives": {"support 3": 0.6},
        "seized": {"bearing 1": 0.6},
        "softer": {"modulus": 0.95},
        "surfacing": {"weight": 1.05},
        "loss_and_softer": {"zone 9": 0.7, "modulus": 0.95},
        "loss_and_scour": {"zone 5": 0.7, "support 2": 0.5},
    }
    return simulate(*map(cv.Bridge.from_dict, (THREE_SPANS, built)), events, 10)


def coinciding_deck() -> Case:
    """Its slab is stiffer than drawn, by just enough to bring its third mode up to its fourth."""
    keys = yaml.safe_load((REFERENCE / "deck" / "bridge.yaml").read_text())

    def deck(slab: float) -> cv.Bridge:
        return cv.Bridge.from_dict(
            keys | {"deck": keys["deck"] | {"slab": {"I": slab, "J": 0.0026}}}
        )

    def gap(slab: float) -> float:
        return float(deck(slab).healthy_modes().frequencies[2:4].diff())

    slab = minimize_scalar(gap, bounds=(0.003, 0.006), options={"xatol": 1e-6}).x
    drawn = deck(0.85 * slab)
    return simulate(drawn, deck(slab), _each_zone(drawn), 3)


def truss() -> Case:
    """A Pratt truss of 8 panels. Its members vary by 6%, its joints' masses by 5%."""
    panels, rng = 8, np.random.default_rng(0)
    joints = np.array([(5.0 * i, y) for i in range(panels + 1) for y in (0, 5)])
    free = np.delete(np.arange(joints.size), [0, 1, 4 * panels + 1])

    def bar(a: int, b: int, area: float) -> np.ndarray:
        along = joints[b] - joints[a]
        stretch = np.zeros_like(joints)
        stretch[[a, b]] = -along, along
        row = stretch.ravel()[free]
        return 210e9 * area / np.linalg.norm(along) ** 3 * np.outer(row, row)

    def bridge(scatter: float, stiffer: float) -> cv.Bridge:
        zones = {}
        for i in range(panels):
            a, b = 2 * i, 2 * i + 2
            diagonal = (a + 1, b) if 2 * i < panels else (a, b + 1)
            members = (a, b, 0.02), (a + 1, b + 1, 0.02), (*diagonal, 0.008), (b, b + 1, 0.006)
            sizes = stiffer * rng.normal(1, scatter, 4)
            zones[f"panel {i + 1}"] = sum(s * bar(*m) for s, m in zip(sizes, members, strict=True))
        kg = np.tile([9000, 1500], panels + 1) * rng.normal(1, 0.8 * scatter, len(joints))
        matrices = {
            "mass": np.diag(kg.repeat(2)[free]),
            "stiffness": sum(zones.values()) + bar(0, 1, 0.02),
            "zones": zones,
        }
        dofs = np.searchsorted(free, 4 * np.arange(1, panels) + 1) + 1
        sensors = [{"name": f"L{i}", "dof": dof} for i, dof in enumerate(dofs.tolist(), 1)]
        noise = {"frequency": 0.004, "shape": 0.02}
        return cv.Bridge.from_dict(
            {"matrices": matrices, "sensors": sensors, "modes": 5, "noise": noise}
        )

    return simulate(bridge(0, 1), bridge(0.06, 0.92), _each_zone(bridge(0, 1)), 3)


def _each_zone(bridge: cv.Bridge) -> dict[str, dict[str, float]]:
    losses = {f"zone{k}": {zone.name: 0.6} for k, zone in enumerate(bridge.zones, 1)}
    return {f"healthy{k}": {} for k in range(7)} | losses


CASES: dict[str, Callable[[], Case]] = {
    "events": lambda: reference("events"),
    "three_spans": three_spans,
    "deck": lambda: reference("deck"),
    "coinciding_deck": coinciding_deck,
    "truss": truss,
}
SOLIDS = ("solid/box", "solid/deck")


def score(case: Case, diagnosis: cv.Diagnosis) -> str:
    """With no baseline, only the zones count, and not the status."""
    kinds = LOCAL if diagnosis.has_baseline else LOCAL[:1]
    counted = {unknown.name for unknown in diagnosis.bridge.unknowns if unknown.kind in kinds}
    names = np.array([unknown.name for unknown in diagnosis.bridge.unknowns])
    named = np.hstack([diagnosis.p_damaged, diagnosis.changes.p_changed]) > 0.5
    right, total = Counter[str](), Counter[str]()
    for label, found, status in zip(diagnosis.labels, named, diagnosis.status, strict=True):
        event = label.rpartition("-")[0]
        exact = counted & set(names[found]) == counted & set(case.truth.get(event, ()))
        group = event.rstrip("0123456789")
        right[group] += exact and (status == "ok" or not diagnosis.has_baseline)
        total[group] += 1
    each = ", ".join(f"{event} {right[event]}/{count}" for event, count in total.items())
    return f"{right.total()} of {total.total()} ({each})"


def solid(name: str, ess: int) -> Iterator[str]:
    """Scores by place, since a support may be a whole line or one girder's bearing."""
    bridge, baseline, later, _ = reference(name)
    truth = pd.read_csv(REFERENCE / name / "truth.csv", index_col="event")
    for how, healthy in (("with its baseline", baseline), ("with none", None)):
        diagnosis = cv.diagnose(bridge, later, baseline=healthy, ess=ess)
        named = np.hstack([diagnosis.p_damaged, diagnosis.changes.p_changed]) > 0.5
        counts = Counter[str]()
        for row, label in enumerate(diagnosis.labels):
            event = truth.loc[label.rpartition("-")[0]]
            zones, places = (set(event[[key]].dropna()) for key in ("zones", "x"))
            if healthy is None and not zones and event.name != "healthy":
                continue
            found = list(compress(diagnosis.bridge.unknowns, named[row]))
            accused = set(np.flatnonzero(named[row, : bridge.n_zones]) + 1)
            soft = {unknown.x for unknown in found if unknown.kind == "support"}
            is_faulty = any(u.kind == "sensor" for u in found) and diagnosis.p_changed[row] < 0.5
            if diagnosis.status[row] != "ok":
                counts["not ok"] += 1
            elif accused - zones or soft - places:
                counts[f"wrong ({event.name})"] += 1
            else:
                is_right = (accused, soft, is_faulty) == (zones, places, event["kind"] == "sensor")
                counts["right" if is_right else f"missed ({event.name})"] += 1
        yield f"{name}, {how}: " + ", ".join(f"{n} {what}" for what, n in counts.most_common())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join([*CASES, *SOLIDS]))
    parser.add_argument("--ess", type=int, default=1000)
    arguments = parser.parse_args()
    for name in arguments.names or [*CASES, *SOLIDS]:
        if name in SOLIDS:
            print(*solid(name, arguments.ess), sep="\n", flush=True)
            continue
        case = CASES[name]()
        for how, baseline in (("with its baseline", case.baseline), ("with none", None)):
            diagnosis = cv.diagnose(case.bridge, case.later, baseline=baseline, ess=arguments.ess)
            print(f"{name}, {how}: {score(case, diagnosis)}", flush=True)


if __name__ == "__main__":
    main()
