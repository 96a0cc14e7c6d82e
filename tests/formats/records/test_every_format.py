"""One simulated record in every format, with random units, scales, orders and starts."""

from typing import NamedTuple

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest
import pyuff
from scipy.io import savemat

from copula_vae.formats.records import series

SENSORS = ("x=3", "x=7.5", "x=11")
UNITS = {"g": 9.80665, "mg": 9.80665e-3, "m/s^2": 1.0, "cm/s2": 0.01, "gal": 0.01, "in/s^2": 0.0254}
START, RATE, COUNT = np.datetime64("2025-05-31T14:00:00", "us"), 200, 600


def motion(name, times):
    """m/s², up to 0.4 of the rate."""
    phases = np.random.default_rng(SENSORS.index(name)).uniform(0, 7, 3)
    return np.sin(2 * np.pi * np.outer(times, [3.1, 27.0, 79.0]) + phases).sum(1)


class Logged(NamedTuple):
    name: str
    unit: str
    scale: float
    offset: float
    delay: float  # s
    rate: float

    @property
    def values(self):
        times = self.delay + np.arange(COUNT * self.rate // RATE) / self.rate
        return motion(self.name, times) / UNITS[self.unit]

    @property
    def counts(self):
        return np.round((self.values - self.offset) / self.scale).astype(np.int32)


def tdms(path, channels):
    def channel(c, by_offset):
        stated = {"wf_increment": 1e3 / c.rate, "wf_xunit_string": "ms", "unit_string": c.unit}
        stated["wf_start_offset"] = 1e3 * c.delay * by_offset
        stated["wf_start_time"] = START + np.timedelta64(
            0 if by_offset else round(1e6 * c.delay), "us"
        )
        linear = {"Scale_Type": "Linear", "Linear_Slope": c.scale, "Linear_Y_Intercept": c.offset}
        stated |= {f"NI_Scale[0]_{key}": value for key, value in linear.items()}
        return nptdms.ChannelObject("Deck", c.name, c.counts, stated)

    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment([channel(c, i % 2) for i, c in enumerate(channels)])


def uff(path, channels):
    sets = [
        pyuff.prepare_58(
            binary=0,
            id1=c.name,
            func_type=1,
            rsp_node=node,
            rsp_dir=3 * int(np.sign(c.offset)),
            ref_node=0,
            ref_dir=0,
            data=np.sign(c.offset) * c.values,
            x=1e3 * (c.delay + np.arange(len(c.values)) / c.rate),
            abscissa_spacing=1,
            abscissa_spec_data_type=17,
            abscissa_axis_units_lab="ms",
            ordinate_spec_data_type=12,
            ordinate_axis_units_lab=c.unit,
            orddenom_spec_data_type=0,
        )
        for node, c in enumerate(channels, 1)
    ]
    pyuff.UFF(str(path)).write_sets(sets, "add")


def attributes(c):
    stated = {"units": c.unit, "scale_factor": c.scale, "add_offset": c.offset}
    return stated | {"fs": c.rate, "t0": c.delay}


def hdf5(path, channels):
    with h5py.File(path, "w") as file:
        for c in channels:
            file.create_dataset(f"deck/{c.name}", data=c.counts).attrs.update(attributes(c))


def hdf5_group_for_each(path, channels):
    with h5py.File(path, "w") as file:
        for c in channels:
            file[f"{c.name}/data"] = c.counts
            file[c.name].attrs.update(attributes(c))


def mat_struct_array(path, channels):
    rows = [{"name": c.name, "data": c.counts, **attributes(c)} for c in channels]
    structs = np.array([tuple(row.values()) for row in rows], [(key, "O") for key in rows[0]])
    savemat(path, {"channel": structs}, appendmat=False)


def lvm(path, channels):
    def row(key, cells):
        return ",".join([key, *(f"{cell}," for cell in cells)])

    lines = ["LabVIEW Measurement,", "Separator,Comma", "X_Columns,Multi", "***End_of_Header***,"]
    lines += ["Channels,3", row("Y_Unit_Label", (c.unit for c in channels))]
    lines += [
        row("X0", (c.delay for c in channels)),
        row("Delta_X", (1 / c.rate for c in channels)),
    ]
    lines += ["***End_of_Header***,", ",".join(f"X_Value,{c.name}" for c in channels) + ",Comment"]
    columns = [(c.delay + np.arange(len(c.values)) / c.rate, c.values) for c in channels]
    table = pd.DataFrame([pd.Series(column) for pair in columns for column in pair]).T
    path.write_text("\n".join([*lines, table.to_csv(header=False, index=False)]))


def matrix(channels):
    stated = {"channels": [c.name for c in channels], "units": [c.unit for c in channels]}
    stated |= {"scale": [c.scale for c in channels], "offset": [c.offset for c in channels]}
    return np.transpose([c.counts for c in channels]), stated | {"rate": RATE}


def hdf5_matrix(path, channels):
    counts, stated = matrix(channels)
    with h5py.File(path, "w") as file:
        file.create_dataset("acc", data=counts.T).attrs.update(stated)


def npz(path, channels):
    counts, stated = matrix(channels)
    with path.open("wb") as file:
        np.savez(file, data=counts, **stated)


def catman(path, channels):
    content = {"File_Header": {"SampleFrequency": "200,00"}}
    for i, c in enumerate(channels, 1):
        content[f"Channel_{i}_Header"] = {"SignalName": c.name, "Unit": c.unit}
        content[f"Channel_{i}_Data"] = c.values
    savemat(path, content, appendmat=False)


def csv(path, channels):
    table = pd.DataFrame({f"{c.name} [{c.unit}]": c.values for c in channels})
    table.set_index(pd.Index(np.arange(COUNT) * 5, name="t (ms)")).to_csv(path)


def toa5(path, channels):
    times = pd.date_range(START, periods=COUNT, freq="5ms")
    lines = [
        '"TOA5","Site","CR6","1","OS","CPU:deck.CR6","1","Fast"',
        ",".join(["TIMESTAMP", *(c.name for c in channels)]),
        ",".join(["TS", *(c.unit for c in channels)]),
        ",Smp,Smp,Smp",
    ]
    table = pd.DataFrame(np.transpose([c.values for c in channels]), times)
    path.write_text("\n".join([*lines, table.to_csv(header=False)]))


OWN_CLOCKS = [tdms, uff, hdf5, hdf5_group_for_each, mat_struct_array, lvm]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("write", [*OWN_CLOCKS, hdf5_matrix, npz, catman, csv, toa5])
def test_each_reads_back_to_the_same_channels(write, seed, read, tmp_path, monkeypatch):
    monkeypatch.setattr(series, "PIECE", 250)
    random, channels = np.random.default_rng(seed), []
    for name in random.permutation(SENSORS).tolist():
        unit = str(random.choice(list(UNITS)))
        scale, offset = random.uniform((1e-5, -1), (1e-4, 1)) / UNITS[unit]
        delay = random.choice([0, 0.015, 0.0123, 0.1071]) * (write in OWN_CLOCKS)
        rate = random.choice([RATE, 400, 500]) if write in OWN_CLOCKS and name == "x=3" else RATE
        channels.append(Logged(name, unit, scale, offset, float(delay), int(rate)))
    write(tmp_path / "record", channels)

    record, values = read(tmp_path / "record")
    assert sorted(record.channels) == sorted(SENSORS)
    assert record.rate == pytest.approx(RATE)
    assert len(values) >= COUNT - 23
    times = max(c.delay for c in channels) + np.arange(len(values)) / RATE
    expected = np.transpose([motion(name, times) for name in record.channels])
    inner = slice(series.TAPS, -series.TAPS)  # an interpolation's ends lack their neighbours
    assert (values * record.unit)[inner] == pytest.approx(expected[inner], abs=0.005)
