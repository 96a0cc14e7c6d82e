import random
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from copula_vae import InputError, read_measurements

HEADER = "measurement,mode,frequency_hz,x=4.5,A2,x=18\n"
ROWS = (
    "März,1,4.412,0.556,1,0.71\n"
    "März,2,17.55,0.92,0.01,-1\n"
    "007,1,4.398,1556.5,2800,\n"
    "007,2,,-0.9,0.02,0.98\n"
)
CLEAN = HEADER + ROWS
FREQUENCIES = [[4.412, 17.55], [4.398, np.nan]]
SHAPES = [[[0.556, 1, 0.71], [0.92, 0.01, -1]], [[1556.5, 2800, np.nan], [-0.9, 0.02, 0.98]]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change, text=CLEAN):
    return "".join(",".join(change(line.split(","))) + "\n" for line in text.splitlines())


VARIANTS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accent": CLEAN.replace("ä", "a\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",,", ",nan,").replace(",\n", ",nan\n").replace(",", "   "),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": each_line(lambda cells: (f'"{c.replace(".", ",")}"' for c in cells)),
    "thousands by point": EUROPEAN.replace("1556,5", "1.556,5").replace("2800", "2.800"),
    "thousands by space": EUROPEAN.replace("1556", "1\u202f556"),
    "thousands by comma": CLEAN.replace("1556.5", '"1,556.5"').replace("2800", '"2,800"'),
    "one cell with the other mark": EUROPEAN.replace("0,71", "0.71"),
    "sep line": "sep=;\n" + EUROPEAN,
    "titles": "Modal survey, bridge 12\nMode: ambient,Frequency,see below\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n007,1", "\n\n,,,,,\n  \n007,1"),
    "comments": CLEAN.replace("\n007,1", "\n# new bearings, both ends\n007,1") + "Checked by us\n",
    "total": CLEAN + "Total,6,26.36,1557,2801,0.69\n",
    "repeated header": CLEAN.replace("\n007,1", f"\n\ufeff{HEADER}007,1"),
    "savetxt header": "# " + CLEAN,
    "columns reversed": each_line(reversed),
    "trailing commas": each_line(lambda cells: [*cells, ""]),
    "padding": each_line(lambda cells: (f" {cell}\u00a0" for cell in cells)),
    "headings in words": "Measurement,Mode No.,Frequency [Hz],X = 4.50 m,a2 (g),x=18000mm\n" + ROWS,
    "one label in capitals": CLEAN.replace("März,2", "MÄRZ.,2"),
    "misspelt frequency": CLEAN.replace("frequency_hz", "frequncy"),
    "misspelt measurement": CLEAN.replace("measurement", "measurment"),
    "named sensor by position": CLEAN.replace("A2", "x=12.0"),
    "row of units": HEADER + ",-,Hz,g,g,g\n" + ROWS,
    "units in cells": CLEAN.replace("4.412", "4.412 Hz"),
    "modes in words": CLEAN.replace("z,2,", "z,Mode 2,").replace("7,1,", "7,1.0,"),
    "label on the first row only": CLEAN.replace("März,2", ",2").replace("007,2", ",2"),
    "rows interleaved": HEADER + "".join(ROWS.splitlines(True)[i] for i in (1, 2, 0, 3)),
    "typographic minus": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("17.55", "1.755E+01").replace("0.92", "9.2D-01"),
    **{f"gap {gap}": CLEAN.replace(",,", f",{gap},") for gap in ("NaN", "-", "–", "n/a", "#N/A")},
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_an_ordinary_variant_gives_the_clean_result(read, content):
    found = read(content)
    assert (found.labels, found.mode_numbers, found.rejected) == (("März", "007"), (1, 2), {})
    assert_array_equal(found.frequencies, FREQUENCIES)
    assert_array_equal(found.shapes, SHAPES)


