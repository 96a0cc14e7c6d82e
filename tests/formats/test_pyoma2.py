"""From simulated accelerations, through the real pyOMA2, to a diagnosis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete, lfilter

from copula_vae import InputError, Model, from_pyoma2
from copula_vae.physics.observation.mac import mac
from copula_vae.vae.encoder import named_encoder

RATE = 100  # Hz
DAMPING = 0.01


def ambient_accelerations(frequencies, shapes, seconds, rng):
    """Each mode is an oscillator under white noise: (samples, sensors), with 5% sensor noise."""
    responses = []
    for omega in 2 * np.pi * frequencies:
        oscillator = ([omega**2], [1, 2 * DAMPING * omega, omega**2])
        numerator, denominator, _ = cont2discrete(oscillator, 1 / RATE)
        response = lfilter(numerator.ravel(), denominator, rng.normal(size=seconds * RATE))
        responses.append(response / response.std())
    clean = np.transpose(responses) @ shapes
    return clean + 0.05 * clean.std() * rng.normal(size=clean.shape)


@pytest.mark.slow
def test_simulated_accelerations_give_the_right_diagnosis(make_bridge):
    from pyoma2.algorithms.ssi import SSI
    from pyoma2.setup.single import SingleSetup

    exact = {"changes": [], "model_error": False, "prior": {"lower": 0.5, "p_damaged": 0.2}}
    bridge = make_bridge(modes=3, sensors=[3, 6, 9, 12, 15, 18, 21], **exact)
    truth = [1.0, 0.7, 1.0, 1.0]
    frequencies, shapes = (tensor.numpy() for tensor in bridge.modes(truth))
    data = ambient_accelerations(frequencies, shapes, 300, np.random.default_rng(0))

    setup = SingleSetup(data, fs=RATE)
    algorithm = SSI(name="ssi", method="cov", br=20, ordmax=12)
    setup.add_algorithms(algorithm)
    setup.run_by_name("ssi")
    # Peaks as an analyst would pick them: by eye, to the nearest 0.1 Hz.
    setup.mpe("ssi", sel_freq=frequencies.round(1).tolist(), order_in=10)

    measurements = from_pyoma2(algorithm, bridge, label="ambient")
    assert_allclose(measurements.frequencies[0], frequencies, rtol=0.01)
    model = Model(bridge, named_encoder(bridge), {"objective": "calibrated"})
    diagnosis = model.diagnose(measurements)
    assert diagnosis.status == ("ok",)
    assert_allclose(diagnosis.mean[0], truth, atol=0.04)
    assert diagnosis.p_damaged[0, 1] > 0.95
    assert np.delete(diagnosis.p_damaged[0], 1).max() < 0.05


@pytest.fixture(scope="module")
def girder(make_bridge):
    return make_bridge(modes=3, sensors=[3, 6, 9, 12, 15, 18, 21])


def picked(data, frequencies):
    """A set-up whose spectra's peaks are picked near these frequencies."""
    from pyoma2.algorithms.fdd import FDD
    from pyoma2.setup.single import SingleSetup

    setup = SingleSetup(data, fs=RATE)
    setup.add_algorithms(FDD(name="fdd", nxseg=512))
    setup.run_by_name("fdd")
    setup.mpe("fdd", sel_freq=list(frequencies), DF=0.3)
    return setup


@pytest.mark.slow
def test_merged_set_ups_have_their_reference_channels_first(girder):
    from pyoma2.setup.multi import MultiSetup_PoSER

    frequencies, shapes = (tensor.numpy() for tensor in girder.healthy_modes())
    rng, channels = np.random.default_rng(0), ([0, 1, 2, 4], [3, 4, 5, 6])
    records = (ambient_accelerations(frequencies, shapes[:, own], 120, rng) for own in channels)
    setups = [picked(record, frequencies) for record in records]
    merged = MultiSetup_PoSER([[3], [1]], setups, ["fdd"]).merge_results()

    with pytest.raises(InputError, match="reference channels first"):
        from_pyoma2(merged, girder)
    found = from_pyoma2(merged, girder, sensors=[15, 3, 6, 9, 12, 18, 21])
    assert mac(found.shapes[0], shapes).min() > 0.99


@pytest.mark.slow
def test_a_mode_that_was_not_excited_is_a_gap(girder):
    from pyoma2.algorithms.ssi import SSI
    from pyoma2.setup.single import SingleSetup

    frequencies, shapes = (tensor.numpy() for tensor in girder.healthy_modes())
    data = ambient_accelerations(frequencies[::2], shapes[::2], 60, np.random.default_rng(0))
    setup = SingleSetup(data, fs=RATE)
    setup.add_algorithms(algorithm := SSI(name="ssi", method="cov", br=10, ordmax=6))
    setup.run_by_name("ssi")
    setup.mpe("ssi", sel_freq=frequencies.tolist(), order_in=4, rtol=10)

    found = from_pyoma2(algorithm, girder)
    assert_allclose(found.frequencies[0], frequencies * [1, np.nan, 1], rtol=0.01)
    assert np.isnan(found.shapes[0, 1]).all()
    assert "repeats its neighbour" in " ".join(found.notes)
