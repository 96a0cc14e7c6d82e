"""A network for a viaduct of equal spans, whose modes keep their places and are not sorted."""

import numpy as np
import pytest
import torch

import copula_vae as cv

BRIEF = ["trainer.max_steps=40", "data.train=4000", "data.batch_size=256", "data.validation=100"]
MIDSPANS = np.where(np.eye(6)[[1, 4]], 0.55, 1)


@pytest.fixture(scope="module")
def bridge(equal_spans):
    return equal_spans()


@pytest.fixture(scope="module")
def model(bridge, survey, measured):
    torch.manual_seed(0)
    return cv.fit(bridge, BRIEF, baseline=measured(*survey(bridge, np.ones((6, 6)))))


@pytest.mark.parametrize(("refine", "method"), [(True, "importance"), (False, "network")])
def test_a_saved_model_names_the_span(model, bridge, survey, measured, refine, method, tmp_path):
    model.save(tmp_path / "model.pt")
    again, surveys = cv.load(tmp_path), measured(*survey(bridge, MIDSPANS))
    first, second = (each.diagnose(surveys, refine=refine, ess=100) for each in (model, again))
    assert again.bridge == bridge
    assert second.p_damaged == pytest.approx(first.p_damaged)
    assert np.array_equal(second.p_damaged > 0.5, MIDSPANS < 1)
    assert (second.method, second.status) == ((method,) * 2, ("ok",) * 2)


def test_frequencies_alone_do_without_the_network(model, bridge, survey, measured):
    frequencies, shapes = survey(bridge, MIDSPANS)
    surveys = measured(frequencies, np.nan * shapes)
    found = model.diagnose(surveys, refine=False, ess=100)
    assert "not used" in found.notes[0]
    assert found.p_changed.min() > 0.9
    assert found.p_damaged[0] == pytest.approx(found.p_damaged[0, ::-1], abs=0.2)
    with pytest.raises(cv.InputError, match="Remove `sensors`"):
        cv.fit(bridge, BRIEF, baseline=surveys)


def test_the_data_and_the_decoder_keep_each_spans_mode_in_its_place(bridge):
    states = bridge.unchanged_state.repeat(2, 1)
    states[0, :3], states[1, 3:6] = 0.81, 0.81  # a whole span, whose frequencies fall by a tenth
    ratios = np.array([[0.9, 1, 0.9, 1], [1, 0.9, 1, 0.9]])
    for solve in (cv.ScenarioData(bridge).solve, cv.CopulaVAE(bridge).objective.decoder):
        found = solve(states).frequencies / bridge.healthy_modes().frequencies
        assert found.numpy() == pytest.approx(ratios, abs=0.005)
