from datetime import datetime, time

import numpy as np
import openpyxl
import pytest

from copula_vae import InputError
from copula_vae.formats.records.source import NO_TIME, RecordOptions
from copula_vae.formats.records.weather_log import read_conditions

NOON = np.datetime64("2025-05-31T12:00:00")
ELEVEN, ONE = "2025-05-31 11:00:00", "2025-05-31 13:00:00"


@pytest.fixture
def table(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        return read_conditions(tmp_path / "table.csv", RecordOptions(**options), ["a", "a.csv"])

    return read


def at_noon(log, *zones):
    return log.of(["a"], NOON, *zones).readings["temperature_c"]


def test_rows_are_found_by_the_records_name(table):
    conditions = table("File;Date;Time;Temp (°F)\nC:\\site\\A.csv;31.05.2025;12:00;50,0\n")
    assert conditions.of(["a", "a.csv"], NO_TIME)[:2] == (
        NOON,
        {"temperature_c": pytest.approx(10)},
    )
    assert not conditions.of(["b"], NOON).readings
    assert table("record,timestamp\na,2025-05-31 12:00\n").of(["a"], NO_TIME).time == NOON
    assert at_noon(table("record,temperature_c\na,4\n")) == 4


def test_a_log_is_interpolated_but_not_carried_far(table):
    log = table("timestamp,temperature_c\n2025-05-31 13:00,14\n2025-05-31 11:00,10\n")
    assert log.of(["a"], NOON) == (NOON, {"temperature_c": 12}, "")
    assert np.isnan(log.of(["a"], NOON + np.timedelta64(1, "D")).readings["temperature_c"])
    assert not log.of(["a"], NO_TIME).readings


LOGS = {
    "gap codes": f"time,temp\n{ELEVEN},10\n2025-05-31 11:50,-99.9\n2025-05-31 12:00,M\n{ONE},14",
    "others first": (
        f"time,DewPoint C,Feels like (°C),Box temp,Temp\n{ELEVEN},1,2,3,10\n{ONE},1,2,3,14"
    ),
    "deck and air": f"time,air_temp,deck_temp\n{ELEVEN},5,10\n{ONE},5,14",
    "in a unit": f"time,Temp Flag,Temp in °C\n{ELEVEN},1,10\n{ONE},1,14",
    "units in cells": f"time,Temperature\n{ELEVEN},50 °F\n{ONE},57.2 °F",
    "extremes": f"time,Max Temp,Min Temp,Mean Temp\n{ELEVEN},20,0,10\n{ONE},20,0,14",
    "counter": f"RECORD,name,time,temp\n1,Riverside,{ELEVEN},10\n2,Riverside,{ONE},14",
    "titles": (
        f"Air temperature, hourly\nLat,52.1\n\ntime,temp\n"
        f",K\n{ELEVEN},283.15\n{ONE},287.15\nMean,285"
    ),
    "toa5": (
        '"TOA5","S","CR6","1","OS","CPU:w","1","Hourly"\n"TIMESTAMP","RECORD","PTemp","T107_Avg"\n'
        f'"TS","RN","Deg C","Deg F"\n"","","Smp","Avg"\n"{ELEVEN}",1,90,50\n"{ONE}",2,90,57.2'
    ),
    "german": (
        "Datum;Uhrzeit;Taupunkt [°C];Temperatur [°C]\n"
        "31.05.2025;11:00;1,5;10,0\n31.05.2025;13:00;1,5;14,0"
    ),
    "dwd": (
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n"
        " 1;2025053111; 3; 10.0;eor\n 1;2025053113; 3; 14.0;eor"
    ),
    "parts": "Year Month Day Hour Temp\n2025 5 31 11 10\n2025 5 31 13 14",
    "date and hour": "date,hour,temp\n20250531,11,10\n20250531,13,14",
    "american": (
        "station\tvalid\ttmpf\tdwpf\nX\t5/31/2025 11:00 AM\t50\t3\nX\t5/31/2025 1:00 PM\t57.2\t3"
    ),
}


@pytest.mark.parametrize("form", LOGS)
def test_stations_forms_read_alike(form, table):
    assert at_noon(table(LOGS[form], "utf-16")) == pytest.approx(12)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    sheet.append(["Date", "Time", "Air (°C)"])
    for hour, degrees in ((11, 10), (13, 14.0)):
        sheet.append([datetime(2025, 5, 31), time(hour), degrees])
    book.save(tmp_path / "log.xlsx")
    assert at_noon(read_conditions(tmp_path / "log.xlsx", RecordOptions(), [])) == 12


def test_the_choice_is_named_and_can_be_overruled(table):
    assert "is 'deck_temp'" in table(LOGS["deck and air"]).notes[0]
    assert at_noon(table(LOGS["deck and air"], temperature="AIR_TEMP")) == 5
    with pytest.raises(InputError, match="no column 'shade'"):
        table(LOGS["deck and air"], temperature="shade")
    with pytest.raises(InputError, match="--temperature chooses"):
        table(f"time,dew point (°C)\n{ELEVEN},3")


def test_time_zones(table):
    """Each log's temperature is the hour on its own clock."""

    def log(zone, heading="time"):
        rows = (f"2025-05-31T{hour:02}:00{zone},{hour}" for hour in range(24))
        return table("\n".join([f"{heading},temp", *rows]))

    assert at_noon(log("-05:00")) == 12
    assert "--timezone" in log("-05:00").of([], NOON).warning
    assert at_noon(log("-05:00"), 0.0) == at_noon(log("", "time (GMT-5)"), 0.0) == 7
    assert at_noon(log("Z"), np.nan, "Europe/Berlin") == 10
    assert at_noon(log(""), 0.0, "Europe/Berlin") == at_noon(log(""), 7200.0) == 14
    assert "--timezone" in log("").of([], NOON, 0.0).warning


@pytest.mark.parametrize(
    "text", ["a,b\n1,2\n", "record,temperature_c\na,warm\n", "\n", "time,temp"]
)
def test_a_bad_table_is_named(text, table):
    with pytest.raises(InputError, match=r"table\.csv"):
        table(text)


def hourly(header, cells):
    """Two days of a log, where `cells` gives the rest of a row from its °C: 12 at noon."""
    times = np.datetime64("2025-05-30T00:00") + np.arange(48) * np.timedelta64(1, "h")
    rows = (f"{t},{cells(12 + 4 * np.sin(np.pi * i / 12))}" for i, t in enumerate(times))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("log", "unit"),
    [
        (hourly("time,temp", lambda c: f"{1.8 * c + 32:.1f}"), "°F"),
        (hourly("time,temp", lambda c: f"{c + 273.15:.2f}"), "K"),
        (hourly("time,temp", lambda c: f"{10 * c:.0f}"), "0.1 °C"),
        (hourly("time,temp", lambda c: f'"{10 * c:+05.0f},0"'), "0.1 °C"),
    ],
    ids=range(4),
)
def test_degrees_that_are_not_celsius_are_asked_about(log, unit, table):
    with pytest.raises(InputError, match=r"--temperature 'temp \(°F\)'"):
        table(log)
    assert at_noon(table(log, temperature=f"temp ({unit})")) == pytest.approx(12)


