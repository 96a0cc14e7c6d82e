import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.io import mmwrite

import copula_vae as cv
from copula_vae.fieldwork.planning.placement.rewrite import with_sensors

HEAD = """# Pont d'Été
length: 24\t# m
section: {E: 35e9, I: 0.6, A: 3.2, density: 2500}
supports: [{x: 0, type: pinned}, {x: 24, type: pinned}]
zones: &edges [0, 12, 24]
"""
TAIL = "\n# Measured:\nmodes: 2\nnoise: {frequency: 0.5%, shape: 2%}"
NEW = cv.Sensor(4.5), cv.Sensor(20.0)


def written(source, out, new=NEW, keep=()):
    bridge = cv.Bridge.from_file(source, needs_sensors=False)
    sensors = (*(bridge.sensors[i] for i in keep), *new)
    placement = cv.Placement(replace(bridge, sensors=sensors), len(keep), {}, (), np.ones(2), None)
    placement.write(out, source)
    assert cv.Bridge.from_file(out).sensors == sensors
    return out.read_bytes().decode()


@pytest.mark.parametrize(
    ("before", "keep", "after"),
    [
        ("sensors: [3, 6]  # old\n", [1], "sensors: [6, 4.5, 20]  # old\n"),
        ("Sensors:\t[]\n", [], "Sensors: [4.5, 20]\n"),
        ("sensors:  # to do\n", [], "sensors: [4.5, 20]  # to do\n"),
        ("sensors: *edges\n", [], "sensors: [4.5, 20]\n"),
        ("sensors:\n- 3\n- 6\n", [], "sensors:\n- 4.5\n- 20\n"),
        (
            "sensors:  # north\n  # first\n  - {name: 'A #1', x: 3}  # loose\n  - 6  # wet\n",
            [0],
            "sensors:  # north\n  # first\n  - {name: 'A #1', x: 3}  # loose\n  # - 6  # wet\n"
            "  - 4.5\n  - 20\n",
        ),
        (
            "sensors:\n    - name: 01  # tilt\n      x: 0\n      type: rotation\n",
            [0],
            "sensors:\n    - {name: '01', x: 0, type: rotation}  # tilt\n    - 4.5\n    - 20\n",
        ),
        (
            "sensors: [\n  3,  # one\n  6, 9,  # two\n]  # end\n",
            [0],
            "sensors:\n  - 3  # one\n  # two\n  # end\n  - 4.5\n  - 20\n",
        ),
    ],
)
def test_only_the_sensors_change_and_every_comment_stays(tmp_path, before, keep, after):
    (tmp_path / "a.yaml").write_text(HEAD + before + TAIL, encoding="utf-8")
    text = written(tmp_path / "a.yaml", tmp_path / "b.yaml", keep=keep)
    assert text == HEAD + after + TAIL + "\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_windows_file_with_no_sensors_yet(tmp_path, encoding):
    (tmp_path / "a.yaml").write_text(HEAD + TAIL + "  # sd", encoding=encoding, newline="\r\n")
    text = written(tmp_path / "a.yaml", tmp_path / "b.yaml")
    assert text == f"{HEAD}{TAIL}  # sd\nsensors: [4.5, 20]\n".replace("\n", "\r\n")


def test_a_json_file_stays_json(tmp_path):
    keys = yaml.safe_load(HEAD.expandtabs() + TAIL) | {"sensors": [{"name": "A", "x": 3}]}
    (tmp_path / "a.json").write_text(json.dumps(keys, indent="\t"))
    text = written(tmp_path / "a.json", tmp_path / "b.json", (cv.Sensor(np.float64(4.5)),), [0])
    assert json.loads(text) == keys | {"sensors": [{"name": "A", "x": 3}, 4.5]}


def test_a_list_that_another_key_uses_is_not_replaced(tmp_path):
    head = HEAD.replace("zones: &edges [0, 12, 24]", "sensors: &edges [0, 12, 24]\nzones: *edges")
    (tmp_path / "a.yaml").write_text(head + TAIL, encoding="utf-8")
    with pytest.raises(cv.InputError, match="anchor"):
        written(tmp_path / "a.yaml", tmp_path / "b.yaml")
    assert [path.name for path in tmp_path.iterdir()] == ["a.yaml"]


@pytest.mark.parametrize(
    "matrices",
    [
        "{file: fe/all.npz, mass: M, stiffness: K, zones: [Z]}",
        "{file: fe, mass: M, stiffness: K.mtx, zones: [Z]}",
        "{file: fe/all.npz, mass: M, stiffness: fe/K.mtx, zones: [Z]}",
        "\n  mass: fe/M.mtx\n  stiffness: fe/K.mtx\n  zones:\n    - fe/Z.mtx  # the root",
    ],
)
def test_matrices_are_found_from_another_folder(tmp_path, matrices):
    folder = tmp_path / "my model, 2"
    (folder / "fe").mkdir(parents=True)
    arrays = {"M": np.eye(2), "K": np.array([[2e3, -1e3], [-1e3, 1e3]]), "Z": np.diag([1e3, 0])}
    np.savez(folder / "fe" / "all.npz", **arrays)
    for name, array in arrays.items():
        mmwrite(folder / "fe" / f"{name}.mtx", array)
    (folder / "a.yaml").write_text(f"matrices: {matrices}\nsensors: [1]{TAIL}")
    new = cv.Sensor(dof=1), cv.Sensor(dof=2)
    assert "../../my model, 2" in written(folder / "a.yaml", tmp_path / "x" / "y" / "b.yaml", new)
    assert matrices in written(folder / "a.yaml", folder / "b.yaml", new)


def test_sensors_that_are_chosen_again_take_their_new_order(tmp_path):
    source, placed = tmp_path / "bridge.yaml", tmp_path / "placed.yaml"
    source.write_text(HEAD + "sensors:\n- 3\n- 9\n# by the lamp\n- 15" + TAIL, encoding="utf-8")
    bridge, new = cv.Bridge.from_file(source), tuple(map(cv.Sensor, (1, 15, 4, 3, 20)))
    cv.Placement(replace(bridge, sensors=new), 0, {}, (), np.zeros(5), None).write(placed, source)
    assert cv.Bridge.from_file(placed).sensors == new
    assert "# by the lamp\n- 15\n" in placed.read_text(encoding="utf-8")


def test_every_field_of_a_sensor_is_written(tmp_path):
    (tmp_path / "a.yaml").write_text(HEAD + TAIL, encoding="utf-8")
    new = cv.Sensor(4.0, y=0.0), cv.Sensor(9.5, name="S", y=-3.0, direction="lateral")
    text = with_sensors(tmp_path / "a.yaml", (), new, tmp_path)
    assert text.endswith("sensors: [{x: 4, y: 0}, {name: S, x: 9.5, y: -3, direction: lateral}]\n")
