"""Changes that are no uniform loss of a zone's bending stiffness, and those on no list."""

import numpy as np
import pytest
import torch

import copula_vae as cv
from copula_vae.alerts.assessment.verdict import judge

SECTION = {"E": 35e9, "I": 0.6, "A": 3.2, "density": 2500}


@pytest.fixture
def diagnosed(measured, survey):
    """Diagnoses a survey of the bridge `now`, against a baseline of it as `drawn`."""

    def diagnose(drawn, now=None, z=None):
        healthy = [1.0] * drawn.n_zones
        baseline = measured(*survey(drawn, [healthy] * 10))
        today = measured(*survey(now or drawn, [z or [1.0] * (now or drawn).n_zones]))
        return cv.diagnose(drawn, today, baseline=baseline, ess=200)

    return diagnose


def named(diagnosis):
    chances = np.hstack([diagnosis.p_damaged, diagnosis.changes.p_changed])[0]
    return {u.name for u, p in zip(diagnosis.bridge.unknowns, chances, strict=True) if p > 0.5}


def test_a_loss_in_shear_is_damage_to_its_zone(diagnosed, girder):
    def webs(share):
        areas = {8: 0.5, 12: 0.5 * share, 24: 0.5}
        return girder(section=[SECTION | {"to": x, "shear_area": a} for x, a in areas.items()])

    assert named(diagnosed(webs(1), webs(0.2))) == {"zone 3"}


def test_a_crack_at_the_edge_of_a_zone_is_not_put_in_the_next(diagnosed, girder):
    cracked = girder(section=[SECTION | {"to": 7}, SECTION | {"to": 8, "I": 0.1}, SECTION])
    assert named(diagnosed(girder(), cracked)) == {"zone 2"}


def test_a_strengthened_zone_is_stiffer_and_nothing_is_damaged(diagnosed, girder):
    diagnosis = diagnosed(girder(), z=[1, 1.5, 1, 1, 1, 1])
    assert (named(diagnosis), diagnosis.p_stiffer[0].argmax()) == (set(), 1)
    assert diagnosis.p_changed[0] > 0.99
    assert judge(diagnosis).headline == "The bridge is stiffer in zone 2"


def test_abutments_that_restrain_less_are_named(diagnosed, girder):
    def frame(stiffness):
        return girder(
            supports=[{"x": x, "type": "pinned", "rotational": stiffness} for x in (0, 24)]
        )

    diagnosis = diagnosed(frame(4e9), frame(2e9))
    assert named(diagnosis) == {"restraint at all bearings"}


def test_a_weight_that_has_left_is_negative(diagnosed, girder):
    loaded = girder(masses=[{"x": x, "kg": 8_000} for x in (5.5, 7, 8.5)])
    diagnosis = diagnosed(loaded, girder())
    assert named(diagnosis) == {"weight at 4.8 to 9.6 m"}
    assert diagnosis.changes.q50.min() == pytest.approx(-24, abs=8)


def test_a_sensor_that_has_moved_is_no_change_of_the_bridge(diagnosed, girder):
    diagnosis = diagnosed(girder(), girder(sensors=[3, 6, 9, 13, 15, 18, 21]))
    assert named(diagnosis) == {"position of sensor x=12"}
    assert diagnosis.p_changed[0] < 0.3


@pytest.mark.parametrize("known", [True, False])
def test_a_slack_stay_is_named_or_else_is_no_all_clear(diagnosed, known):
    """Two taut strings of five masses each, beside a chain of springs."""
    string = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
    deck, first, second = (np.kron(np.diag(each), string) for each in np.eye(3))

    def bridge(tension, is_stated=True):
        geometric = 1.7e6 * tension * first + 2.6e6 * second
        zones = {"deck": 1e6 * deck, "stay 1": 1e3 * first, "stay 2": 1e3 * second}
        stiffness = sum(zones.values()) + geometric
        matrices = {"mass": 1e3 * np.eye(15), "zones": zones, "stiffness": stiffness}
        matrices |= {"geometric": geometric} if is_stated else {}
        sensors = [{"name": f"S{dof}", "dof": dof} for dof in (2, 4, 7, 9, 12, 14)]
        noise = {"frequency": 0.003, "shape": 0.02}
        return cv.Bridge.from_dict(
            {"matrices": matrices, "sensors": sensors, "modes": 4, "noise": noise}
        )

    diagnosis = diagnosed(bridge(1, known), bridge(0.85))
    assert named(diagnosis) == {"tension in stay 1" if known else "unexplained"}
    assert diagnosis.p_changed[0] > 0.5


def test_a_change_on_no_list_accuses_no_part(girder, measured, survey):
    frequencies, shapes = survey(girder(), [[1.0] * 6] * 18)
    rng, peaks = np.random.default_rng(0), abs(shapes[10:]).max(-1, keepdims=True)
    shapes[10:] += 0.12 * peaks * rng.standard_normal(shapes[10:].shape)
    today, baseline = (
        measured(frequencies[rows], shapes[rows]) for rows in (np.s_[10:], np.s_[:10])
    )
    diagnosis = cv.diagnose(girder(), today, baseline=baseline, ess=100)
    assert diagnosis.changes.unknowns[-1].kind == "unexplained"
    assert diagnosis.changes.p_changed[:, -1].min() > 0.9
    assert set(diagnosis.status) == {"poor_fit"}


def test_where_every_zone_has_changed_a_weak_one_is_seldom_cleared(girder, measured, survey):
    z = (1 + 0.15 * torch.randn(60, 6)).clamp(0.5, 1.5).numpy()
    today, baseline = (measured(*survey(girder(), each)) for each in (z, [[1.0] * 6] * 10))
    diagnosis = cv.diagnose(girder(), today, baseline=baseline, ess=50)
    assert (diagnosis.p_damaged[z < 0.8] < 0.05).mean() < 0.05
    assert diagnosis.p_damaged[z > 1].max() < 0.5


def test_with_no_baseline_a_weak_zone_is_no_claim_of_damage(girder, measured, survey):
    diagnosis = cv.diagnose(girder(), measured(*survey(girder(), [[1, 0.5, 1, 1, 1, 1]])), ess=100)
    assert judge(diagnosis).headline.startswith("The bridge is weaker than drawn in zone 2")


def test_scour_is_not_taken_for_swapped_cables(diagnosed, girder):
    def spans(pier):
        ends = [{"x": x, "type": "pinned"} for x in (0, 30)]
        supports = [ends[0], {"x": 13, "type": "spring", "vertical": pier}, ends[1]]
        return girder(length=30, supports=supports, sensors=[3.2, 6.5, 9.8, 17.2, 21.5, 25.8])

    diagnosis = diagnosed(spans(1e10), spans(1.5e9))
    assert (named(diagnosis), diagnosis.swaps) == ({"support 2"}, {})


def test_a_sound_bridge_with_very_many_sensors_is_unchanged(girder, measured, survey):
    bridge = girder(sensors=np.linspace(0.5, 23.5, 100).round(2).tolist())
    today, baseline = (
        measured(*survey(bridge, z)) for z in ([[1] * 6, [1, 0.8, 1, 1, 1, 1]], [[1] * 6] * 10)
    )
    diagnosis = cv.diagnose(bridge, today, baseline=baseline, ess=100)
    assert diagnosis.status == ("ok", "ok")
    assert diagnosis.p_changed[0] < 0.3
    assert np.argwhere(diagnosis.p_damaged > 0.5).tolist() == [[1, 1]]
