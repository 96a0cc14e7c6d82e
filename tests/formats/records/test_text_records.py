import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from copula_vae.formats.records import delimited
from copula_vae.formats.records.source import BadRecord

START = datetime(2025, 5, 31, 23, 59, 59)
SENSORS = ("x=3", "x=7.5", "x=11")
HEADER = "time_s,x=3,x=7.5,x=11"


def seconds(i):
    return f"{i / 200:.3f}"


def stamp(form):
    return lambda i: (START + timedelta(seconds=i / 200)).strftime(form)


def toa5_stamp(i):
    """Campbell's loggers drop trailing zeros."""
    return '"' + stamp("%Y-%m-%d %H:%M:%S.%f")(i).rstrip("0").rstrip(".") + f'",{i}'


def text(samples, header=HEADER, time=seconds, delimiter=",", after=""):
    rows = ([time(i)] * bool(time(i)) + [f"{v:.4f}" for v in row] for i, row in enumerate(samples))
    return "\n".join([header, *(delimiter.join(row) + after for row in rows), ""]).lstrip("\n")


@pytest.fixture
def file(tmp_path):
    def write(content, name="record.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return tmp_path / name

    return write


FORMS = {
    "plain": {},
    "tabs": {"header": "Time (s)\tx=3 (g)\tx=7.5 (g)\tx=11 (g)", "delimiter": "\t"},
    "savetxt": {"header": "# time_s x=3 x=7.5 x=11", "delimiter": "  "},
    "title and units": {"header": "Deck test, day 2\n\nt,x=3,x=7.5,x=11\ns,m/s²,m/s²,m/s²"},
    "trailing delimiter": {"header": HEADER + ",", "after": ","},
    "milliseconds": {"header": "time_ms,x=3,x=7.5,x=11", "time": lambda i: str(5 * i)},
    "data frame": {"header": "," + HEADER, "time": lambda i: f"{i},{seconds(i)}"},
    "other language": {"header": "Czas,x=3,x=7.5,x=11"},
    "no header": {"header": ""},
    "stated rate": {"header": "Sample rate: 200 Hz\nx=3,x=7.5,x=11", "time": lambda i: ""},
    "stated step": {"header": "# dt = 0.005\nx=3,x=7.5,x=11", "time": lambda i: ""},
    "time of day": {"header": "time,x=3,x=7.5,x=11", "time": stamp("%H:%M:%S.%f")},
    "status column": {"header": HEADER + ",status", "after": ",OK"},
}
DATED = {
    "iso": {"time": stamp("%Y-%m-%dT%H:%M:%S.%fZ")},
    "day first": {"time": stamp("%d/%m/%Y %H:%M:%S.%f")},
    "month first": {"time": stamp("%m/%d/%Y %I:%M:%S.%f %p")},
    "month's name": {"time": stamp("%d %b %Y %H:%M:%S.%f")},
    "date and time above": {"header": f"Date\t2025/05/31\nTime\t23:59:59\n{HEADER}"},
    "unix": {"time": lambda i: f"{1748735999 + i / 200:.3f}"},
    "spreadsheet": {"time": lambda i: f"{45808 + (86399 + i / 200) / 86400:.11f}"},
    "two columns": {"header": "Date,Time,x=3,x=7.5,x=11", "time": stamp("%d.%m.%Y,%H:%M:%S.%f")},
    "spaces": {
        "header": "timestamp x=3 x=7.5 x=11",
        "time": stamp("%Y-%m-%d %H:%M:%S.%f"),
        "delimiter": " ",
    },
    "preamble": {"header": f"Start time,2025-05-31 23:59:59\n{HEADER}"},
}


@pytest.mark.parametrize("form", [*FORMS, *DATED])
def test_loggers_forms_read_alike(form, samples, file, read):
    keys = FORMS[form] if form in FORMS else {"header": "timestamp,x=3,x=7.5,x=11"} | DATED[form]
    record, values = read(file(text(samples, **keys)))
    assert record.channels == SENSORS
    assert record.rate == pytest.approx(200, rel=1e-5)
    assert values == pytest.approx(samples)
    assert record.start == np.datetime64(START) if form in DATED else np.isnat(record.start)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_european_spreadsheet(encoding, samples, file, read):
    content = text(samples, "Brücke\nZeit [s];x=3;x=7.5;x=11", delimiter=";").replace(".", ",")
    record, values = read(file(content.replace("\n", "\r\n"), encoding=encoding))
    assert record.channels == SENSORS
    assert values == pytest.approx(samples)


def test_toa5_with_temperatures_a_gap_and_mixed_units(samples, file, read):
    header = (
        '"TOA5","Site","CR6","1234","CR6.Std.10","CPU:deck.CR6","5678","Fast"\n'
        '"TIMESTAMP","RECORD","x=3","x=7.5","x=11","PTemp_C","AirTC","BattV"\n'
        '"TS","RN","g","m/s^2","mg","Deg C","Deg C","Volts"\n'
        '"","","Smp","Smp","Smp","Smp","Smp","Smp"'
    )
    content = text(samples, header, toa5_stamp, after=",30,14.5,12.6")
    record, values = read(file(content.replace(f"{samples[0, 0]:.4f}", '"NAN"', 1), "fast.dat"))
    expected = samples * [9.80665, 1, 9.80665e-3]
    expected[0, 0] = np.nan
    assert values == pytest.approx(expected, nan_ok=True)
    assert (record.start, record.temperature) == (np.datetime64(START), 14.5)
    assert record.rate == pytest.approx(200, rel=1e-5)


def test_pieces_join_up_across_skipped_rows_and_a_cut_end(samples, file, read, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE", 150)
    lines = text(samples).splitlines()
    del lines[151:161], lines[40]
    _, values = read(file("\n".join([*lines, "2."])))
    expected = samples.copy()
    expected[[39, *range(150, 160)]] = np.nan
    assert values == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("rate", "digits"), [(256, 3), (750, 3), (200, 2), (2048, 4)])
def test_rounded_times_give_the_rate(rate, digits, samples, file, read):
    long = np.tile(samples, (10, 1))
    record, values = read(file(text(long, time=lambda i: f"{i / rate:.{digits}f}")))
    assert record.rate == pytest.approx(rate, rel=1e-4)
    assert len(values) == len(long)


@pytest.mark.parametrize(
    "times",
    [
        np.random.default_rng(0).uniform(0.002, 0.008, 400).cumsum(),
        np.repeat([0.005, 0.01], 200).cumsum(),
        np.arange(400) % 300 / 200,
    ],
    ids=["random", "rate changes", "goes back"],
)
def test_an_uneven_clock_is_refused(times, samples, file, read):
    with pytest.raises(BadRecord, match="clock is uneven"):
        read(file(text(samples, time=lambda i: f"{times[i]:.6f}")))


def test_slight_jitter_is_noted(samples, file, read):
    times = (np.arange(400) + np.random.default_rng(0).uniform(-0.1, 0.1, 400)) / 200
    record, values = read(file(text(samples, time=lambda i: f"{times[i]:.6f}")))
    assert values == pytest.approx(samples)
    assert "a little uneven" in record.notes[0]


def test_a_remark_that_only_resembles_a_rate_or_a_temperature(samples, file, read):
    above = "Frequency: 50 Hz\nTemplate: 3\nMemory: 64 K\nx=3,x=7.5,x=11"
    record, _ = read(file(text(samples, above, lambda i: "")), rate=200)
    assert np.isnan(record.temperature)


def test_numbers_in_an_unknown_form_are_not_taken_for_gaps(samples, file, read):
    with pytest.raises(BadRecord, match="is not a number"):
        read(file(re.sub(r"-([\d.]+)", r"(\1)", text(samples - 9.81))))


def test_the_rate_must_be_known_and_agree(samples, file, read):
    untimed = file(text(samples, "x=3,x=7.5,x=11", lambda i: ""))
    assert read(untimed, rate=50)[0].rate == 50
    with pytest.raises(BadRecord, match="--rate HZ"):
        read(untimed)
    with pytest.raises(BadRecord, match="own rate is 200 Hz"):
        read(file(text(samples)), rate=100)


def test_unknown_channels_are_named_and_can_be_renamed(samples, file, read):
    with pytest.raises(BadRecord, match="unknown channels: 'x=75'"):
        read(file(text(samples, "time_s,x=3,x=75,x=11")))
    logged = file(text(samples, "time_s,ai0,ai1,ai2"))
    with pytest.raises(BadRecord, match="unknown channels: 'ai0', 'ai1', 'ai2'"):
        read(logged)
    assert read(logged, bridge=None)[0].channels == ("ai0", "ai1", "ai2")
    record, values = read(logged, channels=("x=11", "-", "x=3"))
    assert record.channels == ("x=11", "x=3")
    assert values == pytest.approx(samples[:, [0, 2]])


def test_a_spare_channel_is_left_out_with_a_note(samples, file, read):
    record, values = read(file(text(samples, HEADER + ",x=20", after=",0.5")))
    assert values == pytest.approx(samples)
    assert "'x=20'" in record.notes[0]


def test_the_time_in_a_name_is_the_last_resort(samples, file, read):
    record, _ = read(file(text(samples), "deck_2025-05-31_1400.csv"))
    assert record.start == np.datetime64("2025-05-31T14:00")


@pytest.mark.parametrize("content", ["", HEADER, "Dear Sir,\nhello", "a\0b", "1,2\n"])
def test_what_is_no_record_is_refused(content, file, read):
    with pytest.raises(BadRecord):
        read(file(content))


@pytest.mark.parametrize("share", [0.05, 0.15, 0.3])
def test_lost_packets_are_gaps(share, samples, file, read):
    is_lost = np.r_[False, np.random.default_rng(0).random(398) < share, False]
    header, *lines = text(samples).splitlines()
    record, values = read(file("\n".join([header, *np.array(lines)[~is_lost]])))
    assert values == pytest.approx(np.where(is_lost[:, None], np.nan, samples), nan_ok=True)
    assert record.rate == pytest.approx(200)


def test_a_packet_that_came_twice_counts_once(samples, file, read):
    lines = text(samples).splitlines()
    assert read(file("\n".join(lines[:90] + lines[89:])))[1] == pytest.approx(samples)


@pytest.mark.parametrize(
    "above",
    [
        ";Title, www.example.com, model 2,chip\n;Start_time, 2025-03-04, 14:00:00.000\n;Headers, ",
        "DateTimeFormat,MM/DD/YY h:mm:ss\nStartTime,03/04/25 14:00:00.000\n\nDATA_START\n",
        "Start date: 04/03/2025\nStart time: 14:00:00\nDate format: dd/mm/yyyy\n",
        "# Recording started: 2025-03-04 14:00:00\n",
    ],
)
def test_a_start_in_the_header(above, samples, file, read):
    record, _ = read(file(text(samples, above + HEADER)))
    assert (record.channels, record.start) == (SENSORS, np.datetime64("2025-03-04T14:00"))


def test_what_a_header_states_and_cannot_be_used_is_named(samples, file, read):
    above = "Start,03/04/2025 14:00\nSample rate,100 Hz\nTemperature,66\n"
    record, _ = read(file(text(samples, above + HEADER)))
    assert record.rate == pytest.approx(200)
    assert np.isnat(record.start)
    assert np.isnan(record.temperature)
    assert all(word in " ".join(record.notes) for word in ("--date-order", "100 Hz", "°F"))


def test_a_number_with_an_exponent_is_no_date(samples, file, read):
    content = text(samples).replace(f"{samples[0, 0]:.4f}", "6.150767E-06", 1)
    assert read(file(content))[0].channels == SENSORS


def test_a_first_row_in_full_width_digits(samples, file, read):
    header, first, *rest = text(samples - 10).splitlines()
    wide = first.translate({code: code + 0xFEE0 for code in map(ord, "-.0123456789")})
    assert read(file("\n".join([header, wide, *rest])))[1] == pytest.approx(samples - 10)
