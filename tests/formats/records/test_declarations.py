"""What a file declares and cannot be honoured, its runs, and its clock's jumps."""

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest

from copula_vae.formats.records import delimited
from copula_vae.formats.records.read import open_records
from copula_vae.formats.records.source import BadRecord, RecordOptions

SENSORS = ("x=3", "x=7.5", "x=11")
START = np.datetime64("2025-05-31T14:00:00")


@pytest.fixture
def tdms(samples, tmp_path):
    def write(groups=("Deck",), **last):
        with nptdms.TdmsWriter(tmp_path / "r.tdms") as writer:
            for hours, group in enumerate(groups):
                start = START + np.timedelta64(hours, "h")
                stated = {"wf_increment": 0.005, "wf_start_time": start, "unit_string": "g"}
                own = zip(SENSORS, samples.T.copy(), (stated, stated, stated | last), strict=True)
                writer.write_segment([nptdms.ChannelObject(group, *each) for each in own])
        return tmp_path / "r.tdms"

    return write


@pytest.mark.parametrize(
    ("stated", "fault"),
    [
        ({"NI_Scale[0]_Scale_Type": "MapRanges"}, "scale that cannot be applied (MapRanges)"),
        ({"unit_string": "mm/s"}, "measures velocity"),
        ({"unit_string": "kN"}, "measures force"),
        ({"unit_string": "V"}, "cannot be converted"),
        ({"wf_increment": 0.02}, "more slowly"),
        ({"wf_start_offset": 60.0}, "covers only 0%"),
        ({"direction": "+Y"}, "direction Y"),
    ],
)
def test_what_cannot_be_honoured_is_a_named_gap(stated, fault, tdms, read, samples):
    record, values = read(tdms(**stated))
    assert record.channels == SENSORS[:2]
    assert fault in record.left_out["x=11"]
    assert values == pytest.approx(samples[:, :2])


def test_groups_that_repeat_the_channels_are_runs(tdms, samples, bridge, tmp_path):
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file.attrs.update(fs=200, channels=SENSORS)
        for group, hour, rows in (("am", 14, samples), ("pm", 15, samples[:200])):
            file[f"{group}/acc"] = rows
            file[group].attrs["start_time"] = f"2025-05-31T{hour}:00:00Z"
    for path in (tdms(["am", "pm"]), tmp_path / "r.h5"):
        with open_records(path, bridge, RecordOptions()) as records:
            assert [(r.run, r.channels) for r in records] == [("am", SENSORS), ("pm", SENSORS)]
            assert records[1].start == START + np.timedelta64(1, "h")


def test_a_file_cut_short_gives_the_shared_samples(tdms, read, samples):
    path = tdms()
    path.write_bytes(path.read_bytes()[: -8 * 100])
    record, values = read(path)
    assert "cut short" in record.notes[0]
    assert values == pytest.approx(samples[:300])


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 0, 1, 2]])
@pytest.mark.parametrize("gravity", [0, 9.81])
def test_a_magnitude_is_left_out(gravity, order, samples, read):
    axes = samples - 9.81 + [0, 0, gravity]
    columns = pd.DataFrame(np.c_[axes, np.linalg.norm(axes, axis=1)], columns=list("xyzw"))
    columns = columns.iloc[:, order].assign(u=axes[::-1, 0], v=axes[::-1, 1])
    record, _ = read(columns.round(3), bridge=None, rate=200)
    assert record.channels == tuple("xyzuv")


