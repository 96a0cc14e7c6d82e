import nptdms
import numpy as np
import pandas as pd
import pytest

import copula_vae as cv


def filtered(signal, response):
    hertz = np.fft.rfftfreq(len(signal), 1 / 100)
    return np.fft.irfft(np.fft.rfft(signal - signal.mean()) * response(hertz))


def test_a_lag_is_corrected_and_a_velocity_left_out(events, record, assert_modes, tmp_path):
    samples = record(drift=0, tone=0)
    samples[:, 1] = filtered(samples[:, 1], lambda f: np.exp(-2j * np.pi * f * 0.012))
    samples[:, 8] = filtered(samples[:, 8], lambda f: 5 / (1j * f + 0.1))
    columns = {
        f"{s.label} (g)": own / 9.80665 for s, own in zip(events.sensors, samples.T, strict=True)
    }
    found = cv.identify(columns, events, rate=100)
    assert_modes(found)
    assert np.flatnonzero(np.isnan(found.shapes[0]).any(0)).tolist() == [8]
    assert "x=7 lags the others by about 12 ms" in found.messages[0]
    assert "x=36 is 90° out of phase" in found.messages[0]

    cv.write_identification(found, tmp_path)
    health = pd.read_csv(tmp_path / "channel_health.csv")
    assert health.status.tolist() == ["ok", "corrected", *["ok"] * 6, "left out", "ok"]
    measured = cv.read_measurements(tmp_path / "modes.csv", events)
    shaking = np.sqrt(np.delete(samples, 8, 1).var(0).mean())
    assert measured.conditions["rms_m_s2"] == pytest.approx([shaking], rel=0.02)
    for name in ("frequency_sd", "shape_sd", "damping"):
        assert getattr(measured, name) == pytest.approx(getattr(found, name), rel=0.005)
    assert not any("left out" in note for note in measured.notes)


def test_each_run_of_a_file_is_a_survey(events, record, tmp_path):
    with nptdms.TdmsWriter(tmp_path / "day.tdms") as writer:
        for seed, run in enumerate(("am", "pm")):
            pairs = zip(events.sensors, record(seed=seed, seconds=100).T.copy(), strict=True)
            writer.write_segment([nptdms.ChannelObject(run, s.label, own) for s, own in pairs])
    found = cv.identify(tmp_path / "day.tdms", events, rate=100)
    assert (found.labels, found.conditions) == (("day, am", "day, pm"), {})


def test_a_mode_that_may_twist_is_numbered_with_a_warning(events, exact, record, tmp_path):
    frequencies, shapes = exact("healthy")
    twisting = frequencies * np.where(np.arange(len(frequencies)) == 0, 1.2, 1)
    found = cv.identify(record((twisting, shapes), seconds=200), events, rate=100)
    assert "May be twisting modes, not bending ones: mode 1 at" in found.messages[0]
    assert "mode 2" not in found.messages[0]
    cv.write_identification(found, tmp_path)
    assert "twisting" in cv.read_measurements(tmp_path / "modes.csv", events).notes[0]


def test_a_machine_whose_speed_wanders_gives_no_modes():
    time = np.arange(5120) / 256
    phase = 2 * np.pi * 7 * time + 0.1 * np.sin(2 * np.pi * 0.18 * time)
    hum = sum(np.sin(k * phase) for k in range(1, 9))
    with pytest.raises(cv.InputError, match="only noise and tones"):
        cv.identify(hum + np.random.default_rng(0).normal(0, 0.3, len(time)), rate=256)
