"""One simulated survey, as other programs and other people write it."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from copula_vae import InputError, read_measurements

FOLDER = Path(__file__).parent / "exports"
FREQUENCIES_ALONE = ["01a", "01b", "01c", "02a", "02b", "02d", "09", "16a", "16b", "16c"]
WHOLE = ["02c", "03a", "03b", "04", "05", "05b", "06", "07b", "07c", "08a", "08b", "08c", "10"]
WHOLE += ["12a", "12b", "12c", "13", "14", "15", "17"]


@pytest.fixture
def export(two_span):
    return lambda name: read_measurements(sorted(FOLDER.glob(f"{name}_*")), two_span)


@pytest.mark.parametrize("name", FREQUENCIES_ALONE + WHOLE)
def test_an_export_gives_the_survey(export, today, name):
    found = export(name)
    assert (len(found), found.rejected) == (1, {})
    assert_allclose(found.frequencies[0], today[0], rtol=1e-5)
    assert_allclose(found.shapes[0], today[1] if name in WHOLE else np.nan, atol=1e-6)


def test_two_surveys_under_spanish_headings(export, today):
    found = export("07a")
    assert found.labels == ("21/05/2025", "22/06/2025")
    assert_allclose(found.frequencies, [today[0]] * 2)
    assert_allclose(found.shapes, [today[1]] * 2)
    assert_allclose(found.temperatures, [14.5, 24])
    assert found.timestamps[1] == np.datetime64("2025-06-22")


def test_what_stands_beside_the_frequencies_is_read_too(export):
    assert export("02b").temperatures == [14.5]
    assert_allclose(export("16b").frequency_sd, [[0.01] * 4])


def test_a_listing_of_nodal_displacements_is_named(export):
    with pytest.raises(InputError, match="a layout that is not read"):
        export("12d")


def test_the_user_is_told_which_columns_were_read(export):
    assert export("01a").read_as == (
        "Read 01a_tab_two_word_heading.tsv: 1 measurement of 4 modes; "
        "frequencies from column B (Measured frequency (Hz)).",
    )
