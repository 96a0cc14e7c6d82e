"""FE programs' own exports. Only CalculiX is run: the rest are written here, as documented."""

import re
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import yaml
from numpy.testing import assert_allclose
from scipy import io, sparse

import copula_vae as cv
from copula_vae.cli import main
from copula_vae.formats.bridge_file import matrix_checks, matrix_values
from copula_vae.formats.bridge_file.matrix_files import text_formats
from copula_vae.formats.bridge_file.matrix_files.nodes import read_nodes
from copula_vae.reporting.views.silhouette import silhouettes

EXAMPLE = Path(__file__).parents[3] / "examples/calculix/slab.py"
REST = {"modes": 2, "noise": {"frequency": 0.004, "shape": 0.02}}
# A chain on the ground. Each dof's node and direction; the last has no mass.
DOFS = [(4, 1), (4, 3), (17, 3), (120, 3), (120, 5)]
MASS = np.diag([900.0, 1200, 800, 1000, 0])
SENSORS = [{"node": 17, "direction": "z"}, {"name": "end", "node": 120, "direction": "UZ"}]


def stiffness(factor=1.0):
    stretch = np.eye(6, 5) - np.eye(6, 5, -1)
    return stretch.T @ np.diag(np.array([3, 2 * factor, 4 * factor, 5, 1, 2]) * 1e7) @ stretch


def entries(matrix, triangle=np.tril):
    return [(i, j, matrix[i, j]) for i, j in zip(*np.nonzero(triangle(matrix)), strict=True)]


def abaqus(stem, matrix, triangle=np.tril):
    """With a held node, and an internal one."""
    lines = [
        "{},{}, {},{}, {: .15e}".format(*DOFS[i], *DOFS[j], value)
        for i, j, value in entries(matrix, triangle)
    ]
    if "M" not in stem.name:
        lines += ["1,1, 1,1,  1.0e+36", "4,1, 1,1, -3.0e+07", "-1,1, -1,1,  5.0e+07"]
    return written(stem.with_suffix(".mtx"), lines)


def abaqus_whole(stem, matrix):
    return abaqus(stem, matrix, np.array)


def calculix(stem, matrix):
    written(stem.with_suffix(".dof"), [f"{node}.{way}" for node, way in DOFS])
    lines = [f"{i + 1} {j + 1} {value: .13e}" for i, j, value in entries(matrix, np.triu)]
    return written(stem.with_suffix(".mas" if "M" in stem.name else ".sti"), lines)


def ansys(stem, matrix):
    """Each run has an order of its own."""
    order = np.random.default_rng(list(stem.name.encode())).permutation(5)
    names = {1: "UX", 3: "UZ", 5: "ROTY"}
    rows = [f"{k:14}{DOFS[i][0]:14}    {names[DOFS[i][1]]:4}" for k, i in enumerate(order, 1)]
    written(stem.with_suffix(".mapping"), ["    Matrix Eqn          Node    DOF", *rows])
    lower = sparse.csc_array(np.tril(matrix[np.ix_(order, order)]))
    counts = 11 + 2 * lower.nnz, 6, lower.nnz, lower.nnz, 5
    lines = [
        "Matrix in Harwell-Boeing format".ljust(80),
        "".join(f"{count:14}" for count in counts),
        f"RSA{5:25}{5:14}{lower.nnz:14}{0:14}",
        f"{'(I14)':16}{'(I14)':16}{'(d25.15)':20}{'(d25.15)':20}",
        f"F{1:27}{5:14}",
        *(f"{index + 1:14}" for index in (*lower.indptr, *lower.indices)),
        *(f"{value:25.15E}".replace("E", "D") for value in (*lower.data, *np.zeros(5))),
    ]
    return written(stem.with_suffix(".txt"), lines)


def sap(stem, matrix, decimal="."):
    joints = ["1\t0\t0\t0\t0\t0\t0", "4\t1\t0\t2\t0\t0\t0", "17\t-1\t0\t3\t0\t0\t0"]
    heading = "Joint_Label\tU1\tU2\tU3\tR1\tR2\tR3"
    written(stem.with_suffix(".TXE"), [heading, *joints, "120\t0\t0\t4\t0\t5\t0"], "\r\n")
    lines = [f"{i + 1:8}\t{j + 1:8}\t{value:.14E}" for i, j, value in entries(matrix)]
    lines = ["Row\tColumn\tValue", *(line.replace(".", decimal) for line in lines)]
    return written(stem.with_suffix(".TXM" if "M" in stem.name else ".TXK"), lines, "\r\n")


def sap_with_commas(stem, matrix):
    return sap(stem, matrix, ",")


