import numpy as np
import pytest
import torch

from copula_vae.inference.diagnosis.pairing import pair_modes

DAMAGED = [[1, 0.7, 1, 1, 0.9, 1]]


@pytest.mark.parametrize("order", [[1, 0, 2, 3], [3, 2, 1, 0], [0, 2, 3, 1]])
@pytest.mark.parametrize("missing", [None, "frequencies", "shapes"])
def test_shuffled_modes_are_put_back(girder, measured, survey, order, missing):
    frequencies, shapes = survey(girder(), DAMAGED)
    if missing:
        {"frequencies": frequencies, "shapes": shapes}[missing][:] = np.nan
    pairing = pair_modes(girder(), measured(frequencies[:, order], shapes[:, order]))
    assert pairing.places[0].tolist() == order
    np.testing.assert_array_equal(pairing.modes.shapes, shapes)
    assert "paired by frequency and shape" in pairing.messages[0]


def test_a_skipped_mode_becomes_a_gap(girder, measured, survey):
    frequencies, shapes = survey(girder(modes=5), DAMAGED)
    found = [0, 2, 3, 4]
    pairing = pair_modes(girder(), measured(frequencies[:, found], shapes[:, found]))
    assert pairing.places[0].tolist() == [0, 2, 3, -1]
    assert pairing.modes.frequencies[0].isnan().tolist() == [False, True, False, False]
    assert "Left out" in pairing.messages[0]


def test_a_spurious_mode_gives_way(girder, measured, survey):
    frequencies, shapes = survey(girder(), DAMAGED)
    frequencies = np.insert(frequencies, 1, 9.0, axis=1)
    shapes = np.insert(shapes, 1, [1, -1, 1, -1, 1, -1, 1], axis=1)
    assert pair_modes(girder(), measured(frequencies, shapes)).places[0].tolist() == [
        0,
        -1,
        1,
        2,
        3,
    ]


def test_a_mode_like_nothing_stays_for_the_fit_check(girder, measured, survey):
    frequencies, shapes = survey(girder(), DAMAGED)
    shapes[0, 1] = [1, -1, 1, -1, 1, -1, 1]
    assert pair_modes(girder(), measured(frequencies, shapes)).places[0].tolist() == [0, 1, 2, 3]


def spans(girder, count, **changes):
    supports = [{"x": 24 * i, "type": "pinned"} for i in range(count + 1)]
    return girder(length=24 * count, supports=supports, **changes)


def test_close_modes_keep_right_numbers_and_lose_wrong_ones(girder, measured, survey):
    mild = {"changes": [], "prior": {"lower": 0.5, "p_damaged": 0.2}}
    bridge = spans(girder, 4, sensors=list(range(4, 96, 8)), zones=8, modes=5, **mild)
    frequencies, shapes = survey(bridge, bridge.joint_prior.sample(100))
    assert (pair_modes(bridge, measured(frequencies, shapes)).places == np.arange(5)).all()
    order = [1, 0, 2, 3, 4]
    swapped = pair_modes(bridge, measured(frequencies[:, order], shapes[:, order]))
    assert (swapped.places == order).all(1).mean() >= 0.98


def test_one_of_two_close_frequencies_is_ambiguous(girder, measured):
    bridge = spans(girder, 8, sensors=[], modes=2)
    frequencies, shapes = bridge.modes(torch.ones(1, 6).double())
    frequencies[0] = torch.tensor([frequencies.mean() * 0.97, np.nan])
    assert "ambiguous" in pair_modes(bridge, measured(frequencies, shapes)).messages[0]
