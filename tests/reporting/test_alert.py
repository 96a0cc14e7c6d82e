import subprocess
import sys

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.alerts.alarm.ledger import Ledger
from copula_vae.alerts.alarm.status import assess
from copula_vae.alerts.state import Alert, read_state, write_state

HEALTHY = np.ones(8)
DAMAGED = np.array([1, 1, 0.7, 1, 1, 1, 1, 1])


@pytest.fixture
def state(staged):
    return lambda *args, **options: assess(staged(*args, **options), Ledger()).state


@pytest.fixture
def with_gain(staged):
    bridge = staged(HEALTHY).bridge
    prior = cv.SparsePrior(cv.NormalPrior(1, 0.005, 0.97, 1.03), cv.UniformPrior(0.2, 2), 0.01)
    sensors = (bridge.sensors[0].label,)
    gain = cv.Unknown("A1", "sensor", prior, (), cv.Effect(), None, (0.9, 1.1), sensors=sensors)
    return bridge.with_unknowns(gain)


def test_a_damaged_bridge_s_state_survives_its_file(state, tmp_path):
    found = state([HEALTHY, DAMAGED], hours=[0, 6])
    assert (found.status, found.level, found.name) == (3, "likely", "Two-span girder")
    assert [(each.name, each.call) for each in found.findings] == [("zone 3", "likely")]
    assert found.inspect_first == ("Zone 3, 10–15 m",)
    assert (found.changed_on, found.interval_s) == ("2025-01-01T06:00:00", 6 * 3600)
    assert [point.p_changed for point in found.history] == [0, 1]
    write_state(found, tmp_path)
    assert read_state(tmp_path) == found


@pytest.mark.parametrize("text", ["", "[]", "{", '{"format": 2}', '{"format": 1, "status": 0}'])
def test_a_broken_summary_is_refused(tmp_path, text):
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(cv.InputError, match="summary"):
        read_state(tmp_path)


@pytest.mark.parametrize(
    ("zones", "gains", "status"),
    [
        (HEALTHY, [0.5], Alert.ATTENTION),
        (DAMAGED, [0.5], Alert.CHANGED),
        (HEALTHY, [1] * 12 + [0.5], Alert.NONE),
        (HEALTHY, [1] * 12 + [0.5] * 2, Alert.ATTENTION),
    ],
)
def test_a_faulty_sensor_needs_attention_and_is_no_change(state, with_gain, zones, gains, status):
    n = len(gains)
    p_changed = np.full(n, float(zones.min() < 1))
    found = state([zones] * n, bridge=with_gain, others={"A1": np.c_[gains]}, p_changed=p_changed)
    assert found.status == status
    assert found.faulty_sensors == (("A1",) if status else ())


def test_a_sensor_that_falls_silent_needs_attention(state, staged):
    shapes = staged([HEALTHY] * 30).measured_shapes
    shapes[20:, :, 1] = np.nan
    found = state([HEALTHY] * 30, measured_shapes=shapes)
    assert (found.status, found.faulty_sensors) == (4, ("x=7",))


def test_a_lasting_change_gives_the_date_and_the_place(state):
    found = state([HEALTHY] * 30, hours=np.arange(30), steps=[(12, "zone 2", 0.94)])
    assert (found.status, found.changed_on) == (3, "2025-01-01T12:00:00")
    assert found.inspect_first == ("Zone 2, 5–10 m",)


def test_a_record_that_can_no_longer_be_trusted_needs_attention(state):
    assert state([HEALTHY] * 12, status=("ok",) * 4 + ("unreliable",) * 8).status == 4


def test_a_summary_is_read_without_torch():
    code = "import sys, copula_vae.alerts.state; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
