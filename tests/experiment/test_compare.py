import csv
import json

import pytest

from copula_vae.cli import main
from copula_vae.experiment.figures import sweep as sweep_figures
from copula_vae.experiment.sweep import read_sweep


def compare(folder, out=None):
    return main(["compare", str(folder), *(["--out", str(out)] if out else [])])


def rows(folder):
    with (folder / "compare.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def recorded(folder, status="finished", error=None, metrics=None, **config):
    folder.mkdir(parents=True)
    config = {"seed": 0, "objective": "elbo"} | config
    (folder / "run.json").write_text(
        json.dumps({"status": status, "error": error, "config": config})
    )
    if status == "finished":
        usual = {"mse": 0.003, "mae": 0.04, "coverage95": 0.95, "mace": 0.02, "all": 9.0}
        (folder / "metrics.json").write_text(json.dumps(usual | (metrics or {})))


@pytest.fixture
def figures(monkeypatch):
    """The figures by name, kept and not saved."""
    kept = {}
    monkeypatch.setattr(sweep_figures, "save", lambda f, stem: kept.update({stem.name: f}) or [])
    return kept


def test_a_gamma_sweep(tmp_path, capsys):
    for gamma, errors in ((0.4, (0.004, 0.005, 0.009)), (0.25, (0.001, 0.002, 0.003))):
        for seed, mse in enumerate(errors):
            metrics = {"mse": mse, "constant_mse": 0.0208, "refined_mse": 0.0008}
            recorded(tmp_path / f"{gamma}-{seed}", metrics=metrics, gamma=gamma, seed=seed)
    assert compare(tmp_path) == 0
    first, second = rows(tmp_path)
    assert (first["gamma"], first["runs"], second["gamma"]) == ("0.25", "3", "0.4")
    assert float(second["mse_mean"]) == pytest.approx(0.006)
    assert float(second["mse_std"]) == pytest.approx(7**0.5 / 1000)
    assert not {"seed", "objective"} & set(first)
    for text in ((tmp_path / "compare.md").read_text("utf-8"), capsys.readouterr().out):
        assert all(cell in text for cell in ("0.00200 ± 0.00100", "0.02080", "0.00080"))
    plots = {path.name for path in tmp_path.glob("metrics_by*")}
    assert plots == {"metrics_by_gamma.png", "metrics_by_gamma.pdf"}


def test_a_noise_grid_gets_a_line_for_each_other_level(tmp_path, figures):
    for f in (0.01, 0.05):
        for s in (0.02, 0.1):
            noise = {"noise.frequency": f, "noise.shape": s}
            recorded(tmp_path / f"{f}-{s}", metrics={"mse": f * s}, **noise)
    assert compare(tmp_path, tmp_path / "out") == 0
    assert set(figures) == {"metrics_by_noise_frequency", "metrics_by_noise_shape"}
    lines = figures["metrics_by_noise_shape"].axes[0].lines
    drawn = [line.get_xydata().tolist() for line in lines]
    assert [[0.02, 0.05 * 0.02], [0.1, 0.05 * 0.1]] in drawn


def test_categories_and_the_surrogate_s_columns(tmp_path, figures):
    recorded(tmp_path / "a", decoder="physics", metrics={"parameters": 44_000})
    extra = {"surrogate_parameters": 70_000, "surrogate_frequency_error": 0.0004}
    recorded(tmp_path / "b", decoder="surrogate", metrics=extra, **{"surrogate.steps": 9})
    assert compare(tmp_path) == 0
    text = (tmp_path / "compare.md").read_text("utf-8")
    assert "| physics | 44,000 | – | – |\n| surrogate | – | 70,000 | 0.040% |" in text
    assert [row["surrogate.steps"] for row in rows(tmp_path)] == ["", "9"]
    assert set(figures) == {"metrics_by_setting"}


def test_no_run_is_dropped(tmp_path, capsys):
    (tmp_path / "multirun.yaml").touch()
    recorded(tmp_path / "0")
    recorded(tmp_path / "1", "failed", "loss is NaN [/bold] | <b>", seed=1)
    recorded(tmp_path / "2", "running", seed=2)
    recorded(tmp_path / "3", "interrupted", gamma=0.9)
    (tmp_path / "4").mkdir()
    (tmp_path / "5" / ".hydra").mkdir(parents=True)
    for name, broken in (("6", "run.json"), ("7", "metrics.json")):
        recorded(tmp_path / name, seed=int(name))
        (tmp_path / name / broken).write_text("{")
    recorded(tmp_path / "8", metrics={"mse": 1.0})
    assert compare(tmp_path, tmp_path / "tables") == 0
    assert "loss is NaN [/bold] | <b>" in capsys.readouterr().out
    text = (tmp_path / "tables" / "compare.md").read_text("utf-8")
    assert r"\[/bold] \| \<b>" in text
    assert "| 1 of 4 | 0.00300 |" in text
    assert [run.status for run in read_sweep([tmp_path]).left_out] == [
        *("failed", "running", "interrupted", "not started", "not started"),
        *("unreadable", "unreadable", "repeat"),
    ]


def test_a_sweep_in_which_every_run_failed(tmp_path):
    recorded(tmp_path / "0", "failed", "out of memory")
    assert compare(tmp_path) == 0
    assert "out of memory" in (tmp_path / "compare.md").read_text("utf-8")


def test_a_metric_that_is_not_finite_does_not_vanish_from_the_mean(tmp_path):
    recorded(tmp_path / "0")
    recorded(tmp_path / "1", seed=1, metrics={"all": None})
    assert compare(tmp_path) == 0
    assert "| not finite |" in (tmp_path / "compare.md").read_text("utf-8")


def test_overlapping_folders_and_equal_numbers_count_once(tmp_path):
    recorded(tmp_path / "0", mac_weight=10)
    recorded(tmp_path / "1", mac_weight=10.0, seed=1, **{"figures.enabled": False})
    (tmp_path / "loop").symlink_to(tmp_path)
    sweep = read_sweep([tmp_path, tmp_path / "0"])
    assert ([len(s.finished) for s in sweep.settings], sweep.left_out) == ([2], [])


@pytest.mark.parametrize(("name", "cause"), [("absent", "no such folder"), (".", "no run")])
def test_a_wrong_folder(tmp_path, capsys, name, cause):
    assert compare(tmp_path / name) == 2
    assert cause in capsys.readouterr().err


def test_any_numeric_key_gets_an_axis_with_the_limit_and_the_constant_guess(tmp_path, figures):
    for rate in (1e-4, 1e-2):
        for objective, bounds in (("elbo", {}), ("wake", {"refined_mse": rate / 2})):
            metrics = {"mse": rate, "constant_mse": 0.02, "joint_coverage95": 0.875} | bounds
            config = {"objective": objective, "optimizer.lr": rate}
            recorded(tmp_path / f"{objective}{rate}", metrics=metrics, **config)
    assert compare(tmp_path) == 0
    mse, *_, joint = figures["metrics_by_optimizer_lr"].axes
    drawn = [line.get_xydata().tolist() for line in mse.lines]
    assert [[1e-4, 5e-5], [1e-2, 5e-3]] in drawn
    assert [[1e-4, 0.02], [1e-2, 0.02]] in drawn
    assert mse.get_xscale() == "log"
    assert list(joint.lines[0].get_ydata()) == [0.875, 0.875]
    assert "| 0.875 |" in (tmp_path / "compare.md").read_text("utf-8")


def test_a_label_stays_text_in_latex(tmp_path, figures):
    for seed, mse in enumerate((0.001, 0.003)):
        recorded(tmp_path / str(seed), metrics={"mse": mse}, seed=seed, label=r"[a]_1 & \input{5%}")
    assert compare(tmp_path) == 0
    lines = (tmp_path / "compare.tex").read_text("utf-8").splitlines()
    header, row = (line for line in lines if line.endswith(r"\\"))
    assert header == r"label & Runs & MSE & MAE & 95\% coverage & MACE & ALL \\"
    assert row.startswith(r"{[}a]\_1 \& \textbackslash{}input\{5\%\} & 2 & 0.00200 $\pm$ 0.00141 &")
    assert r"\begin{tabular}{lrrrrrr}" in lines


@pytest.mark.parametrize("name", ["compare.md", "compare.csv", "compare.tex"])
def test_it_replaces_its_own_files_and_no_other(tmp_path, capsys, name):
    recorded(tmp_path / "0")
    assert compare(tmp_path) == 0
    recorded(tmp_path / "1", seed=1)
    assert compare(tmp_path) == 0
    assert rows(tmp_path)[0]["runs"] == "2"
    (tmp_path / name).write_text("my own notes")
    assert compare(tmp_path) == 2
    assert f"{name}: copula-vae did not write" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == "my own notes"
