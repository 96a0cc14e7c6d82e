"""Everyday events on site are named for what they are, and no sound zone is accused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

import copula_vae as cv
from copula_vae.alerts.assessment.verdict import judge
from copula_vae.inference.diagnosis.monitoring import monitor
from copula_vae.inference.diagnosis.preparation import prepare
from copula_vae.inference.diagnosis.repeats import noise_in_use

HEALTHY, DAMAGED = [1.0] * 6, [1, 1, 0.7, 1, 1, 1]


@pytest.fixture
def diagnosed(girder, measured, survey):
    """Diagnoses a survey of factors z, after `spoil(frequencies, shapes)` has changed it."""

    def diagnose(z, spoil=lambda *_: None, bridge=None, ess=100):
        frequencies, shapes = survey(bridge or girder(), [z])
        spoil(frequencies[0], shapes[0])
        baseline = measured(*survey(girder(), [HEALTHY] * 10))
        return cv.diagnose(girder(), measured(frequencies, shapes), baseline=baseline, ess=ess)

    return diagnose


def named(diagnosis, row=0):
    chances = np.hstack([diagnosis.p_damaged, diagnosis.changes.p_changed])[row]
    return {u.name for u, p in zip(diagnosis.bridge.unknowns, chances, strict=True) if p > 0.5}


@pytest.mark.parametrize("z", [HEALTHY, DAMAGED])
@pytest.mark.parametrize("gain", [0.7, 1.5, -1, 9.81, 0.02])
def test_a_sensors_gain_is_named_and_the_bridge_is_diagnosed_in_spite_of_it(diagnosed, z, gain):
    def spoil(_, shapes):
        shapes[:, 4] *= gain

    diagnosis = diagnosed(z, spoil)
    assert diagnosis.status == ("ok",)
    assert named(diagnosis) == {"x=15"} | ({"zone 3"} if z is DAMAGED else set())
    assert (diagnosis.p_changed[0] > 0.5) == (z is DAMAGED)
    column = [unknown.name for unknown in diagnosis.changes.unknowns].index("x=15")
    assert diagnosis.changes.mean[0, column] == pytest.approx(gain, rel=0.1, abs=0.03)


@pytest.mark.parametrize("pair", [[1, 2], [0, 5]])
def test_swapped_cables_are_named_and_changed_back(diagnosed, girder, pair):
    def spoil(_, shapes):
        shapes[:, pair] = shapes[:, pair[::-1]]

    diagnosis = diagnosed(DAMAGED, spoil)
    labels = {girder().sensors[s].label for s in pair}
    assert (diagnosis.status, named(diagnosis)) == (("ok",), {"zone 3", *labels})
    assert " and sensor " in judge(diagnosed(HEALTHY, spoil)).headline
    assert "cables were swapped" in " ".join(judge(diagnosis).featured.sentences)


@pytest.mark.parametrize(("what", "mode"), [("reading", 2), ("frequency", 4), ("shape", 3)])
def test_an_outlier_is_discounted_and_its_mode_is_named(diagnosed, what, mode):
    def spoil(frequencies, shapes):
        if what == "reading":
            shapes[1, 5] += 0.6 * abs(shapes[1]).max()
        elif what == "frequency":
            frequencies[3] *= 1.07
        else:
            shapes[2] += 0.25 * abs(shapes[2]).max() * np.random.default_rng(0).normal(size=7)

    diagnosis = diagnosed(DAMAGED, spoil, ess=2000)
    assert (diagnosis.status, named(diagnosis)) == (("ok",), {"zone 3"})
    assert f"mode {mode} disagrees with all else" in diagnosis.messages[0].lower()


def test_a_lorry_is_weighed_in_tonnes_and_placed_in_metres(diagnosed, girder):
    lorry = girder(masses=[{"x": x, "kg": 10_000} for x in (10.5, 12, 13.5)])
    diagnosis = diagnosed(HEALTHY, bridge=lorry)
    assert (diagnosis.status, named(diagnosis)) == (("ok",), {"weight at 9.6 to 14.4 m"})
    assert diagnosis.changes.mean.max() == pytest.approx(30, abs=6)
    assert judge(diagnosis).headline.startswith("The weight at 9.6 to 14.4 m is about")


def test_a_load_lowers_the_first_mode_as_rayleighs_quotient_says(girder):
    bridge = girder(rotary_inertia=False)
    state, names = bridge.unchanged_state, [unknown.name for unknown in bridge.unknowns]
    state[names.index("weight at 0 to 12 m")] = 1.0
    ratio = bridge.modes_at(state).frequencies[0] / bridge.healthy_modes().frequencies[0]
    assert ratio**-2 - 1 == pytest.approx(1 / (3.2 * 2.5 * 24), rel=0.01)


def test_shear_that_the_file_leaves_out_is_found_in_the_baseline(girder, measured, survey):
    section = {"E": 35e9, "I": 0.6, "A": 3.2, "density": 2500, "shear_area": 3.2 / 5}
    baseline = measured(*survey(girder(section=section), [HEALTHY] * 20))
    notes = cv.diagnose(girder(), baseline, baseline=baseline, pool=True, ess=50).notes
    assert "a shear_area of about A / 5." in " ".join(notes)


def test_a_scatter_from_few_surveys_is_given_heavy_tails():
    stated, scatter, free = torch.tensor([[0.01] * 2, [0.04] * 2, [2, 2000]], dtype=torch.float64)
    # Student's t with 4 degrees of freedom, over the normal, at 99.5%.
    assert noise_in_use(stated, scatter, free, "")[0].tolist() == pytest.approx(
        [0.04 * 4.604 / 2.576, 0.04], rel=2e-3
    )


@pytest.fixture(scope="module")
def deck(reference):
    return cv.Bridge.from_file(reference / "solid" / "deck" / "bridge.yaml")


def with_values(bridge, values):
    state, names = bridge.unchanged_state, [unknown.name for unknown in bridge.unknowns]
    for name, value in values.items():
        state[names.index(name)] = value
    return bridge.modes_at(state, exact=True).frequencies


def test_damage_to_a_girders_end_sends_the_inspector_to_its_bearing_too(deck):
    advised = ["bearing" in zone.wording.advice for zone in deck.unknowns[: deck.n_zones]]
    assert advised == [True, False, True] * 5


def test_a_line_of_soft_pads_is_a_soft_support(deck):
    # A pad at 0.5 is ten times the support's spring, which that has at 10/11.
    pads = {f"support 1, girder {g}": 0.5 for g in range(1, 6)}
    assert_close(
        with_values(deck, pads), with_values(deck, {"support 1": 10 / 11}), rtol=1e-4, atol=0
    )


def test_a_loss_that_is_wholly_in_twist_too_is_a_loss_of_modulus(deck):
    zones = {zone.name: 0.64 for zone in deck.zones}
    values = zones | {"share of a loss in twist": 1.0, "slab": 0.64, "cross-beams": 0.64}
    assert_close(with_values(deck, values), 0.8 * with_values(deck, {}), rtol=1e-4, atol=0)


def test_a_share_of_a_loss_is_never_the_cause_of_a_lasting_change(deck, survey):
    healthy = [[1.0] * deck.n_zones]
    frequencies, shapes = survey(deck, healthy * 22)
    frequencies[16:] *= 0.97
    later, baseline = (
        cv.from_arrays(frequencies[rows], shapes[rows], deck) for rows in (np.s_[10:], np.s_[:10])
    )
    (step,) = monitor(prepare(deck, later, baseline, False), deck, 50, 0).steps
    assert {deck.unknowns[cause.unknown].kind for cause in step.causes} <= {"modulus", "weight"}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "every", "least"), [("box", 3, 22), ("deck", 12, 5)])
def test_events_on_bridges_that_were_simulated_as_solids(reference, name, every, least):
    folder = reference / "solid" / name
    bridge = cv.Bridge.from_file(folder / "bridge.yaml")
    later = cv.read_measurements(folder / "later.csv", bridge)
    fields = ("labels", "frequencies", "shapes", "temperatures", "timestamps")
    later = replace(later, **{field: getattr(later, field)[::every] for field in fields})
    diagnosis = cv.diagnose(bridge, later, baseline=folder / "baseline.csv", ess=50)
    truth, right = pd.read_csv(folder / "truth.csv", index_col="event"), 0
    for row, label in enumerate(diagnosis.labels):
        event = truth.loc[label.rpartition("-")[0]]
        found = [u for u in bridge.unknowns if u.name in named(diagnosis, row)]
        zones = [bridge.unknowns.index(u) + 1 for u in found if u.kind == "zone"]
        supports = [u.x for u in found if u.kind == "support"]
        right += (
            diagnosis.status[row] == "ok"
            and zones == event[["zones"]].dropna().tolist()
            and supports == event[["x"]].dropna().tolist()
            and any(u.kind == "sensor" for u in found) == (event["kind"] == "sensor")
        )
    assert right >= least
