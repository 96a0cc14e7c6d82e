import random
import re

import numpy as np
import pytest
import pyuff
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from copula_vae import InputError, read_measurements

X = np.array([0, 4.5, 12, 18, 24])
FREQUENCIES = [4.4, 17.6]
SHAPES = np.sin(np.outer([1, 2], X) * np.pi / 24)
NODES = np.array([50, 40, 30, 20, 10])


def dataset(kind, *lines):
    return "\n".join(["    -1", f"{kind:6d}", *lines, "    -1", ""])


def integers(*values):
    return "".join(f"{value:10d}" for value in values)


def reals(*values):
    return "".join(f"{value:13.5E}" for value in values)


def node_table(points, nodes=NODES, systems=None):
    systems = systems or [0] * len(nodes)
    rows = zip(nodes, systems, points, strict=True)
    return dataset(15, *(integers(n, 0, system, 1) + reals(*p) for n, system, p in rows))


def mode_set(number, frequency, motion, nodes=NODES, kind=55, case=1):
    """A normal mode or, for complex motion, a pole with 2% damping."""
    is_complex, width = np.iscomplexobj(motion), motion.shape[1]
    pole = 2 * np.pi * frequency * (-0.02 + 1j * np.sqrt(1 - 0.02**2))
    kinds = integers(1, 3 if is_complex else 2, 1 + width // 3, 8, 5 if is_complex else 2, width)
    eigenvalue = reals(pole.real, pole.imag, 0, 0, 0, 0)
    if kind == 55:
        head = ["NONE"] * 5 + [kinds, integers(2, 4, case, number)]
        head += [eigenvalue if is_complex else reals(frequency, 0, 0, 0)]
    else:
        head = [integers(1), "NONE", integers(1), *["NONE"] * 5, kinds]
        head += [integers(0, 0, case, 0, 0, number, 0, 0), integers(0, 0)]
        head += [reals(0, 0 if is_complex else frequency, 0, 0, 0, 0), eigenvalue]
    rows = np.ascontiguousarray(motion).view(float)
    body = [line for n, r in zip(nodes, rows, strict=True) for line in (integers(n), reals(*r))]
    return dataset(kind, *head, *body)


def along(values, axis):
    return np.outer(values, np.eye(3)[axis])


def modes(direction=2, phase=1, **keywords):
    return "".join(
        mode_set(number, frequency, phase * along(shape, direction), **keywords)
        for number, frequency, shape in zip((1, 2), FREQUENCIES, SHAPES, strict=True)
    )


GEOMETRY = node_table(along(X, 0))
MILLIMETRES = dataset(164, f"{5:10d}{'mm':20}{2:10d}", f"{1e3:25.17E}" * 3, f"{273.15:25.17E}")
READABLE = {
    "55": (GEOMETRY + modes(), {}),
    "55, complex": (GEOMETRY + modes(phase=np.exp(0.7j)), {}),
    "2414": (GEOMETRY + modes(kind=2414), {}),
    "2414, complex": (GEOMETRY + modes(kind=2414, phase=np.exp(0.7j)), {}),
    "windows, padded": ((GEOMETRY + modes()).replace("-1\n", "-1  \n").replace("\n", "\r\n"), {}),
    "along z, moving in y": (node_table(along(X, 2)) + modes(direction=1), {}),
    "centred": (node_table(along(X - 12, 0)) + modes(), {}),
    "stated millimetres": (MILLIMETRES + node_table(along(1000 * X, 0)) + modes(), {}),
    "unstated feet": (node_table(along(X / 0.3048, 0)) + modes(), {"units": "ft"}),
    "reversed": (node_table(along(100 - X, 1)) + modes(), {"axis": "-y", "origin": 100}),
}


def assert_clean(found):
    assert_allclose(found.frequencies, [FREQUENCIES], rtol=1e-5)
    assert_allclose(found.shapes, [SHAPES[:, 1:4]], atol=1e-5)


@pytest.mark.parametrize(("content", "options"), READABLE.values(), ids=READABLE)
def test_geometry_and_modes(read, content, options):
    found = read(content, "may.unv", **options)
    assert found.labels == ("may",)
    assert_clean(found)
    assert any("at no sensor: node 10, 50" in note for note in found.notes)


def test_a_file_written_by_pyuff(tmp_path, bridge):
    sets = [
        pyuff.prepare_15(
            node_nums=NODES,
            x=X,
            y=0 * X,
            z=0 * X,
            def_cs=0 * NODES,
            disp_cs=0 * NODES,
            color=0 * NODES,
        )
    ]
    for number, (frequency, shape) in enumerate(zip(FREQUENCIES, SHAPES, strict=True), 1):
        kinds = {"model_type": 1, "analysis_type": 2, "data_ch": 2, "spec_data_type": 8}
        motion = {"node_nums": NODES, "r1": 0 * X, "r2": 0 * X, "r3": shape}
        sets.append(
            {"type": 55, "load_case": 1, "mode_n": number, "freq": frequency, **kinds, **motion}
        )
    pyuff.UFF(str(tmp_path / "may.uff")).write_sets(sets, mode="overwrite")
    assert_clean(read_measurements(tmp_path / "may.uff", bridge))


def test_two_edges_are_averaged_and_torsion_is_left_out(read):
    nodes = np.arange(1, 11)
    content = node_table([(x, y, 0) for y in (-3, 3) for x in X], nodes)
    edges = [(1, 4.4, [0.9, 1.1], 0), (2, 9.0, [-1, 1], 0), (3, 17.6, [1.2, 0.8], 1)]
    for number, frequency, gains, shape in edges:
        content += mode_set(number, frequency, along(np.outer(gains, SHAPES[shape]), 2), nodes)
    found = read(content, "may.unv")
    assert_allclose(found.frequencies, [[4.4, np.nan, 17.6]])
    assert any("twisting or sideways: mode 2" in note for note in found.notes)
    assert_clean(read(content, "may.unv", modes=(1, 3)))


def test_a_sensor_mounted_upside_down_is_turned_back(read):
    upside_down = dataset(
        18, integers(7, 0, 0, 8, 1), "SYS7", reals(0, 0, 0, 1, 0, 0), reals(1, 0, -1)
    )
    content = upside_down + node_table(along(X, 0), systems=[0, 7, 0, 0, 0])
    for number, shape in enumerate(SHAPES * [1, -1, 1, 1, 1], 1):
        content += mode_set(number, FREQUENCIES[number - 1], along(shape, 2))
    assert_clean(read(content, "may.unv"))


def test_rotation_sensors_read_the_turn_about_the_third_axis(read, make_bridge):
    bridge = make_bridge(sensors=[12, *({"x": x, "type": "rotation"} for x in (0, 24))])
    motion = np.hstack([along(SHAPES[0], 2), along(np.cos(X * np.pi / 24), 1)])
    assert_allclose(
        read(GEOMETRY + mode_set(1, 4.4, motion), bridge=bridge).shapes[0, 0], [1, 1, -1]
    )
    assert np.isnan(read(GEOMETRY + modes(), bridge=bridge).shapes[..., 1:]).all()


def test_without_geometry_sensors_are_named_by_node(read, make_bridge):
    sensors = [{"name": node, "x": x} for node, x in zip(NODES[1:4], X[1:4], strict=True)]
    assert_clean(read(modes(), "may.unv", bridge=make_bridge(sensors=sensors)))


def test_load_cases_are_separate_measurements(read):
    found = read(GEOMETRY + modes(case=1) + modes(case=2), "may.unv")
    assert found.labels == ("may, case 1", "may, case 2")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (modes(), {}, "no node table"),
        (GEOMETRY, {}, "holds no modes"),
        (GEOMETRY + modes()[:-40], {}, "line 30: the dataset here is cut short"),
        (GEOMETRY + modes().replace("E+00", "X+00"), {}, "line 9: dataset 55 is malformed"),
        (GEOMETRY + modes() + modes(), {}, "mode 1 is a duplicate"),
        (GEOMETRY + modes(nodes=NODES + 1), {}, "not in the node table"),
        (node_table(along(1000 * X, 0)) + modes(), {}, "--units"),
        (node_table(along(X / 2 + 100, 0)) + modes(), {}, "--origin"),
        (node_table(along(X, 0) + along(X, 1)) + modes(), {}, "--axis"),
        (GEOMETRY + mode_set(1, 4.4, np.outer(SHAPES[0], [0, 1, 1])), {}, "--direction"),
        (GEOMETRY + modes(), {"direction": "y"}, "nothing moves along y"),
        (GEOMETRY + modes(), {"origin": 1}, "miss the sensors"),
        ("mode,frequency_hz\n1,4.4\n", {}, "not a universal file"),
    ],
    ids=range(13),
)
def test_what_the_file_does_not_settle_is_named(refusal, content, options, cause):
    assert cause in refusal(content, "may.unv", **options)


