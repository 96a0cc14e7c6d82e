"""Each flag of `copula-vae` that the release documented. test_runs.py has the other commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyuff
import torch
from scipy.io import savemat

import copula_vae as cv

X = np.array([5, 10, 14, 24, 29, 35])
HEADINGS = [f"x={x}" for x in X]
DAMAGED = [1, 1, 1, 0.7, 1]


def test_init_and_check(shell):
    assert shell("copula-vae --help") == shell("copula-vae --version") == 0
    assert shell("copula-vae init new.yaml") == 0
    assert cv.Bridge.from_file("new.yaml").n_zones > 0
    assert shell("copula-vae check bridge.yaml as_drawn.csv --modes 1,2 --out picture.png") == 0
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def test_diagnose(shell):
    line = "copula-vae diagnose finished_fit/model.pt as_built.csv --threshold 0.8 --ess 100"
    for out in ("first", "second"):
        baselines = "--baseline baseline.csv --baseline again.csv"
        Path("again.csv").write_text(Path("baseline.csv").read_text().replace("-05-", "-04-"))
        assert shell(f"{line} {baselines} --seed 3 --out {out}") == 0
    zones = pd.read_csv("first/zones.csv")
    assert zones.equals(pd.read_csv("second/zones.csv"))
    assert zones.query("p_damaged > 0.5")[["measurement", "zone"]].to_numpy().tolist() == [
        ["damaged", 4]
    ]
    assert Path("first/report.html").exists()


def test_diagnose_pools_several_files_with_the_network_alone(shell):
    files = "as_built.csv baseline.csv"
    assert shell(f"copula-vae diagnose finished_fit {files} --pool --no-refine --out out") == 0
    table = pd.read_csv("out/measurements.csv")
    assert (list(table.measurement), list(table.method)) == (["pooled"], ["network"])


def test_bad_input_has_status_2(shell):
    assert shell("copula-vae diagnose finished_fit absent.csv --out out") == 2


def table(frequencies, shapes):
    columns = {"mode": [1, 2, 3], "frequency_hz": frequencies}
    return pd.DataFrame(columns | dict(zip(HEADINGS, shapes.T, strict=True)))


def write_text(path, frequencies, shapes):
    rows = table(2 * np.pi * frequencies, shapes).rename(columns={"frequency_hz": "freq"})
    rows = rows.assign(measurement="Łódź", timestamp="01/02/2025")
    rows.to_csv(path, sep=";", decimal=",", encoding="cp1250", index=False)


def write_workbook(path, frequencies, shapes):
    with pd.ExcelWriter(path) as workbook:
        table(1.2 * frequencies, shapes).to_excel(workbook, sheet_name="April", index=False)
        table(frequencies, shapes).to_excel(workbook, sheet_name="May", index=False)


def write_universal(path, frequencies, shapes):
    """In mm, along -y from an origin at 1,000, moving in x, with a stray second mode."""
    nodes, zero = np.arange(1, 7), np.zeros(6)
    sets = [pyuff.prepare_15(node_nums=list(nodes), x=zero, y=1000 - 1000.0 * X, z=zero)]
    modes = zip(np.insert(frequencies, 1, 6), np.insert(shapes, 1, 1, axis=0), strict=True)
    kind = {"analysis_type": 2, "data_ch": 2, "spec_data_type": 8, "data_type": 2, "load_case": 1}
    for number, (frequency, shape) in enumerate(modes, 1):
        motion = {"node_nums": nodes, "r1": shape, "r2": zero, "r3": zero, "n_data_per_node": 3}
        sets.append(pyuff.prepare_55(mode_n=number, freq=frequency, **kind, **motion))
    pyuff.UFF(path).write_sets(sets, mode="overwrite")


@pytest.mark.parametrize(
    ("path", "write", "options"),
    [
        (
            "modes.txt",
            write_text,
            {
                "frequency_unit": "rad/s",
                "encoding": "cp1250",
                "decimal": "comma",
                "date_order": "dmy",
            },
        ),
        ("modes.xlsx", write_workbook, {"sheet": "May"}),
        (
            "modes.uff",
            write_universal,
            {"modes": "1,3,4", "axis": "-y", "direction": "x", "origin": 1000, "units": "mm"},
        ),
        ("modes.npz", lambda path, f, s: np.savez(path, frequencies=f, shapes=s, x=X), {}),
        ("modes.mat", lambda path, f, s: savemat(path, {"Fn": f, "Phi": s.T}), {}),
    ],
)
def test_each_format_and_reading_option(shell, path, write, options):
    model = cv.load("finished_fit")
    write(path, *(part.numpy() for part in model.bridge.modes(torch.tensor(DAMAGED).double())))

    flags = " ".join(f"--{name.replace('_', '-')}={value}" for name, value in options.items())
    assert shell(f"copula-vae diagnose finished_fit {path} {flags} --ess 100 --out out") == 0
    assert list(pd.read_csv("out/zones.csv")["mean"]) == pytest.approx(DAMAGED, abs=0.03)
    if "encoding" in options:
        row = pd.read_csv("out/measurements.csv").iloc[0]
        assert (row.measurement, row.timestamp[:10]) == ("Łódź", "2025-02-01")

    diagnosis = model.diagnose(cv.read_measurements(path, model.bridge, **options), ess=100)
    assert diagnosis.mean[0] == pytest.approx(DAMAGED, abs=0.03)
