import numpy as np
import pytest
import torch

from copula_vae.physics.paper_beam import paper_beam

pytestmark = pytest.mark.slow
SET_UPS = [(5, "nodal"), (10, "vertical")]


@pytest.mark.parametrize(("n", "sensors"), SET_UPS)
def test_sound_measurements_pass_and_keep_their_numbers(trained, measured, survey, n, sensors):
    model = trained(n, sensors)
    measurements = measured(*survey(model.bridge, model.encoder.prior.sample(200)))
    diagnosis = model.diagnose(measurements, ess=100)
    assert diagnosis.status.count("poor_fit") <= 4
    assert not any("pair" in message for message in diagnosis.messages)


@pytest.mark.parametrize(("n", "sensors"), SET_UPS)
@pytest.mark.parametrize("fault", ["cables", "frequencies", "noise"])
def test_faults_are_caught_and_named(trained, measured, survey, n, sensors, fault):
    model = trained(n, sensors)
    bridge = paper_beam(n, 5, sensors, 0.075, 0.15) if fault == "noise" else model.bridge
    frequencies, shapes = survey(bridge, model.encoder.prior.sample(20))
    expected = ["more noise"] * 20
    if fault == "frequencies":
        frequencies *= 1.5
        expected = ["too high"] * 20
    if fault == "cables":
        for i, shape in enumerate(shapes):
            pair = torch.randperm(n - 1)[:2].numpy()
            shape[:, pair] = shape[:, pair[::-1]]
            expected[i] = "swapped cables"
    diagnosis = model.diagnose(measured(frequencies, shapes), ess=100)
    assert diagnosis.status.count("poor_fit") >= 19
    assert np.mean([a in b for a, b in zip(expected, diagnosis.messages, strict=True)]) >= 0.95


def test_the_worst_sensor_is_named(untrained, girder, measured, survey):
    frequencies, shapes = survey(girder(), np.ones((1, 6)))
    shapes[..., 2] *= 1.6
    exact = untrained(girder(model_error=False, changes=[]))
    (message,) = exact.diagnose(measured(frequencies, shapes), ess=100).messages
    assert "worst sensor is x=9" in message
