import numpy as np
import pytest

import copula_vae as cv
from copula_vae.inference.diagnosis.preparation import prepare

HEALTHY, DAMAGED = [1.0] * 6, [1, 1, 0.7, 1, 1, 1]


def test_pooling_narrows_the_answer_but_only_so_far(untrained, girder, measured, survey):
    model = untrained(girder())

    def sd(n):
        diagnosis = model.diagnose(measured(*survey(girder(), [DAMAGED] * n)), pool=True)
        assert diagnosis.labels == ("pooled",)
        assert diagnosis.mean[0, 2] == pytest.approx(0.7, abs=3 * diagnosis.sd[0, 2])
        return diagnosis.sd[0, 2]

    one, many = sd(1), sd(500)
    assert 0.03 < many < 0.9 * one


def test_pooling_two_states_is_questioned(girder, measured, survey):
    prepared = prepare(girder(), measured(*survey(girder(), [HEALTHY, DAMAGED] * 3)), None, True)
    assert any("all are of one state" in note for note in prepared.notes)


@pytest.mark.parametrize("surveyed_before", [False, True])
def test_a_pool_of_two_states_is_not_ok(girder, measured, survey, surveyed_before):
    today = measured(*survey(girder(), [HEALTHY] * 5 + [DAMAGED] * 3))
    baseline = measured(*survey(girder(), [HEALTHY] * 4)) if surveyed_before else None
    diagnosis = cv.diagnose(girder(), today, baseline=baseline, pool=True, ess=100)
    assert diagnosis.status == ("unreliable",)
    assert "These stand apart: 5, 6, 7." in diagnosis.messages[0].replace(" and", ",")
    assert diagnosis.p_changed[0] > 0.9


@pytest.mark.parametrize("noise", [1, 2])
@pytest.mark.parametrize("count", [2, 8, 200])
def test_repeats_of_one_state_pass_even_if_noisy_or_gappy(girder, measured, survey, noise, count):
    noisy = girder(noise={"frequency": 0.005 * noise, "shape": 0.02 * noise})
    for _ in range(8):
        frequencies, shapes = survey(noisy, [DAMAGED] * count)
        frequencies[0, 1] = shapes[-1, :, 2] = np.nan
        assert not prepare(girder(), measured(frequencies, shapes), None, pool=True).is_mixed
