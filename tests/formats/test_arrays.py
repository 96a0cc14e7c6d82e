from io import BytesIO

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from copula_vae import InputError, from_arrays, from_pyoma2

FREQUENCIES = np.array([4.4, 17.6])
SHAPES = np.array([[0.56, 1, 0.71], [0.92, 0.01, -1]])


def npz(**arrays):
    np.savez(saved := BytesIO(), **arrays)
    return saved.getvalue(), "may.npz"


def mat(**arrays):
    savemat(saved := BytesIO(), arrays)
    return saved.getvalue(), "may.mat"


@pytest.mark.parametrize("convert", [np.array, np.ndarray.tolist, torch.tensor])
def test_one_measurement(bridge, convert):
    found = from_arrays(convert(FREQUENCIES), convert(SHAPES), bridge)
    assert (found.labels, found.notes) == (("1",), ())
    assert_array_equal(found.frequencies, [FREQUENCIES])
    assert_array_equal(found.shapes, [SHAPES])


def test_several_measurements_with_everything_named(bridge):
    shapes = np.ma.masked_equal([SHAPES[:, [2, 1]]] * 2, 0.01)
    found = from_arrays(
        [[17.6, None], [17.5, 39.7]],
        shapes,
        bridge,
        labels=["may", "june"],
        mode_numbers=[2, 3],
        sensors=[18, "a2"],
        temperatures=[12, None],
        timestamps=np.array(["2025-05-01", "NaT"], dtype="datetime64[ns]"),
    )
    assert (found.labels, found.mode_numbers) == (("may", "june"), (1, 2, 3))
    assert_array_equal(found.frequencies[0], [np.nan, 17.6, np.nan])
    assert_array_equal(found.shapes[1, 1:], [[np.nan, 1, 0.71], [np.nan, np.nan, -1]])
    assert_array_equal(found.temperatures, [12, np.nan])
    assert found.timestamps.astype(str).tolist() == ["2025-05-01T00:00:00", "NaT"]


def test_the_callers_arrays_are_left_alone(bridge):
    frequencies, shapes = 2 * np.pi * FREQUENCIES, SHAPES * [0, 1, 1]
    from_arrays(frequencies, shapes, bridge, frequency_unit="rad/s")
    assert_array_equal(frequencies, 2 * np.pi * FREQUENCIES)
    assert_array_equal(shapes[:, 0], 0)


def test_a_square_matrix_is_read_the_way_that_fits_the_bridge(make_bridge):
    x = np.array([3, 9, 20])
    bridge, shapes = make_bridge(modes=3, sensors=x), np.sin(np.outer([1, 2, 3], x) * np.pi / 24)
    assert_array_equal(from_arrays(None, shapes, bridge).shapes[0], shapes)
    turned = from_arrays(None, shapes.T, bridge)
    assert_array_equal(turned.shapes[0], shapes)
    assert "transposed" in turned.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shapes": SHAPES[:, :2]}, r"shape \(2, 2\).* 3 sensors"),
        ({"shapes": [[1, 2, 3], [1, 2]]}, "rectangular"),
        ({"shapes": SHAPES * [1, np.inf, 1]}, "infinite at A2"),
        ({"frequencies": FREQUENCIES + 1j}, "real numbers"),
        ({"frequencies": [4.4, -1]}, "entry 2: a frequency of -1"),
        ({"frequencies": None, "shapes": None}, "neither"),
        ({"frequencies": [], "shapes": None}, "no frequency and no shape"),
        ({"sensors": [4.5, 12, 19]}, "'x=19': unknown sensor"),
        ({"sensors": [4.5, 12, "A2"]}, "twice"),
        ({"labels": ["a", "b"]}, "labels has 2 values"),
        ({"mode_numbers": [1, 1]}, "duplicate"),
        ({"timestamps": "soon"}, "not a date"),
    ],
)
def test_bad_arrays(bridge, changes, message):
    with pytest.raises(InputError, match=message):
        from_arrays(**{"frequencies": FREQUENCIES, "shapes": SHAPES, **changes}, bridge=bridge)


@pytest.mark.parametrize("save", [npz, mat])
@pytest.mark.parametrize(
    "arrays",
    [
        {"frequencies": FREQUENCIES, "shapes": SHAPES},
        {"Fn": FREQUENCIES[:, None], "Phi": SHAPES.T * np.exp(0.3j), "Xi": [0.01, 0.02]},
        {"freq": FREQUENCIES, "mode_shapes": SHAPES.T[::-1], "x": [18, 12, 4.5]},
        {"f": FREQUENCIES, "shapes": SHAPES, "sensors": ["x=4.5", "A2", "x=18"]},
    ],
)
def test_matrix_files(read, save, arrays):
    found = read(*save(**arrays))
    assert found.labels == ("may",)
    assert_array_equal(found.frequencies, [FREQUENCIES])
    assert_allclose(found.shapes, [SHAPES])
    assert ("Xi" in arrays) == any("Xi" in note for note in found.notes)


def test_a_matlab_struct_with_a_page_for_each_measurement(read):
    labels = np.array(["a", "b", "c", "d"], dtype=object)
    pages = np.dstack([SHAPES.T * scale for scale in (1, 2, 3, 4)])
    found = read(*mat(oma={"Fn": [FREQUENCIES] * 4, "Phi": pages, "labels": labels}))
    assert found.labels == tuple(labels)
    assert_array_equal(found.shapes[2], 3 * SHAPES)


def test_bad_matrix_files(refusal):
    assert "pickled" in refusal(*npz(frequencies=np.array([4.4, {}], dtype=object)))
    assert "The file has: data" in refusal(*npz(data=SHAPES))
    assert "both be the frequencies" in refusal(*mat(f=FREQUENCIES, Fn=FREQUENCIES))
    assert "-v7" in refusal(b"MATLAB 7.3 MAT-file" + bytes(200), "may.mat")
    assert "not a readable MATLAB file" in refusal(mat(shapes=SHAPES)[0][:-20], "may.mat")


def test_a_pyoma2_result_without_modes(bridge):
    with pytest.raises(InputError, match="mpe"):
        from_pyoma2({"Fn": None}, bridge)
