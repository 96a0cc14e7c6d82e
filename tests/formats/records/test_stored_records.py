"""Records as databases, data frames and seismometers store them."""

import pickle
import sys

import numpy as np
import obspy
import pandas as pd
import pytest
from scipy.signal import lfilter

from copula_vae.formats.records import delimited
from copula_vae.formats.records.source import BadRecord

SENSORS = ("x=3", "x=7.5", "x=11")
START = np.datetime64("2025-05-31T14:00:00")


@pytest.fixture
def wide(samples):
    return pd.DataFrame(samples, pd.date_range(START, periods=400, freq="5ms"), SENSORS)


@pytest.fixture
def long(wide):
    return wide.reset_index(names="time").melt("time", var_name="sensor")


@pytest.fixture
def check(read, samples):
    def check_record(path):
        record, values = read(path)
        assert (record.start, record.rate) == (START, pytest.approx(200, rel=1e-4))
        in_order = [record.channels.index(name) for name in SENSORS]
        assert values[:, in_order] == pytest.approx(samples)

    return check_record


LONG = {
    "sensor by sensor": lambda t: t,
    "instant by instant": lambda t: t.sort_values("time"),
    "newest first": lambda t: t.sort_values("time", ascending=False),
    "in no order": lambda t: t.sample(frac=1, random_state=0),
    "other words": lambda t: t.sort_values("time").set_axis(["Zeit", "Stelle", "Wert"], axis=1),
    "other columns": lambda t: t.assign(site="A", id=range(len(t)), _start=t.time[0], unit="g"),
    "positions": lambda t: t.sort_values("time").assign(sensor=t.sensor.str[2:]),
}


@pytest.mark.parametrize("form", LONG)
def test_a_row_for_each_sensor(form, long, check, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE", 500)
    LONG[form](long).to_csv(tmp_path / "r.csv", index=False)
    check(tmp_path / "r.csv")


@pytest.mark.filterwarnings("ignore:serializing objects")
@pytest.mark.parametrize("form", ["parquet", "fixed", "table", "long parquet", "long table"])
def test_stored_frames(form, wide, long, check, tmp_path):
    frame, path = long if "long" in form else wide, tmp_path / "record"
    if "parquet" in form:
        frame.to_parquet(path)
    else:
        frame.to_hdf(path, key="deck", format=form.split()[-1])
    check(path)


def test_pickled_text_in_hdf5_is_never_opened(long, read, tmp_path):
    long.astype({"sensor": object}).to_hdf(tmp_path / "r.h5", key="deck")
    with pytest.raises(BadRecord, match="pickled"):
        read(tmp_path / "r.h5")


@pytest.fixture
def stream(samples):
    """Three stations with three directions each, of which the vertical has the samples."""
    stated = {"sampling_rate": 200, "starttime": obspy.UTCDateTime(str(START))}
    return obspy.Stream(
        obspy.Trace(
            np.round(1e4 * column[:: 1 if axis == "Z" else -1]).astype(np.int32),
            stated | {"network": "XX", "station": f"S{number}", "channel": f"HN{axis}"},
        )
        for number, column in enumerate(samples.T, 1)
        for axis in "ENZ"
    )


@pytest.mark.parametrize("form", ["MSEED", "SLIST", "TSPAIR", "GSE2", "SH_ASC", "SAC", "SACXY"])
def test_seismometers_formats(form, stream, samples, girder, read, tmp_path):
    count = 1 if "SAC" in form else 3
    (stream[2:3] if count == 1 else stream).write(str(tmp_path / "day.151"), form)
    bridge = girder(sensors=[{"name": f"S{i}", "x": 3 * i} for i in (1, 2, 3)])
    record, values = read(tmp_path / "day.151", bridge)
    assert record.channels == ("S1", "S2", "S3")[:count]
    assert (record.start, record.rate) == (START, pytest.approx(200))
    assert values == pytest.approx(1e4 * samples[:, :count])


def test_a_gap_in_a_trace_stays_a_gap(stream, samples, read, tmp_path):
    start = stream[2].stats.starttime
    stream[2:3].cutout(start + 0.5, start + 1).write(str(tmp_path / "r.mseed"), "MSEED")
    expected = 1e4 * samples[:, :1]
    expected[101:200] = np.nan
    assert read(tmp_path / "r.mseed", None)[1] == pytest.approx(expected, nan_ok=True)


def test_without_obspy_the_extra_is_named(stream, read, tmp_path, monkeypatch):
    stream.write(str(tmp_path / "day.151"), "MSEED")
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(BadRecord, match=r"miniSEED.*copula-vae\[seismic\]"):
        read(tmp_path / "day.151")


@pytest.mark.parametrize("protocol", [2, 4])
def test_a_pickled_stream_is_never_opened(protocol, stream, read, tmp_path):
    (tmp_path / "r.mseed").write_bytes(pickle.dumps(stream, protocol))
    with pytest.raises(BadRecord):
        read(tmp_path / "r.mseed", None)


@pytest.mark.parametrize("seed", range(6))
def test_samples_that_run_along_the_lines_are_not_channels(seed, read, tmp_path):
    random, path = np.random.default_rng(seed), tmp_path / "r.txt"
    poles = np.exp(2 * np.pi * np.array([0.031, 0.124]) * (-0.02 + 1j))
    modes = [lfilter([1], np.poly([p, p.conj()]).real, random.normal(size=6000)) for p in poles]
    channels = np.transpose(modes) @ random.normal(size=(2, 3 + seed))
    np.savetxt(path, channels)
    assert len(read(path, None, rate=100)[0].channels) == 3 + seed
    np.savetxt(path, channels[:, 0].reshape(-1, (5, 6, 8)[seed % 3]))
    with pytest.raises(BadRecord, match="samples of one channel"):
        read(path, None, rate=100)


def test_a_long_table_with_no_values_is_refused_for_that(long, read):
    with pytest.raises(BadRecord, match="no column of values"):
        read(long.drop(columns="value"))
    with pytest.raises(BadRecord, match="no samples"):
        read(long.assign(value=np.nan))
