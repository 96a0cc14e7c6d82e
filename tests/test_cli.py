import csv
import subprocess
import sys
from pathlib import Path

import pytest

import copula_vae as cv
from copula_vae.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"
BRIDGE, HEALTHY, TODAY = (
    str(EXAMPLES / f"two_span{name}") for name in (".yaml", "_healthy.csv", "_today.csv")
)


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    out = tmp_path_factory.mktemp("fit") / "Pont d'Été, nord"
    short = ["trainer.max_steps=30", "data.train=2000", "data.test=10", "wandb.mode=disabled"]
    assert main(["fit", BRIDGE, "--out", str(out), *short, "figures.enabled=false"]) == 0
    return str(out / "model.pt")


def test_init_gives_a_file_that_checks_and_never_overwrites(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "my bridge.yaml"]) == 0
    assert main(["check", "my bridge.yaml"]) == 0
    assert "detectable loss" in capsys.readouterr().out
    assert (tmp_path / "my bridge-check.png").read_bytes().startswith(b"\x89PNG")
    Path("my bridge.yaml").write_text("edited")
    assert main(["init", "my bridge.yaml"]) == 2
    assert Path("my bridge.yaml").read_text() == "edited"


def test_check_pairs_a_files_modes(tmp_path, capsys):
    swapped = (
        Path(TODAY).read_text().replace("today,1,", "today,9,").replace("today,2,", "today,1,")
    )
    (tmp_path / "m.csv").write_text(swapped)
    assert main(["check", BRIDGE, "--out", str(tmp_path), str(tmp_path / "m.csv")]) == 0
    assert "file mode 1 as model mode 2, file mode 9 as model mode 1" in capsys.readouterr().out


