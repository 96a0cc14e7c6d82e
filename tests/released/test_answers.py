"""A model that the release fitted gives the answers that it gave, within Monte Carlo error."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_less
from scipy.stats import kurtosis

import copula_vae as cv

ANSWERS = Path(__file__).parent / "answers"
ESS = 2000
# Two answers differ by the error of this many draws: either may rest on as few as 2,000.
DRAWS = 900
STANDARD_ERRORS = 4.5  # about 500 numbers are compared


def assert_close(ours, stored, sd_of_one_draw, what):
    errors = np.broadcast_to(sd_of_one_draw / np.sqrt(DRAWS), np.shape(ours))
    assert_array_less(abs(ours - stored), STANDARD_ERRORS * errors, err_msg=what)


def assert_same_share(ours, stored, what):
    share = np.clip((ours + stored) / 2, 1 / DRAWS, 1 - 1 / DRAWS)
    assert_close(ours, stored, np.sqrt(share * (1 - share)), what)


def read_both(name, file, same):
    """Today's table and the stored one, once their layout and the columns `same` agree."""
    ours, stored = pd.read_csv(Path("today", file)), pd.read_csv(ANSWERS / name / file)
    assert list(ours)[: stored.shape[1]] == list(stored)
    same = [column for column in same if column in stored]
    pd.testing.assert_frame_equal(ours[same], stored[same])
    return ours, stored


@pytest.mark.parametrize("name", ["no_baseline", "network_alone", "baseline", "pooled"])
def test_the_stored_model_answers_as_it_did(recipes, name):
    model, options = cv.load("finished_fit/model.pt"), dict(recipes["diagnoses"][name])
    for key in options.keys() & {"file", "baseline"}:
        options[key] = cv.read_measurements(options[key], model.bridge)
    diagnosis = model.diagnose(options.pop("file"), ess=ESS, **options)
    cv.write_results(diagnosis, "today")

    ours, stored = read_both(name, "measurements.csv", ["measurement", "status", "timestamp"])
    assert list(ours.method == "network") == list(stored.method == "network")
    assert list(ours.fit_p_value) == pytest.approx(list(stored.fit_p_value), abs=0.1)

    ours, stored = read_both(name, "zones.csv", ["measurement", "zone", "x_start", "x_end"])
    draws = diagnosis.samples.transpose(1, 0, 2).reshape(-1, len(stored))  # (draws, rows)
    assert_close(ours["mean"], stored["mean"], stored.sd, "mean")
    assert_close(ours.sd, stored.sd, stored.sd * np.sqrt(kurtosis(draws) + 2) / 2, "sd")
    assert_same_share(ours.p_damaged, stored.p_damaged, "p_damaged")
    for column, level in {"q025": 0.025, "q50": 0.5, "q975": 0.975}.items():
        for table in (ours, stored):
            assert_same_share((draws < table[column].to_numpy()).mean(0), level, column)
