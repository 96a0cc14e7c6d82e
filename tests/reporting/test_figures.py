import re
import shutil
from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from matplotlib.contour import ContourSet
from matplotlib.text import Text

from copula_vae.errors import InputError
from copula_vae.experiment.evaluation.test_set import evaluate
from copula_vae.experiment.figures import run as run_figures
from copula_vae.experiment.figures.corner import CELL, Reference, corner_figure
from copula_vae.experiment.figures.profile import profile_figure
from copula_vae.experiment.figures.run import make_run_figures
from copula_vae.model import Model, load
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.reporting.bridge_figure import draw_bridge
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.view import healthy_shapes
from copula_vae.vae.encoder import named_encoder

HISTORY = "step,epoch,train/loss,val/loss,train/mac\n1,0,2.0,,900\n2,0,-1.0,-0.5,1\n3,1,inf,,\n"


@pytest.fixture(scope="module")
def saved_run(tmp_path_factory):
    torch.manual_seed(0)
    folder, bridge = tmp_path_factory.mktemp("run"), paper_beam(3, n_modes=3)
    truth = 0.5 + 0.5 * torch.rand(6, 3, dtype=torch.float64)
    observation = NoiseModel(bridge).observe(bridge.modes(truth))
    encoder = named_encoder(bridge)
    encoder.features.fit(observation)
    model = Model(bridge, encoder, {"objective": "elbo", "gamma": 0.3, "mac_weight": 10.0})
    model.save(folder / "model.pt")
    evaluate(model, observation, truth, refine=False).save(folder / "evaluation.npz")
    (folder / "history.csv").write_text(HISTORY)
    return folder


@pytest.fixture
def run(saved_run, tmp_path):
    return shutil.copytree(saved_run, tmp_path / "run")


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def corner(zones, trusted=True):
    """Draws that crowd the upper bound, with the last zone weakest."""
    rng = np.random.default_rng(0)
    truth = np.r_[np.full(zones - 1, 0.99), 0.6]
    draws = 1 - np.abs(rng.normal(1 - truth, 0.03, (500, zones)))
    reference = Reference(draws, rng.random(500), 12.4, trusted, "noise")
    return corner_figure(reference, draws, truth, (0.5, 1), "Scenario")


def test_a_saved_run_gives_its_figures_and_leaves_no_trace(run):
    with mpl.rc_context({"font.size": 31, "text.usetex": True}):
        before, state = dict(mpl.rcParams), torch.get_rng_state()
        paths = make_run_figures(run, scenarios=[5])
        assert dict(mpl.rcParams) == before
    assert torch.equal(torch.get_rng_state(), state)
    assert plt.get_fignums() == []
    assert sorted(paths) == sorted((run / "figures").iterdir())
    assert {path.stem for path in paths} == {"loss", "calibration", "profile_5", "corner_5"}
    heads = [path.read_bytes()[:4] for path in paths]
    assert heads == [b"\x89PNG", b"%PDF"] * 4
    assert not any(b"/Type3" in path.read_bytes() for path in paths[1::2])


@pytest.mark.parametrize(
    ("objective", "parts"),
    [
        ("elbo", ("RQMC, loss likelihood", "64 points", "do not trust")),
        ("calibrated", ("SMC, noise likelihood", "ESS 2,")),
    ],
)
def test_the_reference_suits_the_objective_and_keeps_to_its_budget(
    run, monkeypatch, objective, parts
):
    model = load(run)
    model.training["objective"] = objective
    model.save(run / "model.pt")
    figures = {}
    monkeypatch.setattr(run_figures, "save", lambda f, to, _: figures.update({to.name: f}) or [])
    monkeypatch.setattr(run_figures, "BUDGET_RANGE", (16, 64))
    make_run_figures(run, reference_points=16)
    text = words(figures["corner_0"])
    assert all(part in text for part in parts)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenarios": [0, 6]}, "0 to 5"),
        ({"scenarios": [-1]}, "0 to 5"),
        ({"formats": ["docx"]}, "docx"),
        ({"reference_points": 0}, "too few"),
    ],
)
def test_bad_options_are_refused_before_any_work(run, options, cause):
    with pytest.raises(InputError, match=cause):
        make_run_figures(run, **options)
    assert not (run / "figures").exists()


@pytest.mark.parametrize("name", ["model.pt", "evaluation.npz", "history.csv"])
def test_a_damaged_or_missing_file_is_named(run, name):
    (run / name).write_text("rubbish")
    with pytest.raises(InputError, match=name):
        make_run_figures(run)
    (run / name).unlink()
    with pytest.raises(InputError, match=name):
        make_run_figures(run)


def test_no_contour_leaves_its_panel():
    contours = corner(3).findobj(ContourSet)
    points = np.vstack([path.vertices for each in contours for path in each.get_paths()])
    assert len(contours) == 6
    assert (points % 1).max() == pytest.approx(CELL)  # they reach the bound, and stop


def test_the_corner_shows_the_ess_and_warns_only_when_it_must():
    assert "ESS 12" in words(corner(1))
    assert "do not trust" not in words(corner(1))
    assert "do not trust" in words(corner(1, trusted=False))


