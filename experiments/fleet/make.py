"""Simulates one bridge: its file, its baseline, and two surveys of each event."""

import csv
import functools
import itertools
import json
import zlib

import numpy as np
from scipy.optimize import linear_sum_assignment

NOISE = {"frequency": 0.005, "shape": 0.02}


def events_of(site, rng):
    """name -> (change, damaged zones, kind, x of a soft support). Places and sizes are random."""
    edges, xs, count = site.edges, site.solid.grid[0], len(site.edges) - 1
    supports = [support["x"] for support in site.keys["supports"]]
    is_deck, (left, *_, right) = "deck" in site.keys, site.solid.grid[1]
    hogging = supports[1:-1] if site.has_bearings else supports
    hogging = [x for x in hogging if x not in site.keys.get("joints", ())]

    def crack(is_short=False):
        g, k = int(rng.integers(len(site.girders))), int(rng.integers(count))
        (start, end), (near, far), factor = (
            edges[k : k + 2],
            site.girders[g],
            rng.uniform(0.25, 0.55),
        )
        is_top = not is_deck and (start in hogging or end in hogging)
        if is_short:
            cells = [
                pair
                for pair in itertools.pairwise(xs)
                if start <= sum(pair) / 2 <= end and pair[1] - pair[0] > 0.6
            ]
            (start, end), factor = cells[rng.integers(len(cells))], rng.uniform(0.05, 0.25)
        low, high = (site.low, site.top) if is_top else (site.bottom, site.low)
        return (
            lambda x, y, z: factor if start < x < end and near < y < far and low < z < high else 1.0
        ), g * count + k + 1

    def scaled(where, by):
        return {
            at: (nodes, np.multiply(k, by) if where(*at) else k)
            for at, (nodes, k) in site.springs.items()
        }

    def load(start, end, y, kg):
        road = site.top if site.road is None else site.road
        return {"masses": [(site.solid.within((start, end), y, (road, road)), kg)]}

    def both(a, b):
        return lambda *p: a(*p) * b(*p)

    def cold(x, y, z):
        return 1.22 if min(0, site.low) < z < site.top else 1.04

    x, (line, soft), one = (
        rng.uniform(0.15, 0.6) * edges[-1],
        rng.choice(supports, 2),
        rng.integers(len(site.girders)),
    )
    lorry = load(x, x + min(8, 0.35 * edges[-1]), (left + 0.5, left + 3.5), rng.uniform(18e3, 36e3))
    events = {"healthy": ({}, [], "", "")}
    for name, is_short in {"crack_a": False, "crack_b": False, "short_crack": True}.items():
        where, zone = crack(is_short)
        events[name] = {"stiffness": where}, [zone], "", ""
    (a, first), (b, second), (c, third), (d, fourth) = (crack() for _ in range(4))
    events |= {
        "two_cracks": ({"stiffness": both(a, b)}, sorted({first, second}), "", ""),
        "crack_in_cold": ({"stiffness": both(c, cold)}, [third], "", ""),
        "crack_under_lorry": ({"stiffness": d, **lorry}, [fourth], "", ""),
        "scour": (
            {"springs": scaled(lambda x, g: x == line, (1, 1, rng.uniform(0.08, 0.2)))},
            [],
            "support",
            line,
        ),
        "lorry": (lorry, [], "weight", ""),
        "half_resurfaced": (
            load(0, edges[-1] / 2, (left, right), 60 * (right - left) * edges[-1]),
            [],
            "weight",
            "",
        ),
        "cold": ({"stiffness": cold}, [], "modulus", ""),
        "loose_parapets": (
            {"stiffness": lambda x, y, z: 0.2 if z > site.top else 1.0},
            [],
            "other",
            "",
        ),
    }
    if site.has_bearings:
        events["sticking_bearings"] = (
            {"springs": scaled(lambda x, g: True, (12, 1, 1))},
            [],
            "bearing",
            "",
        )
    if is_deck or site.spine:
        events["one_bearing"] = (
            {"springs": scaled(lambda x, g: (x, g) == (soft, one), (1, 1, 0.05))},
            [],
            "support",
            soft,
        )
    return events | {name: (change, [], kind, "") for name, (change, kind) in site.more.items()}


