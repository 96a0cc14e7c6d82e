"""No wrong answer is marked ok, and a bridge that has plainly changed says so."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import copula_vae as cv
from copula_vae.inference.diagnosis.exact import status_of
from copula_vae.inference.sampling.target import Draws

HEALTHY = [1.0] * 6


def test_an_untrained_network_alone_is_not_ok(untrained, girder, measured, survey):
    today, baseline = (measured(*survey(girder(), [HEALTHY] * n)) for n in (5, 4))
    diagnosis = untrained(girder()).diagnose(today, baseline=baseline, refine=False)
    assert set(diagnosis.status) == {"unreliable"}
    assert diagnosis.p_changed.max() < 0.5


def test_unconverged_draws_cannot_declare_a_poor_fit():
    draws = Draws(np.ones((1, 6)), np.ones(1), np.zeros(1), np.full(1, 900.0), 0.0, 3.0, "smc")
    for reliable, expected in ((False, "unreliable"), (True, "poor_fit")):
        assert status_of(replace(draws, reliable=reliable), 1e-30, 1000)[0] == expected


@pytest.mark.parametrize(("factor", "warned"), [(0.45, True), (0.7, False)])
def test_an_answer_at_the_bound_is_told(girder, measured, tmp_path, factor, warned):
    bridge = girder(prior={"lower": 0.5})
    today, baseline = (measured(*bridge.modes([z])) for z in ([1, 1, factor, 1, 1, 1], HEALTHY))
    diagnosis = cv.diagnose(bridge, today, baseline=baseline, ess=200)
    assert diagnosis.at_bound[0].nonzero()[0].tolist() == [2] * warned
    cv.write_results(diagnosis, tmp_path)
    assert ("may be worse" in (tmp_path / "measurements.csv").read_text("utf-8")) == warned


def test_a_change_that_no_state_explains_is_still_a_change(girder, measured, survey):
    bridge = girder(changes=[])
    frequencies, shapes = survey(bridge, [HEALTHY] * 5)
    today = measured(frequencies[:1] * [1.08, 1.0, 1.06, 1.02], shapes[:1])
    diagnosis = cv.diagnose(bridge, today, baseline=measured(frequencies[1:], shapes[1:]), ess=100)
    assert diagnosis.status == ("poor_fit",)
    assert diagnosis.p_changed[0] > 0.99


def test_more_noise_than_is_stated_does_not_mislead(girder, measured, survey):
    noisy = girder(noise={"frequency": 0.02, "shape": 0.08})
    diagnosis = cv.diagnose(girder(), measured(*survey(noisy, [HEALTHY, [1, 1, 0.4, 1, 1, 1]])))
    assert diagnosis.status[0] == "poor_fit"
    assert "more noise than the bridge file states" in diagnosis.messages[0]
    assert np.flatnonzero(diagnosis.p_damaged[1] > 0.5).tolist() == [2]
    assert diagnosis.q025[1, 2] < 0.4 < diagnosis.q975[1, 2]


def test_paths_are_read_whatever_the_default_dtype(untrained, reference, tmp_path):
    untrained(cv.Bridge.from_file(reference / "two_span.yaml")).save(tmp_path / "model.pt")
    torch.set_default_dtype(torch.float64)
    try:
        diagnosis = cv.load(tmp_path).diagnose(str(reference / "two_span_modes.csv"), ess=100)
    finally:
        torch.set_default_dtype(torch.float32)
    assert np.argwhere(diagnosis.p_damaged > 0.5).tolist() == [[1, 4]]
