"""Common kinds of short bridge, with random sizes: the solid, and the file from its drawings."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from solid import Solid

E, DENSITY = 35e9, 2500
CONCRETE, STEEL, PARAPET = (E, DENSITY), (210e9, 7850), (5e9, 2400)
RUBBER = 1.5e8, 1200  # laminated


@dataclass
class Site:
    solid: Solid
    keys: dict  # the bridge file
    edges: list  # of the zones along a girder
    girders: list  # the y range of each; one for a beam
    springs: dict  # (x, girder) -> (nodes, (kx, ky, kz))
    sensors: list  # (x, ys): the mean vertical motion of those points at z = 0
    top: float  # z of the structure's top, on which the parapets stand
    low: float  # cracks open under this z in a span
    bottom: float  # the soffit
    has_bearings: bool = True
    more: dict = field(default_factory=dict)  # events of this family alone: name -> (change, kind)
    road: float | None = None  # z of the road, where that is under `top`
    spine: dict | None = None  # the keys that make its file a spine's, whose every mode is measured


def section(rectangles):
    """Area and second moment of (width, bottom, top) rectangles."""
    b, low, high = np.array(rectangles).T
    areas, middles = b * (high - low), (low + high) / 2
    centre = areas @ middles / areas.sum()
    return float(areas.sum()), float(areas @ ((high - low) ** 2 / 12 + (middles - centre) ** 2))


def cut(edges, parts=3):
    return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)


def zones_of(supports, each):
    return [round(float(x), 2) for x in cut(supports, each)]


def along(supports, shares):
    return [a + s * (b - a) for a, b in itertools.pairwise(supports) for s in shares]


def continuous(rng, lengths, shares):
    """The main span and the supports of two or three, whose side spans are a share of it."""
    main = round(rng.uniform(*lengths))
    side = round(main * rng.uniform(*shares))
    return main, [0, side, side + main, 2 * side + main][: int(rng.integers(3, 5))]


def pinned(supports):
    return [{"x": x, "type": "pinned"} for x in supports]


def pads(solid, supports, girders, z, rates):
    return {
        (x, g): (solid.within((x, x), y, (z, z)), rates)
        for x in supports
        for g, y in enumerate(girders)
    }


def footings(solid, piers, y, z, rates):
    return {(x, 0): (solid.within((x - 1, x + 1), y, (z, z)), rates) for x in piers}


def tees(rng):
    """T-beams on elastomeric pads, with end diaphragms, parapets and some skew."""
    length, count, spacing = (
        round(rng.uniform(16, 27), 1),
        int(rng.integers(4, 6)),
        round(rng.uniform(2, 2.7), 1),
    )
    depth, web, slab, skew = round(length / 20, 2), 0.44, 0.22, int(rng.choice([0, 15, 25]))
    middles, width, edges = (
        [round(spacing * (g + 0.5), 2) for g in range(count)],
        spacing * count,
        zones_of([0, length], 3),
    )
    webs = [(y - web / 2, y + web / 2) for y in middles]

    def material(x, y, z):
        is_end = not 0.4 < x < length - 0.4 and middles[0] < y < middles[-1] and z > -depth / 2
        if z < 0:
            return CONCRETE if is_end or any(a < y < b for a, b in webs) else None
        return CONCRETE if z < slab else None if 0.35 < y < width - 0.35 else PARAPET

    solid = Solid(
        sorted({*cut(edges, 4), 0.4, length - 0.4}),
        sorted({0, 0.35, width - 0.35, width, *np.ravel(webs)}),
        [-depth, -depth / 2, 0, slab, 0.9],
        material,
        skew,
    )
    area, inertia = section([(web, -depth, 0), (spacing, 0, slab)])
    keys = {
        "length": length,
        "supports": pinned([0, length]),
        "zones": edges,
        "modes": 5,
        "section": {
            "E": E,
            "I": inertia,
            "A": area,
            "density": DENSITY + 1142 / count / area,
            "J": depth * web**3 * (1 / 3 - 0.21 * web / depth) + spacing * slab**3 / 6,
        },
        "deck": {
            "girders": middles,
            "slab": {"thickness": slab},
            "skew": skew,
            "cross_beams": [{"x": x, "I": 0.4 * (depth / 2 + slab) ** 3 / 12} for x in (0, length)],
        },
    }
    sensors = [(x, [y]) for y in middles for x in along([0, length], (0.2, 0.5, 0.8))]
    return Site(
        solid,
        keys,
        edges,
        webs,
        pads(solid, [0, length], webs, -depth, (5e7, 1e9, 6e9)),
        sensors,
        slab,
        0,
        -depth,
    )


def slab(rng):
    """A skew solid slab on strip bearings, described as four strips."""
    length, strip, skew = (
        round(rng.uniform(10, 16), 1),
        round(rng.uniform(1.9, 2.6), 1),
        int(rng.uniform(10, 40)),
    )
    t, width, edges = round(length / 19, 2), 4 * strip, zones_of([0, length], 3)
    strips = [(g * strip, (g + 1) * strip) for g in range(4)]
    solid = Solid(
        cut(edges, 4),
        sorted({*cut([0, width], 4), 0.35, width - 0.35}),
        [-t, -t / 2, 0, 0.6],
        lambda x, y, z: CONCRETE if z < 0 else None if 0.35 < y < width - 0.35 else PARAPET,
        skew,
    )
    middles = [round((a + b) / 2, 2) for a, b in strips]
    keys = {
        "length": length,
        "supports": pinned([0, length]),
        "zones": edges,
        "modes": 5,
        "section": {
            "E": E,
            "I": strip * t**3 / 12,
            "J": strip * t**3 / 6,
            "A": strip * t,
            "density": DENSITY + 1008 / width / t,
        },
        "deck": {
            "girders": middles,
            "slab": {"thickness": t},
            "skew": skew,
            "edges": [0, round(width, 2)],
        },
    }
    sensors = [(x, [y]) for y in middles for x in along([0, length], (0.25, 0.5, 0.75))]
    return Site(
        solid,
        keys,
        edges,
        strips,
        pads(solid, [0, length], strips, -t, (5e7, 1e9, 8e9)),
        sensors,
        0,
        -t / 2,
        -t,
    )


def twin(rng):
    """Two steel plate girders under a concrete slab, over two spans, with cross frames."""
    first = round(rng.uniform(24, 32))
    supports = [0, first, first + round(first * rng.uniform(1, 1.2))]
    depth, t, width, middles, edges = (
        round(first / 19, 2),
        0.27,
        10.0,
        [2.2, 7.8],
        zones_of(supports, 4),
    )
    flanges, length = [(y - 0.3, y + 0.3) for y in middles], supports[-1]
    frames = [min(x, length - 0.03) for x in edges]

    def material(x, y, z):
        if z > 0:
            return CONCRETE if z < t else None if 0.4 < y < width - 0.4 else PARAPET
        off, frame = min(abs(y - m) for m in middles), any(0 < x - f < 0.03 for f in frames)
        if off < 0.008 or (off < 0.3 and (frame or z < 0.045 - depth)):
            return STEEL
        return (40e9, 2000) if frame and middles[0] < y < middles[1] and z > 0.045 - depth else None

    ys = sorted(
        {
            0,
            0.4,
            5,
            width - 0.4,
            width,
            *(y + d for y in middles for d in (-0.3, -0.008, 0.008, 0.3)),
        }
    )
    solid = Solid(
        sorted({round(x, 3) for x in (*cut(edges, 2), *frames, *np.add(frames, 0.03))}),
        ys,
        [-depth, 0.045 - depth, 0, t, 0.9],
        material,
    )
    area, inertia = section(
        [(0.6, -depth, 0.045 - depth), (0.016, 0.045 - depth, 0), (width / 2 / 6, 0, t)]
    )
    kg = 7850 * (0.027 + 0.016 * depth) + DENSITY * t * width / 2 + 605
    keys = {
        "length": length,
        "supports": pinned(supports),
        "zones": edges,
        "modes": 5,
        "section": {
            "E": 210e9,
            "I": inertia,
            "A": area,
            "density": kg / area,
            "J": width / 2 * t**3 / 36,
            "shear_area": 0.016 * depth,
        },
        "deck": {
            "girders": middles,
            "slab": {"I": t**3 / 72, "J": t**3 / 36},
            "edges": [0, width],
            "cross_beams": [{"x": x, "I": 0.002} for x in edges],
        },
    }
    sensors = [(x, [y]) for y in middles for x in along(supports, (0.25, 0.5, 0.75))]
    return Site(
        solid,
        keys,
        edges,
        flanges,
        pads(solid, supports, flanges, -depth, (6e7, 2e9, 8e9)),
        sensors,
        t,
        0,
        -depth,
    )


def box(rng):
    """A single-cell box on pairs of bearings, over two or three spans, described as one beam."""
    main, supports = continuous(rng, (26, 34), (0.7, 0.9))
    depth, edges, length = round(main / 23, 2), zones_of(supports, 4), supports[-1]

    def material(x, y, z):
        if z > 0.25:
            return PARAPET if abs(y) > 4.1 else None
        if z > 0 or (
            abs(y) < 2.4
            and (abs(y) > 1.95 or z < 0.2 - depth or min(abs(x - s) for s in supports) < 0.5)
        ):
            return CONCRETE

    xs = sorted(
        {*cut(edges, 2), *(np.clip(x + d, 0, length) for x in supports for d in (-0.5, 0.5))}
    )
    solid = Solid(
        xs,
        [-4.5, -4.1, -2.4, -1.95, 1.95, 2.4, 4.1, 4.5],
        [-depth, 0.2 - depth, 0, 0.25, 0.9],
        material,
    )
    area, inertia = section([(4.8, -depth, 0.2 - depth), (0.9, 0.2 - depth, 0), (9, 0, 0.25)])
    keys = {
        "length": length,
        "supports": pinned(supports),
        "zones": edges,
        "modes": 4,
        "section": {"E": E, "I": inertia, "A": area, "density": DENSITY + 1248 / area},
    }
    springs = pads(solid, supports, [(-2.4, -1.95), (1.95, 2.4)], -depth, (1e8, 5e9, 1.2e10))
    sensors = [(x, [-2.2, 2.2]) for x in along(supports, (0.2, 0.4, 0.6, 0.8))]
    return Site(solid, keys, edges, [(-4.5, 4.5)], springs, sensors, 0.25, 0, -depth)


def portal(rng):
    """An integral frame whose walls stand in soil, described as a beam with rotational springs."""
    length, height, width = round(rng.uniform(14, 22), 1), 5.5, 6.0
    t, wall, edges = round(length / 22, 2), 0.9, zones_of([0, length], 6)

    def material(x, y, z):
        if z > 0:
            return PARAPET if abs(y) > width / 2 - 0.35 else None
        return CONCRETE if z > -t or not wall / 2 < x < length - wall / 2 else None

    solid = Solid(
        sorted({*cut(edges, 2), -wall / 2, wall / 2, length - wall / 2, length + wall / 2}),
        [-width / 2, 0.35 - width / 2, 0, width / 2 - 0.35, width / 2],
        [-height, -height / 2, -t, -t / 2, 0, 0.6],
        material,
    )
    across, ends = (-width, width), (0, length)
    springs = {
        (x, 0): (solid.within((x - wall, x + wall), across, (-height, -height)), (3e9, 3e9, 8e9))
        for x in ends
    }

    def fill(k):
        return {
            ("fill", x): (solid.within((x + d, x + d), across, (-height, 0)), (k, k, 0))
            for x, d in zip(ends, (-wall / 2, wall / 2), strict=True)
        }

    turning = 3.5 * E * width * wall**3 / 12 / height
    keys = {
        "length": length,
        "zones": edges,
        "modes": 3,
        "supports": [
            {"x": x, "type": "spring", "vertical": 5e9, "rotational": turning} for x in ends
        ],
        "section": {
            "E": E,
            "I": width * t**3 / 12,
            "A": width * t,
            "density": DENSITY + 1008 / width / t,
        },
    }
    sensors = [(x, [-2.65, 2.65]) for x in along(ends, np.arange(1, 9) / 9)]
    return Site(
        solid,
        keys,
        edges,
        [across],
        springs | fill(1e9),
        sensors,
        0,
        -t / 2,
        -t,
        False,
        {"frozen_fill": ({"springs": springs | fill(6e9)}, "other")},
    )


def strip(rng):
    """A narrow solid slab, continuous over two or three spans, described as one beam."""
    main, supports = continuous(rng, (14, 20), (0.7, 0.9))
    t, half, edges = round(main / 24, 2), 2.5, zones_of(supports, 3)
    solid = Solid(
        cut(edges, 3),
        [-half, 0.3 - half, 0, half - 0.3, half],
        [-t, -t / 2, 0, 0.5],
        lambda x, y, z: CONCRETE if z < 0 else PARAPET if abs(y) > half - 0.3 else None,
    )
    keys = {
        "length": supports[-1],
        "supports": pinned(supports),
        "zones": edges,
        "modes": 4,
        "section": {
            "E": E,
            "I": half * t**3 / 6,
            "A": 2 * half * t,
            "density": DENSITY + 360 / half / t,
        },
    }
    sensors = [(x, [-2.2, 2.2]) for x in along(supports, (0.25, 0.5, 0.75))]
    springs = pads(solid, supports, [(-half, half)], -t, (1e8, 3e9, 9e9))
    return Site(solid, keys, edges, [(-half, half)], springs, sensors, 0, -t / 2, -t)


def planks(rng):
    """Three deep precast beams under a thin topping, with no diaphragms."""
    length, spacing, web, slab = (
        round(rng.uniform(13, 20), 1),
        round(rng.uniform(1.7, 2.2), 1),
        0.6,
        0.18,
    )
    depth, width, edges = round(length / 22, 2), 3 * spacing, zones_of([0, length], 4)
    middles = [round(spacing * (g + 0.5), 2) for g in range(3)]
    webs = [(y - web / 2, y + web / 2) for y in middles]

    def material(x, y, z):
        if z < 0:
            return CONCRETE if any(a < y < b for a, b in webs) else None
        return CONCRETE if z < slab else None if 0.3 < y < width - 0.3 else PARAPET

    solid = Solid(
        cut(edges, 3),
        sorted({0, 0.3, width - 0.3, width, *np.ravel(webs)}),
        [-depth, 0, slab, 0.6],
        material,
    )
    area, inertia = section([(web, -depth, 0), (spacing, 0, slab)])
    keys = {
        "length": length,
        "supports": pinned([0, length]),
        "zones": edges,
        "modes": 4,
        "section": {
            "E": E,
            "I": inertia,
            "A": area,
            "density": DENSITY + 200 / area,
            "J": 0.17 * (depth + slab) * web**3 + spacing * slab**3 / 6,
        },
        "deck": {"girders": middles, "slab": {"thickness": slab}},
    }
    sensors = [(x, [y]) for y in middles for x in along([0, length], (0.15, 0.4, 0.6, 0.85))]
    return Site(
        solid,
        keys,
        edges,
        webs,
        pads(solid, [0, length], webs, -depth, (3e7, 1e9, 3e9)),
        sensors,
        slab,
        0,
        -depth,
    )


def trough(rng):
    """A half-through trough, whose two webs stand above its floor, described as one beam."""
    first = round(rng.uniform(18, 26))
    supports = [0, first, first + round(first * rng.uniform(0.8, 1.2))][: int(rng.integers(2, 4))]
    rise, floor, half, web = round(first / 20, 2), 0.4, 2.2, 0.5
    edges = zones_of(supports, 6 if len(supports) == 2 else 4)

    def material(x, y, z):
        if z > 0 and abs(y) < half - web:
            return None
        return CONCRETE if z < rise else PARAPET

    solid = Solid(
        cut(edges, 3),
        [-half, web - half, 0, half - web, half],
        [-floor, 0, rise, rise + 0.2],
        material,
    )
    area, inertia = section([(2 * half, -floor, 0), (2 * web, 0, rise)])
    keys = {
        "length": supports[-1],
        "supports": pinned(supports),
        "zones": edges,
        "modes": len(supports) + 1,
        "section": {"E": E, "I": inertia, "A": area, "density": DENSITY + 480 / area},
    }
    shares = np.arange(1, 8) / 8 if len(supports) == 2 else (0.2, 0.4, 0.6, 0.8)
    sensors = [(x, [web - half, half - web]) for x in along(supports, shares)]
    springs = pads(
        solid, supports, [(-half, web - half), (half - web, half)], -floor, (5e7, 2e9, 5e9)
    )
    return Site(solid, keys, edges, [(-half, half)], springs, sensors, rise, 0, -floor, road=0)


def ribs(rng):
    """A slab on two wide ribs, continuous over two spans, with a diaphragm at each support."""
    first = round(rng.uniform(18, 25))
    supports = [0, first, first + round(first * rng.uniform(1, 1.25))]
    depth, rib, slab, width, middles = round(first / 22, 2), 0.9, 0.28, 9.0, [2.1, 6.9]
    webs, edges, length = (
        [(y - rib / 2, y + rib / 2) for y in middles],
        zones_of(supports, 3),
        supports[-1],
    )

    def material(x, y, z):
        if z < 0:
            is_diaphragm = min(abs(x - s) for s in supports) < 0.4 and middles[0] < y < middles[1]
            return CONCRETE if is_diaphragm or any(a < y < b for a, b in webs) else None
        return CONCRETE if z < slab else None if 0.35 < y < width - 0.35 else PARAPET

    xs = sorted(
        {*cut(edges, 3), *(np.clip(x + d, 0, length) for x in supports for d in (-0.4, 0.4))}
    )
    solid = Solid(
        xs,
        sorted({0, 0.35, width / 2, width - 0.35, width, *np.ravel(webs)}),
        [-depth, 0, slab, 0.9],
        material,
    )
    area, inertia = section([(rib, -depth, 0), (width / 2, 0, slab)])
    keys = {
        "length": length,
        "supports": pinned(supports),
        "zones": edges,
        "modes": 5,
        "section": {
            "E": E,
            "I": inertia,
            "A": area,
            "density": DENSITY + 520 / area,
            "J": 0.18 * (depth + slab) * rib**3 + width / 2 * slab**3 / 6,
        },
        "deck": {
            "girders": middles,
            "slab": {"thickness": slab},
            "edges": [0, width],
            "cross_beams": [{"x": x, "I": 0.5 * (depth + slab) ** 3 / 12} for x in supports],
        },
    }
    sensors = [(x, [y]) for y in middles for x in along(supports, (0.25, 0.5, 0.75))]
    return Site(
        solid,
        keys,
        edges,
        webs,
        pads(solid, supports, webs, -depth, (6e7, 2e9, 7e9)),
        sensors,
        slab,
        0,
        -depth,
    )


def cells(rng):
    """A slab with two long voids, continuous over two or three spans, described as one beam."""
    main, supports = continuous(rng, (20, 26), (0.7, 0.95))
    depth, skin, edges, length = round(main / 22, 2), 0.2, zones_of(supports, 3), supports[-1]

    def material(x, y, z):
        if z > skin:
            return PARAPET if abs(y) > 2.7 else None
        is_void = skin - depth < z < 0 and 0.3 < abs(y) < 2.3
        return None if is_void and min(abs(x - s) for s in supports) > 0.6 else CONCRETE

    xs = sorted(
        {*cut(edges, 3), *(np.clip(x + d, 0, length) for x in supports for d in (-0.6, 0.6))}
    )
    solid = Solid(
        xs, [-3, -2.7, -2.3, -0.3, 0.3, 2.3, 2.7, 3], [-depth, skin - depth, 0, skin, 0.8], material
    )
    area, inertia = section([(6, -depth, skin - depth), (2, skin - depth, 0), (6, 0, skin)])
    keys = {
        "length": length,
        "supports": pinned(supports),
        "zones": edges,
        "modes": 4,
        "section": {"E": E, "I": inertia, "A": area, "density": DENSITY + 864 / area},
    }
    springs = pads(solid, supports, [(-3, -2.3), (2.3, 3)], -depth, (8e7, 3e9, 8e9))
    sensors = [(x, [-2.7, 2.7]) for x in along(supports, (0.2, 0.45, 0.75))]
    return Site(solid, keys, edges, [(-3, 3)], springs, sensors, skin, 0, -depth)


def steel(rng):
    """Three or four rolled steel girders under a concrete slab, on one span, with some skew."""
    length, count, spacing = (
        round(rng.uniform(17, 25), 1),
        int(rng.integers(3, 5)),
        round(rng.uniform(2.2, 2.9), 1),
    )
    depth, t, skew, edges = (
        round(length / 22, 2),
        0.24,
        int(rng.choice([0, 10, 20])),
        zones_of([0, length], 3),
    )
    middles, width = (
        [round(spacing * (g + 0.5), 2) for g in range(count)],
        round(spacing * count, 2),
    )
    flanges = [(y - 0.2, y + 0.2) for y in middles]

    def material(x, y, z):
        if z > 0:
            return CONCRETE if z < t else None if 0.35 < y < width - 0.35 else PARAPET
        off, is_end = min(abs(y - m) for m in middles), not 0.3 < x < length - 0.3
        if off < 0.009 or (off < 0.2 and z < 0.035 - depth):
            return STEEL
        return CONCRETE if is_end and middles[0] - 0.2 < y < middles[-1] + 0.2 else None

    ys = sorted(
        {
            0,
            0.35,
            width - 0.35,
            width,
            *(y + d for y in middles for d in (-0.2, -0.009, 0.009, 0.2)),
        }
    )
    solid = Solid(
        sorted({*cut(edges, 3), 0.3, length - 0.3}),
        ys,
        [-depth, 0.035 - depth, 0, t, 0.85],
        material,
        skew,
    )
    area, inertia = section(
        [(0.4, -depth, 0.035 - depth), (0.018, 0.035 - depth, 0), (spacing / 6, 0, t)]
    )
    kg = 7850 * (0.014 + 0.018 * depth) + DENSITY * t * spacing + 1025 / count
    keys = {
        "length": length,
        "supports": pinned([0, length]),
        "zones": edges,
        "modes": 4,
        "section": {
            "E": 210e9,
            "I": inertia,
            "A": area,
            "density": kg / area,
            "J": spacing * t**3 / 36,
            "shear_area": 0.018 * depth,
        },
        "deck": {
            "girders": middles,
            "slab": {"I": t**3 / 72, "J": t**3 / 36},
            "skew": skew,
            "edges": [0, width],
            "cross_beams": [{"x": x, "I": 0.05 * (depth + t) ** 3 / 12} for x in (0, length)],
        },
    }
    sensors = [(x, [y]) for y in middles for x in along([0, length], (0.2, 0.5, 0.8))]
    return Site(
        solid,
        keys,
        edges,
        flanges,
        pads(solid, [0, length], flanges, -depth, (4e7, 1e9, 4e9)),
        sensors,
        t,
        0,
        -depth,
    )


def viaduct(rng):
    """Two to four simple spans of slab, equal or nearly so, on pads on wall piers."""
    span, count, spread = round(rng.uniform(14, 20)), int(rng.integers(2, 5)), rng.choice([0, 0.6])
    supports = [
        0,
        *np.cumsum(span + (spread * rng.uniform(-1, 1, count)).round(1)).round(1).tolist(),
    ]
    t, half, height, edges = round(span / 20, 2), 2.5, 5.0, zones_of(supports, 3)
    piers = supports[1:-1]

    def material(x, y, z):
        off = min(abs(x - pier) for pier in piers)
        if z > -t:
            is_parapet = abs(y) > half - 0.3
            return None if off < 0.05 else CONCRETE if z < 0 else PARAPET if is_parapet else None
        if z > -t - 0.1:
            return RUBBER if 0.05 < off < 0.35 else None
        return CONCRETE if off < 0.35 else None

    beside = (x + d for x in piers for d in (-0.35, -0.05, 0.05, 0.35))
    solid = Solid(
        sorted({*(x for x in cut(edges, 3) if x not in piers), *beside}),
        [-half, 0.3 - half, half - 0.3, half],
        [-height, -height / 2, -t - 0.1, -t, -t / 2, 0, 0.5],
        material,
    )
    deck = {"E": E, "shape": "rectangle", "width": 2 * half}
    pier = {"type": "pier", "height": height - t / 2, "footing": {"vertical": 5e9}}
    pier["section"] = deck | {"depth": 0.7, "density": DENSITY}
    keys = {
        "length": supports[-1],
        "supports": pinned([0]) + [{"x": x} | pier for x in piers] + pinned(supports[-1:]),
        "joints": piers,
        "zones": edges,
        "modes": 2 * count,
        "section": deck | {"depth": t, "density": DENSITY + 360 / half / t},
    }
    across = (-half, half)
    springs = pads(solid, [0, supports[-1]], [across], -t, (1e8, 3e9, 9e9))
    springs |= footings(solid, piers, across, -height, (3e9, 3e9, 6e9))
    sensors = [(x, [-2.2, 2.2]) for x in along(supports, (0.25, 0.5, 0.75))]
    return Site(solid, keys, edges, [across], springs, sensors, 0, -t / 2, -t)


def piers(rng):
    """A box that is built into two wall piers on footings, with sensors on both edges."""
    main = round(rng.uniform(26, 34))
    side, height = round(main * rng.uniform(0.6, 0.85)), round(rng.uniform(6, 9), 1)
    supports = [0, side, side + main, 2 * side + main]
    depth, edges, length = round(main / 23, 2), zones_of(supports, 4), supports[-1]

    def material(x, y, z):
        is_solid = min(abs(x - s) for s in supports) < 0.5
        if z > 0.25:
            return PARAPET if abs(y) > 4.1 else None
        if z < -depth:
            return CONCRETE if is_solid and 1 < x < length - 1 and abs(y) < 1.95 else None
        if z > 0 or (abs(y) < 2.4 and (abs(y) > 1.95 or z < 0.2 - depth or is_solid)):
            return CONCRETE

    diaphragms = (np.clip(x + d, 0, length) for x in supports for d in (-0.5, 0.5))
    solid = Solid(
        sorted({*cut(edges, 2), *diaphragms}),
        [-4.5, -4.1, -2.4, -1.95, 1.95, 2.4, 4.1, 4.5],
        [-height, -(height + depth) / 2, -depth, 0.2 - depth, 0, 0.25, 0.9],
        material,
    )
    concrete = {"E": E, "density": DENSITY}
    # The springs are spread over the pier's base, so they resist rocking by these radii.
    footing = {
        "vertical": 2e10,
        "lateral": 4e9,
        "rotational": 2e10 * 0.35**2,
        "twist": 2e10 * 1.6**2,
    }
    pier = {"type": "pier", "height": height - 0.3, "footing": footing}
    pier["section"] = concrete | {"shape": "rectangle", "width": 3.9, "depth": 1}
    sizes = {"width": 9, "depth": depth + 0.25, "web": 0.45, "flange": 0.25}
    sizes |= {"shape": "box", "bottom_width": 4.8, "bottom_flange": 0.2}
    ends = [end | {"lateral": 2e9} for end in pinned([0, length])]
    keys = {
        "length": length,
        "supports": [ends[0], *({"x": x} | pier for x in supports[1:-1]), ends[1]],
        "zones": edges,
        "modes": 3,  # the vertical ones among the spine's eight
        "section": concrete | sizes | {"density": DENSITY + 1248 / (3.03 + 0.9 * depth)},
    }
    webs = [(-2.4, -1.95), (1.95, 2.4)]
    springs = pads(solid, [0, length], webs, -depth, (1e8, 1e9, 6e9))
    springs |= footings(solid, supports[1:-1], (-1.95, 1.95), -height, (4e9, 4e9, 2e10))
    sensors = [(x, [-2.2, 2.2]) for x in along(supports, (0.2, 0.4, 0.6, 0.8))]
    spine = {"motion": ["vertical", "twist", "lateral"], "modes": 8}
    return Site(solid, keys, edges, [(-4.5, 4.5)], springs, sensors, 0.25, 0, -depth, spine=spine)


# Seeds 11 to 17 of these chose the defaults,
TUNING = tees, slab, twin, box, portal, strip, planks, trough, ribs, viaduct, piers
HELD_OUT = cells, steel  # and these chose none
FAMILIES = {family.__name__: family for family in (*TUNING, *HELD_OUT)}
