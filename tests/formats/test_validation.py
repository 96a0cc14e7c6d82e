import argparse
from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from copula_vae import InputError, from_arrays, read_measurements
from copula_vae.formats import surveys
from copula_vae.formats.options import ReadOptions, make_options

HEADER = "measurement,mode,frequency_hz,x=4.5,A2,x=18\n"
# A simply supported beam's modes: n²π/(2L²) · √(EI/ρA).
HEALTHY = np.arange(1, 6) ** 2 * np.pi / (2 * 24**2) * np.sqrt(35e9 * 0.6 / (2500 * 3.2))


def frequency_table(frequencies, heading="frequency_hz"):
    return f"mode,{heading}\n" + "".join(f"{n},{f}\n" for n, f in enumerate(frequencies, 1))


@pytest.mark.parametrize("heading", ["frequency (rad/s)", "omega", "Frequency_rad_s"])
def test_radians_are_converted_when_the_heading_says_so(read, heading):
    for options in ({}, {"frequency_unit": "rad/s"}):
        found = read(frequency_table(2 * np.pi * HEALTHY[:2], heading), **options)
        assert_allclose(found.frequencies[0], HEALTHY[:2])


@pytest.mark.parametrize("modes", [[0, 1, 2], [0, 2], [1, 2], [2, 0, 1], [0, 1, 2, 3, 4]])
@pytest.mark.parametrize("error", [0.9, 1.0, 1.1])
def test_unannounced_radians_are_named(read, refusal, make_bridge, modes, error):
    bridge = make_bridge(modes=3)
    table = frequency_table(2 * np.pi * error * HEALTHY[modes])
    assert "row 2, column B (frequency_hz): the frequencies look like rad/s" in refusal(
        table, bridge=bridge
    )
    converted = read(table, bridge=bridge, frequency_unit="rad/s")
    assert_allclose(converted.frequencies[0, : len(modes)], error * HEALTHY[modes])
    assert read(table, bridge=bridge, frequency_unit="hz").frequencies[0, 0] > 20


@pytest.mark.parametrize("modes", [[0, 1, 2], [1, 2], [1, 2, 3], [2, 3, 4], [2, 1, 0]])
@pytest.mark.parametrize("error", [0.7, 1.0, 1.05])
def test_hertz_are_accepted_however_the_modes_are_numbered(read, make_bridge, modes, error):
    found = read(frequency_table(error * HEALTHY[modes]), bridge=make_bridge(modes=3))
    assert_allclose(found.frequencies[0, : len(modes)], error * HEALTHY[modes])


@pytest.mark.parametrize("error", [1.5, 2.0])
def test_frequencies_that_are_merely_high_are_accepted(read, error):
    assert_allclose(read(frequency_table(error * HEALTHY[:2])).frequencies[0], error * HEALTHY[:2])


def test_one_measurement_in_radians_is_rejected_alone(bridge):
    found = from_arrays(HEALTHY[:2] * [[1], [2 * np.pi], [1]], None, bridge)
    assert found.labels == ("1", "3")
    assert "rad/s" in found.rejected["2"]


def test_modes_beyond_the_model_keep_their_own_slots(read):
    found = read("mode,frequency_hz\n7,200\n2,17.6\n")
    assert found.mode_numbers == (1, 2, 7)
    assert_array_equal(found.frequencies, [[np.nan, 17.6, 200]])


def test_chosen_modes_are_renumbered(read, refusal):
    table = frequency_table([4.4, 9.1, 17.6])
    assert_array_equal(read(table, modes="1, 3").frequencies, [[4.4, 17.6]])
    assert "mode 4, but the file has 1, 2, 3" in refusal(table, modes=[1, 4])


def test_zeros_that_cannot_be_data_are_gaps(read):
    found = read(HEADER + "a,1,4.4,0,1,0.7\na,2,17.6,0,0,-1\nb,1,4.4,0,0,0\nb,2,17.6,0.9,0,-1\n")
    nan = np.nan
    # The middle of the span stands still in mode 2, so its zero there is a reading.
    assert_array_equal(found.shapes, [[[nan, 1, 0.7], [nan, 0, -1]], [[nan] * 3, [0.9, 0, -1]]])
    assert "mode 1 of 'b'" in found.notes[0]
    assert "x=4.5, in 'a'" in found.notes[1]


def test_a_sensor_on_a_support_may_read_zero(make_bridge):
    found = from_arrays(None, [[0, 1], [0, 1], [0, 1]], make_bridge(sensors=[0, 6]))
    assert_array_equal(found.shapes[0, :, 0], 0)


