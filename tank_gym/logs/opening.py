"""Opening a file of any format as a `Source`."""

import os
from pathlib import Path

from tank_gym.errors import InputError
from tank_gym.files import PathLike, read_bytes
from tank_gym.logs.code_pages import detect_code_page
from tank_gym.logs.labview import read_tdms
from tank_gym.logs.limits import MAX_FILE_BYTES
from tank_gym.logs.matching import ColumnMatcher
from tank_gym.logs.matlab import has_matlab_header, read_matlab
from tank_gym.logs.messages import prefix_errors_with
from tank_gym.logs.rows import open_rows, rate_sheet
from tank_gym.logs.source import Source
from tank_gym.logs.text import decode_lines, split_cells
from tank_gym.logs.vectors import open_vectors
from tank_gym.logs.workbook import read_workbook

# The first bytes of each format.
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
_TDMS_SIGNATURES = (b"TDSm", b"TDSh")


def open_log(path: PathLike, matcher: ColumnMatcher, sheet: str | None) -> Source:
    content = read_bytes(path, MAX_FILE_BYTES)
    file_format = _detect_format(path, content)
    if sheet is not None and file_format not in ("xlsx", "tdms"):
        raise InputError(f"{path}: is not a workbook, so it has no sheets. Leave out --sheet.")
    if file_format == "text":
        source = _open_text(path, content, matcher)
    else:
        with prefix_errors_with(path):
            source = _open_binary(file_format, content, matcher, sheet)
    source.path = os.fspath(path)
    return source


def _detect_format(path: PathLike, content: bytes) -> str:
    """The content decides, and not the name, because loggers often call a text file .xls."""
    if content.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(f"{path}: is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.")
    if content.startswith(_ZIP_SIGNATURE):
        return "xlsx"
    if content.startswith(_TDMS_SIGNATURES):
        return "tdms"
    if has_matlab_header(content) or Path(path).suffix.lower() == ".mat":  # version 4 files have no header
        return "mat"
    return "text"


def _open_text(path: PathLike, content: bytes, matcher: ColumnMatcher) -> Source:
    code_page = detect_code_page(content, matcher)
    lines = decode_lines(path, content, code_page)
    with prefix_errors_with(path):
        source = open_rows(split_cells(lines), matcher)
    if code_page:
        source.notes[0] += f", in the code page {code_page}"
    return source


def _open_binary(file_format: str, content: bytes, matcher: ColumnMatcher, sheet: str | None) -> Source:
    if file_format == "mat":
        return open_vectors(read_matlab(content), matcher, "MATLAB file")
    if file_format == "tdms":
        return open_vectors(read_tdms(content, sheet), matcher, "LabVIEW file")
    stream = read_workbook(content, sheet, rate=lambda first_rows: rate_sheet(first_rows, matcher))
    return open_rows(stream, matcher)
