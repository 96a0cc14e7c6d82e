import numpy as np
import pytest
from scipy import signal

from copula_vae import InputError, identify


def test_modes_under_traffic_have_honest_uncertainties(events, exact, record, assert_modes):
    frequencies, shapes = (part[:4] for part in exact("loss"))
    found = identify([record(exact("loss"), seed) for seed in range(8)], events, rate=100, jobs=1)
    for row in range(8):
        assert_modes(found, exact("loss"), row=row)
    assert found.damping.mean() == pytest.approx(0.015, rel=0.1)
    scales = (found.shapes * shapes).sum(-1, keepdims=True) / (shapes**2).sum(-1, keepdims=True)
    by_frequency = (found.frequencies - frequencies) / found.frequency_sd
    by_shape = (found.shapes - scales * shapes) / found.shape_sd[..., None]
    for errors in (by_frequency, by_shape):
        assert 1 / 1.5 < np.sqrt((errors**2).mean()) < 1.5


def test_scipys_response_to_point_loads(events, exact, assert_modes):
    """Another simulator: the modes share their forces, and differ in size and damping."""
    (frequencies, shapes), random = exact("healthy"), np.random.default_rng(0)
    damping = np.array([0.025, 0.02, 0.01, 0.005, 0.01, 0.01])
    forces = (
        random.standard_normal((60_000, 10)) * (0.1 + (np.arange(60_000) % 3000 < 300))[:, None]
    )
    motion = 0
    for omega, zeta, shape in zip(2 * np.pi * frequencies, damping, shapes, strict=True):
        b, a, _ = signal.cont2discrete(([1, 0, 0], [1, 2 * zeta * omega, omega**2]), 1 / 200)
        motion += np.outer(signal.lfilter(b[0], a, forces @ shape), shape)
    found = identify(motion + random.normal(0, 0.2 * motion.std(), motion.shape), events, rate=200)
    assert_modes(found)
    assert found.damping[0] == pytest.approx(damping[:4], rel=0.2)


def test_a_tone_on_a_modes_flank_does_not_move_it(events, record, assert_modes):
    found = identify(record(tone_hz=7.65, tone=2), events, rate=100)
    assert_modes(found)
    assert found.surveys[0].setups["record 1"].tones == pytest.approx([7.65], abs=1e-3)


@pytest.mark.parametrize("wander", [0, 0.02])
def test_a_tone_does_not_stand_in_for_a_mode_that_was_not_excited(
    wander, events, exact, record, assert_modes
):
    frequencies, shapes = exact("healthy")
    samples = record((np.delete(frequencies, 2), np.delete(shapes, 2, 0)))
    hertz = frequencies[2] + wander * np.sin(np.linspace(0, 20, len(samples)))
    samples += 0.01 * np.outer(np.sin(2 * np.pi * hertz.cumsum() / 100), shapes[2])
    found = identify(samples, events, rate=100)
    assert_modes(found, gaps=[3])
    assert "left as a gap: mode 3" in found.messages[0]


def test_modes_half_a_percent_apart_are_both_found(exact, record):
    frequencies, shapes = exact("healthy", "deck/drawn_modes.csv")
    frequencies = np.where(np.arange(6) == 4, 1.005 * frequencies[3], frequencies)
    found = identify(record((frequencies, shapes), seconds=600), rate=100)
    assert found.frequencies[0] == pytest.approx(frequencies, rel=0.004)
    plane = np.linalg.qr(shapes[3:5].T)[0]
    pair = found.shapes[0, 3:5] / np.linalg.norm(found.shapes[0, 3:5], axis=1, keepdims=True)
    assert abs(np.linalg.det(pair @ plane)) > 0.9


def test_modes_forty_times_apart_at_a_high_rate(girder, record, assert_modes):
    bridge = girder(modes=6, sensors=[2, 5, 7, 11, 13, 17, 19, 22], rotary_inertia=False)
    modes = tuple(part.numpy() for part in bridge.healthy_modes())
    assert_modes(identify(record(modes, rate=1000, seconds=200), bridge, rate=1000), modes)


@pytest.mark.parametrize(("seconds", "channels"), [(300, 10), (60, 10), (60, 2), (120, 1)])
def test_noise_gives_no_modes(seconds, channels):
    noise = np.random.default_rng(channels).standard_normal((100 * seconds, channels))
    with pytest.raises(InputError, match="only noise"):
        identify(noise + 0.01 * noise.cumsum(0), rate=100)


def test_too_short_or_too_slow(events, record, assert_modes):
    with pytest.raises(InputError, match="too short: 8 s"):
        identify(record(seconds=8), events, rate=100)
    with pytest.raises(InputError, match="too slowly, at 10 Hz"):
        identify(record()[::10], events, rate=10)
    # With no filter, modes 3 to 6 come back as aliases among the first two.
    found = identify(record(seconds=600)[::3], events, rate=100 / 3)
    assert_modes(found, gaps=[3, 4])
    assert "too slowly, at 33.33 Hz, for mode 3, 4" in found.messages[0]
