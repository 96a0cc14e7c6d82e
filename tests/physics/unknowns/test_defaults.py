"""Each default unknown does to the modes what the same change in the bridge file does."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

import copula_vae as cv

SECTION = {"E": 35e9, "I": 0.6, "A": 3.2, "density": 2500}
EI = 35e9 * 0.6
LEFT, RIGHT = {"x": 0, "type": "pinned"}, {"x": 24, "type": "spring", "vertical": 2e9}


def with_values(bridge, values):
    state = bridge.unchanged_state
    for name, value in values.items():
        state[[unknown.name for unknown in bridge.unknowns].index(name)] = value
    return bridge.modes_at(state)


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        ({}, {}),
        ({"support 2": 0.4}, {"supports": [LEFT, RIGHT | {"vertical": 8e8}]}),
        ({"support 1": 0.5}, {"supports": [RIGHT | {"x": 0, "vertical": 300 * EI / 24**3}, RIGHT]}),
        ({"bearing 1": 0.75}, {"supports": [LEFT | {"rotational": 9 * EI / 24}, RIGHT]}),
        ({"modulus": 0.8}, {"section": SECTION | {"E": 28e9}}),
        ({"weight": 1.2}, {"section": SECTION | {"density": 3000}}),
    ],
)
def test_an_unknown_matches_the_file(girder, values, keys):
    drawn = {"supports": [LEFT, RIGHT], "sensors": [2, 7, 13, 22]}
    expected = girder(**drawn | keys).healthy_modes()
    assert_close(with_values(girder(**drawn), values), expected, rtol=1e-4, atol=1e-6)


def test_a_spans_weight_is_its_own(girder):
    keys = {"supports": [{"x": x, "type": "pinned"} for x in (0, 10, 24)], "elements": 40}
    steps = [SECTION | {"to": 10}, SECTION | {"to": 24, "density": 3000}]
    found = with_values(girder(**keys), {"weight of span 2": 1.2}).frequencies
    assert_close(
        found, girder(**keys, section=steps).healthy_modes().frequencies, rtol=1e-4, atol=0
    )


def test_a_change_to_a_bridge_as_built_adds_to_how_it_was_built(girder):
    drawn, built = girder(), {"zone 2": 0.9, "bearing 1": 0.2}
    as_built = replace(
        drawn, unknowns=tuple(replace(u, built=built.get(u.name)) for u in drawn.unknowns)
    )
    found = with_values(as_built, {"zone 2": 0.5, "bearing 1": 0.5})
    assert_close(found, with_values(drawn, {"zone 2": 0.45, "bearing 1": 0.6}))


def test_the_joint_prior_gives_each_unknown_its_own(girder):
    bridge = girder()
    states = bridge.joint_prior.sample(50)
    each = [unknown.prior.log_prob(states[:, i]) for i, unknown in enumerate(bridge.unknowns)]
    assert_close(bridge.joint_prior.log_prob(states), torch.stack(each).sum(0))
    assert bridge.joint_prior.log_prob(states).isfinite().all()


def test_unknowns_of_ones_own_are_never_saved_as_something_else(girder):
    extra = cv.Unknown("both ends", "ends", cv.UniformPrior(0.5), ("zone 1", "zone 6"))
    with pytest.raises(cv.InputError, match="cannot be saved"):
        replace(girder(), unknowns=(*girder().unknowns, extra)).to_dict()
