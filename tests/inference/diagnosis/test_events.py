"""What changed, on bridges that were simulated in OpenSees and differ from their drawings."""

from dataclasses import replace

import numpy as np
import pytest

import copula_vae as cv

pytestmark = pytest.mark.slow
EVENTS = {
    "healthy": set(),
    "loss": {"zone 7"},
    "deep_loss": {"zone 7"},
    "crack": {"zone 7"},
    "scour": {"support 2"},
    "seized": {"bearing 1"},
    "softer": set(),
    "stiffer": set(),
    "surfacing": set(),
    "loss_and_softer": {"zone 7"},
    "loss_and_scour": {"zone 7", "support 2"},
}


def diagnose(folder, every, baseline=True):
    bridge = cv.Bridge.from_file(folder / "bridge.yaml")
    later = cv.read_measurements(folder / "later.csv", bridge)
    fields = ("labels", "frequencies", "shapes", "temperatures", "timestamps")
    later = replace(later, **{name: getattr(later, name)[::every] for name in fields})
    return cv.diagnose(
        bridge, later, baseline=folder / "baseline.csv" if baseline else None, ess=200
    )


def named(diagnosis, kinds):
    """Each measurement's event, and the unknowns of these kinds that it says have changed."""
    chances = np.hstack([diagnosis.p_damaged, diagnosis.changes.p_changed])
    for label, row in zip(diagnosis.labels, chances, strict=True):
        pairs = zip(diagnosis.bridge.unknowns, row, strict=True)
        yield label.rpartition("-")[0], {u.name for u, p in pairs if p > 0.5 and u.kind in kinds}


@pytest.fixture(scope="module")
def events(reference):
    return diagnose(reference / "events", every=5)


def test_each_event_is_named(events):
    found = named(events, ("zone", "support", "bearing"))
    right = [names == EVENTS[event] for event, names in found]
    assert np.mean(right & (np.array(events.status) == "ok")) >= 205 / 220


def test_every_event_is_a_change_and_a_sound_bridge_is_not(events):
    healthy = np.char.startswith(events.labels, "healthy")
    assert events.p_changed[healthy].max() < 0.3
    assert events.p_changed[~healthy].min() > 0.5


@pytest.mark.parametrize(
    ("event", "name", "value"),
    [("deep_loss", "zone 7", 0.3), ("scour", "support 2", 0.5), ("loss_and_scour", "zone 7", 0.7)],
)
def test_the_size_of_a_large_change_is_right(events, event, name, value):
    column = [unknown.name for unknown in events.bridge.unknowns].index(name)
    sizes = np.hstack([events.q50, events.changes.q50])[:, column]
    assert sizes[np.char.startswith(events.labels, f"{event}-")] == pytest.approx(value, abs=0.07)


def test_zones_are_named_with_no_baseline(reference):
    diagnosis = diagnose(reference / "events", every=10, baseline=False)
    found = list(named(diagnosis, ("zone",)))
    assert all(names <= EVENTS[event] for event, names in found)
    assert np.mean([names == EVENTS[event] & {"zone 7"} for event, names in found]) >= 180 / 220
    assert any("This assumes" in note for note in diagnosis.notes)


def test_a_decks_girder_and_zone_are_named(reference):
    diagnosis = diagnose(reference / "deck", every=7)
    zones = {f"zone{k}": {zone.name} for k, zone in enumerate(diagnosis.bridge.zones, 1)}
    for event, names in named(diagnosis, ("zone", "support", "bearing")):
        assert names == zones.get(event, set())
    assert set(diagnosis.status) == {"ok"}


def test_columns_that_are_all_out_of_place_are_not_passed_as_faulty_sensors(reference):
    folder = reference / "events"
    bridge = cv.Bridge.from_file(folder / "bridge.yaml")
    later = cv.read_measurements(folder / "later.csv", bridge)
    fields = ("labels", "frequencies", "shapes", "temperatures", "timestamps")
    later = replace(later, **{name: getattr(later, name)[:2] for name in fields})
    shifted = replace(later, shapes=np.roll(later.shapes, 3, -1))
    diagnosis = cv.diagnose(bridge, shifted, baseline=folder / "baseline.csv", ess=100)
    assert "ok" not in diagnosis.status
