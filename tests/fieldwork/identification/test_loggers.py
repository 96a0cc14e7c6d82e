"""Files that are one survey together, and files that hold more than one."""

import nptdms
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import copula_vae as cv


@pytest.fixture(scope="module")
def frame(events, record):
    samples = record(seconds=200)
    times = pd.date_range("2025-05-31 14:00", periods=len(samples), freq="10ms")
    return pd.DataFrame(samples, times, [sensor.label for sensor in events.sensors])


def test_loggers_that_ran_together_are_one_survey(frame, events, assert_modes, tmp_path):
    for number in range(2):
        frame.iloc[23 * number :, number::2].to_parquet(tmp_path / f"node_{number}.parquet")
    (tmp_path / "photo.jpg").write_bytes(b"\xff\xd8\xff")
    found = cv.identify(tmp_path, events)
    assert found.labels == ("node_0 to node_1",)
    assert_modes(found)
    assert np.isfinite(found.shapes).all()
    assert "photo.jpg" in found.notes[0]


def test_loggers_whose_clocks_only_claim_one_time_stay_apart(frame, events, record, tmp_path):
    other = pd.DataFrame(record(seconds=200, seed=1, tone=0), frame.index, frame.columns)
    frame.iloc[:, ::2].to_parquet(tmp_path / "a.parquet")
    other.iloc[:, 1::2].to_parquet(tmp_path / "b.parquet")
    found = cv.identify(tmp_path, events)
    assert found.labels == ("a", "b")
    assert "share no motion" in found.notes[0]


def test_an_aborted_run_costs_only_itself(frame, events, assert_modes, tmp_path):
    with nptdms.TdmsWriter(tmp_path / "r.tdms") as writer:
        for run, rows in (("first", frame), ("second", frame[:150])):
            own = ((name, column.to_numpy().copy()) for name, column in rows.items())
            writer.write_segment([nptdms.ChannelObject(run, *each) for each in own])
    found = cv.identify(tmp_path / "r.tdms", events, rate=100)
    assert found.labels == ("r, first",)
    assert_modes(found)
    assert "too short" in found.rejected["r, second"]


@pytest.mark.parametrize("seed", range(8))
def test_a_short_record_with_two_channels_of_noise(seed):
    """As from a phone that lies flat. Chance gives neither a phase nor a mode."""
    random, frequencies = np.random.default_rng(seed), np.array([2.7, 10.9])
    samples = 0.15 * random.normal(size=(10_500, 3))
    for pole in np.exp(2 * np.pi * frequencies / 100 * (-0.012 + 1j)):
        mode = lfilter([1], np.poly([pole, pole.conj()]).real, random.normal(size=len(samples)))
        samples[:, 2] += mode / mode.std()
    assert cv.identify(samples, rate=100).frequencies[0] == pytest.approx(frequencies, rel=0.02)