def test_a_shape_of_any_scale_stays_within_floating_point(bridge):
    found = from_arrays(None, [[1e300, 2e300, 1e300], [1e-300, 0, -2e-300]], bridge)
    assert_allclose(found.shapes[0], [[0.5, 1, 0.5], [0.5, 0, -1]])


@pytest.mark.parametrize("seed", range(5))
def test_a_real_shape_with_any_phase_is_recovered(bridge, seed):
    rng = np.random.default_rng(seed)
    shapes = rng.normal(size=(4, 2, 3))
    shapes[0, 0, 1] = np.nan
    found = from_arrays(None, shapes * np.exp(2j * np.pi * rng.random((4, 2, 1))), bridge)
    assert_allclose(found.shapes * np.sign(found.shapes / shapes)[..., :1], shapes)
    assert "far from real" not in " ".join(found.notes)


@pytest.mark.parametrize("cells", ["3j,0+4j,(-0-5e0j)", "0 + 3i,+4.0i,0-5i", "3I,4*i,0+-5j"])
def test_complex_text(read, cells):
    assert_allclose(abs(read(f"{HEADER}a,1,4.4,{cells}\n").shapes[0, 0]), [3, 4, 5])


def test_a_shape_far_from_real_is_named(read):
    found = read(HEADER + "a,1,4.4,0.5,1,0.7\na,2,17.6,1,0.8j,-0.5+0.5j\n")
    assert_array_equal(found.shapes[0, 0], [0.5, 1, 0.7])
    assert any("far from real" in note and "mode 2 of 'a'" in note for note in found.notes)


def test_an_impossible_temperature_rejects_its_measurement(read):
    found = read("measurement,f1_hz,temperature_c\na,4.4,12\nb,4.4,285\nc,4.4,-999\n")
    assert (found.labels, list(found.rejected)) == (("a", "c"), ["b"])
    assert_array_equal(found.temperatures, [12, np.nan])


def test_labels_stay_distinct_across_files(tmp_path, bridge):
    rows = {"a/m.csv": "1,4.1\nmay,4.2", "b/m.csv": "1,4.3", "c.csv": "1,bad\nc.csv: 1,4.4"}
    for name, content in rows.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"measurement,f1_hz\n{content}\n")
    found = read_measurements([tmp_path / name for name in rows], bridge)
    assert found.labels == (f"{tmp_path}/a/m.csv: 1", "may", f"{tmp_path}/b/m.csv: 1", "c.csv: 1")
    assert_array_equal(found.frequencies[:, 0], [4.1, 4.2, 4.3, 4.4])
    assert len({*found.labels, *found.rejected}) == 5


def test_paths_that_cannot_be_read(tmp_path, bridge):
    (file := tmp_path / "m.csv").write_text("f1_hz\n4.4\n")
    for paths, cause in (
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "folder"),
        ([file, tmp_path / "." / "m.csv"], "named twice"),
        ([], "No measurement file"),
    ):
        with pytest.raises(InputError, match=cause):
            read_measurements(paths, bridge)


def test_size_limits(tmp_path, bridge, refusal, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(surveys.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_measurements(tmp_path / "large.csv", bridge)
    monkeypatch.setattr(surveys, "MAX_MEASUREMENTS", 10)
    assert "limit of 10 measurements" in refusal("f1_hz\n" + "4.4\n" * 11)


def test_ten_thousand_measurements_with_one_bad(read):
    rows = [f"m{i},1,4.4,0.5,1,0.7\nm{i},2,17.6,0.9,0,-1\n" for i in range(10_000)]
    rows[7000] = rows[7000].replace("0.9", "O.9")
    found = read(HEADER + "".join(rows))
    assert found.shapes.shape == (9999, 2, 3)
    assert "row 14003, column D (x=4.5)" in found.rejected["m7000"]


def test_options_become_flags():
    parser = argparse.ArgumentParser()
    for option in fields(ReadOptions):
        parser.add_argument("--" + option.name.replace("_", "-"), **option.metadata)
    parsed = parser.parse_args(["--modes", "1,3", "--axis=-y", "--origin", "-1.83"])
    assert make_options(vars(parsed)) == ReadOptions(modes=(1, 3), axis="-y", origin=-1.83)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shet": "a"}, "Did you mean sheet"),
        ({"modes": "1,1"}, "--modes"),
        ({"modes": "0,1"}, "--modes"),
        ({"date_order": "ymd"}, "--date-order"),
        ({"origin": "nan"}, "--origin"),
        ({"encoding": "klingon"}, "not an encoding"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read("f1_hz\n4.4\n", **options)
