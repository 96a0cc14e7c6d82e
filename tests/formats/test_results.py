import csv
from dataclasses import fields, replace

import numpy as np
import pytest

from copula_vae import Diagnosis, write_results
from copula_vae.formats.csv_output import write_csv, write_grid
from copula_vae.inference.diagnosis.result import Changes
from copula_vae.physics.unknowns.defaults import default_unknowns


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def diagnosis(bridge, **changes):
    statistics = ("mean", "sd", "q025", "q50", "q975", "p_damaged")
    values = dict.fromkeys(field.name for field in fields(Diagnosis)) | {
        "bridge": bridge,
        "labels": ("007", "=SUM(A1)"),
        "timestamps": np.array(["NaT", "NaT"], dtype="datetime64[s]"),
        "temperatures": np.full(2, np.nan),
        "method": ("network", "smc"),
        "ess": np.array([np.nan, 1200.5]),
        "fit_p_value": np.array([0.5, 1e-9]),
        "status": ("ok", "poor_fit"),
        "messages": ("", "Mode 2, alone, fits badly."),
        "rejected": {},
        "p_changed": np.array([0.25, 1.0]),
        "changes": Changes((), *np.empty((7, 2, 0))),
        **{name: np.arange(8.0).reshape(2, 4) + i / 8 for i, name in enumerate(statistics)},
    }
    return Diagnosis(**values | changes)


def test_the_tables(tmp_path, bridge):
    write_results(diagnosis(bridge), tmp_path / "new")
    zones = [",".join(row) for row in rows(tmp_path / "new" / "zones.csv")]
    assert len(zones) == 9
    assert zones[0] == "measurement,zone,x_start,x_end,mean,sd,q025,q50,q975,p_damaged,name"
    assert zones[2] == "007,2,6.0,12.0,1.0,1.125,1.25,1.375,1.5,1.625,zone 2"
    assert rows(tmp_path / "new" / "measurements.csv") == [
        ["measurement", "method", "ess", "fit_p_value", "status", "message", "p_changed"],
        ["007", "network", "", "0.5", "ok", "", "0.25"],
        ["'=SUM(A1)", "smc", "1200.5", "1e-09", "poor_fit", "Mode 2, alone, fits badly.", "1.0"],
    ]
    assert len(rows(tmp_path / "new" / "changes.csv")) == 1


def test_each_change_has_a_row_with_its_kind_and_place(tmp_path, bridge):
    kinds = tuple((kind, 0.1) for kind in ("support", "bearing", "modulus", "weight"))
    unknowns = default_unknowns(bridge.structure, (), replace(bridge.prior, changes=kinds))[4:]
    changes = Changes(unknowns, *(np.full((2, 6), i / 8) for i in range(7)))
    write_results(diagnosis(bridge, changes=changes), tmp_path)
    table = [",".join(row) for row in rows(tmp_path / "changes.csv")]
    assert len(table) == 13
    assert table[0] == "measurement,kind,name,x,mean,sd,q025,q50,q975,p_changed"
    assert [line.removesuffix(",0.0,0.125,0.25,0.375,0.5,0.625") for line in table[1:7]] == [
        "007,support,support 1,0.0",
        "007,support,support 2,24.0",
        "007,bearing,bearing 1,0.0",
        "007,bearing,bearing 2,24.0",
        "007,modulus,modulus,",
        "007,weight,weight,",
    ]


def test_a_zone_with_no_position_has_its_name_alone(tmp_path, bridge):
    named = tuple(replace(zone, name=f"=panel {k}") for k, zone in enumerate(bridge.unknowns[:4]))
    write_results(diagnosis(replace(bridge, unknowns=named)), tmp_path)
    row = rows(tmp_path / "zones.csv")[2]
    assert (*row[:4], row[-1]) == ("007", "2", "", "", "'=panel 1")


def test_conditions_and_rejected_measurements(tmp_path, bridge):
    known = {
        "timestamps": np.array(["2025-05-21T09:30", "NaT"], dtype="datetime64[s]"),
        "temperatures": np.array([-2.5, np.nan]),
    }
    write_results(diagnosis(bridge, rejected={"june": "row 7 is bad"}, **known), tmp_path)
    table = rows(tmp_path / "measurements.csv")
    assert [row[-3:] for row in table[:3]] == [
        ["timestamp", "temperature_c", "p_changed"],
        ["2025-05-21T09:30:00", "-2.5", "0.25"],
        ["", "", "1.0"],
    ]
    assert table[3] == ["june", "none", "", "", "unreliable", "row 7 is bad", "", "", ""]


@pytest.mark.parametrize("text", ["007", "-5", "+1.5e3", "may", "a,b", 'a "b"\nc', "März", "a=b"])
def test_ordinary_text_comes_back_unchanged(tmp_path, text):
    write_csv(tmp_path / "t.csv", [text, "n"], [[text, np.float64(-0.1)]])
    assert rows(tmp_path / "t.csv") == [[text, "n"], [text, "-0.1"]]


@pytest.mark.parametrize("text", ["=SUM(A1)", "+A1", "-2+3", "@A1", "\t=A1", " =A1"])
def test_a_formula_stays_text(tmp_path, text):
    write_csv(tmp_path / "t.csv", [text], [[text]])
    assert rows(tmp_path / "t.csv") == [[f"'{text}"]] * 2


def test_a_failed_write_leaves_the_old_table(tmp_path):
    write_csv(tmp_path / "t.csv", ["a"], [[1]])
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "t.csv", ["b"], ([1 / n] for n in (1, 0)))
    assert [rows(path) for path in tmp_path.iterdir()] == [[["a"], ["1"]]]


def test_a_grid_reads_back_as_the_csv_module_would_have_written_it(tmp_path):
    rng = np.random.default_rng(0)
    labels = ["", 'a "b", c', "=1+1", "two\nlines", "null"]
    items = [(("", None), ("],[",)), (("-x", 0.1), ("null",))]
    numbers = rng.normal(size=(5, 2, 3)) * 10.0 ** rng.integers(-300, 300, (5, 2, 3))
    numbers[0, 0] = np.nan, 0, 1
    write_grid(tmp_path / "grid.csv", "abcdefg", labels, items, numbers)
    plain = [
        (label, *before, *row.tolist(), *after)
        for label, own in zip(labels, numbers, strict=True)
        for (before, after), row in zip(items, own, strict=True)
    ]
    write_csv(tmp_path / "plain.csv", "abcdefg", plain)
    found, expected = (
        [
            [*row[:3], *(cell and float(cell) for cell in row[3:6]), *row[6:]]
            for row in rows(path)[1:]
        ]
        for path in (tmp_path / "grid.csv", tmp_path / "plain.csv")
    )
    assert found == expected
