import os

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cosine

import copula_vae as cv
from copula_vae.cli import main


@pytest.fixture
def save(events, record):
    def save_record(path, seed=0, modes=None, **more):
        path.parent.mkdir(exist_ok=True)
        channels = [sensor.label for sensor in events.sensors]
        np.savez(path, data=record(modes, seed, seconds=200), channels=channels, rate=100, **more)

    return save_record


@pytest.fixture
def run(reference, tmp_path):
    def run_command(*words, out="out"):
        bridge = reference / "events" / "bridge.yaml"
        return main([str(w) for w in ("identify", bridge, *words, "--out", tmp_path / out)])

    return run_command


def test_modes_csv_is_a_measurement_file(run, events, record, assert_modes, tmp_path):
    path = tmp_path / "=<b>site.csv"
    frame = pd.DataFrame(record(), columns=[sensor.label for sensor in events.sensors])
    frame.insert(0, "timestamp", pd.date_range("2025-05-31 14:00", periods=30_000, freq="10ms"))
    frame.assign(temperature_c=14.5).to_csv(path, index=False, float_format="%.4f")
    assert run(path) == 0

    measured = cv.read_measurements(tmp_path / "out" / "modes.csv", events)
    assert_modes(measured)
    assert measured.timestamps[0] == np.datetime64("2025-05-31T14:00")
    assert measured.temperatures[0] == 14.5
    page = (tmp_path / "out" / "identify.html").read_text(encoding="utf-8")
    assert "4 of 4" in page
    assert "&lt;b&gt;site" in page
    assert "<b>site" not in page
    assert page.count("<svg") == 9  # each mode as measured and as modelled, and the diagram
    quality = pd.read_csv(tmp_path / "out" / "modes.csv").iloc[:, -3:]
    assert list(quality) == ["damping_sd", "complexity", "mac"]
    model = events.healthy_modes().shapes.numpy()
    cosines = [1 - cosine(*pair) for pair in zip(measured.shapes[0], model, strict=True)]
    assert quality.mac.tolist() == pytest.approx(np.square(cosines), abs=1e-3)
    assert quality.complexity.between(0, 0.05).all()


def test_a_folder_is_done_once_and_a_bad_record_costs_nothing(run, save, events, tmp_path, capsys):
    folder, modes = tmp_path / "records", tmp_path / "out" / "modes.csv"
    for hour in (1, 2):
        save(folder / f"2025-05-31_0{hour}00.npz", hour)
    (folder / "broken.npz").write_bytes(b"PK\x03\x04")
    log = folder / "weather.csv"
    log.write_text("time,temp,RH (%)\n2025-05-31 00:30,5,80\n2025-05-31 04:30,9,40\n")
    assert run(folder, "--conditions", log) == 0
    assert "broken.npz: it cannot be read" in capsys.readouterr().out
    before = modes.read_text()

    # Were the first read again, its zeros would be refused.
    first = folder / "2025-05-31_0100.npz"
    status = first.stat()
    first.write_bytes(bytes(status.st_size))
    os.utime(first, ns=(status.st_atime_ns, status.st_mtime_ns))
    for hour in (3, 4):
        save(folder / f"2025-05-31_0{hour}00.npz", hour)
    assert run(folder, "--conditions", log) == 0
    assert "earlier call: 2 of" in capsys.readouterr().out
    assert modes.read_text().startswith(before)
    assert pd.read_csv(modes).temperature_c.unique().tolist() == [5.5, 6.5, 7.5, 8.5]
    logged = cv.read_measurements(modes, events).conditions
    assert list(logged) == ["RH (%)"]
    assert logged["RH (%)"].tolist() == [75, 65, 55, 45]
    assert "record by record" in (tmp_path / "out" / "identify.html").read_text(encoding="utf-8")

    first.touch()
    assert run(folder, "--conditions", log) == 0
    assert pd.read_csv(modes).measurement.nunique() == 4


