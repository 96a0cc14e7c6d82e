"""Reading `matrices`, on a chain of three masses between two walls."""

import gzip
import json
import pickle
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
import yaml
from scipy import io, sparse

from copula_vae import Bridge, InputError
from copula_vae.formats.bridge_file.matrix_files import variables_in

LEFT = np.array([[3e7, -1e7, 0], [-1e7, 1e7, 0], [0, 0, 0]])
RIGHT = np.array([[0, 0, 0], [0, 1e7, -1e7], [0, -1e7, 1e7]])
K, M = LEFT + RIGHT + np.diag([0, 0, 4e7]), np.diag([900.0, 1200, 800])
ARRAYS = {"K": K, "M": M, "left": LEFT, "right": RIGHT}
SPARSE = {name: sparse.csc_array(array) for name, array in ARRAYS.items()}
NAMES = {"mass": "M", "stiffness": "K", "zones": ["left", "right"]}
REST = {"name": "chain", "sensors": [1, 3], "modes": 2, "noise": {"frequency": 0.01, "shape": 0.02}}


def chain(rest=(), **keys):
    given = {"mass": M, "stiffness": K, "zones": {"left": LEFT, "right": RIGHT}}
    return Bridge.from_dict({"matrices": given | keys} | REST | dict(rest))


@pytest.fixture
def load(read):
    """Reads a bridge file with these keys under `matrices`."""
    return lambda **keys: read(yaml.safe_dump({"matrices": NAMES | keys} | REST))