@pytest.mark.parametrize("with_times", [True, False])
def test_labviews_segments_are_joined_and_a_long_pause_starts_a_run(with_times, samples, tmp_path):
    lines = ["LabVIEW Measurement\t", "Decimal_Separator\t.", "***End_of_Header***"]
    for clock, rows in zip(
        ("00:00", "00:00.5", "00:02", "30:00"), np.split(samples, 4), strict=True
    ):
        lines += ["", "Channels\t3", "Date" + "\t2025/05/31" * 3, "Time" + f"\t14:{clock}" * 3]
        lines += ["Delta_X" + "\t0.005" * 3, "***End_of_Header***"]
        lines += ["\t".join(["X_Value", *SENSORS, "Comment"])]
        for i, row in enumerate(rows):
            cells = [f"{i / 200:.6f}" * with_times, *map(str, row), *['a 2" bolt'] * (i == 5)]
            lines.append("\t".join(cells))
    (tmp_path / "r.lvm").write_text("\r\n".join(lines).replace(".", ","), newline="")
    with open_records(tmp_path / "r.lvm", None, RecordOptions()) as (first, second):
        values = np.concatenate(list(first.pieces()))
        expected = np.vstack([samples[:200], np.full((200, 3), np.nan), samples[200:300]])
        assert values == pytest.approx(expected, nan_ok=True)
        assert (first.start, second.start) == (START, START + np.timedelta64(30, "m"))


@pytest.mark.parametrize(
    ("heading", "times", "cause"),
    [
        ("micros", (2**32 - 10**6 + 5000 * np.arange(400)) % 2**32, "wraps"),
        ("t_ms", (2**16 - 750 + 5 * np.arange(400)) % 2**16, "wraps"),
        ("time", 86_399 + np.arange(400) / 200 - 86_400 * (np.arange(400) >= 200), "new day"),
        ("time", START + np.timedelta64(5, "ms") * np.r_[:100, -719_900:-719_600], "time ends"),
        ("time", START + np.timedelta64(5, "ms") * np.r_[:100, 720_100:720_400], "time begins"),
    ],
)
def test_a_clock_that_jumps_is_read_on(heading, times, cause, samples, read, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE", 150)
    pd.DataFrame(samples, pd.Index(times, name=heading), SENSORS).to_csv(tmp_path / "r.csv")
    record, values = read(tmp_path / "r.csv")
    assert values == pytest.approx(samples)
    assert record.rate == pytest.approx(200, rel=1e-5)
    assert cause in record.notes[0]


def test_a_rate_among_other_settings_and_an_arrays_index(samples, read, tmp_path):
    header = "Settings: range = 2 g, sample_rate = 0.2 kHz, filter = 50 Hz\nA(1),A(2),A(3),Comment"
    np.savetxt(tmp_path / "r.csv", samples, delimiter=",", header=header)
    record, _ = read(tmp_path / "r.csv", bridge=None)
    assert (record.rate, record.channels) == (200, ("A(1)", "A(2)", "A(3)"))


def test_a_format_that_is_not_read_is_named(read, tmp_path):
    (tmp_path / "r.at2").write_text("PEER NGA STRONG MOTION DATABASE RECORD\n" + "1 2 3\n" * 50)
    with pytest.raises(BadRecord, match="strong-motion"):
        read(tmp_path / "r.at2", rate=100)


def test_previews_in_tdms_are_no_runs(tdms, samples, read):
    path = tdms()
    with nptdms.TdmsWriter(path, "a") as writer:
        few = [nptdms.ChannelObject("Preview", name, np.arange(8.0)) for name in SENSORS]
        writer.write_segment([nptdms.GroupObject("Preview", {"DecimationLevel": 1}), *few])
    assert read(path)[1] == pytest.approx(samples)


def test_the_rate_given_overrules_labviews_rounded_step(samples, read, tmp_path):
    lines = ["LabVIEW Measurement\t", "***End_of_Header***", "Channels\t3"]
    lines += ["Delta_X" + "\t0.000488" * 3, "***End_of_Header***", "\t".join(["X_Value", *SENSORS])]
    lines += ["\t".join(["", *map(str, row)]) for row in samples]
    (tmp_path / "r.lvm").write_text("\n".join(lines))
    assert read(tmp_path / "r.lvm", rate=2048)[0].rate == pytest.approx(2048)
    assert "--rate" in read(tmp_path / "r.lvm")[0].notes[0]
