"""Records in National Instruments' TDMS files, through npTDMS, which applies their scales."""

import logging
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.formats.file_types.registry import register, starts_with
from copula_vae.formats.records.headings import seconds_in
from copula_vae.formats.records.remarks import read_channel, read_remarks
from copula_vae.formats.records.series import Series, sources_of
from copula_vae.formats.records.source import (
    CUT_SHORT,
    NO_SAMPLES,
    BadRecord,
    RecordOptions,
    Source,
)
from copula_vae.formats.tables.dates import since_1970

_LABVIEW_EPOCH = np.datetime64("1904-01-01")


def read_tdms(path: Path, options: RecordOptions, files: ExitStack) -> list[Source]:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    files.callback(log_manager.set_level, log_manager.log_level)
    log_manager.set_level(logging.ERROR)  # what it warns of is said in the record's notes
    file = files.enter_context(TdmsFile.open(path))
    every = [
        _series(channel, [file.properties, group.properties, channel.properties], options)
        for group in file.groups()
        if not group.properties.get("DecimationLevel")  # a preview, as SignalExpress adds
        for channel in group.channels()
        if len(channel) and channel.dtype.kind in "fiuM"
    ]
    if not every:
        raise BadRecord(NO_SAMPLES)
    sources = sources_of(every)
    if file.file_status.incomplete_final_segment:
        sources[-1].notes.insert(0, CUT_SHORT)
    return sources


def _series(channel: Any, levels: list[dict[str, Any]], options: RecordOptions) -> Series:
    """`levels` are the properties of the file, the group and the channel."""
    stated = levels[0] | levels[1] | levels[2]
    # LabVIEW writes a step of 1 s, and a start at its epoch, when it knows neither.
    unit = str(stated.get("wf_xunit_string", ""))
    if stated.get("wf_increment") == 1 and seconds_in(unit) in (1, None):
        del stated["wf_increment"]
    start = stated.pop("wf_start_time", None)
    in_order = sorted(stated.items(), key=lambda pair: pair[0].startswith("wf_"))
    remarks = read_remarks(in_order, options.date_order)
    if isinstance(start, np.datetime64) and (start > _LABVIEW_EPOCH or np.isnan(remarks.start)):
        remarks.start, remarks.zone = float(since_1970(start)), 0.0  # the format's times are UTC
    elif isinstance(start, str):
        remarks.start = read_remarks([("start", start)], options.date_order).start

    declared = read_channel(channel.name, levels[2], channel.dtype.kind in "iu")
    if unknown := _unknown_scale(levels):
        declared = replace(declared, fault=f"has a scale that cannot be applied ({unknown})")
    elif unit.lower() == "hz":
        declared = replace(declared, fault="is a spectrum")
    return Series(declared, channel, remarks, channel.group_name)


def _unknown_scale(levels: list[dict[str, Any]]) -> str:
    """The types of a channel's scales, if npTDMS passes them over and gives raw counts."""
    from nptdms.scaling import get_scaling

    stated = levels[0] | levels[1] | levels[2]
    is_done = stated.get("NI_Scaling_Status") == "scaled" or stated.get("NI_Number_Of_Scales") == 0
    if is_done or get_scaling(*levels[::-1]):
        return ""
    return ", ".join(str(v) for key, v in stated.items() if re.match(r"NI_Scale.*_Scale_Type", key))


register("records", starts_with(b"TDSm"), read_tdms, ".tdms")