@pytest.fixture
def strip(make_bridge):
    """A strip with a sensor at each of 13 stations."""

    def strip(length):
        return make_bridge(
            length=length,
            section={"E": 70e9, "I": 4e-9, "A": 6e-4, "density": 2700},
            supports=[{"x": x, "type": "pinned"} for x in (0, length)],
            sensors=np.linspace(0, length, 13),
            modes=5,
        )

    return strip


def test_the_measured_testlab_beam(measured_data, strip):
    path = measured_data / "uff" / "testlab aluminium beam.unv"
    assert len(read_measurements(path, strip(3.66)).mode_numbers) == 16
    found = read_measurements(path, strip(3.66), modes=(1, 2, 3, 5, 8))
    assert_allclose(found.frequencies[0], [1.25, 3.03, 5.92, 9.30, 15.30], atol=0.01)
    assert np.isfinite(found.shapes).all()


def test_a_plate_in_dataset_2414(measured_data, make_bridge):
    beam = make_bridge(
        length=1,
        section={"E": 70e9, "I": 1e-10, "A": 1e-3, "density": 2700},
        supports=[{"x": 0, "type": "fixed"}],
        sensors=[0.25, 0.5, 1],
    )
    found = read_measurements(measured_data / "uff" / "2411 and 2414.uff", beam, axis="x")
    assert found.frequencies[0, 0] == 0.956363
    # A cantilever's first mode at a quarter and a half of its length, against its tip.
    assert_allclose(found.shapes[0, 0] / found.shapes[0, 0, -1], [0.097, 0.340, 1], atol=0.01)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("2411 and 2414.uff", "--axis"),
        ("TestLab 161 164 18 15 82.uff", "holds no modes"),
        ("heat_engine_housing.uff", "holds no modes"),
        ("dataset55.unv", "no node table"),
        ("dataset55_bad_format.unv", "no node table"),
        ("uff55_translation.uff", "no node table"),
        ("uff55_translation_rotation.uff", "no node table"),
    ],
)
def test_other_programs_files_are_refused_with_their_cause(measured_data, strip, name, cause):
    with pytest.raises(InputError, match=cause):
        read_measurements(measured_data / "uff" / name, strip(1))