def sap_wrapped(stem, matrix):
    """Version 23 puts a joint's sixth number on a line of its own."""
    path, labels = sap(stem, matrix), stem.with_suffix(".TXE")
    labels.write_text(re.sub(r"(?m)\t(\w+)$", r"\n \t\1", labels.read_text()))
    return path


def written(path, lines, end="\n"):
    path.write_text("".join(line + end for line in lines), newline="")
    return str(path)


def keys_of(program, folder, factor=0.5, **more):
    zone = {
        "name": "pair",
        "stiffness": program(folder / "half", stiffness(factor)),
        "factor": factor,
    }
    whole = {"stiffness": program(folder / "K", stiffness()), "mass": program(folder / "M", MASS)}
    return {"matrices": whole | {"zones": [zone]} | more, "sensors": SENSORS} | REST


def assert_is_the_chain(bridge, rows=(2, 3)):
    flexibility, vectors = scipy.linalg.eigh(MASS, stiffness(0.7), subset_by_index=(3, 4))
    frequencies, shapes = bridge.modes([0.7])
    assert_allclose(frequencies, flexibility[::-1] ** -0.5 / (2 * np.pi), rtol=1e-10)
    assert_allclose(shapes[:, 0] / shapes[:, 1], (vectors[rows[0]] / vectors[rows[1]])[::-1], 1e-8)


PROGRAMS = [abaqus, abaqus_whole, calculix, ansys, sap, sap_with_commas, sap_wrapped]


@pytest.mark.parametrize("factor", [0.5, 10])
@pytest.mark.parametrize("program", PROGRAMS)
def test_an_export_gives_its_modes_at_its_nodes(program, factor, tmp_path):
    bridge = cv.Bridge.from_dict(keys_of(program, tmp_path, factor))
    assert_is_the_chain(bridge)
    assert [sensor.label for sensor in bridge.sensors] == ["node 17 z", "end"]
    assert [probe.label for probe in bridge.structure.probes("rotation")] == ["node 120 ry"]
    assert cv.Bridge.from_dict(bridge.to_dict()) == bridge


def test_a_model_of_an_export_is_saved_and_needs_no_files(tmp_path, untrained):
    (folder := tmp_path / "export").mkdir()
    bridge = cv.Bridge.from_dict(keys_of(abaqus, folder, nodes={4: [0], 17: [5, 1], 120: [9, 0]}))
    untrained(bridge).save(tmp_path / "model.pt")
    folder.rename(tmp_path / "gone")
    assert cv.load(tmp_path / "model.pt").bridge == bridge


def test_rows_with_no_labels_are_read_by_number(tmp_path):
    def coordinate(stem, matrix):
        lines = [f"{i + 1} {j + 1} {value:g}" for i, j, value in entries(matrix, np.array)]
        return written(stem.with_suffix(".mtx"), lines)

    keys = keys_of(coordinate, tmp_path)
    with pytest.raises(cv.InputError, match="do not say which node each row is"):
        cv.Bridge.from_dict(keys)
    assert_is_the_chain(cv.Bridge.from_dict(keys | {"sensors": [1, 4]}), rows=(0, 3))
    keys["matrices"]["dofs"] = written(tmp_path / "rows.txt", [f"{n}.{way}" for n, way in DOFS])
    assert_is_the_chain(cv.Bridge.from_dict(keys))


def test_scipys_harwell_boeing_is_read(tmp_path):
    def write(stem, matrix):
        io.hb_write(path := str(stem.with_suffix(".hb")), sparse.csc_array(matrix))
        return path

    assert_is_the_chain(cv.Bridge.from_dict(keys_of(write, tmp_path) | {"sensors": [3, 4]}))


@pytest.mark.parametrize("program", [abaqus, calculix, sap])
def test_the_lines_that_differ_give_the_whole_difference(program, tmp_path):
    first, second = (Path(program(tmp_path / n, stiffness(f))) for n, f in (("a", 1), ("b", 0.5)))
    change = text_formats.change_between(first, second)[0].toarray()
    assert_allclose(change, (stiffness() - stiffness(0.5))[: len(change), : len(change)])


