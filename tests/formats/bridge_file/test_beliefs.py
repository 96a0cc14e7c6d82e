"""The keys `prior`, `changes`, `model_error` and `noise.floor`."""

import re
from pathlib import Path

import pytest

from copula_vae import Bridge, InputError
from copula_vae.formats.bridge_file.parse import in_oldest_version
from copula_vae.physics.unknowns.defaults import CHANCES

NOISE = {"frequency": 0.005, "shape": 0.02}


def kinds(bridge):
    return {unknown.kind for unknown in bridge.unknowns} - {"zone"}


@pytest.mark.parametrize(("zones", "chance"), [(3, 0.1), (10, 0.04), (60, 0.02)])
def test_the_defaults(girder, zones, chance):
    bridge = girder(zones=zones)
    assert (bridge.prior.type, bridge.prior.lower, bridge.prior.p_damaged) == (
        "sparse",
        0.1,
        chance,
    )
    assert kinds(bridge) == {"support", "bearing", "modulus", "weight", "sensor"}
    assert all(unknown.as_built for unknown in bridge.unknowns[: zones + 6])
    assert bridge.noise.floor == 0.75
    assert girder(zones=zones, prior="uniform").prior.lower == 0.5


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ("none", set()),
        ([], set()),
        ("Supports", {"support"}),
        (["weight", "bearings"], {"bearing", "weight"}),
        ({"support": "30%", "modulus": 0}, {"support"}),
    ],
)
def test_changes_lists_the_kinds_that_are_weighed(girder, changes, expected):
    bridge = girder(changes=changes)
    assert kinds(bridge) == expected
    assert Bridge.from_dict(bridge.to_dict()) == bridge


def test_the_places_of_a_kind_share_its_chance(girder):
    supports = girder(changes={"support": 0.3}).unknowns[6:]
    assert [unknown.prior.p_changed for unknown in supports] == [0.15, 0.15]


def test_model_error_and_the_floor_can_be_turned_off(girder):
    bridge = girder(model_error=False, noise=NOISE | {"floor": 0})
    assert not any(unknown.as_built for unknown in bridge.unknowns)
    assert bridge.noise.floor == 0


@pytest.mark.parametrize("newer", [{"changes": "weight"}, {"model_error": True}, {"noise": NOISE}])
def test_any_of_these_keys_needs_the_second_format_version(girder, newer):
    old = {"changes": "none", "model_error": False, "noise": NOISE | {"floor": 0}}
    version, keys = in_oldest_version(girder(**old).to_dict())
    assert version == 1
    assert Bridge.from_dict(keys, version=1) == girder(**old)
    assert in_oldest_version(girder(**old | newer).to_dict())[0] == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"changes": ["scour"]}, "changes[1]: 'scour' is not known. Use one of support, bearing"),
        ({"changes": {"suport": 0.1}}, "Did you mean support?"),
        ({"changes": {"support": 10}}, "changes.support: 10 is impossible"),
        ({"model_error": 0.1}, "model_error: '0.1' is neither true nor false"),
        ({"noise": NOISE | {"floor": 2}}, "noise.floor: 2 is impossible"),
    ],
)
def test_a_fault_is_named_with_its_key_and_remedy(girder, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        girder(**keys)


def test_the_manual_gives_each_kinds_default_chance():
    manual = (Path(__file__).parents[3] / "docs" / "bridge-file.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `(\w+)` \|.*\| (0\.\d+) \|$", manual.partition("### Changes")[2])
    assert {kind: float(chance) for kind, chance in rows} == CHANCES
