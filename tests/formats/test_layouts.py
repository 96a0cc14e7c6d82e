"""Tables beyond the documented one: what is read, and what is refused rather than dropped."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from copula_vae import InputError, read_measurements

FREQUENCIES = [4.412, 17.55]
SHAPES = [[0.556, 1, 0.71], [0.92, 0.01, -1]]
SENSORS = "x=4.5,A2,x=18"
FIRST, SECOND = "0.556,1,0.71", "0.92,0.01,-1"
CLEAN = f"mode,f,{SENSORS}\n1,4.412,{FIRST}\n2,17.55,{SECOND}\n"
SHAPES_ALONE = f"mode,{SENSORS}\n1,{FIRST}\n2,{SECOND}\n"
BY_SENSOR = "4.5,0.556,0.92\n12,1,0.01\n18,0.71,-1\n"


def beside(heading, first, second, table=CLEAN):
    lines = zip(table.splitlines(), (heading, first, second), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in lines)


WHOLE = {
    "positions as headings": CLEAN.replace(SENSORS, "4.5,12,18 m"),
    "words before sensors": CLEAN.replace(SENSORS, "phi x=4.5,Sensor A2,Shape at x=18"),
    "a period under no known word": beside("Süre", 1 / 4.412, 1 / 17.55, SHAPES_ALONE),
    "ω² as such": beside("ω²", 768.4766, 12159.452, SHAPES_ALONE),
    "a rounded period beside": beside("T (s)", 0.23, 0.06),
    "the model's frequencies beside": beside("FE model (Hz)", 4.5, 18),
    "a sampling rate beside": beside("fs (Hz)", 100, 100),
    "numbers in titles": "Spans,21,25\nFrequency range,0,50\nFrequency,100\n\n" + CLEAN,
    "two rows of headings": (
        f"Mode,Frequency,,{SENSORS}\n,Model,Measured,,,\n1,4.5,4.412,{FIRST}\n2,18,17.55,{SECOND}\n"
    ),
    "Re and Im under merged cells": (
        "mode,f,x=4.5,,A2,,x=18,\n,Hz,Re,Im,Re,Im,Re,Im\n"
        "1,4.412,0.556,0,1,0,0.71,0\n2,17.55,0.92,0,0.01,0,-1,0\n"
    ),
    "all magnitudes, then all phases": (
        "mode,f,x=4.5 mag,A2_mag,abs(x=18),x=4.5 phase (rad),A2_phase,arg(x=18)\n"
        "1,4.412,0.556,1,0.71,0,0,0\n2,17.55,0.92,0.01,1,0,0,3.14159265\n"
    ),
    "a mode a column": "x,1,2\nf (Hz),4.412,17.55\nDamping (%),1.2,0.9\n" + BY_SENSOR,
    "frequencies as headings": "x (m),4.412 Hz,17.55 Hz\n" + BY_SENSOR,
    "frequencies in headings": "x,Mode 1 (4.412 Hz),Mode 2 (17.55 Hz)\n" + BY_SENSOR,
    "supports at rest": f"x,phi1,phi2\nf,4.412,17.55\n0,0,0\n{BY_SENSOR}24,0,0\n",
    "names and positions": (
        "Sensor,x (mm),Mode 1,Mode 2\nFrequency,,4.412,17.55\n"
        "S1,4500,0.556,0.92\nA2,12000,1,0.01\nS3,18000,0.71,-1\n"
    ),
    "the documented table, transposed": "".join(
        ",".join(cells) + "\n"
        for cells in zip(*(line.split(",") for line in CLEAN.splitlines()), strict=True)
    ),
    "frequencies above shapes by column": "mode,f\n1,4.412\n2,17.55\n\nx,Mode 1,Mode 2\n"
    + BY_SENSOR,
    "captions": "Frequencies\n4.412\n17.55\n\nMode shapes\n0.556 0.92\n1 0.01\n0.71 -1\n",
    "melted": "mode,variable,value\n"
    + "".join(
        f"{m + 1},{name},{value}\n"
        for name, values in zip(
            ["f", *SENSORS.split(",")], [FREQUENCIES, *np.transpose(SHAPES)], strict=True
        )
        for m, value in enumerate(values)
    ),
    "a value a row, with merged cells and no mode": (
        "f,sensor,amplitude,phase\n4.412,x=4.5,0.556,0\n,A2,1,0\n,x=18,0.71,0\n"
        "17.55,x=4.5,0.92,0\n,A2,0.01,0\n,x=18,1,180\n"
    ),
    "pandas' printout": (
        "   mode  Natural frequency  x=4.5    A2  x=18\n"
        "0     1              4.412  0.556  1.00  0.71\n"
        "1     2             17.550  0.920  0.01 -1.00\n"
    ),
    "Markdown": "| "
    + CLEAN.replace(",", " | ")
    .replace("\n", " |\n|---|---|---|---|---|\n| ", 1)
    .replace("1\n", "1 |\n| ")[:-2],
    "plus or minus, between spaces": CLEAN.replace(",", " ").replace("4.412", "4.412 ± 0.02"),
}


@pytest.mark.parametrize("content", WHOLE.values(), ids=WHOLE)
def test_a_layout_gives_the_survey(read, content):
    found = read(content)
    assert (found.labels, found.rejected) == (("modes",), {})
    assert_allclose(found.frequencies, [FREQUENCIES], rtol=1e-5)
    assert_allclose(found.shapes, [SHAPES], atol=1e-7)


@pytest.mark.parametrize(
    "content",
    [
        "Tarih;Kip 1;Kip 2\n21.05.2025;4,412;17,55\n",
        "f1_hz,omega2,xi1,xi2\n4.412,110.27,0.01,0.02\n",
        "T1 (s),T2 (s)\n0.226655,0.05698\n",
        "Mode 1\t4.412 Hz\nMode 2\t17.55 Hz\n".join(["Mode\tResult\n", ""]),
        "4.412\n17.55\n",
        "mode,f,Poles,Δ,CI low\n1,4.412,5,-0.3,4.4\n2,17.55,19,0.2,17.5\n",
        "f1,f2,T1,T2,Sensor\n4.412,17.55,4.5,16.5,A\n",
        "4.412 17.55\n",
        "Mode  Period  Frequency\n1  0.227  4.412\n2  0.057  17.55\n\nMode  Period  UX  UZ\n"
        "1  0.227  0.0  0.81\n2  0.057  -0.1  0.0\n",
    ],
)
def test_frequencies_alone(read, content):
    assert_allclose(read(content).frequencies, [FREQUENCIES], rtol=1e-5)


@pytest.mark.parametrize("error", [0.6, 0.8, 1.2])
def test_a_bridge_far_from_its_model_is_read_by_its_values(read, error):
    frequencies = error * np.array([4.4, 17.7]) * [1, 1.1]
    assert_allclose(read(beside("Sıklık", *frequencies, SHAPES_ALONE)).frequencies, [frequencies])


@pytest.mark.parametrize(
    ("content", "words", "columns"),
    [
        (beside("June", 4.3, 17.2), "could both be the frequencies", {"June": "ignore"}),
        (beside("Model (Hz)", *FREQUENCIES, SHAPES_ALONE), "may hold frequencies", {"E": "f"}),
        (CLEAN.replace("x=18", "Right"), "names no sensor", ["right=x=18"]),
        (CLEAN.replace("x=4.5", "ch1"), "unknown sensor", "ch1=x=4.5"),
        (beside("f", 1 / 4.412, 1 / 17.55, SHAPES_ALONE), "look like periods", {"f": "period"}),
        (beside("omega", *FREQUENCIES, SHAPES_ALONE), "may hold frequencies", {"omega": "f"}),
    ],
)
def test_what_is_in_doubt_is_refused_until_the_user_says(read, refusal, content, words, columns):
    assert words in refusal(content)
    found = read(content, columns=columns)
    assert_allclose(found.frequencies, [FREQUENCIES])
    assert_allclose(found.shapes, [SHAPES])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("f\n4.412\n17.55\n4.39\n17.5\n", "the modes start again"),
        ("Mode Eigen frequenz Damping\n1 4.412 1.2\n2 17.55 0.9\n", "header has 4"),
        (CLEAN.replace("0.01,-1", "0.01,1"), "look like magnitudes"),
        (beside("phase", 0, 180), "which readings this phase"),
        ("# frequencies: 4.412 17.55\n" + SHAPES_ALONE, "a frequency stands in a title"),
        ("mode,f\n1,4.412\n2,17.55\n\nMode shapes\n1,-1\n-1,0.2\n1,1\n", "may be shapes"),
        ("Mode 1 (Hz),Mode 2 (Hz)\nabout 4,17.55\n", "not a finite number"),
        (beside("Frequency (Hz) 95%", *FREQUENCIES, SHAPES_ALONE), "may hold frequencies"),
        ("First bending (Hz),Second bending (Hz)\n4.412,17.55\n", "--columns NAME=f1"),
        ("f1,f2,mode 1 at A2\n4.412,17.55,1\n", "names no sensor"),
    ],
)
def test_data_are_never_dropped_with_a_note(refusal, content, words):
    assert words in refusal(content)


def test_shapes_that_start_again_are_a_second_survey(refusal, two_span, today):
    _, shapes, x = today
    rows = [[f"x={at}" for at in x], *shapes, *shapes]
    content = "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert "row 6: the modes start again" in refusal(content, bridge=two_span)


@pytest.mark.parametrize("entry", ["f", "=f", "f=nonsense", "f=x=99"])
def test_a_meaning_that_is_not_known(read, entry):
    with pytest.raises(InputError, match="NAME=MEANING"):
        read(CLEAN, columns=[entry])


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("Test,mode,f\n1,1,4.4\n1,2,17.6\n2,1,4.3\n2,2,17.5\n", ("1", "2")),
        ("Survey  f\nMay 1   4.4\nMay 1   17.6\nJune 1  4.3\nJune 1  17.5\n", ("May 1", "June 1")),
        ("Test,mode,f\na,1,4.4\na,2,17.6\nb,1,4.3\nb,2,17.5\nTotal,6,43.8\n", ("a", "b")),
        ("id,Versuch,f\n1,a,4.4\n2,a,17.6\n3,b,4.3\n4,b,17.5\n", ("a", "b")),
        ("mode,Ad,f\n1,a,4.4\n1,b,4.3\n2,a,17.6\n2,b,17.5\n", ("a", "b")),
        ("May\nmode,f\n1,4.4\n2,17.6\n\nJune\nmode,f\n1,4.3\n2,17.5\n", ("table 1", "table 2")),
    ],
)
def test_a_second_survey_is_told_apart(read, content, labels):
    found = read(content)
    assert found.labels == labels
    assert_array_equal(found.frequencies, [[4.4, 17.6], [4.3, 17.5]])


@pytest.mark.parametrize("merged", [False, True])
def test_a_gap_in_a_table_with_a_value_a_row_is_not_filled_from_above(read, merged):
    keys = ["may,12,1,4.412,0.01", "may,12,2,,", "june,,1,4.3,", "june,,2,17.2,0.02"]
    content = "measurement,temperature_c,mode,f,damping,x,phi\n"
    for key, shape in zip(keys, SHAPES * 2, strict=True):
        for x, value in zip((4.5, 12, 18), shape, strict=True):
            content += f"{',,,,' if merged and x > 4.5 else key},{x},{value}\n"
    found = read(content)
    assert_array_equal(found.frequencies, [[4.412, np.nan], [4.3, 17.2]])
    assert_array_equal(found.temperatures, [12, np.nan])
    assert_array_equal(found.damping, [[0.01, np.nan], [np.nan, 0.02]])
    assert_array_equal(found.shapes, [SHAPES] * 2)


@pytest.mark.parametrize("sentinel", ["-999", "-9999", "-999.9", "9999", "9.9e37"])
def test_sentinels_are_gaps(read, sentinel):
    content = CLEAN.replace("17.55", sentinel).replace("0.71", sentinel)
    found = read(beside("temp (°F)", sentinel, sentinel, content))
    assert_array_equal(found.frequencies, [[4.412, np.nan]])
    assert_array_equal(found.shapes[0, 0], [0.556, 1, np.nan])
    assert np.isnan(found.temperatures).all()
    assert "-999" in " ".join(found.notes)


def test_minus_999_is_a_reading_among_others_like_it(read):
    assert read(CLEAN.replace(SECOND, "920,10,-999")).shapes[0, 1, 2] == -999


@pytest.mark.parametrize(
    "content",
    [
        "f,frequency_sd_hz\n4,0.02\n16,\n",
        "f\n4 ± 0.02\n16\n",
        "f\n4+/-0.5%\n16\n",
        "f,Std,Damping,Std\n4,0.02,1,0.3\n16,,1,0.3\n",
        "f,CoV f (%)\n4,0.5\n16,\n",
        "period,std period\n0.25,0.00125\n0.0625,\n",
        "f1,f1_sd,f2\n4,0.02,16\n",
    ],
)
def test_the_uncertainty_of_a_frequency(read, content):
    found = read(content)
    assert_allclose(found.frequencies, [[4, 16]])
    assert_allclose(found.frequency_sd, [[0.02, np.nan]])
    assert found.shape_sd is None


def test_the_uncertainty_of_a_shape(read, refusal):
    assert_allclose(read(beside("shape_sd", 0.03, "")).shape_sd, [[0.03, np.nan]])
    inline = CLEAN.replace(FIRST, "1±0.06,2±0.06,1.4±0.06")
    assert_allclose(read(inline).shape_sd, [[0.03, np.nan]])
    assert read(CLEAN).frequency_sd is None
    assert "negative" in refusal(beside("shape_sd", -0.03, ""))


def test_files_of_frequencies_and_of_shapes_are_joined_by_their_names(tmp_path, bridge):
    files = {
        "may_frequencies.csv": "f\n4.412\n17.55\n",
        "june_freq.csv": "f\n4.3\n17.2\n",
        "june_shapes.csv": SHAPES_ALONE.replace("0.556", "0.5"),
        "may_shapes.csv": SHAPES_ALONE,
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    found = read_measurements([tmp_path / name for name in files], bridge)
    assert_array_equal(found.frequencies[:, 0], [4.3, 4.412])
    assert_array_equal(found.shapes[:, 0, 0], [0.5, 0.556])
    assert len(found.sources) == 4


def test_shapes_that_two_lists_of_frequencies_claim_get_neither(read):
    found = read(f"mode,f\n1,4.412\n2,17.55\n\nNo,f\n1,4.5\n2,18\n\n{SHAPES_ALONE}")
    assert len(found) == 3
    assert "apart from the frequencies" in " ".join(found.notes)


SAMPLES = "".join(f"{n / 100},{np.sin(n):.3f},{np.cos(n):.3f},9.81\n" for n in range(300))


@pytest.mark.parametrize(
    "content",
    [
        f"time_s,{SENSORS}\n{SAMPLES[:90].rpartition(chr(10))[0]}\n",
        f"t,ch1,ch2,ch3\n{SAMPLES}",
        f"Zeit,Links,Mitte,Rechts\n{SAMPLES}",
        SAMPLES,
        '"TOA5","Bridge","CR6","1","OS","CPU:a.CR6","1","Fast"\n"TIMESTAMP","RECORD","A2"\n'
        '"TS","RN","g"\n"","","Smp"\n'
        '"2025-05-21 09:00:00",0,0.01\n"2025-05-21 09:00:00.01",1,0.02\n',
        b"TDSm" + bytes(40),
    ],
    ids=range(6),
)
def test_a_record_is_sent_to_identify(refusal, content):
    assert "copula-vae identify" in refusal(content)


DEFLECTIONS = "1,-4.1,-5.0,-2.9\n2,-4.2,-8.1,-5.5\n3,-2.2,-5.1,-4.9\n"


@pytest.mark.parametrize(
    "content",
    [
        f"Load case,{SENSORS}\n{DEFLECTIONS}",
        f"No.,x=4.5 (mm),A2 (mm),x=18 (mm)\n{DEFLECTIONS}",
        f"Stellung,{SENSORS}\n{DEFLECTIONS}",
        "sensor,LC1,LC2\nx=4.5,-4.1,-4.2\nA2,-5,-8.1\nx=18,-2.9,-5.5\n",
        CLEAN.replace(SENSORS, "x=4.5 (µε),A2 (µε),x=18 (µε)"),
    ],
    ids=range(5),
)
def test_a_load_test_is_refused_for_what_it_is(refusal, content):
    assert "load test" in refusal(content)


def test_degrees_that_no_bridge_has_need_their_unit(read, refusal):
    content = beside("temperature", 66, 66)
    assert "°F" in refusal(content)
    assert read(content, columns="temperature=temperature_f").temperatures == pytest.approx(170 / 9)


@pytest.mark.parametrize("name", ["modes.parquet", "modes.h5"])
def test_a_stored_data_frame(name, tmp_path, bridge):
    frame = pd.read_csv(io.StringIO(CLEAN)).assign(timestamp=pd.Timestamp("2025-05-21 09:30"))
    path = tmp_path / name
    frame.to_parquet(path) if name.endswith("parquet") else frame.to_hdf(path, key="modes")
    found = read_measurements(path, bridge)
    assert_array_equal(found.shapes, [SHAPES])
    assert_array_equal(found.frequencies, [FREQUENCIES])
    assert found.timestamps[0] == np.datetime64("2025-05-21T09:30")
