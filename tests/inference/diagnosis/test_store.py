"""A second run does only what is new."""

from dataclasses import replace

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.inference.diagnosis.inference import Inference


@pytest.fixture
def run(girder, measured, survey, tmp_path, monkeypatch):
    """Diagnoses the first n of some surveys, and counts those that were sampled."""
    bridge, counts = girder(changes=[], model_error=False), []
    frequencies, shapes = survey(bridge, [[1.0] * 6] * 6 + [[1, 0.7, 1, 1, 1, 1]] * 2)
    healthy = measured(frequencies[:3], shapes[:3])
    posteriors = Inference.posteriors

    def counted(*arguments):
        for posterior in posteriors(*arguments):
            counts.append(1)
            yield posterior

    def diagnose(n, bridge=bridge, scale=1, baseline_scale=1, **options):
        counts.clear()
        today = measured(frequencies[3 : 3 + n] * scale, shapes[3 : 3 + n])
        baseline = replace(healthy, frequencies=healthy.frequencies * baseline_scale)
        options = {"cache": tmp_path / "answers", "ess": 200} | options
        return cv.diagnose(bridge, today, baseline=baseline, **options), len(counts)

    monkeypatch.setattr(Inference, "posteriors", counted)
    return diagnose


def test_only_new_surveys_are_sampled_and_the_whole_agrees(run):
    first, _ = run(3)
    second, count = run(5)
    assert count == 2
    np.testing.assert_array_equal(second.samples[:3], first.samples)
    again, count = run(5)
    assert count == 0
    np.testing.assert_array_equal(again.p_changed, second.p_changed)
    assert (again.status, again.method) == (second.status, second.method)
    np.testing.assert_allclose(run(5, cache=None)[0].mean, second.mean, atol=0.02)


def test_whatever_changes_an_answer_is_noticed(run, girder):
    run(2)
    assert run(2, scale=np.array([[1], [1.0001]]))[1] == 1
    heavier = {"E": 35e9, "I": 0.6, "A": 3.3, "density": 2500}
    other = girder(changes=[], model_error=False, section=heavier)
    for change in ({"baseline_scale": 1.001}, {"threshold": 0.8}, {"seed": 1}, {"bridge": other}):
        run(2)
        assert run(2, **change)[1] == 2


def test_an_interrupted_run_keeps_what_it_had_done(run):
    steps = iter(range(2))
    with pytest.raises(StopIteration):
        run(5, progress=lambda: next(steps))
    assert run(5)[1] == 2


@pytest.mark.filterwarnings("ignore:.*cache is damaged")
@pytest.mark.parametrize("length", [0, 50, 5000])
def test_a_damaged_file_is_begun_again(run, tmp_path, length):
    run(2)
    (tmp_path / "answers").write_bytes((tmp_path / "answers").read_bytes()[:length])
    assert run(2)[1] == 2
    assert run(2)[1] == 0


def test_a_place_that_cannot_hold_the_file_changes_no_answer(run, tmp_path):
    with pytest.warns(UserWarning, match="cache cannot be used") as warned:
        found, _ = run(2, cache=tmp_path)
    assert len(warned) == 1
    np.testing.assert_array_equal(found.samples, run(2, cache=None)[0].samples)