def test_a_damaged_file_is_read_or_refused_but_never_crashes(read):
    rng = random.Random(0)
    refused = 0
    for _ in range(200):
        content, options = rng.choice(list(READABLE.values()))
        lines = content.splitlines()
        at = rng.randrange(len(lines))
        spoilt = re.sub(r"\d\.\d+E...", rng.choice(["nan", "inf"]).rjust(11), lines[at], count=1)
        lines[at : at + 1] = rng.choice([[], [""], [lines[at]] * 2, [lines[at][:15]], [spoilt]])
        try:
            assert not np.isinf(read("\n".join(lines), "may.unv", **options).shapes).any()
        except InputError:
            refused += 1
    assert 0 < refused < 200


def turned(degrees, axis="z"):
    """Local axes as rows."""
    return Rotation.from_euler(axis, degrees, degrees=True).as_matrix().T


def system_2420(axes, kind=0):
    rows = ("".join(f"{v:25.16E}".replace("E", "D") for v in row) for row in (*axes, (0, 0, 0)))
    return dataset(2420, integers(1), "Part", integers(7, kind, 8), "CS7", *rows)


def system_18(label, axes, origin=(0, 0, 0), parent=0):
    points = reals(*origin, *(origin + axes[0])), reals(*(origin + axes[2]))
    return dataset(18, integers(label, 0, parent, 8, 1), "SYS", *points)


def modes_in(axes):
    """The motion of every node, along these axes."""
    pairs = enumerate(zip(FREQUENCIES, SHAPES, strict=True), 1)
    return "".join(mode_set(n, f, along(shape, 2) @ axes.T) for n, (f, shape) in pairs)


def placed_in(label, points):
    return dataset(
        15, *(integers(n, label, 0, 1) + reals(*p) for n, p in zip(NODES, points, strict=True))
    )


