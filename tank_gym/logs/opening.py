"""From a path to its columns, in whichever format it is."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tank_gym.errors import InputError
from tank_gym.files import PathLike, read_bytes
from tank_gym.logs import layout
from tank_gym.logs.labview import read_tdms
from tank_gym.logs.matlab import read_matlab
from tank_gym.logs.names import Names
from tank_gym.logs.table import MAX_BYTES, Source
from tank_gym.logs.text import read_lines, split_text
from tank_gym.logs.vectors import open_vectors
from tank_gym.logs.workbook import read_workbook


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def open_log(path: PathLike, names: Names, sheet: str | None) -> Source:
    content = read_bytes(path, MAX_BYTES)
    kind = _kind(path, content)
    if sheet is not None and kind not in ("xlsx", "tdms"):
        raise InputError(f"{path}: is not a workbook, so it has no sheets. Leave out --sheet.")
    lines, code_page = read_lines(path, content, names) if kind == "text" else ([], None)
    with blaming(path):
        if kind == "mat":
            source = open_vectors(read_matlab(content), names, "MATLAB file")
        elif kind == "tdms":
            source = open_vectors(read_tdms(content, sheet), names, "LabVIEW file")
        else:
            table = split_text(lines) if lines else read_workbook(content, sheet, lambda t: layout.promise(t, names))
            source = layout.open_table(table, names)
    source.path = os.fspath(path)
    source.notes[0] += f", in the code page {code_page}" * bool(code_page)
    return source


def _kind(path: PathLike, content: bytes) -> str:
    """The content decides, since loggers often call a text file .xls."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return "xlsx"
    if content.startswith((b"TDSm", b"TDSh")):
        return "tdms"
    binary = content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI")
    return "mat" if binary or Path(path).suffix.lower() == ".mat" else "text"