@pytest.mark.parametrize(
    "log",
    [
        hourly("time,temp", lambda c: f"{c + 25:.1f}"),
        hourly("time,temp,altimeter", lambda c: f"{c + 8:.1f},30.02"),
    ],
    ids=["no night cools", "pressure in inches"],
)
def test_a_winter_in_fahrenheit_is_asked_about(log, table):
    with pytest.raises(InputError, match="Fahrenheit"):
        table(log)


@pytest.mark.parametrize("code", ["-7999", "6999", "85", "-40"])
def test_a_failed_reading_is_skipped_and_counted(code, table):
    log = hourly("time,temp,RH", lambda c: f"{c:.2f},60")
    found = table(log.replace("31T12:00,12.00,60", f"31T12:00,{code},-7999"))
    assert found.of([], NOON).readings == {"temperature_c": pytest.approx(12), "RH": 60}
    assert "1 of its readings" in found.notes[1]


@pytest.mark.parametrize(
    "log",
    [
        "# T : Temperature (in 0.1 degrees Celsius)\n# STN,YYYYMMDD,HH,T\n"
        "9,20250530,24,50\n9,20250531,11,100\n9,20250531,13,140",
        "#YY MM DD hh mm TMP\n2025 05 31 11 00 10.0\n2025 05 31 13 00 14.0",
        f"time,parameter,value\n{ELEVEN},air_temp,10\n{ELEVEN},wind,3\n{ONE},air_temp,14",
        hourly("time,DailyAverageTemperature,HourlyTemperature", lambda c: f",{c}") + "\n"
        "2025-05-31T23:59,20,",
    ],
    ids=["a legend", "months and minutes", "a value a row", "a daily figure beside"],
)
def test_weather_services_forms(log, table):
    assert at_noon(table(log)) == pytest.approx(12)
