import struct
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
        ({"shapes": SHAPES * [1, np.inf, 1]}, "a shape is infinite"),
        ({"frequencies": FREQUENCIES + 1j}, "real numbers"),
        ({"frequencies": [4.4, -1]}, "entry 2: a frequency of -1"),
        ({"frequencies": None, "shapes": None}, "neither"),
        ({"frequencies": [], "shapes": None}, r"frequencies has shape \(0,\)"),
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
    assert_array_equal(found.damping, [arrays["Xi"]] if "Xi" in arrays else None)


def test_a_matlab_struct_with_a_page_for_each_measurement(read):
    labels = np.array(["a", "b", "c", "d"], dtype=object)
    pages = np.dstack([SHAPES.T * scale for scale in (1, 2, 3, 4)])
    found = read(*mat(oma={"Fn": [FREQUENCIES] * 4, "Phi": pages, "labels": labels}))
    assert found.labels == tuple(labels)
    assert_array_equal(found.shapes[2], 3 * SHAPES)


def test_bad_matrix_files(refusal):
    assert "pickled" in refusal(*npz(frequencies=np.array([4.4, {}], dtype=object)))
    assert "The file has: data" in refusal(*npz(data=SHAPES))
    assert "both be the frequencies" in refusal(*mat(f=FREQUENCIES, Fn=1.02 * FREQUENCIES))
    assert "cannot be read" in refusal(b"MATLAB 7.3 MAT-file" + bytes(200), "may.mat")
    assert "cut short" in refusal(mat(shapes=SHAPES)[0][:-20], "may.mat")


def test_a_pyoma2_result_without_modes(bridge):
    with pytest.raises(InputError, match="mpe"):
        from_pyoma2({"Fn": None}, bridge)


OMEGA = 2 * np.pi * FREQUENCIES
POLES = OMEGA * (-0.02 + 1j * np.sqrt(1 - 0.02**2))


@pytest.mark.parametrize("save", [npz, mat])
@pytest.mark.parametrize(
    "arrays",
    [
        {"omega": OMEGA, "Psi": SHAPES.T, "zeta": [0.01, 0.02]},
        {"wn": OMEGA, "f": FREQUENCIES, "modes": SHAPES.T, "fs": 100},
        {"lambd": POLES, "ms": SHAPES},
        {"lambdaExp": OMEGA**2, "lambdaFEM": 1.1 * OMEGA**2, "V": SHAPES.T},
        {"T": 1 / FREQUENCIES, "phi": SHAPES.T, "phi_model": SHAPES.T.round(1)},
        {"arr_0": FREQUENCIES, "arr_1": SHAPES},
        {"f": FREQUENCIES, "phi": SHAPES.T, "acc": np.sin(np.arange(3000)).reshape(-1, 3)},
    ],
    ids=lambda arrays: ",".join(arrays),
)
def test_values_confirm_what_a_variable_holds(read, save, arrays):
    found = read(*save(**arrays))
    assert_allclose(found.frequencies, [FREQUENCIES])
    assert_allclose(found.shapes, [SHAPES])


@pytest.mark.parametrize(
    ("arrays", "words", "columns"),
    [
        ({"june": FREQUENCIES * 0.98}, "both be the frequencies", {"june": "ignore"}),
        ({"june": SHAPES * 0.98}, "both be the shapes", {"june": "ignore"}),
    ],
)
def test_a_second_survey_among_the_variables(read, refusal, arrays, words, columns):
    saved = npz(f=FREQUENCIES, shapes=SHAPES, **arrays)
    assert words in refusal(*saved)
    assert_allclose(read(*saved, columns=columns).shapes, [SHAPES])


def test_an_array_that_may_be_shapes_is_not_dropped(read, refusal):
    saved = npz(f=FREQUENCIES, m=[[1, -1, 1], [0.2, -1, 0.9]])
    assert "--columns m=shapes" in refusal(*saved)
    assert read(*saved, columns="m=shapes").shapes[0, 0, 1] == -1


