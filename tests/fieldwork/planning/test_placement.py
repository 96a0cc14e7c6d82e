from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import torch

import copula_vae as cv
from copula_vae.cli import main
from copula_vae.fieldwork.planning.placement.candidates import all_over, reachable
from copula_vae.fieldwork.planning.placement.criterion import Criterion

COARSE = [cv.Sensor(float(x)) for x in range(0, 25, 2)]


def along(placement):
    return [sensor.x for sensor in placement.bridge.sensors]


def chain(n=12):
    """Masses in a row, joined by springs from a wall; each three springs are a zone."""
    stretch = np.eye(n) - np.eye(n, k=-1)
    zones = [1e6 * rows.T @ rows for rows in np.split(stretch, n // 3)]
    return {"stiffness": sum(zones), "mass": 100 * np.eye(n), "zones": zones}


@pytest.mark.parametrize(("count", "robust"), [(3, False), (4, False), (4, True)])
def test_the_search_is_as_good_as_trying_every_layout(girder, count, robust):
    bridge = girder(modes=3)
    criterion = Criterion(bridge, COARSE, 1)

    def errors(layouts):
        if not robust:
            return criterion.squared_errors(layouts) ** 0.5
        return (
            np.max([criterion.squared_errors(np.delete(layouts, i, 1)) for i in range(count)], 0)
            ** 0.5
        )

    chosen = cv.place(bridge, count, among=COARSE, robust=robust).bridge.sensors
    ours = errors(np.array([[COARSE.index(sensor) for sensor in chosen]]))[0]
    assert ours <= 1.01 * errors(np.array(list(combinations(range(len(COARSE)), count)))).min()


def test_the_criterion_is_the_variance_of_the_exact_posterior_where_that_is_gaussian(
    girder, survey
):
    noise = {"frequency": 0.003, "shape": 0.004, "floor": 1}
    bridge = girder(zones=4, modes=3, changes="none", model_error=False, noise=noise)
    prior = cv.NormalPrior(1.0, 0.02, 0.8, 1.2)
    bridge = replace(bridge, unknowns=tuple(replace(u, prior=prior) for u in bridge.unknowns))
    found = cv.diagnose(bridge, cv.from_arrays(*survey(bridge, np.ones((2, 4))), bridge), ess=2000)
    variance = Criterion(bridge, bridge.sensors, 0).squared_errors(np.arange(7)[None])[0]
    assert variance < 0.5 * 0.02**2
    assert variance == pytest.approx((found.sd**2).mean(), rel=0.1)


def test_screening_is_exact_while_the_noise_stays_as_it_is(girder):
    # With no changes in the prior, the error is linear in the covariance.
    bridge = girder(
        noise={"frequency": 0.005, "shape": 0.02, "floor": 1}, prior="uniform", changes="none"
    )
    criterion, layout = Criterion(bridge, [*COARSE, cv.Sensor(0.0, "rotation")], 1), [2, 7, 13]
    before = criterion.squared_errors(np.array([layout]))
    exact = criterion.squared_errors(np.array([[*layout, i] for i in range(14)]))
    screened = criterion.with_each_added(np.array(layout))
    assert np.log(screened / before) == pytest.approx(exact / before - 1, abs=1e-6)


def test_the_expected_error_is_near_that_of_real_diagnoses(girder, survey):
    bridge = girder(zones=4, modes=3, sensors=[5, 14, 20], changes="none", model_error=False)
    z = bridge.joint_prior.icdf(torch.quasirandom.SobolEngine(4, True, seed=0).draw(64).double())
    found = cv.diagnose(bridge, cv.from_arrays(*survey(bridge, z), bridge), ess=50)
    expected = cv.place(bridge, 3, keep=True, baseline_surveys=0).errors[3]
    assert expected == pytest.approx((found.sd**2).mean() ** 0.5, rel=0.2)


def test_sensors_do_not_crowd_round_a_node_even_with_no_floor(girder):
    bridge = girder(modes=2, noise={"frequency": 0.005, "shape": 0.02, "floor": 0})
    assert along(cv.place(bridge, 2)) == along(cv.place(girder(modes=2), 2))


def test_kept_sensors_stay_and_avoided_stretches_get_no_new_one(girder):
    own = [{"name": "A", "x": 12}, {"x": 0, "type": "rotation"}, 5]
    bridge = girder(sensors=own)
    placement = cv.place(bridge, 7, keep=True, avoid=[(8, 16), "0-1"])
    assert placement.bridge.sensors[:3] == bridge.sensors
    assert all(1 < x < 8 or x > 16 for x in along(placement)[3:])
    assert len(set(placement.bridge.sensors)) == 7
    assert list(placement.errors) == list(range(3, 12))
    assert placement.errors[3] == pytest.approx(placement.former_error)
    assert placement.errors[11] < placement.errors[7] < placement.errors[3] < 1
    some = cv.place(bridge, 4, keep=["5", "a"])
    assert some.bridge.sensors[: some.n_kept] == bridge.sensors[::2]


def test_a_placed_bridge_has_the_gains_of_its_new_sensors(girder):
    placed = cv.place(girder(), 4, keep=["9"], among=COARSE).bridge
    assert [u.name for u in placed.unknowns if u.sensors] == [s.label for s in placed.sensors]
    assert placed.unknowns == cv.Bridge.from_dict(placed.to_dict()).unknowns


def test_new_sensors_keep_their_distance(girder):
    assert np.diff(sorted(along(cv.place(girder(), 8, keep=["9"], spacing=2)))).min() >= 2


def test_a_robust_layout_loses_less_with_its_best_sensor(girder):
    bridge = girder(changes=["support", "bearing", "modulus", "weight"])
    plain, robust = (cv.place(bridge, 3, robust=flag) for flag in (False, True))
    assert robust.error_without.max() < 0.99 * plain.error_without.max()
    assert robust.errors[3] > plain.errors[3]


@pytest.mark.parametrize("count", [5, 6])
def test_a_robust_layout_is_never_less_robust_than_a_plain_one(girder, count):
    plain, robust = (cv.place(girder(), count, robust=flag) for flag in (False, True))
    assert robust.error_without.max() <= (1 + 1e-6) * plain.error_without.max()


def test_an_imported_model_is_placed_by_its_dofs():
    keys = {"sensors": [], "modes": 3, "noise": {"frequency": 0.005, "shape": 0.02}}
    bridge = cv.Bridge.from_dict({"matrices": chain(), **keys})
    placement = cv.place(bridge, 4, avoid=["dof=5:7"])
    assert {sensor.dof for sensor in placement.bridge.sensors} <= {1, 2, 3, 4, 8, 9, 10, 11, 12}
    assert placement.former_error is None
    with pytest.raises(cv.InputError, match="have no x"):
        cv.place(bridge, 4, avoid=[(5, 7)])


def test_a_decks_places_are_round_and_part_of_it_can_be_avoided(reference):
    places = all_over(cv.Bridge.from_file(reference / "deck" / "bridge.yaml"))
    assert {(s.x, s.y) for s in places} == {
        (x / 4, y) for x in range(97) for y in (0, 2.6, 5.2, 7.8)
    }
    left = reachable(places, ["x=0:12, y=0:3", "y=7.8"])
    assert set(left) == {s for s in places if s.y == 5.2 or (s.x > 12 and s.y < 3)}


def test_a_pier_between_round_places_is_offered(girder):
    supports = [{"x": x, "type": "pinned"} for x in (0, 10.37, 24)]
    assert cv.Sensor(10.37) in all_over(girder(supports=supports))


@pytest.mark.parametrize(
    ("count", "options", "words"),
    [
        (1, {}, "too few sensors to see the modes"),
        (2, {"robust": True}, "one may be lost"),
        (4, {"keep": True}, "7 sensors are to be kept"),
        (4, {"keep": ["B7"]}, "no sensor 'B7'"),
        (4, {"avoid": [(0, 24)]}, "no room for 4"),
        (14, {"among": COARSE}, "no room for 14"),
        (4, {"avoid": ["30:40"]}, "run from x = 0 to 24"),
        (4, {"avoid": ["3,5:7,5"]}, "not a stretch"),
        (4, {"avoid": ["y=2"]}, "have no y"),
        (2, {"keep": ["6", "12"]}, "cannot see all 4 modes.*mode 4"),
        (8, {"spacing": 4}, "no room for 8"),
        (8, {"spacing": -1}, "distance in metres"),
        (10_000, {}, "at most 500"),
    ],
)
def test_impossible_requests_are_refused(girder, count, options, words):
    with pytest.raises(cv.InputError, match=words):
        cv.place(girder(), count, **options)


def test_the_command_writes_a_file_and_a_picture_and_overwrites_only_if_asked(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    main(["init", "b.yaml"])
    before = (tmp_path / "b.yaml").read_text()
    assert main(["place", "b.yaml", "--sensors", "5", "--avoid", "10:14"]) == 0
    assert len(cv.Bridge.from_file("b-placed.yaml").sensors) == 5
    assert (tmp_path / "b-placed-layout.png").read_bytes().startswith(b"\x89PNG")
    lines = zip(
        before.split("\n"), (tmp_path / "b-placed.yaml").read_text().split("\n"), strict=True
    )
    assert [old.split(":")[0] for old, new in lines if old != new] == ["sensors"]

    in_place = ["place", "b.yaml", "--sensors", "8", "--keep", "--out", "b.yaml"]
    assert main(in_place) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "b.yaml").read_text() == before
    assert main([*in_place, "--overwrite"]) == 0
    assert "sensors: [3, 6, 9, 12, 15, 18, 21, " in (tmp_path / "b.yaml").read_text()