LOCAL = node_table(along(X, 0), systems=[7] * 5)
TILT = turned(30, "x") @ turned(70, "y")
BINARY = (
    b"    -1\n    58b     1     2          11           8\n"
    + b"NONE\n" * 11
    + b"\n\r\xff -1\x00\x01    -1\n"
)
OFF_THE_BOOK = {
    "placed in a reversed system": (
        system_18(7, turned(180), (24, 0, 0)) + placed_in(7, along(24 - X, 0)) + modes()
    ),
    "a tilted system in 2420": system_2420(TILT) + LOCAL + modes_in(TILT),
    "a system within a system": (
        system_18(3, turned(70, "y"))
        + system_18(7, turned(30, "x"), parent=3)
        + LOCAL
        + modes_in(TILT)
    ),
    "lines padded to 80": "".join(
        line.ljust(80) + "\n" for line in (GEOMETRY + modes()).splitlines()
    ),
    "fields that touch": re.sub(
        r" ([ -])(\d\.\d{5})E",
        lambda m: f"{m[1]}{m[2]}0E".replace(" ", "0"),
        GEOMETRY + modes(kind=2414),
    ),
    "Fortran's exponents": (GEOMETRY + modes())
    .replace("E+", "D+")
    .replace("1.22465E-16", "1.22465-116"),
    "UTF-16": (GEOMETRY + modes()).encode("utf-16"),
    "result type 95": GEOMETRY + modes(kind=2414).replace(integers(2, 8, 2), integers(2, 95, 2)),
    "a binary set between": GEOMETRY.encode() + BINARY + modes().encode() + BINARY,
    **{
        f"{degrees}° off, far from the origin": node_table(
            along(X, 0) @ turned(degrees) + (500, 300, 20)
        )
        + modes()
        for degrees in (3, 25, 45, 100, 200)
    },
}


@pytest.mark.parametrize("content", OFF_THE_BOOK.values(), ids=OFF_THE_BOOK)
def test_other_systems_and_field_widths(read, content):
    assert_clean(read(content, "may.unv"))


def test_both_edges_of_a_skew_deck_are_found(read):
    nodes = np.arange(1, 11)
    content = node_table(np.array([(x, y, 0) for y in (-3, 3) for x in X]) @ turned(4), nodes)
    for number, shape in enumerate(SHAPES, 1):
        motion = along(np.outer([0.9, 1.1], shape), 2)
        content += mode_set(number, FREQUENCIES[number - 1], motion, nodes)
    assert_clean(read(content, "may.unv"))


def test_complex_shapes_with_rotations_fill_two_lines(read):
    motion = np.hstack([along(SHAPES[0], 2), along(SHAPES[1], 1)]) * np.exp(0.7j)
    content = re.sub(r"(?m)^(.{78})(.{78})$", r"\1\n\2", mode_set(1, 4.4, motion))
    assert_allclose(read(GEOMETRY + content, "may.unv").shapes[0, 0], SHAPES[0, 1:4], atol=1e-5)


def test_a_cylindrical_system_is_refused_only_if_shapes_are_needed(read, refusal, make_bridge):
    content = system_2420(np.eye(3), kind=1) + LOCAL + modes()
    assert "not Cartesian" in refusal(content, "may.unv")
    assert_allclose(read(content, bridge=make_bridge(sensors=[])).frequencies, [FREQUENCIES])


def test_one_geometry_serves_several_files(tmp_path, bridge):
    files = {"may.unv": modes(), "nodes.unv": GEOMETRY, "june.unv": modes()}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    found = read_measurements([tmp_path / name for name in files], bridge)
    assert found.labels == ("may", "june")
    assert_allclose(found.shapes, [SHAPES[:, 1:4]] * 2, atol=1e-5)


def test_time_series_are_sent_to_identify(refusal):
    assert "copula-vae identify" in refusal(GEOMETRY.encode() + BINARY, "may.unv")


def test_symmetric_sensors_are_told_that_they_may_be_mirrored(read, make_bridge):
    def is_told(x, **options):
        bridge = make_bridge(sensors=x[1:4].tolist())
        found = read(node_table(along(x, 0)) + modes(), bridge=bridge, **options)
        return "mirror image" in " ".join(found.notes)

    assert is_told(np.linspace(0, 24, 5))
    assert not is_told(np.linspace(0, 24, 5), axis="x")
    assert not is_told(X)