def test_halves_of_complex_shapes_are_not_taken_for_the_whole(refusal):
    halves = {"phi_abs": abs(SHAPES), "phi_phase": 180 * (SHAPES < 0)}
    assert "could both be the shapes" in refusal(*npz(f=FREQUENCIES, **halves))


def test_a_struct_for_each_mode(read):
    modes = np.array(list(zip(FREQUENCIES, SHAPES, strict=True)), dtype=[("f", "O"), ("phi", "O")])
    found = read(*mat(modes=modes))
    assert_allclose(found.frequencies, [FREQUENCIES])
    assert_allclose(found.shapes, [SHAPES])


@pytest.mark.parametrize("shapes", [None, (3, 1, 3), (3, 3)])
def test_three_surveys_of_one_mode_stay_three(read, shapes):
    arrays = {"frequencies": [[4.4], [4.41], [4.39]]}
    if shapes:
        arrays["shapes"] = np.tile(SHAPES[0], 3).reshape(shapes)
    found = read(*mat(**arrays))
    assert_array_equal(found.frequencies[:, 0], [4.4, 4.41, 4.39])
    assert_array_equal(found.shapes[:, 0], [SHAPES[0] if shapes else [np.nan] * 3] * 3)


def matlab_object(name, kind):
    """A variable as MATLAB saves a string or a datetime: three names, and a reference."""

    def element(data_type, content):
        return struct.pack("<II", data_type, len(content)) + content + bytes(-len(content) % 8)

    names = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
    reference = mat(a=np.arange(6, dtype=np.uint32))[0][128:]
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + reference)


def test_a_matlab_object_does_not_cost_the_modes(read, refusal):
    data, name = mat(f=FREQUENCIES, shapes=SHAPES)
    found = read(data + matlab_object("when", "datetime"), name)
    assert_allclose(found.shapes, [SHAPES])
    assert "when is a MATLAB object" in found.notes[0]
    assert "cellstr" in refusal(data + matlab_object("sensors", "string"), name)


def test_a_compressed_matlab_file_is_measured_before_it_is_unpacked(refusal, monkeypatch):
    monkeypatch.setattr("copula_vae.formats.surveys.MAX_UNPACKED_BYTES", 1e6)
    savemat(saved := BytesIO(), {"f": np.zeros(200_000)}, do_compression=True)
    assert "unpacks to more" in refusal(saved.getvalue(), "may.mat")


@pytest.mark.parametrize("save", [npz, mat])
def test_a_long_array_is_sent_to_identify(refusal, save):
    record = np.random.default_rng(0).normal(size=(2000, 3))
    assert "copula-vae identify" in refusal(*save(data=record, fs=100, t=np.arange(2000) / 100))


def test_uncertainties(bridge, read):
    found = from_arrays(
        [FREQUENCIES] * 3, [SHAPES] * 3, bridge, frequency_sd=[0.01, None], shape_sd=0.03
    )
    assert_array_equal(found.frequency_sd, [[0.01, np.nan]] * 3)
    assert_array_equal(found.shape_sd, np.full((3, 2), 0.03))
    assert_allclose(read(*mat(Fn=FREQUENCIES, Fn_std=[0.01, 0.02])).frequency_sd, [[0.01, 0.02]])
    with pytest.raises(InputError, match=r"frequency_sd has shape \(3,\)"):
        from_arrays(FREQUENCIES, SHAPES, bridge, frequency_sd=[1, 2, 3])


@pytest.mark.parametrize(
    "arrays",
    [
        {"omega": OMEGA, "frequency_sd_hz": 0.01 * FREQUENCIES},
        {"f": FREQUENCIES, "omega_std": 0.01 * OMEGA},
        {"f": FREQUENCIES, "period_std": 0.01 / FREQUENCIES},
        {"omega": OMEGA, "frequency_sd": 0.01 * OMEGA},
    ],
    ids=lambda arrays: ",".join(arrays),
)
def test_an_uncertainty_is_in_the_unit_that_its_name_states(read, arrays):
    assert_allclose(read(*npz(**arrays)).frequency_sd, [0.01 * FREQUENCIES])