def test_the_cache_forgets_a_deleted_record_and_no_other(save, events, tmp_path):
    kept, named, deleted = paths = [tmp_path / f"{name}.npz" for name in "abc"]
    for seed, path in enumerate(paths):
        save(path, seed)
    cv.identify(paths, events, cache=tmp_path / "cache")
    deleted.rename(tmp_path / "away")
    assert cv.identify(named, events, cache=tmp_path / "cache").reused == 1
    (tmp_path / "away").rename(deleted)
    assert cv.identify([kept, deleted], events, cache=tmp_path / "cache").reused == 1


@pytest.mark.slow
def test_processes_give_the_same_modes_and_like_names_differ(run, save, tmp_path):
    for seed, day in enumerate(("monday", "tuesday")):
        save(tmp_path / day / "noon.npz", seed)
    tables = []
    for jobs in ("1", "2"):
        assert run(tmp_path / "monday", tmp_path / "tuesday", "--jobs", jobs, out=jobs) == 0
        tables.append(pd.read_csv(tmp_path / jobs / "modes.csv"))
    pd.testing.assert_frame_equal(*tables)
    assert set(tables[0].measurement) == {"monday/noon", "tuesday/noon"}


def test_modes_of_another_bridge_leave_a_page_and_no_table(run, save, exact, tmp_path, capsys):
    shapes = np.random.default_rng(0).standard_normal((6, 10))
    save(tmp_path / "other.npz", modes=(exact("healthy")[0], shapes))
    assert run(tmp_path / "other.npz") == 2
    assert "match none of the model's" in capsys.readouterr().err
    assert (tmp_path / "out" / "identify.html").exists()
    assert not (tmp_path / "out" / "modes.csv").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "No record was named"),
        (("missing.csv",), "no such file"),
        (("missing.csv", "--rate", "0"), "--rate cannot be"),
        (("missing.csv", "--jobs", "0"), "--jobs cannot be"),
    ],
)
def test_bad_arguments(words, cause, run, capsys):
    assert run(*words) == 2
    assert cause in capsys.readouterr().err


def test_a_table_of_modes_is_no_record(run, reference, capsys):
    assert run(reference / "events" / "baseline.csv") == 2
    assert "diagnose" in capsys.readouterr().err


def surveys_in(path):
    return pd.read_csv(path).measurement.unique().tolist()


def test_no_survey_leaves_the_table(run, save, tmp_path):
    folder, table = tmp_path / "records", tmp_path / "out" / "modes.csv"
    for day in (1, 2):
        save(folder / f"2025-03-0{day}.npz", day)
    assert run(folder) == 0
    before = pd.read_csv(table)
    (folder / "2025-03-01.npz").unlink()
    save(folder / "2025-03-03.npz", 3)
    assert run(folder) == run(folder / "2025-03-03.npz") == 0
    assert surveys_in(table) == ["2025-03-01", "2025-03-02", "2025-03-03"]
    pd.testing.assert_frame_equal(pd.read_csv(table)[: len(before)], before)


def test_a_user_s_own_table_is_not_replaced(run, save, tmp_path):
    save(tmp_path / "a.npz")
    (tmp_path / "modes.csv").write_text("mode,frequency_hz\n1,4.4\n")
    assert run(tmp_path / "a.npz", out=".") == 2
    assert (tmp_path / "modes.csv").read_text() == "mode,frequency_hz\n1,4.4\n"


@pytest.mark.slow
def test_a_latest_record_with_none_of_the_model_s_modes_reaches_the_alert(
    run, save, exact, reference, tmp_path
):
    folder, events = tmp_path / "records", reference / "events"

    def night():
        assert run(folder) == 0
        files = events / "bridge.yaml", tmp_path / "out" / "modes.csv"
        words = "diagnose", *files, "--baseline", events / "baseline.csv", "--ess=100", "--alert"
        try:
            return main([*map(str, words), f"--out={tmp_path / 'results'}"])
        except SystemExit as stop:
            return stop.code

    save(folder / "2025-03-01.npz")
    (folder / "2025-03-02.csv").write_text("time,a\n0,1\n")
    assert night() == 4
    save(folder / "2025-03-03.npz", 1)
    assert night() == 0
    frequencies, shapes = exact("healthy")
    save(folder / "2025-03-04.npz", 2, (0.4 * frequencies, np.roll(shapes, 3, 1) ** 3))
    assert night() == 3