@pytest.mark.slow
def test_the_tutorial_finds_the_damage_without_the_training_stack(model, tmp_path):
    arguments = ["diagnose", model, TODAY, "--baseline", HEALTHY, "--out", str(tmp_path)]
    script = (
        "import sys; from copula_vae.cli import main; assert main(sys.argv[1:]) == 0;"
        "assert not {'lightning', 'hydra', 'wandb'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, *arguments], check=True)
    zones = table(tmp_path / "zones.csv")
    assert [row["zone"] for row in zones if float(row["p_damaged"]) > 0.2] == ["8"]
    assert float(zones[7]["q025"]) < 0.72 < float(zones[7]["q975"])
    assert table(tmp_path / "measurements.csv")[0]["status"] == "ok"
    assert "simulated today" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_several_files_and_one_bad_measurement(model, tmp_path, capsys):
    bad = Path(TODAY).read_text().replace("simulated today,2,", "simulated today,2,-")
    (tmp_path / "bad.csv").write_text(bad.replace("simulated today", "[/bold] bad"))
    files = [HEALTHY, str(tmp_path / "bad.csv")]
    assert main(["diagnose", model, *files, "--out", str(tmp_path), "--no-refine"]) == 0
    assert "[/bold] bad" in capsys.readouterr().out
    methods = [row["method"] for row in table(tmp_path / "measurements.csv")]
    assert sorted(methods) == ["network"] * 6 + ["none"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "extra", "words"),
    [
        ("modes.csv", [], "x=2"),
        ("two_span_today.csv", ["--threshold", "10"], "threshold"),
        ("two_span_today.csv", ["--baseline", "nowhere.csv"], "nowhere.csv"),
        ("two_span_today.csv", ["--out", TODAY], "folder"),
    ],
)
def test_bad_input_exits_with_2(model, tmp_path, capsys, name, extra, words):
    assert main(["diagnose", model, str(EXAMPLES / name), "--out", str(tmp_path), *extra]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_results_never_replace_an_input(model, tmp_path):
    source = tmp_path / "measurements.csv"
    source.write_text(Path(TODAY).read_text())
    assert main(["diagnose", model, str(source), "--out", str(tmp_path)]) == 2
    assert source.read_text() == Path(TODAY).read_text()


@pytest.fixture
def events(reference, tmp_path):
    """Runs `diagnose --alert` on the bridge file, with the named surveys in a growing file."""
    folder = reference / "events"
    header, *lines = (folder / "later.csv").read_text().splitlines()

    def run(*labels, edit=lambda rows: rows):
        rows = [line for label in labels for line in lines if line.startswith(f"{label},")]
        (tmp_path / "modes.csv").write_text("\n".join([header, *edit(rows)]))
        files = [
            folder / "bridge.yaml",
            tmp_path / "modes.csv",
            "--baseline",
            folder / "baseline.csv",
        ]
        try:
            return main(["diagnose", *map(str, files), f"--out={tmp_path}", "--ess=100", "--alert"])
        except SystemExit as stop:
            return stop.code

    return run


@pytest.mark.slow
def test_a_bridge_file_needs_no_training_and_scour_raises_the_alert(events, tmp_path, capsys):
    assert events("healthy-1") == 0
    assert "No damage found" in capsys.readouterr().out
    assert events("healthy-1", "scour-1") == 3
    said = capsys.readouterr().out
    assert said.index("Read modes.csv") < said.index("Baseline: Read") < said.index("P(changed)")
    assert "Scour or a failed bearing is likely in support 2, at 20 m" in said
    assert "Support 2, at 20 m, is" in said.split("As built")[1]
    found = [row for row in table(tmp_path / "changes.csv") if float(row["p_changed"]) > 0.5]
    assert [(row["measurement"], row["kind"], row["x"]) for row in found] == [
        ("scour-1", "support", "20.0")
    ]


@pytest.mark.slow
def test_a_change_that_no_state_explains_raises_the_alert(events, tmp_path):
    def raise_mode_2(rows):
        cells = rows[1].split(",")
        cells[2] = str(1.2 * float(cells[2]))
        return [rows[0], ",".join(cells), *rows[2:]]

    assert events("healthy-1", edit=raise_mode_2) == 3
    assert table(tmp_path / "measurements.csv")[0]["status"] != "ok"
    assert "<h2>The bridge has changed" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_latest_survey_with_no_mode_of_the_model_raises_the_alert(events, capsys):
    stranger = "failing,40,900," + ",".join(["1", "-1"] * 5)
    assert events("healthy-1", edit=lambda rows: [*rows, stranger]) == 3
    assert "no mode of the latest measurement" in capsys.readouterr().out
    assert events("healthy-1") == 3
    assert events("healthy-1", "healthy-2", edit=lambda rows: [stranger, *rows]) == 0


def test_measurements_in_place_of_the_bridge_are_told_the_order(tmp_path, capsys):
    assert main(["diagnose", TODAY, BRIDGE, "--out", str(tmp_path)]) == 2
    assert "bridge file or a trained model first" in capsys.readouterr().err


def test_the_network_alone_needs_a_model(tmp_path, capsys):
    assert main(["diagnose", BRIDGE, TODAY, "--out", str(tmp_path), "--no-refine"]) == 2
    assert "copula-vae fit" in capsys.readouterr().err


@pytest.mark.slow
def test_a_model_and_a_bridge_file_are_told_apart_by_content(model, tmp_path, capsys):
    (tmp_path / "model.yaml").write_bytes(Path(model).read_bytes())
    (tmp_path / "bridge.pt").write_bytes(Path(BRIDGE).read_bytes())
    (tmp_path / "cut.pt").write_bytes(Path(model).read_bytes()[:500])

    def network_alone(name):
        return main(["diagnose", str(tmp_path / name), TODAY, f"--out={tmp_path}", "--no-refine"])

    assert network_alone("model.yaml") == 0
    for name, words in {"bridge.pt": "is a bridge file", "cut.pt": "damaged"}.items():
        assert network_alone(name) == 2
        assert words in capsys.readouterr().err


def test_every_public_name_exists_and_is_documented():
    manual = (EXAMPLES.parent / "docs" / "api.md").read_text(encoding="utf-8")
    for name in cv.__all__:
        assert getattr(cv, name).__name__ == name
        assert name in manual