def test_a_clean_file_needs_no_note(read):
    assert read(CLEAN).notes == ()


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (each_line(lambda c: [*c, "MPC" if c[1] == "mode" else "0.01"]), "column G (MPC)"),
        (VARIANTS["titles"], "row 1, 2"),
        (VARIANTS["total"], "row 6"),
        (VARIANTS["cp1252"], "--encoding"),
        (CLEAN.replace("März", "Апрель").encode("cp1251"), "--encoding"),
        (VARIANTS["label on the first row only"], "row 3, 5"),
        (each_line(lambda cells: cells[:-1]), "no readings for x=18"),
        (each_line(lambda cells: cells[:3]), "frequencies alone"),
        (each_line(lambda cells: cells[:2] + cells[3:]), "shapes alone"),
        (each_line(lambda cells: cells[:1] + cells[2:]), "no mode column"),
        (HEADER + ROWS.splitlines()[0], "mode 2"),
    ],
)
def test_nothing_is_left_out_in_silence(read, content, note):
    assert note in " ".join(read(content).notes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("x=18", "x=19"), ["row 1, column F (x=19)", "unknown sensor", "x=18"]),
        (CLEAN.replace("x=18", "x=18.02"), ["unknown sensor"]),
        (CLEAN.replace("x=18", "rot_x=18"), ["unknown sensor"]),
        (CLEAN.replace("A2", "A7"), ["column E (A7)", "unknown sensor"]),
        (CLEAN.replace("A2", "ch 2"), ["unknown sensor"]),
        (CLEAN.replace("x=18", "x=12"), ["column F (x=12)", "duplicate of column E (A2)"]),
        (CLEAN.replace("A2,x=18", "A2 (g),x=18 (mg)"), ["different units"]),
        (CLEAN.replace("A2", "f2_hz"), ["one row a measurement"]),
        (each_line(lambda cells: cells[1:]), ["row 4", "mode 1 is a duplicate", "row 2"]),
        (each_line(lambda cells: cells[:2]), ["no column holds frequencies or shapes"]),
        (HEADER + ROWS.replace(".", ","), ["row 2", "9 cells", "decimal comma"]),
        (CLEAN.replace("007,1", '"007,1'), ["row 4", "quotation mark"]),
        (ROWS, ["no header", "x=4.5, A2, x=18"]),
        (HEADER, ["no measurements"]),
        (b"", ["empty"]),
        (b"\x89PNG" + bytes(9) + b"IHDR", ["not a text file"]),
        (b"\xd0\xcf\x11\xe0" + bytes(100), [".xlsx"]),
    ],
)
def test_a_wrong_file_is_refused_with_its_place_and_cause(refusal, content, words):
    message = refusal(content)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("4.398", "4.3.98", ["row 4, column C (frequency_hz)", "'4.3.98'"]),
        ("4.398", "-4.398", ["row 4, column C (frequency_hz)", "impossible"]),
        ("4.398", "0", ["row 4, column C", "impossible"]),
        ("4.398", "4+1j", ["row 4, column C", "complex"]),
        ("4.398", '"4,398"', ["row 4, column C", "--decimal"]),
        ("2800", "inf", ["row 4, column E (A2)"]),
        ("2800", "1e999", ["row 4, column E (A2)"]),
        ("2800", "#DIV/0!", ["row 4, column E (A2)"]),
        ("007,2", "007,1", ["row 5", "mode 1 is a duplicate", "row 4"]),
        ("007,2", "007,0", ["row 5", "from 1"]),
        ("007,2", "007,1.5", ["row 5, column B (mode)"]),
        ("007,2", "007,", ["row 5, column B (mode)", "empty"]),
        ("007,2", "007,20250", ["row 5", "limit of 200"]),
        (",0.02,0.98", ",0.02", ["row 5", "5 cells"]),
        (",,-0.9,0.02,0.98\n", ",1", ["row 5", "file ends"]),
        (",0.02,0.98", ",0,02,0.98", ["row 5", "7 cells"]),
    ],
)
def test_one_bad_measurement_does_not_cost_the_rest(read, old, new, words):
    found = read(CLEAN.replace(old, new))
    assert (found.labels, list(found.rejected)) == (("März",), ["007"])
    assert_array_equal(found.shapes, SHAPES[:1])
    assert all(word in found.rejected["007"] for word in ["modes.csv", *words]), found.rejected


def test_options_settle_what_the_file_cannot(read):
    cyrillic = CLEAN.replace("März", "Апрель").encode("cp1251")
    assert read(cyrillic, encoding="cp1251").labels == ("Апрель", "007")
    assert read(CLEAN.replace("2800", '"2,800"'), decimal="point").shapes[1, 0, 1] == 2800


@pytest.mark.parametrize("label", ["NA", "nan", "1.50", "#1", "-5", "<script>", "mean", "👩‍🔬"])
def test_labels_stay_as_written(read, label):
    assert read(CLEAN.replace("007", label)).labels == ("März", label)


def test_a_file_without_labels_is_named_after_itself(read):
    assert read("mode,frequency_hz\n1,4.4\n2,17.6\n", "may.csv").labels == ("may",)


def test_a_position_matches_to_the_digits_written(read, make_bridge):
    found = read("mode,x=6.667,x=3.33\n1,2,1\n", bridge=make_bridge(sensors=[10 / 3, 20 / 3]))
    assert_array_equal(found.shapes[0, 0], [1, 2])


