import numpy as np
import pytest

from copula_vae import InputError
from copula_vae.formats.records.conditions import read_conditions
from copula_vae.formats.records.source import NO_TIME, RecordOptions

NOON = np.datetime64("2025-05-31T12:00:00")


@pytest.fixture
def table(tmp_path):
    def read(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return read_conditions(tmp_path / "table.csv", RecordOptions())

    return read


def test_rows_are_found_by_the_records_name(table):
    conditions = table("File;Date;Time;Temp (°F)\nC:\\site\\A.csv;31.05.2025;12:00;50,0\n")
    assert conditions.of(["a", "a.csv"], NO_TIME) == (NOON, pytest.approx(10))
    assert np.isnan(conditions.of(["b"], NOON)[1])


def test_a_log_is_interpolated_but_not_carried_far(table):
    log = table("timestamp,temperature_c\n2025-05-31 13:00,14\n2025-05-31 11:00,10\n")
    assert log.of(["a"], NOON) == (NOON, 12)
    assert np.isnan(log.of(["a"], NOON + np.timedelta64(1, "D"))[1])
    assert np.isnan(log.of(["a"], NO_TIME)[1])


@pytest.mark.parametrize("text", ["a,b\n1,2\n", "record,temperature_c\na,warm\n", "\n"])
def test_a_bad_table_is_named(text, table):
    with pytest.raises(InputError, match=r"table\.csv"):
        table(text)