def test_a_large_export_is_read_and_checked_once(tmp_path, cache_folder, monkeypatch):
    monkeypatch.setattr(matrix_values, "CACHED_BYTES", 0)
    monkeypatch.setattr(matrix_checks, "CACHED_DOFS", 0)
    keys = keys_of(abaqus, tmp_path)
    first = cv.Bridge.from_dict(keys)
    with monkeypatch.context() as patch:
        patch.setattr(text_formats, "_entries", None)
        patch.setattr(matrix_checks, "factorise", None)
        assert cv.Bridge.from_dict(keys) == first
    abaqus(tmp_path / "half", stiffness(0.6))
    assert cv.Bridge.from_dict(keys) != first


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("sensors", [{"node": 99, "direction": "z"}], "have no node '99'"),
        ("sensors", [{"node": 4, "direction": "y"}], "no free dof in y.*It moves in x, z"),
        ("sensors", [{"node": 1, "direction": "x"}], "node 1 has no free dof in x: it is held"),
        ("sensors", [{"node": 4}], "needs one direction"),
        ("sensors", [{"node": 4, "direction": "up"}], "Use one of x, y, z, rx, ry, rz"),
        ("zones", [{"stiffness": "half.mtx"}], "and the `factor`"),
        ("zones", [{"stiffness": "half.mtx", "factor": 1}], "1 is impossible"),
        ("zones", [{"stiffness": "K.mtx", "factor": 0.5}], "the same as the healthy"),
        ("zones", [{"stiffness": "half.mtx", "factor": 2}], "negative stiffness"),
        ("zones", [{"stiffness": "M.mtx", "factor": 0.5}], "not a whole model"),
        ("nodes", {4: [0, 0]}, "lacks most of the matrices' nodes"),
        ("length_unit", "yard", "Use one of m, cm, mm"),
    ],
)
def test_a_mistake_in_the_keys_is_named(key, value, message, tmp_path):
    keys = keys_of(abaqus, tmp_path, file=str(tmp_path))
    (keys if key == "sensors" else keys["matrices"])[key] = value
    with pytest.raises(cv.InputError, match=message):
        cv.Bridge.from_dict(keys)


@pytest.mark.parametrize("program", [abaqus, calculix, ansys, sap])
def test_a_stiffness_that_is_cut_anywhere_is_refused_or_right(program, tmp_path):
    keys = keys_of(program, tmp_path)
    path = Path(keys["matrices"]["stiffness"])
    data, refused = path.read_bytes(), 0
    for end in range(0, len(data), 7):
        path.write_bytes(data[:end])
        try:
            assert_is_the_chain(cv.Bridge.from_dict(keys))
        except cv.InputError:
            refused += 1
    assert refused > len(data) / 14


def test_a_penalty_holds_its_dof_and_parts_alone_are_summed():
    springs = [[[2e7, -2e7, 0], [-2e7, 2e7, 0], [0, 0, 0]], np.diag([1e36, 0, 2e7])]
    springs.append([[0, 0, 0], [0, 2e7, -2e7], [0, -2e7, 2e7]])
    keys = {"matrices": {"mass": [500, 1000, 1000], "zones": springs}, "sensors": [2, 3]} | REST
    frequencies = cv.Bridge.from_dict(keys).healthy_modes().frequencies
    assert_allclose(frequencies, np.sqrt([2e4, 6e4]) / (2 * np.pi))
    with pytest.raises(cv.InputError, match="dof 1 is held"):
        cv.Bridge.from_dict(keys | {"sensors": [1, 2]})


def test_supports_and_bearings_go_by_node_and_know_their_direction(tmp_path):
    softer = stiffness() - np.diag([1.5e7, 0, 0, 0, 0])
    pad = {"name": "pad", "stiffness": calculix(tmp_path / "pad", softer), "factor": 0.5}
    hinge = {"name": "hinge", "dofs": [{"node": 120, "direction": "ry"}]}
    nodes = {4: [0, 0, 0], 17: [3000, 0, 0], 120: [8000, 0, 0]}
    more = {"supports": [pad], "bearings": [hinge], "nodes": nodes, "length_unit": "mm"}
    model = cv.Bridge.from_dict(keys_of(calculix, tmp_path, **more)).structure
    assert model.parts[1].directions == ("x",)
    assert (model.pieces[2].dofs, model.parts[2].middle, model.extent) == ((5,), 8, 8)


NODES = {
    "a.inp": "*Heading\n** note\n*NODE, NSET=A\n4, 0.\n*INCLUDE, INPUT=more.msh\n*NODE PRINT\nU\n",
    "a.s2k": 'TABLE:  "JOINT COORDINATES"\n Joint=4 XorR=0 Y=0 Z=0\n'
    ' Joint=17 XorR=1,5 _\n  Y=-2 Z=3\n\nTABLE:  "OTHER"\n Joint=4 XorR=9\n',
    "a.cdb": "/PREP7\nNBLOCK,6,SOLID,17,2\n(3i9,6e21.13e3)\n        4        0        0\n"
    "       17        0        0 1.5000000000000E+000-2.0000000000000E+000 3.0000000000000E+000\n"
    "N,R5.3,LOC,       -1,\n",
    "a.csv": "node;x;y;z\n4;0;0;0\n17;1,5;-2;3\n",
    "b.csv": 'z (m),x (m),y (m),Joint\n0,0,0,4.0\n3,"1.5",-2,17.0\n',
    "a.lis": " LIST ALL SELECTED NODES.\n NODE  X  Y  Z  THXY\n 4 0.0 0 0 0\n 17 1.5 -2.0 3.0 0\n",
}


