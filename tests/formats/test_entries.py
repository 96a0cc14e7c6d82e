import pytest

import copula_vae as cv


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "#N/A", "########"])
def test_a_spreadsheets_error_is_no_comment(girder, tmp_path, cell):
    file = tmp_path / "logbook.csv"
    file.write_text(f"date,event\n# a remark\n2026-01-05,accepted\n{cell},accepted\n")
    with pytest.raises(cv.InputError, match="row 4"):
        cv.read_logbook(file, girder())
