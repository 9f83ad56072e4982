"""Reading the vectors of a MATLAB file."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.logs.names import DATE, PERIOD, Names
from tank_gym.logs.table import (
    MAX_COLUMNS,
    MAX_ROWS,
    MAX_UNPACKED,
    Column,
    Heading,
    too_large_unpacked,
    too_many_rows,
)

_HEADER_BYTES = 128
_COMPRESSED = 15
_CHUNK = 1 << 14


def read_matlab(content: bytes, names: Names) -> dict[str, Column]:
    vectors = [vector for name, value in _load(content).items() for vector in _vectors(name, value)]
    if not any(len(values) > 1 for _, values in vectors):
        raise InputError(
            "holds no numeric vectors. Tables, timeseries and other objects cannot be read: "
            "save their columns as vectors, or use writetable to make a CSV file."
        )
    # A field goes by its own name, and by "struct.field" where two structs share it or --column says so.
    short = [name.rpartition(".")[2] for name, _ in vectors]
    asked = {header.partition("[")[0].strip().casefold() for header in names.given.values()}
    headings = []
    for place, ((name, values), field) in enumerate(zip(vectors, short, strict=True)):
        # A constant such as a starting level h1 is no column, though Ts is of use.
        constant = len(values) == 1 and not names.is_period(field)
        headings.append(Heading(place, "" if constant else name if name.casefold() in asked else field))
    try:
        chosen = names.choose(headings)
    except InputError as error:
        twins = [name for (name, _), field in zip(vectors, short, strict=True) if short.count(field) > 1]
        raise InputError(f"{error} Full names work too: {', '.join(twins[:12])}." if twins else str(error)) from None
    chosen.pop(DATE, None)
    lengths = {heading: len(vectors[heading.place][1]) for key, heading in chosen.items() if key != PERIOD}
    if max(lengths.values()) > MAX_ROWS:
        raise too_many_rows()
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{heading.text} has {length:,}" for heading, length in lengths.items())
        raise InputError(f"its vectors differ in length: {sizes}. Save one value of each for every sample.")
    rows = range(1, max(lengths.values()) + 1)
    return {
        key: Column(heading, rows, vectors[heading.place][1][: len(rows)].astype(float).tolist())
        for key, heading in chosen.items()
    }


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


def _vectors(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """A matrix `u` gives u1, u2 and so on, along its shorter side."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _vectors(f"{name}.{field}", inner)
    elif isinstance(value, np.ndarray | int | float):
        array = np.atleast_1d(value)
        if array.dtype.kind not in "biuf" or not array.size:
            return
        if array.ndim == 1:
            yield name, array
        elif array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:
            for number, vector in enumerate(array.T if array.shape[0] >= array.shape[1] else array, 1):
                yield f"{name}{'_' * name[-1].isdigit()}{number}", vector
