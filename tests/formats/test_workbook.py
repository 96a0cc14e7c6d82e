import zipfile
from datetime import datetime
from io import BytesIO

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

ROWS = [
    ["Measurement", "Mode", "Frequency (Hz)", "Timestamp", "x=4.5", "A2", "x=18"],
    [7, 1, 4.412, datetime(2025, 5, 21, 9, 30), 0.556, 1, 0.71],
    [7, 2, 17.55, None, 0.92, 0.01],
]


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in (sheets or {"Modes": ROWS}).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(saved := BytesIO())
    return saved.getvalue()


def edit_sheet_xml(data, old, new):
    with zipfile.ZipFile(BytesIO(data)) as source, zipfile.ZipFile(out := BytesIO(), "w") as copy:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return out.getvalue()


def cell(address, value):
    return workbook(lambda sheet: sheet.__setitem__(address, value))


VARIANTS = {
    "clean": lambda: workbook(),
    "offset under a title": lambda: workbook(A=[["Survey"], [], *([None, *row] for row in ROWS)]),
    "merged label": lambda: workbook(lambda sheet: sheet.merge_cells("A2:A3")),
    "number as text": lambda: cell("C3", "17,55"),
    "error for a gap": lambda: cell("G3", "#N/A"),
    "after a sheet of notes": lambda: workbook(Notes=[["Mode", "ambient"]], Modes=ROWS),
    "calculated formula": lambda: edit_sheet_xml(cell("F2", 99), b"<v>99<", b"<f>2/2</f><v>1<"),
    "wrong stated size": lambda: edit_sheet_xml(workbook(), b'ref="A1:G3"', b'ref="A1"'),
}


@pytest.mark.parametrize("make", VARIANTS.values(), ids=VARIANTS)
def test_an_ordinary_variant_gives_the_clean_result(read, make):
    found = read(make(), "modes.xlsx")
    assert (found.labels, found.rejected) == (("7",), {})
    assert_array_equal(found.frequencies, [[4.412, 17.55]])
    assert_array_equal(found.shapes, [[[0.556, 1, 0.71], [0.92, 0.01, np.nan]]])
    assert found.timestamps[0] == np.datetime64("2025-05-21T09:30")


def test_a_label_is_read_as_it_is_shown(read):
    def pad(sheet):
        sheet["A2"].number_format = sheet["A3"].number_format = "000"

    assert read(workbook(pad), "modes.xlsx").labels == ("007",)


def test_the_choice_between_two_tables_is_the_users(read, refusal):
    data = workbook(May=ROWS, June=[ROWS[0], ["june", 1, 4.3]])
    assert "('May', 'June'). Choose one with --sheet" in refusal(data, "modes.xlsx")
    assert "no sheet 'July'" in refusal(data, "modes.xlsx", sheet="July")
    found = read(data, "modes.xlsx", sheet="june")
    assert found.labels == ("june",)
    assert "not 'May'" in found.notes[0]


@pytest.mark.parametrize("value", ["=E2*2", "#DIV/0!", True, datetime(2025, 5, 1)])
def test_a_cell_without_a_number_is_not_taken_for_a_gap(refusal, value):
    assert "row 2, column F (A2)" in refusal(cell("F2", value), "modes.xlsx")


def test_content_decides_the_format(read):
    assert read(workbook(), "modes.csv").labels == ("7",)
    assert read("measurement,f1_hz\na,4.4\n", "modes.xlsx").labels == ("a",)


def test_a_damaged_workbook(refusal):
    assert "cut short" in refusal(workbook()[:2000], "modes.xlsx")
    assert "damaged" in refusal(edit_sheet_xml(workbook(), b"</row>", b""), "modes.xlsx")
