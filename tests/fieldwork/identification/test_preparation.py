import numpy as np
import pytest

from copula_vae import InputError, identify
from copula_vae.fieldwork.identification import setups
from copula_vae.fieldwork.identification.cleaning import clean, remove_tones


def test_spikes_and_dropouts_are_found_and_the_traffic_is_not(record):
    samples = record()
    assert clean(samples, 100).present.all()
    spoilt = np.zeros(samples.shape, bool)
    spoilt[[50, 51, 9000], 0] = spoilt[2000:2300, 1] = spoilt[5000:5005, 2] = spoilt[:40, 3] = True
    cleaned = clean(np.where(spoilt, [11, 0, -9999, np.nan] + [0] * 6, samples), 100)
    assert not cleaned.present.T[spoilt].any()
    assert (~cleaned.present).sum() < spoilt.sum() + 3
    assert np.abs(cleaned.signals).max() < 0.5


def test_a_tone_is_subtracted_to_the_noise():
    noise = np.random.default_rng(99).standard_normal((2, 30_011))
    tone = np.sin(2 * np.pi * 7.3456 * np.arange(30_011) / 100 + np.array([[0], [1]]))
    signals = (noise + 5 * tone).astype(np.float32)
    assert remove_tones(signals, 100, 1, 45) == pytest.approx([7.3456], abs=1e-4)
    assert (signals - noise).std() < 0.03


def test_spikes_dropouts_and_a_jump_leave_the_modes_whole(events, record, assert_modes):
    samples, random = record(), np.random.default_rng(99)
    samples[random.integers(30_000, size=100), random.integers(10, size=100)] += 5
    samples[3000:3200], samples[9000:9400, 2], samples[12_000:12_100, 7] = np.nan, 0, np.nan
    samples[20_000:, 5] += 0.3
    found = identify(samples, events, rate=100)
    assert_modes(found)
    assert np.isfinite(found.shapes).all()


def test_bad_channels_are_named_and_become_gaps(events, record, assert_modes):
    samples, random = record(drift=0), np.random.default_rng(99)
    samples[:, 0] = 9.81
    samples[:, 2] = samples[:, 2].clip(*np.quantile(samples[:, 2], (0.02, 0.98)))
    samples[:, 4] += random.normal(0, 0.04, len(samples))
    samples[:, 6] = random.normal(0, 0.004, len(samples))
    samples[15_000:, 8] = np.nan
    found = identify(samples, events, rate=100)
    assert_modes(found)
    assert (np.isnan(found.shapes[0]) == (np.arange(10) % 2 == 0)).all()
    for words in ("x=3 is dead", "x=11 is clipped", "x=20 is much noisier", "x=28 shares no"):
        assert words in found.messages[0]
    assert "x=36 is dead for 50%" in found.messages[0]


def test_if_all_are_clipped_only_the_frequencies_are_given(events, exact, record):
    samples = record(drift=0, tone=0)
    found = identify((samples - samples.mean(0)).clip(-0.03, 0.03), events, rate=100)
    assert found.frequencies[0] == pytest.approx(exact("healthy")[0][:4], rel=0.006)
    assert np.isnan(found.shapes).all()


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_dead_logger(value, events):
    with pytest.raises(InputError, match="every channel is dead"):
        identify(np.full((10_000, 10), value), events, rate=100)


def test_stretches_add_up_to_the_whole(events, record, monkeypatch):
    whole = identify(record(), events, rate=100)
    monkeypatch.setattr(setups, "STRETCH_VALUES", 70_000)
    pieces = identify(record(), events, rate=100)
    assert (abs(pieces.frequencies - whole.frequencies) < 2 * whole.frequency_sd).all()
