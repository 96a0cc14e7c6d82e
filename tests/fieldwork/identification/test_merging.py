import numpy as np
import pytest

from copula_vae import InputError, identify
from copula_vae.fieldwork.identification.merging import are_setups, find_tracks, merge
from copula_vae.fieldwork.identification.picking import Pick


def pick(frequency, shape, sd=0.01):
    shape = np.array(shape, float)
    return Pick(frequency, 0.01, 0.01, 0.001, shape, 0 * shape + sd)


def test_set_ups_of_other_gains_and_traffic_merge(events, record, assert_modes):
    setups = []
    for seed, roving in enumerate(([0, 2, 3], [4, 5, 7], [8, 9])):
        samples = (seed + 1) * record(seed=seed)
        setups.append({events.sensors[s].label: samples[:, s] for s in [*roving, 1, 6]})
    found = identify(setups, events, rate=100)
    assert found.labels == ("record 1 to record 3",)
    assert np.isfinite(found.shapes).all()
    assert_modes(found)


def test_set_ups_that_share_nothing_are_refused(record):
    samples = record(seconds=60)
    with pytest.raises(InputError, match="share no channel"):
        identify([{"a": samples[:, 0]}, {"b": samples[:, 1]}], rate=100, merge=True)


def test_a_chain_of_overlaps_is_followed():
    gap = np.nan
    parts = [1, 0.5, gap, gap], [gap, gap, 1, -0.5], [gap, -0.5, 1, gap]
    (mode,) = merge([[pick(5 + 0.01 * i, shape)] for i, shape in enumerate(parts)], np.zeros(4))
    assert mode.frequency == pytest.approx(5.01)
    assert mode.shape / mode.shape[0] == pytest.approx([1, 0.5, -1, 0.5])


def test_a_reference_on_a_node_scales_nothing():
    (mode,) = merge([[pick(5, [0.01, 1, np.nan])], [pick(5, [-0.02, np.nan, 1])]], np.zeros(3))
    assert np.isnan(mode.shape[1:]).sum() == 1


def test_tracks_keep_their_numbers_through_gaps_and_drift():
    low, high = ([pick(f * 1.001**i, [1, s]) for i in range(100)] for f, s in ((5, 1), (5.1, -1)))
    records = [[low[i]] * (i % 3 > 0) + [high[i]] for i in range(100)]
    records[7].append(pick(9, [1, 0]))
    first, second, stray = find_tracks(records, np.zeros(2))
    assert all(one is low[i] for i, one in first.items())
    assert (len(first), len(second), len(stray)) == (66, 100, 1)


def test_records_that_lost_a_channel_are_no_set_ups():
    assert are_setups(["ra", "rb", "rc"])
    assert not are_setups(["abcdef", "abcdef"])
    assert not are_setups(["abcdefg", "abcdefh"])
    assert not are_setups(["ab", "cd"])


def test_the_measured_roving_sensor(measured_data):
    found = identify(measured_data / "roving_sensor" / "data.mat", rate=100)
    assert found.frequencies[0, :4] == pytest.approx([4.69, 6.74, 10.30, 13.53], rel=0.015)
    assert np.isfinite(found.shapes[0, :4]).all()
    assert found.shapes.shape[-1] == 7