def make(folder, family):
    """A spine is also written as a plain beam, with the same events, to the folder `*-beam`."""
    rng = np.random.default_rng(zlib.crc32(folder.name.encode()))
    site = family(rng)
    phases, solved = rng.uniform(0, 6, 2), {}
    nodes = np.array([[site.solid.near((x, y, 0)) for y in ys] for x, ys in site.sensors])
    count = (2 + ("joints" in site.keys)) * site.keys["modes"] + 6

    def built(x, y, z):
        return 1.08 + 0.04 * np.sin(x / 3 + phases[0]) + 0.03 * np.sin(y + phases[1])

    def solve(name, stiffness=lambda *p: 1.0, springs=site.springs, **more):
        if name not in solved:
            f, vectors, share = site.solid.modes(
                count, springs.values(), stiffness=lambda *p: built(*p) * stiffness(*p), **more
            )
            solved[name] = f, vectors[:, nodes], share
        return solved[name]

    events = functools.cache(lambda: events_of(site, rng))
    places = site.solid.xyz[nodes].round(2)
    if site.spine:
        write(folder, site.keys | site.spine, *as_spine(places), solve, events, rng)
        folder = folder.with_name(f"{folder.name}-beam")
    write(folder, site.keys, *as_drawn(places, "deck" in site.keys), solve, events, rng)


def as_drawn(places, is_deck):
    """Vertical sensors, which see the mostly vertical modes, less a beam's twisting ones."""

    def read(motions, share):
        up = motions[..., 2]
        bending, twist = up.mean(2), (up[..., 0] - up[..., -1]) / 2
        return bending, (share[:, 2] > 0.5) & (abs(bending).max(1) > 2 * abs(twist).max(1))

    return [{"x": x} | ({"y": y} if is_deck else {}) for x, y, _ in places[:, 0].tolist()], read


def as_spine(places):
    """Vertical sensors on both edges, and lateral ones, which see all but lengthwise modes."""

    def read(motions, share):
        up = motions[..., 2].reshape(len(motions), -1)
        return np.hstack([up, motions[:, ::2, 0, 1]]), share[:, 0] < 0.5

    sensors = [{"x": x, "y": y} for x, y, _ in places.reshape(-1, 3).tolist()]
    return sensors + [{"x": x, "direction": "lateral"} for x in places[::2, 0, 0].tolist()], read


def write(folder, keys, sensors, read, solve, events, rng):
    def modes_of(name, change):
        f, motions, share = solve(name, **change)
        shapes, is_seen = read(motions, share)
        kept = np.flatnonzero(is_seen)[: keys["modes"]]
        return f[kept], shapes[kept] / abs(shapes[kept]).max(1, keepdims=True)

    def surveys(name, f, shapes, repeats):
        for i in range(repeats):
            for m, (hz, shape) in enumerate(zip(f, shapes, strict=True), 1):
                noisy = (
                    (shape * gain + NOISE["shape"] * rng.standard_normal(len(shape)))
                    * rng.uniform(0.5, 5)
                    * rng.choice([-1, 1])
                )
                yield [
                    f"{name}-{i + 1}",
                    m,
                    f"{hz * (1 + NOISE['frequency'] * rng.standard_normal()):.6g}",
                    *(f"{v:.4g}" for v in noisy),
                ]

    def size(f, shapes):
        """The change in sds of one survey's noise, beyond a shift of all frequencies."""
        old = new = slice(min(len(f), len(healthy[0])))
        if "motion" in keys:  # modes of different motions change places at the least cause
            old, new = linear_sum_assignment(-abs(healthy[1] @ shapes.T))
        shift, before, after = np.log(f[new] / healthy[0][old]), healthy[1][old], shapes[new]
        rest = after - before * ((after * before).sum(1) / (before**2).sum(1))[:, None]
        if "joints" in keys:  # and those of equal spans mix, which is no change in the bridge
            rest = after - after @ np.linalg.pinv(before) @ before
        parts = (shift - shift.mean()) / NOISE["frequency"], rest.ravel() / NOISE["shape"]
        return round(float(np.linalg.norm(np.concatenate(parts))), 1)

    gain, healthy = 1 + 0.04 * rng.standard_normal(len(sensors)), modes_of("healthy", {})
    sensors = [{"name": f"S{i}"} | sensor for i, sensor in enumerate(sensors, 1)]
    header = ["measurement", "mode", "frequency_hz", *(sensor["name"] for sensor in sensors)]
    tables = {
        "baseline": [header, *surveys("baseline", *healthy, 20)],
        "later": [header],
        "truth": [["event", "zones", "kind", "x", "size"]],
    }
    for name, (change, zones, kind, x) in events().items():
        modes = modes_of(name, change)
        tables["later"] += surveys(name, *modes, 2)
        tables["truth"].append([name, " ".join(map(str, zones)), kind, x, size(*modes)])
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    keys = {"name": f"{folder.name} (simulated as a solid)", **keys, "sensors": sensors}
    text = json.dumps(keys | {"noise": NOISE})
    rounded = json.loads(text, parse_float=lambda number: float(f"{float(number):.5g}"))
    (folder / "bridge.yaml").write_text(
        "".join(f"{key}: {json.dumps(value)}\n" for key, value in rounded.items())
    )
    print(folder.name, healthy[0].round(2), "Hz", flush=True)