def save_hdf5(path, variables):
    """As MATLAB's -v7.3 does: by columns, with a cell array as references."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, value):
            if isinstance(value, list):
                cells = [[put(f"#refs#/{k}", cell).ref] for k, cell in enumerate(value)]
                item = file.create_dataset(name, data=cells, dtype=h5py.ref_dtype)
            elif sparse.issparse(value):
                item = file.create_group(name)
                item["data"], item["ir"] = value.data, value.indices.astype(np.uint64)
                item["jc"] = value.indptr.astype(np.uint64)
                item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            else:
                item = file.create_dataset(name, data=value.T)
            item.attrs["MATLAB_class"] = np.bytes_("cell" if isinstance(value, list) else "double")
            return item

        for name, value in variables.items():
            put(name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_pieces(form, pieces):
    matrices = {name: matrix.asformat(form) for name, matrix in SPARSE.items()}
    arrays = {f"{n}_{piece}": getattr(m, piece) for n, m in matrices.items() for piece in pieces}
    return lambda path: np.savez(path, **arrays)


WRITERS = {
    "dense.npz": lambda path: np.savez_compressed(path, **ARRAYS, notes=np.array([{}])),
    "rows.npz": save_pieces("csr", ("data", "indices", "indptr")),
    "listed.npz": save_pieces("coo", ("data", "row", "col", "shape")),
    "dense.mat": lambda path: io.savemat(path, ARRAYS | {"note": "text", "info": {"a": 1}}),
    "sparse.MAT": lambda path: io.savemat(path, SPARSE, do_compression=True, appendmat=False),
    "version4.mat": lambda path: io.savemat(path, SPARSE, format="4"),
    "integers.mat": lambda path: io.savemat(path, ARRAYS | {"M": np.diag(M).astype(np.uint16)}),
    "dense73.mat": lambda path: save_hdf5(path, ARRAYS),
    "sparse73.mat": lambda path: save_hdf5(path, SPARSE),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_bridge(load, tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert load(file=name) == chain()


@pytest.mark.parametrize(
    ("name", "variable", "expected"),
    [
        ("testhdf5_7.4_GLNX86", "testdouble", [np.pi / 4 * np.arange(9)]),
        (
            "testsparse_7.4_GLNX86",
            "testsparse",
            [range(1, 6), [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]],
        ),
    ],
)
def test_files_that_matlab_itself_wrote(name, variable, expected):
    path = Path(io.__file__).parent / "matlab" / "tests" / "data" / f"{name}.mat"
    if not path.exists():
        pytest.skip("needs SciPy's own test files")
    found = variables_in(path)[variable].load()
    np.testing.assert_allclose(sparse.coo_array(found).toarray(), expected)


def test_an_elements_own_matrix_is_not_taken_for_a_diagonal():
    with pytest.raises(InputError, match="is 2 × 2, but the stiffness is 4 × 4"):
        chain(stiffness=np.eye(4), mass=np.ones(4), zones=[np.ones((2, 2))])


def test_a_file_for_each_matrix(load, tmp_path):
    (folder := tmp_path / "fe").mkdir()
    io.mmwrite(folder / "K.mtx", SPARSE["K"], symmetry="symmetric")
    io.mmwrite(folder / "M.mtx", M)
    for name in ("left", "right"):
        io.mmwrite(folder / f"{name}.mtx", SPARSE[name], symmetry="general")
    assert load(file="fe") == chain()
    (folder / "left.mtx.gz").write_bytes(gzip.compress((folder / "left.mtx").read_bytes()))
    sparse.save_npz(folder / "right.npz", SPARSE["right"])
    sparse.save_npz(folder / "M.npz", sparse.dia_array(M))
    zones = ["fe/left.mtx.gz", "fe\\right.npz"]
    assert load(mass="fe/M.npz", stiffness="fe/K.mtx", zones=zones) == chain()


MARKET = """\
%%MatrixMarket matrix coordinate real symmetric
% stiffness, dof by dof
3 3 5
1 1 3.0e+07
2 1 -1.0e+07
2 2 2.0e+07
3 2 -1.0e+07
3 3 5.0e+07
"""
MARKETS = {
    "Fortran's exponents": MARKET.replace("e+", "D+").encode(),
    "either triangle": MARKET.replace("2 1 -", "1 2 -").encode(),
    "both triangles": (MARKET.replace("3 3 5\n", "3 3 7\n") + "1 2 -1e7\n2 3 -1e7").encode(),
    "unassembled": (MARKET.replace("3 3 5\n1 1 3.0", "3 3 6\n1 1 +1e7\n1 1 2.0")).encode(),
    "spaced out": MARKET.upper().replace(" ", " \t").replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "utf-16": MARKET.encode("utf-16"),
}


@pytest.mark.parametrize("content", MARKETS.values(), ids=MARKETS)
def test_matrix_market_as_programs_write_it(tmp_path, content):
    (tmp_path / "K.mtx").write_bytes(content)
    assert chain(stiffness=tmp_path / "K.mtx") == chain()


@pytest.mark.parametrize(
    "content",
    [MARKET[:-4], MARKET[:-12], MARKET.replace(".0", ",0"), MARKET.replace("2 1", "2 0")],
    ids=["cut in a number", "cut at a line", "decimal commas", "counted from 0"],
)
def test_a_faulty_matrix_market_file_is_never_misread(tmp_path, content):
    (tmp_path / "K.mtx").write_text(content)
    with pytest.raises(InputError, match=r"K\.mtx: cannot be read"):
        chain(stiffness=tmp_path / "K.mtx")


@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_of_zones(load, tmp_path, axis):
    io.savemat(tmp_path / "a.mat", ARRAYS | {"stack": np.stack([LEFT, RIGHT], axis)})
    assert load(file="a.mat", zones="stack") == chain(zones=[LEFT, RIGHT])


def test_matlabs_structs_and_cell_arrays(load, tmp_path):
    cells = np.empty(2, dtype=object)
    cells[:] = SPARSE["left"], SPARSE["right"]
    model = {"K": SPARSE["K"], "parts": {"left": LEFT, "right": SPARSE["right"]}}
    io.savemat(tmp_path / "7.mat", {"M": M, "model": model, "cells": cells})
    nested = {"model/K": K, "model/parts/left": LEFT, "model/parts/right": SPARSE["right"]}
    save_hdf5(tmp_path / "73.mat", nested | {"M": M, "cells": list(cells)})
    for file in ("7.mat", "73.mat"):
        assert load(file=file, stiffness="model.K", zones="model.parts") == chain()
        assert load(file=file, stiffness="model.K", zones="cells") == chain(zones=[LEFT, RIGHT])


@pytest.mark.parametrize(
    "form", [sparse.csr_matrix, sparse.dok_array, sparse.lil_array, torch.tensor, np.ndarray.tolist]
)
def test_any_array_from_python(form):
    zones = [{"name": "left", "matrix": form(LEFT)}, {"name": "right", "matrix": form(RIGHT)}]
    assert chain(mass=form(M), stiffness=form(K), zones=zones) == chain()
    assert chain(zones=[form(LEFT)]).zones[0].name == "zone 1"


def test_the_description_is_builtins_that_need_no_file(load, tmp_path):
    np.savez(tmp_path / "a.npz", **ARRAYS, wall=K - LEFT - RIGHT, xy=[[1, 0], [2, 0], [3, 1]])
    bridge = load(
        file="a.npz",
        zones=["left", {"matrix": "right", "name": "far end", "x": [2, 4]}],
        supports=["wall"],
        bearings=[{"name": "slider", "dofs": 2}],
        coordinates="xy",
        directions=[1, 1, 6],
    )
    (tmp_path / "a.npz").unlink()
    description = json.dumps(bridge.to_dict())
    again = Bridge.from_dict(json.loads(description))
    assert "a.npz" not in description
    assert (again, hash(again)) == (bridge, hash(bridge))
    places = [(part.name, part.start, part.end) for part in again.structure.parts[:4]]
    assert places == [("left", 1, 2), ("far end", 2, 4), ("wall", 3, 3), ("slider", 2, 2)]
    assert [sensor.type for sensor in again.sensors] == ["displacement", "rotation"]
    assert again.structure.links("far end").tolist() == [[1, 2]]


def changed(matrix, at, value):
    matrix = matrix.copy()
    matrix[at] = value
    return matrix


FREE = LEFT + RIGHT - np.diag([2e7, 0, 0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"stiffness": changed(K, (0, 1), -2e7)},
            "stiffness: is not symmetric: entry (1, 2) is -2e",
        ),
        ({"stiffness": np.triu(K)}, "stiffness: is not symmetric: it holds one triangle"),
        ({"stiffness": K[:2]}, "stiffness: is 2 × 3. Give a square matrix"),
        ({"stiffness": 5}, "stiffness: is one number"),
        ({"stiffness": [[1, 2], [3]]}, "stiffness: is not an array of numbers"),
        ({"stiffness": K * (1 + 0.02j)}, "stiffness: holds complex128 values"),
        ({"stiffness": -K}, "stiffness: is not a stiffness: dof 3"),
        ({"stiffness": K - 0.9 * np.diag(np.diag(K))}, "stiffness: gives some motion a negative"),
        ({"stiffness": FREE}, "stiffness: is a mechanism"),
        ({"stiffness": FREE * np.pi + 1e-8 * np.eye(3)}, "stiffness: is a mechanism"),
        ({"stiffness": LEFT}, "stiffness: is a mechanism: dof 3 has a stiffness of 0"),
        ({"mass": np.eye(4)}, "mass: is 4 × 4, but the stiffness is 3 × 3"),
        ({"mass": changed(M, (1, 1), np.nan)}, "mass: holds NaN or infinity"),
        ({"mass": sparse.csr_array(changed(M, (1, 1), np.inf))}, "mass: holds NaN or infinity"),
        ({"mass": changed(M, (1, 1), -5)}, "mass: gives some motion a negative mass"),
        ({"mass": 0 * M}, "mass: is all zeros"),
        ({"mass": [900, 0, 0]}, "modes: 2 is more than the 1 that these matrices have"),
        ({"mass": "M"}, "mass: no file holds 'M'"),
        ({"mass": {"size": 3, "packed": "AAAA"}}, "mass.packed: is damaged"),
        ({"zones": []}, "zones: the list is empty"),
        ({"zones": [LEFT, np.eye(2)]}, "zones[2]: is 2 × 2, but"),
        ({"zones": [LEFT, -RIGHT]}, "zones[2]: gives some motion a negative stiffness"),
        ({"zones": [LEFT, 3 * RIGHT]}, "zones[2]: exceeds the whole: it is stiffer"),
        ({"zones": [np.diag([3e7, 0, 0])]}, "zones[1]: exceeds the whole: it is stiffer"),
        ({"zones": [LEFT, RIGHT, RIGHT]}, "zones[3]: exceeds the whole, together with"),
        ({"zones": [LEFT] * 301}, "limit of 300"),
        ({"zones": {"a": LEFT, "A": RIGHT}}, "the name 'A' is taken"),
        ({"zones": [{"matrix": LEFT, "x": [3, 1]}]}, "zones[1].x: expected one x, or [start, end]"),
        ({"supports": [LEFT]}, "supports[1]: exceeds the whole, together with"),
        ({"bearings": [[4]]}, "bearings[1]: 4 is out of range"),
        ({"bearings": [[2]], "held": [2]}, "bearings[1]: dof 2 is held"),
        ({"held": [0]}, "held: 0 is out of range"),
        ({"held": [1]}, "sensors[1]: dof 1 is held"),
        ({"held": [1, 2, 3]}, "every dof is held"),
        ({"coordinates": np.zeros((2, 2))}, "coordinates: needs a row for each of the 3 dofs"),
        ({"directions": [0, 1, 2]}, "directions: needs a number for each of the 3 dofs"),
        ({"stiffness": sparse.coo_array((10**9, 10**9))}, "limit of 250,000"),
        ({"rest": {"sensors": [{"dof": 0}]}}, "sensors[1].dof: 0 is out of range"),
        ({"rest": {"sensors": [1, 4]}}, "sensors[2]: 4 is out of range, as there are 3 dofs"),
        ({"rest": {"sensors": [1, 1]}}, "a second displacement sensor at dof=1"),
        ({"rest": {"sensors": [{"x": 1}]}}, "unknown key 'x'. The keys here are dof"),
        ({"rest": {"zones": 3}}, "zones: is for a beam or a deck"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_fault_is_named_with_its_key_and_remedy(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        chain(**keys)


def test_rounding_in_an_export_is_no_fault():
    rng = np.random.default_rng(0)

    def rounded(matrix):
        return matrix * (1 + 1e-6 * rng.normal(size=(3, 3)))

    bridge = chain(stiffness=rounded(K), zones=[rounded(LEFT), rounded(K - LEFT)])
    torch.testing.assert_close(bridge.healthy_modes(), chain().healthy_modes(), rtol=1e-5, atol=0)


def test_a_bad_file_is_named(load, tmp_path):
    np.savez(tmp_path / "a.npz", **ARRAYS)
    np.savez(tmp_path / "wild.npz", K_data=[1.0], K_indices=[99], K_indptr=[0, 1, 1, 1])
    (tmp_path / "cut.npz").write_bytes((tmp_path / "a.npz").read_bytes()[:300])
    (tmp_path / "text.mat").write_text("1 2 3\n" * 50)
    (tmp_path / "a.txt").write_text("1")
    (tmp_path / "bare.mtx").write_text("2 2 1\n1 1 5.0\n")
    header = "%%MatrixMarket matrix coordinate real symmetric\n"
    (tmp_path / "huge.mtx").write_text(header + "2000000 2000000 1\n")
    for keys, message in [
        ({"file": "b.npz"}, "b.npz: there is no such file"),
        ({"file": "a.txt"}, "this kind of file is not read"),
        ({"file": "a.npz", "zones": ["lefft"]}, "a.npz has no 'lefft'. Did you mean left?"),
        ({"file": "cut.npz"}, "cut.npz: cannot be read"),
        ({"file": "wild.npz"}, "wild.npz: cannot be read"),
        ({"file": "text.mat"}, "text.mat: cannot be read"),
        ({"stiffness": "a.npz"}, "holds 4 arrays"),
        ({"stiffness": "bare.mtx"}, "bare.mtx: this is not a Matrix Market file"),
        ({"stiffness": "huge.mtx"}, "2,000,000 dofs are more than the limit of 250,000"),
    ]:
        with pytest.raises(InputError, match=rf"line \d+: matrices\..*{re.escape(message)}"):
            load(**keys)


def test_a_pickled_matrix_is_never_opened(load, tmp_path, monkeypatch):
    np.savez(tmp_path / "a.npz", **SPARSE)
    monkeypatch.delattr(pickle, "load")
    with pytest.raises(InputError, match=r"K is a pickled Python object.*K_data, K_indices"):
        load(file="a.npz")


WRITTEN_OUT = """\
matrices:
  stiffness: [[3e7, -1e7], [-1e7, 2e7]]
  mass: [900, 700]
  zones: [{name: a, matrix: [[2e7, 0], [0, 0]], x: [0, 1]}]
  supports: {b: [0, 1e7]}
  bearings: {c: 2}
  coordinates: [1, 2]
  directions: [3, 3]
sensors: [1, {dof: 2}]
modes: 1
noise: {frequency: 0.01, shape: 0.02}
"""


def test_a_damaged_file_is_read_or_refused_but_never_crashes(count_refused):
    assert 0 < count_refused(WRITTEN_OUT, 200) < 200
