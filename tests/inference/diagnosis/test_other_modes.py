import numpy as np
import pytest

import copula_vae as cv
from copula_vae.inference.diagnosis.baseline import Baseline


@pytest.fixture
def baseline(girder):
    """Of eight surveys, with mode 2 of some multiplied in frequency and in shape."""
    bridge = girder(sensors=[3, 7.5, 11])

    def make(rows, factor, gains=1.0):
        frequencies, shapes = (part.numpy() for part in bridge.healthy_modes())
        frequencies = frequencies * np.random.default_rng(0).normal(1, 0.003, (8, len(frequencies)))
        shapes = np.tile(shapes, (8, 1, 1))
        frequencies[rows, 1] *= factor
        shapes[rows, 1] *= gains
        return Baseline(bridge, cv.from_arrays(frequencies, shapes, bridge))

    return make


@pytest.mark.parametrize("rows", [[4], [0, 3, 6], [0, 1, 2, 3, 4]])
@pytest.mark.parametrize(("factor", "gains"), [(1.4, 1.0), (1.15, [0.4, 1, 1.3])])
def test_rows_of_another_mode_are_named_and_dropped(baseline, rows, factor, gains):
    found = baseline(rows, factor, gains)
    assert found.healthy.frequencies.isnan().nonzero().tolist() == [[row, 1] for row in rows]
    named = ", ".join(str(row + 1) for row in rows)
    assert f"mode 2 is another mode in measurement {named}:" in found.notes[0]


def test_frost_is_not_another_mode(baseline):
    assert not baseline([0, 1], 1.15).healthy.frequencies.isnan().any()
