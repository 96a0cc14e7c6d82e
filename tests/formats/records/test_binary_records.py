import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest
import pyuff
from scipy.io import savemat

from copula_vae.formats.records import series, variables
from copula_vae.formats.records.read import open_records
from copula_vae.formats.records.source import BadRecord, RecordOptions

SENSORS = ("x=3", "x=7.5", "x=11")
TIMES = np.arange(400) / 200
START = np.datetime64("2025-05-31T14:00:00")


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(variables, "PIECE", 150)
    monkeypatch.setattr(series, "PIECE", 150)


@pytest.fixture
def check(read, samples):
    def check_record(given, **options):
        record, values = read(given, **options)
        assert record.channels == SENSORS
        assert record.rate == pytest.approx(200)
        assert values == pytest.approx(samples, rel=1e-5)
        return record

    return check_record


LAYOUTS = {
    "a column each": lambda y: {"time_s": TIMES, **dict(zip(SENSORS, y.T, strict=True))},
    "named matrix": lambda y: {"accelerations": y, "channels": list(SENSORS), "rate": 200},
    "channels first": lambda y: {"data": y.T.copy(), "x": [3, 7.5, 11], "dt": 0.005},
    "by columns": lambda y: {"acc": np.asfortranarray(y), "t": TIMES},
    "a table": lambda y: {"table": np.rec.fromarrays([TIMES, *y.T], names=["t", *SENSORS])},
    "times inside": lambda y: {"table": np.c_[TIMES, y], "names": ["time_s", *SENSORS]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(save, layout, samples, check, tmp_path):
    save(tmp_path / "r.npz", **LAYOUTS[layout](samples))
    check(tmp_path / "r.npz")


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name[:2] != "a "])
def test_mat_also_within_a_struct(layout, samples, check, tmp_path):
    content = LAYOUTS[layout](samples)
    for name, saved in (("flat.mat", content), ("struct.mat", {"test": content})):
        savemat(tmp_path / name, saved)
        check(tmp_path / name)


def test_mat_73_as_matlab_lays_it_out(samples, check, tmp_path):
    path = tmp_path / "r.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["acc"], file["fs"], file["temperature"] = samples.T, [[200.0]], [[14.5]]
        names = file.create_dataset("channels", (3, 1), h5py.ref_dtype)
        for i, name in enumerate(SENSORS):
            word = file.create_dataset(f"#refs#/{i}", data=[[ord(c)] for c in name], dtype="u2")
            word.attrs["MATLAB_class"], names[i, 0] = np.bytes_("char"), word.ref
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert check(path).temperature == 14.5


def test_cells_are_set_ups_whose_fixed_sensor_is_shared(samples, tmp_path):
    fixed, roving = np.empty((2, 2), object)
    fixed[:], roving[:] = [samples[:, 0], samples[:300, 0]], [samples[:, 1], samples[:300, 2]]
    savemat(tmp_path / "r.mat", {"fixed": fixed, "roving": roving, "fs": 200})
    with open_records(tmp_path / "r.mat", None, RecordOptions()) as records:
        assert [r.channels for r in records] == [("fixed", "roving 1"), ("fixed", "roving 2")]
        assert np.concatenate(list(records[1].pieces())) == pytest.approx(samples[:300, [0, 2]])


def test_tdms(samples, check, tmp_path):
    waveform = {"wf_increment": 0.005, "wf_start_time": START, "unit_string": "g"}
    with nptdms.TdmsWriter(tmp_path / "r.tdms") as writer:
        for part in np.split(samples, 2):
            pairs = zip(SENSORS, part.T.copy(), strict=True)
            channels = [nptdms.ChannelObject("Deck", *pair, waveform) for pair in pairs]
            air = nptdms.ChannelObject("Weather", "Temperature", np.array([14.0, 15.0]))
            writer.write_segment([*channels, air])
    record = check(tmp_path / "r.tdms")
    assert (record.start, record.temperature) == (START, 14.5)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("titled", [True, False])
def test_uff_by_titles_or_by_nodes(binary, titled, samples, check, tmp_path):
    zeros, level = [0] * 3, [0.0] * 3
    sets = [pyuff.prepare_15([1, 2, 3], zeros, zeros, zeros, [3, 7.5, 11], level, level)]
    for node, sign in ((1, 1), (2, -1), (3, 1)):
        sets.append(
            pyuff.prepare_58(
                binary=binary,
                id1=SENSORS[node - 1] if titled else "Time response",
                func_type=1,
                rsp_node=node,
                rsp_dir=3 * sign,
                ref_node=0,
                ref_dir=0,
                data=sign * samples[:, node - 1],
                x=TIMES,
                abscissa_spacing=1,
                abscissa_spec_data_type=17,
                ordinate_spec_data_type=12,
                orddenom_spec_data_type=0,
            )
        )
    pyuff.UFF(str(tmp_path / "r.uff")).write_sets(sets[titled:], "add")
    check(tmp_path / "r.uff")


def test_arrays_frames_and_dicts(samples, check):
    check(samples, rate=200)
    check(samples.T, rate=200, channels=SENSORS)
    check(LAYOUTS["a column each"](samples))
    frame = pd.DataFrame(samples, pd.date_range(START, periods=400, freq="5ms"), SENSORS)
    assert check(frame).start == START


def test_a_pickle_is_never_opened(samples, read, tmp_path):
    np.savez(tmp_path / "r.npz", data=samples, channels=np.array(SENSORS, object))
    with pytest.raises(BadRecord, match="pickled"):
        read(tmp_path / "r.npz", rate=200)


@pytest.mark.parametrize("name", ["r.npz", "r.mat"])
def test_a_file_cut_short_is_refused(name, samples, read, tmp_path):
    path = tmp_path / name
    np.savez(path, data=samples) if name == "r.npz" else savemat(path, {"data": samples})
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(BadRecord, match="cut short"):
        read(path, rate=200)
