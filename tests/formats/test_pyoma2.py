"""From simulated accelerations, through the real pyOMA2, to a diagnosis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete, lfilter

from copula_vae import Model, from_pyoma2
from copula_vae.posterior.encoder import Encoder, EncoderSettings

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

    bridge = make_bridge(modes=3, sensors=[3, 6, 9, 12, 15, 18, 21])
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
    model = Model(bridge, Encoder(bridge, EncoderSettings()), {"objective": "calibrated"})
    diagnosis = model.diagnose(measurements)
    assert diagnosis.status == ("ok",)
    assert_allclose(diagnosis.mean[0], truth, atol=0.04)
    assert diagnosis.p_damaged[0, 1] > 0.95
    assert np.delete(diagnosis.p_damaged[0], 1).max() < 0.05
