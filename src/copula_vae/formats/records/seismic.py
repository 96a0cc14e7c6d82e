"""Records in seismometers' formats, through ObsPy, which is an extra."""

import glob
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.formats.file_types.registry import SEISMIC, register, starts_with
from copula_vae.formats.records.series import Series, sources_of
from copula_vae.formats.records.source import BadRecord, Channel, Remarks, Source

# ObsPy is never left to detect a format, as it would try to unpickle the file.
FORMATS = (
    *("MSEED", "SAC", "SLIST", "TSPAIR", "GSE2", "GSE1", "SEISAN", "SEG2", "KINEMETRICS_EVT"),
    *("GCF", "KNET", "REFTEK130", "DMX", "AH", "Y", "WIN", "SACXY", "SH_ASC"),
)
# The second and the third letter of a SEED channel's code.
_QUANTITIES = {"N": "acceleration", "H": "velocity"}
_DIRECTIONS = {"Z": "z", "N": "y", "1": "y", "E": "x", "2": "x"}


def read_seismic(path: Path, *_: object) -> list[Source]:
    try:
        import obspy
    except ImportError:
        raise BadRecord(
            "it is not text, or is a seismometer's record. miniSEED, SAC, SLIST, TSPAIR and the "
            "like are read through ObsPy: pip install 'copula-vae[seismic]'."
        ) from None
    if not (name := next((name for name in FORMATS if _is_format(path, name)), None)):
        raise BadRecord("it is damaged, or in no format that is read. Export it as CSV.")
    stream = obspy.read(glob.escape(str(path)), name, check_compression=False)
    if len({trace.id for trace in stream} - {"..."}):  # the pieces of a channel are joined
        stream.merge(method=1)
    return sources_of([_series(trace) for trace in stream if trace.data.dtype.kind in "fiu"])


def _is_format(path: Path, name: str) -> bool:
    detectors = entry_points(group=f"obspy.plugin.waveform.{name}", name="isFormat")
    return any(detector.load()(str(path)) for detector in detectors)


def _series(trace: Any) -> Series:
    stats = trace.stats
    _, instrument, axis = stats.channel if len(stats.channel) == 3 else "   "
    channel = Channel(
        trace.id.strip("."),
        aliases=(stats.station, f"{stats.station}.{stats.location}", stats.channel),
        quantity=_QUANTITIES.get(instrument, ""),
        direction=_DIRECTIONS.get(axis, ""),
        scale=stats.calib,
    )
    samples = trace.data.astype(float).filled(np.nan) if np.ma.is_masked(trace.data) else trace.data
    return Series(channel, samples, Remarks(stats.sampling_rate, stats.starttime.timestamp, 0.0))


register("records", starts_with(SEISMIC), read_seismic, ".mseed", ".sac", ".evt", ".gcf", ".sg2")
