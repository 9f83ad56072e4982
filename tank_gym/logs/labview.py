"""Reading the channels of a LabVIEW TDMS file."""

import io
from typing import Any

import numpy as np

from tank_gym.errors import InputError, unknown
from tank_gym.logs.vectors import Vector


def read_tdms(content: bytes, sheet: str | None) -> list[Vector]:
    """`sheet` names one group of channels."""
    from nptdms import TdmsFile

    try:
        groups = {
            group.name: list(map(_vector, group.channels())) for group in TdmsFile.read(io.BytesIO(content)).groups()
        }
    except Exception as error:  # npTDMS has no one error for a broken file
        raise InputError("is not a TDMS file, or is damaged. Export it from LabVIEW again, or as CSV.") from error
    if sheet is not None and sheet not in groups:
        raise InputError(f"--sheet: {unknown('group', sheet, groups)}")
    if not (vectors := [vector for name in groups if sheet in (None, name) for vector in groups[name] if vector]):
        raise InputError("holds no channels of numbers. Check that it is the .tdms file, and not its index.")
    return vectors


def _vector(channel: Any) -> Vector | None:
    values, properties = np.asarray(channel[:]), channel.properties
    unit = str(properties.get("unit_string", ""))
    if values.dtype.kind == "M" and len(values):
        values, unit = (values - values[0]) / np.timedelta64(1, "s"), "s"
    if values.dtype.kind not in "biuf" or not len(values):
        return None
    period = properties.get("wf_increment", 0)
    time = properties.get("wf_start_offset", 0) + period * np.arange(len(values)) if period > 0 else None
    return Vector(f"{channel.group_name}.{channel.name}", channel.name, values, unit, time)
