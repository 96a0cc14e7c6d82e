import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from copula_vae import InputError, from_arrays, read_measurements


@pytest.mark.parametrize(
    "content",
    [
        "mode,frequency_hz,damping\n1,4.4,0.012\n2,17.6,0.009\n",
        "mode,frequency_hz,Damping ratio,Std. Damping\n1,4.4,1.2,0.3\n2,17.6,0.9,0.3\n",
        "mode,frequency_hz,zeta\n1,4.4,1.2%\n2,17.6,0.9%\n",
        "Mode;Frequenz [Hz];Dämpfung [%]\n1;4,4;1,2\n2;17,6;0,9\n",
        "timestamp,f1_hz,xi1,f2_hz,xi2\n2025-05-01,4.4,0.012,17.6,0.009\n",
        "x,1,2\nf (Hz),4.4,17.6\nDamping (%),1.2,0.9\n4.5,0.56,0.92\n12,1,0\n18,0.71,-1\n",
    ],
)
def test_damping_is_a_share_of_critical(read, content):
    assert_allclose(read(content).damping, [[0.012, 0.009]])


def test_conditions_have_one_value_for_each_survey(read):
    found = read(
        "measurement,mode,frequency_hz,Humidity (%),pressure_hPa,wind_dir,day,rms\n"
        "bad,1,-4,10,1000,10,0,1\n"
        "may,1,4.4,61,999,10,1,0.2\nmay,2,17.6,,999,10,1,0.1\nmay,3,39.7,,999,10,1,0.1\n"
        "june,1,4.3,-999,1013,350,2,0.3\n"
    )
    assert list(found.conditions) == ["Humidity (%)", "pressure_hPa"]
    assert_array_equal(found.conditions["Humidity (%)"], [61, np.nan])
    assert_array_equal(found.conditions["pressure_hPa"], [999, 1013])
    assert (found.frequencies[0, 2], found.damping) == (39.7, None)


def test_any_column_can_be_declared_a_condition(read):
    found = read("timestamp,f1_hz,f2_hz,tide\n2025-05-01,4.4,17.6,2.5\n", columns="tide=condition")
    assert found.conditions["tide"].tolist() == [2.5]


def test_both_survive_joining(tmp_path, bridge):
    files = {
        "f.csv": "measurement,mode,frequency_hz,damping,wind\nmay,1,4.4,0.01,3\n",
        "shapes.csv": "measurement,mode,x=4.5,A2,x=18\nmay,1,0.56,1,0.71\n",
        "other.csv": "measurement,mode,frequency_hz\njune,1,4.3\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    found = read_measurements([tmp_path / name for name in files], bridge)
    assert found.labels == ("may", "june")
    assert_array_equal(found.damping[:, 0], [0.01, np.nan])
    assert_array_equal(found.conditions["wind"], [3, np.nan])


def test_from_arrays(bridge):
    frequencies = [[4.4, 17.6], [-1, 17.5], [4.3, 17.4]]
    found = from_arrays(
        frequencies, None, bridge, damping=[0.01, 0.02], conditions={"wind": [3, 4, None]}
    )
    assert_array_equal(found.damping, [[0.01, 0.02]] * 2)
    assert_array_equal(found.conditions["wind"], [3, np.nan])
    with pytest.raises(InputError, match="wind has 1 values"):
        from_arrays(frequencies, None, bridge, conditions={"wind": 3})
