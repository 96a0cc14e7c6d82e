"""Three simple spans with no link between them, each under its own simulated traffic."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import copula_vae as cv
from copula_vae.physics.observation.mac import mac

NODES, SENSORS = 11, np.array([3, 6, 9])  # of each span
NAMES = [f"{span}{i}" for span in "ABC" for i in (1, 2, 3)]
ORDERS = np.array([1, 2])
# The closed forms for a simple span by finite differences, with its first mode at 4 Hz.
HERTZ = 4 * (np.sin(ORDERS * np.pi / 24) / np.sin(np.pi / 24)) ** 2
SINES = np.sin(np.outer(ORDERS, SENSORS) * np.pi / 12)
SHAPES = np.kron(np.eye(3), SINES)  # span by span


@pytest.fixture(scope="module")
def viaduct():
    """A trace of a link makes the solver give mixtures of the spans' modes."""
    curvature = 2 * np.eye(NODES) - np.eye(NODES, k=1) - np.eye(NODES, k=-1)
    span = curvature @ curvature * (8 * np.pi / np.linalg.eigvalsh(curvature)[0]) ** 2
    zones = [block_diag(*(share * span for share in row)) for row in np.eye(3)]
    link = 1e-3 * (np.eye(3 * NODES, k=1) + np.eye(3 * NODES, k=-1))
    matrices = {"stiffness": sum(zones) + link, "mass": np.eye(3 * NODES)}
    matrices["zones"] = [{"name": n, "matrix": zone} for n, zone in zip("ABC", zones, strict=True)]
    dofs = (NODES * np.arange(3)[:, None] + SENSORS).ravel().tolist()
    sensors = [{"name": name, "dof": dof} for name, dof in zip(NAMES, dofs, strict=True)]
    noise = {"frequency": 0.005, "shape": 0.02}
    return cv.Bridge.from_dict(
        {"matrices": matrices, "sensors": sensors, "modes": 6, "noise": noise}
    )


@pytest.fixture(scope="module")
def spans(record):
    def simulate(apart=0.0, seed=0):
        own = [record((HERTZ * (1 + apart * k), SINES), 3 * seed + k) for k in range(3)]
        return pd.DataFrame(np.hstack(own), columns=NAMES)

    return simulate


def true_modes(found, apart=0.0, row=0):
    """Which of `SHAPES` each mode that was found is, to 0.6% and a MAC of 0.99."""
    seen = np.isfinite(found.frequencies[row])
    macs = mac(found.shapes[row, seen][:, None], SHAPES)
    frequencies = np.outer(1 + apart * np.arange(3), HERTZ).ravel()
    assert macs.max(1).min() > 0.99
    assert found.frequencies[row, seen] == pytest.approx(frequencies[macs.argmax(1)], rel=0.006)
    return macs.argmax(1).tolist()


@pytest.mark.parametrize("apart", [0, 0.005, 0.03])
def test_each_span_keeps_its_modes(apart, spans, viaduct):
    found = cv.identify(spans(apart).drop(columns="C2"), viaduct, rate=100)
    assert sorted(true_modes(found, apart)) == [*range(6)]
    assert found.messages == ("It has no channel for C2.",)


def test_a_span_keeps_its_number_from_record_to_record(spans):
    found = cv.identify([spans(seed=1), spans(seed=2)], rate=100)
    assert true_modes(found, row=0) == true_modes(found, row=1)
    assert np.isfinite(found.frequencies).sum() == 12


@pytest.mark.parametrize("references", [["A1"], ["A1", "B1", "C1"]])
def test_set_ups_go_from_span_to_span(references, spans, viaduct):
    columns = [sorted({*references, *NAMES[3 * k : 3 * k + 3]}) for k in range(3)]
    found = cv.identify([spans(seed=k)[own] for k, own in enumerate(columns)], viaduct, rate=100)
    assert sorted(true_modes(found)) == [*range(6)]
    assert found.messages == ("Merged from 3 set-ups.",)


def test_a_span_at_rest_has_no_fault_but_a_dead_or_late_sensor_has(spans, viaduct):
    samples = spans()
    noise = np.random.default_rng(0).normal(0, 0.004, (len(samples), 4))
    samples[["A2", "C1", "C2", "C3"]], samples["B3"] = noise, np.roll(samples["B3"], 1)
    found = cv.identify(samples, viaduct, rate=100)
    assert sorted(true_modes(found)) == [0, 1, 2, 3]
    (setup,) = found.surveys[0].setups.values()
    faulty = {one.channel: one.status for one in setup.health if one.fault}
    assert faulty == {"A2": "left out", "B3": "corrected"}


def test_a_logger_on_each_span_is_one_survey(spans, viaduct, tmp_path):
    samples = spans().set_index(pd.date_range("2025-05-31", periods=30_000, freq="10ms"))
    for span in "ABC":
        samples.filter(like=span).to_parquet(tmp_path / f"{span}.parquet")
    found = cv.identify(tmp_path, viaduct)
    assert (found.labels, sorted(true_modes(found))) == (("A to C",), [*range(6)])


def test_a_span_of_a_bridge_file_has_the_number_that_a_diagnosis_gives_it(equal_spans, record):
    bridge = equal_spans()
    hertz, tables = bridge.healthy_modes().frequencies.numpy()[[0, 2]], []
    for seed, ratios in enumerate([(1, 0.9), (0.9, 1)]):
        own = [record((hertz * r, SINES), 2 * seed + k, rate=200) for k, r in enumerate(ratios)]
        tables.append(pd.DataFrame(np.hstack(own), columns=[s.label for s in bridge.sensors]))
    found = cv.identify(tables, bridge, rate=200).frequencies / hertz.repeat(2)
    assert found == pytest.approx(np.array([[1, 0.9] * 2, [0.9, 1] * 2]), rel=0.006)


def test_two_modes_that_fill_both_spans_alike_go_by_frequency(equal_spans, record):
    bridge = equal_spans()
    hertz = bridge.healthy_modes().frequencies.numpy() * [0.98, 1.02, 0.98, 1.02]
    shapes = np.vstack([np.kron([[1, 1], [1, -1]], sine) for sine in SINES])
    labels = [sensor.label for sensor in bridge.sensors]
    tables = [pd.DataFrame(record((hertz, shapes), seed), columns=labels) for seed in range(4)]
    found = cv.identify(tables, bridge, rate=100).frequencies
    assert found == pytest.approx(np.tile(hertz, (4, 1)), rel=0.006)
