import numpy as np
import pytest

from copula_vae.formats.records.read import open_records
from copula_vae.formats.records.source import RecordOptions


@pytest.fixture(scope="session")
def bridge(girder):
    return girder(sensors=[3, 7.5, 11])


@pytest.fixture(scope="session")
def samples():
    """Two seconds at 200 Hz, of three channels."""
    return np.random.default_rng(0).normal(9.81, 0.1, (400, 3)).round(4)


@pytest.fixture(scope="session")
def read(bridge):
    """Opens a file or arrays, and gives the record with all its samples."""

    def read_whole(given, bridge=bridge, **options):
        with open_records(given, bridge, RecordOptions(**options)) as (record,):
            return record, np.concatenate(list(record.pieces()))

    return read_whole
