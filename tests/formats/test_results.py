import csv
from dataclasses import fields

import numpy as np
import pytest

from copula_vae import Diagnosis, write_results
from copula_vae.formats.csv_output import write_csv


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
        **{name: np.arange(8.0).reshape(2, 4) + i / 8 for i, name in enumerate(statistics)},
    }
    return Diagnosis(**values | changes)


def test_the_two_tables(tmp_path, bridge):
    write_results(diagnosis(bridge), tmp_path / "new")
    zones = [",".join(row) for row in rows(tmp_path / "new" / "zones.csv")]
    assert len(zones) == 9
    assert zones[0] == "measurement,zone,x_start,x_end,mean,sd,q025,q50,q975,p_damaged"
    assert zones[2] == "007,2,6.0,12.0,1.0,1.125,1.25,1.375,1.5,1.625"
    assert rows(tmp_path / "new" / "measurements.csv") == [
        ["measurement", "method", "ess", "fit_p_value", "status", "message"],
        ["007", "network", "", "0.5", "ok", ""],
        ["'=SUM(A1)", "smc", "1200.5", "1e-09", "poor_fit", "Mode 2, alone, fits badly."],
    ]


def test_conditions_and_rejected_measurements(tmp_path, bridge):
    known = {
        "timestamps": np.array(["2025-05-21T09:30", "NaT"], dtype="datetime64[s]"),
        "temperatures": np.array([-2.5, np.nan]),
    }
    write_results(diagnosis(bridge, rejected={"june": "row 7 is bad"}, **known), tmp_path)
    table = rows(tmp_path / "measurements.csv")
    assert [row[-2:] for row in table[:3]] == [
        ["timestamp", "temperature_c"],
        ["2025-05-21T09:30:00", "-2.5"],
        ["", ""],
    ]
    assert table[3] == ["june", "none", "", "", "unreliable", "row 7 is bad", "", ""]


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