def test_a_sensor_name_comes_before_any_other_reading_of_a_heading(read, make_bridge):
    sensors = [{"name": name, "x": x} for name, x in (("F1", 4), ("01", 8), ("date", 8))]
    found = read("mode,date,01,F1\n1,3,2,1\n", bridge=make_bridge(sensors=sensors))
    assert_array_equal(found.shapes[0, 0], [1, 2, 3])


def test_the_wide_layout(read):
    found = read("measurement;f2_hz;f1 (Hz);Temp (°F)\na;17,5;4,4;50\nb;;4,3;\nc;;;41\n")
    assert_array_equal(found.frequencies, [[4.4, 17.5], [4.3, np.nan]])
    assert_allclose(found.temperatures, [10, np.nan])
    assert np.isnan(found.shapes).all()
    assert "row 4" in found.rejected["c"]


@pytest.mark.parametrize(
    "written",
    [
        "2025-05-21T14:30:00",
        "2025-05-21 16:30:00+02:00",
        "2025-05-21 14:30 UTC",
        "2025/5/21 14:30",
        "21.05.2025 14:30",
        "21/05/25 14:30:00",
        "5/21/2025 2:30 PM",
        "21-May-2025 14:30:00",
        '"Wed, May 21, 2025 14:30"',
        "45798.604166667",
        "1747837800",
        "202505211430",
        "20250521T143000Z",
        "2025-05-21 16:30 UTC+2",
        "2025年5月21日 14:30",
    ],
)
def test_timestamps(read, written):
    found = read(f"timestamp,f1_hz\n{written},4.4\n")
    assert found.timestamps[0] == np.datetime64("2025-05-21T14:30:00")


def test_date_and_time_columns_are_joined_and_label_the_rows(read):
    found = read("date,time,mode,f\n2025-05-21,09:00,1,4.4\n2025-05-21,10:00,1,4.5\n")
    assert found.labels == ("2025-05-21 09:00", "2025-05-21 10:00")
    assert found.timestamps[1] == np.datetime64("2025-05-21T10:00")


def test_the_order_of_day_and_month_is_never_guessed(read, refusal):
    content = "timestamp,f1_hz\n01/02/2025,4.4\n"
    assert "column A (timestamp): '01/02/2025'" in refusal(content)
    assert "--date-order" in refusal(content)
    assert read(content, date_order="mdy").timestamps[0] == np.datetime64("2025-01-02")
    assert read(content + "13/02/2025,4.4\n").timestamps[0] == np.datetime64("2025-02-01")
    assert "not a date" in read(content + "13/02/2025,4.4\nsoon,4.4\n").rejected["soon"]


def test_a_damaged_file_is_read_or_refused_but_never_crashes(read):
    rng = random.Random(0)
    pieces = [*',;\t\n"#.-+eij()[]= ', "", "nan", "1e400", "٣", "²", "mode", "9" * 30, "\r", "x="]
    dated = each_line(lambda c: [*c, "timestamp" if c[1] == "mode" else "21/05/2025 9:30"])
    outcomes = set()
    for _ in range(400):
        characters = list(rng.choice([dated, EUROPEAN]))
        for _ in range(rng.randint(1, 4)):
            characters[rng.randrange(len(characters))] = rng.choice(pieces)
        try:
            found = read("".join(characters))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert not np.isinf(found.shapes).any()
            assert not (found.frequencies <= 0).any()
    assert outcomes == {"read", "refused"}


def test_the_z24_year(measured_data, make_bridge):
    path = measured_data / "z24" / "frequencies.csv"
    found = read_measurements(path, make_bridge(sensors=[], modes=4))
    expected = np.loadtxt(path, delimiter=",", skiprows=1)
    assert_array_equal(found.frequencies, expected[:, 1:5])
    assert_array_equal(found.temperatures, expected[:, 5])


@pytest.mark.slow
def test_reading_a_csv_imports_no_other_formats_library(reference):
    script = (
        "import sys, copula_vae as cv\n"
        "cv.read_measurements(sys.argv[1], cv.Bridge.from_file(sys.argv[2]))\n"
        "print(*{'scipy', 'openpyxl', 'pyuff', 'h5py', 'obspy'} & set(sys.modules))"
    )
    files = [reference / "two_span_modes.csv", reference / "two_span.yaml"]
    assert subprocess.check_output([sys.executable, "-c", script, *files]).strip() == b""


def test_a_row_counter_does_not_split_a_measurement(read):
    found = read("id,mode,frequency_hz\n1,1,4.4\n2,2,17.6\n")
    assert_array_equal(found.frequencies, [[4.4, 17.6]])