@pytest.mark.parametrize("name", NODES)
def test_nodes_are_read_from_each_programs_text(name, tmp_path):
    (tmp_path / "more.msh").write_text("17, 1.5, -2., 3.D0\n")
    (tmp_path / name).write_text(NODES[name])
    nodes = read_nodes(tmp_path / name)
    assert (list(nodes), nodes["17"], any(nodes["4"])) == (["4", "17"], [1.5, -2, 3], False)


@pytest.mark.parametrize(
    ("name", "advice"), [("a.inp", "MATRIXSTORAGE"), ("a.s2k", ".TXK"), ("a.cdb", "HBMAT")]
)
def test_a_models_own_file_is_told_what_to_export(name, advice, tmp_path, capsys):
    (path := tmp_path / name).write_text(NODES[name])
    assert main(["check", str(path)]) == 2
    assert advice in capsys.readouterr().err
    with pytest.raises(cv.InputError, match=advice):
        cv.Bridge.from_dict(keys_of(abaqus, tmp_path, stiffness=str(path)))


def test_a_silhouette_follows_a_concave_mesh():
    cells = np.array([(x, y) for x in range(10) for y in range(10) if x < 3 or y < 3])
    diagonals = [10.0 * (cells[:, None] + ends) for ends in ([(0, 0), (1, 1)], [(0, 1), (1, 0)])]
    (loop,) = silhouettes(np.concatenate(diagonals))
    x, y = loop.T
    assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(100 * len(cells), abs=50)


@pytest.mark.slow
def test_the_solid_slab_goes_from_calculix_to_its_report(needs, tmp_path):
    needs.program("ccx", install="calculix-ccx")
    example = runpy.run_path(str(EXAMPLE))
    slab = example["Slab"](tmp_path, 8, 2)
    example["write_bridge_file"](slab)
    bridge = cv.Bridge.from_file(tmp_path / "bridge.yaml")
    frequencies, shapes = slab.modes("own", {3: 0.7})
    ours = bridge.modes([1, 1, 0.7, 1, 1, 1, 1, 1])
    assert_allclose(ours.frequencies, frequencies, rtol=1e-5)
    assert_allclose(ours.shapes.abs(), abs(shapes), atol=1e-4 * abs(shapes).max())
    assert bridge.zone_edges == tuple(range(0, 17, 2))

    example["write_surveys"](slab, "healthy", {}, 10)
    example["write_surveys"](slab, "today", {3: 0.7}, 1)
    files = [str(tmp_path / name) for name in ("bridge.yaml", "today.csv", "healthy.csv", "out")]
    assert main(["diagnose", *files[:2], "--baseline", files[2], "--out", files[3]]) == 0
    assert "Damage is likely in zone 3" in (tmp_path / "out/report.html").read_text()


def test_a_shells_node_reads_the_mean_of_its_faces(needs, tmp_path):
    """In bending, the two faces move in opposite ways along the strip."""
    ccx = needs.program("ccx", install="calculix-ccx")
    places = [(i, j) for i in range(9) for j in range(3) if i % 2 == 0 or j != 1]
    ring = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    lines = ["*NODE, NSET=ALL", *(f"{10 * i + j + 1}, {i}, {j / 2}, 0" for i, j in places)]
    lines.append("*ELEMENT, TYPE=S8, ELSET=E")
    for k in range(4):
        lines.append(", ".join(map(str, [k + 1, *(10 * (2 * k + i) + j + 1 for i, j in ring)])))
    lines += ["*MATERIAL, NAME=C", "*ELASTIC", "34e9, 0.2", "*DENSITY", "2500"]
    lines += ["*SHELL SECTION, ELSET=E, MATERIAL=C", "0.3", "*BOUNDARY"]
    lines += [f"{node}, 1, 3" for node in (1, 2, 3, 81, 82, 83)]
    written(
        tmp_path / "job.inp",
        [*lines, "*STEP", "*FREQUENCY, SOLVER=MATRIXSTORAGE", "2", "*END STEP"],
    )
    subprocess.run([ccx, "job"], cwd=tmp_path, check=True, capture_output=True)
    matrices = {"stiffness": "job.sti", "mass": "job.mas", "zones": ["job.sti"]}
    sensors = [{"node": 11, "direction": way} for way in "xz"]
    (tmp_path / "b.yaml").write_text(
        yaml.safe_dump({"matrices": matrices, "sensors": sensors} | REST)
    )
    along, up = cv.Bridge.from_file(tmp_path / "b.yaml").healthy_modes().shapes[0]
    assert abs(along) < 1e-6 * abs(up)