def test_of_many_zones_the_weakest_are_shown():
    text = words(corner(30))
    assert "5 weakest of 30 zones" in text
    assert "Zone 30" in text


def test_the_profile_puts_each_truth_and_violin_over_its_zone():
    truth = np.array([0.5, 0.75, 1.0])
    draws = np.random.default_rng(0).normal(truth, 0.05, (500, 3)).clip(0.5, 1)
    axes = profile_figure(paper_beam(3, n_modes=3), draws, truth, (0.5, 1), "").axes[0]
    (stars,) = (line for line in axes.lines if line.get_label() == "Truth")
    assert stars.get_xydata() == pytest.approx(np.c_[[5 / 3, 5, 25 / 3], truth])
    outlines = [patch.get_xy() for patch in axes.patches]
    assert [np.median(xy[:, 0]) for xy in outlines] == pytest.approx([5 / 3, 5, 25 / 3], abs=0.1)
    assert all(xy[:, 1].min() >= 0.5 and xy[:, 1].max() <= 1 for xy in outlines)
    assert (np.diff([sum(patch.get_facecolor()) for patch in axes.patches]) > 0).all()


def test_a_simple_span_s_curves_are_sines():
    shapes = healthy_shapes(view_of(paper_beam(10, n_modes=3)))
    x = np.array([sensor.x for sensor in shapes[0][1].sensors])
    curves = [curve.values for _, curve, _ in shapes]
    sines = np.sin(np.arange(1, 4)[:, None] * np.pi * x / 10)
    assert np.abs(curves) == pytest.approx(np.abs(sines), abs=5e-3)


def test_the_bridge_s_picture(staged, tmp_path):
    varied = {
        "name": r"Costs $\nothing$",
        "supports": [{"x": 0, "type": "fixed"}, {"x": 40, "type": "spring", "vertical": 8e8}],
        "masses": [{"x": 9, "kg": 1500}],
    }
    bridge = staged(np.ones(3), bridge=varied).bridge
    draw_bridge(bridge, tmp_path / "v1.2.svg", [0.12, np.nan, 0.3])
    text = (tmp_path / "v1.2.svg").read_text("utf-8")
    assert all(f"<!-- {part} -->" in text for part in ("12%", "none", "Point mass", varied["name"]))


def test_a_run_with_unknowns_beside_its_zones_shows_the_zones(girder, tmp_path, monkeypatch):
    bridge = girder(zones=2, changes={"support": 0.2, "modulus": 0.1})
    truth = bridge.joint_prior.sample(3)
    observation = NoiseModel(bridge).observe(bridge.modes_at(truth))
    encoder = named_encoder(bridge)
    model = Model(bridge, encoder, {"objective": "elbo", "gamma": 0.3, "mac_weight": 10.0})
    model.save(tmp_path / "model.pt")
    evaluation = evaluate(model, observation, truth, refine=False)
    evaluation.save(tmp_path / "evaluation.npz")
    (tmp_path / "history.csv").write_text(HISTORY)
    assert evaluation.table["truth_modulus"] == pytest.approx(truth[:, -1])

    figures = {}
    monkeypatch.setattr(run_figures, "save", lambda f, to, _: figures.update({to.name: f}) or [])
    monkeypatch.setattr(run_figures, "BUDGET_RANGE", (16, 64))
    make_run_figures(tmp_path, reference_points=16)
    (stars,) = (line for line in figures["profile_0"].axes[0].lines if line.get_label() == "Truth")
    assert stars.get_ydata() == pytest.approx(truth[0, :2])
    assert "Zone 2" in words(figures["corner_0"])
    assert "Zone 3" not in words(figures["corner_0"])
    assert "Each unknown" in words(figures["calibration"])


@pytest.mark.parametrize("name", ["deck", "truss", "named"])
def test_zones_with_no_place_or_side_by_side_go_by_number(structures, name):
    bridge = structures[name]
    truth = np.linspace(0.6, 1, bridge.n_zones)
    draws = np.random.default_rng(0).normal(truth, 0.05, (500, len(truth))).clip(0.5, 1)
    axes = profile_figure(bridge, draws, truth, (0.5, 1), "").axes[0]
    (stars,) = (line for line in axes.lines if line.get_label() == "Truth")
    assert stars.get_xydata() == pytest.approx(np.c_[np.arange(len(truth)) + 1, truth])


def test_the_key_names_each_kind_of_sensor(staged, tmp_path):
    bridge = staged(np.ones(3), bridge={"sensors": [4, 12, {"x": 40, "type": "rotation"}]}).bridge
    sideways = replace(bridge.sensors[0], direction="lateral")
    bridge = replace(bridge, sensors=(*bridge.sensors, sideways))
    draw_bridge(bridge, tmp_path / "key.svg", [0.1, 0.2, 0.3])
    key = re.findall(r"<!-- (.*) sensor -->", (tmp_path / "key.svg").read_text("utf-8"))
    assert key == ["Displacement", "Lateral displacement", "Rotation"]
