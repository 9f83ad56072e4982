"""Reading the vectors of a MATLAB file."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from tank_gym.errors import InputError
from tank_gym.logs.table import MAX_COLUMNS, MAX_UNPACKED, too_large_unpacked
from tank_gym.logs.vectors import Vector

_HEADER_BYTES = 128
_COMPRESSED = 15
_CHUNK = 1 << 14


def read_matlab(content: bytes) -> list[Vector]:
    vectors = [vector for name, value in _load(content).items() for vector in _vectors(name, name, value)]
    if not any(len(vector.values) > 1 for vector in vectors):
        raise InputError(
            "holds no numeric vectors. Tables, timeseries and other objects cannot be read: "
            "save their columns as vectors, or use writetable to make a CSV file."
        )
    return vectors


def _load(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if content.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError("is a v7.3 (HDF5) or Octave text file. Save it again with save('log.mat', '-v7').")
    try:
        if content.startswith(b"MATLAB"):
            _check_unpacked(content)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy has no one error for a broken file
        raise InputError("is not a MATLAB file, or is damaged. Save it again with save('log.mat', '-v7').") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _check_unpacked(content: bytes) -> None:
    """SciPy unpacks without a limit, and does not tell the size of a struct beforehand."""
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    start, total = _HEADER_BYTES, 0
    while start + tag.size <= len(content):
        kind, size = tag.unpack_from(content, start)
        start += tag.size
        if kind == _COMPRESSED:
            stream, end = zlib.decompressobj(), min(start + size, len(content))
            for at in range(start, end, _CHUNK):
                total += len(stream.decompress(content[at : min(at + _CHUNK, end)]))
                if total > MAX_UNPACKED:
                    raise too_large_unpacked()
        start += size


def _vectors(name: str, label: str, value: Any) -> Iterator[Vector]:
    """A matrix `u` gives u1, u2 and so on, along its shorter side."""
    if isinstance(value, dict) and (signals := _simulink_signals(value)):
        yield from _structure(name, label, value, signals)
    elif isinstance(value, dict):
        for field, inner in value.items():
            yield from _vectors(f"{name}.{field}", field, inner)
    elif isinstance(value, np.ndarray | int | float):
        array = np.atleast_1d(value)
        if array.dtype.kind not in "biuf" or not array.size:
            return
        if array.ndim == 1:
            yield Vector(name, label, array)
        elif array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:
            for number, vector in enumerate(array.T if array.shape[0] >= array.shape[1] else array, 1):
                full, short = (f"{text}{'_' * text[-1:].isdigit()}{number}" for text in (name, label))
                yield Vector(full, short, vector)


def _simulink_signals(struct: dict[str, Any]) -> list[dict[str, Any]]:
    signals = struct.get("signals")
    listed: list[Any] = list(signals) if isinstance(signals, list | np.ndarray) and np.ndim(signals) == 1 else [signals]
    return listed if all(isinstance(signal, dict) and "values" in signal for signal in listed) else []


def _structure(name: str, label: str, struct: dict[str, Any], signals: list[dict[str, Any]]) -> Iterator[Vector]:
    """Simulink's Structure, with or without time. A signal goes by its label, its title, or else its variable."""
    clocks = list(_vectors(f"{name}.time", "", struct.get("time")))[:1]
    yield from clocks
    for number, signal in enumerate(signals, 1):
        texts = [text.strip(" <>") for text in map(signal.get, ("label", "title")) if isinstance(text, str)]
        place, plain = (f"({number})", f"{label}{number}") if len(signals) > 1 else ("", label)
        for vector in _vectors(f"{name}.signals{place}.values", next(filter(None, texts), plain), signal["values"]):
            is_timed = clocks and len(clocks[0].values) == len(vector.values)
            yield vector._replace(time=clocks[0].values if is_timed else None)
