"""Telling values from text, before the decimal mark and the columns are known."""

import re
from collections.abc import Sequence

from tank_gym.logs.table import Cell
from tank_gym.logs.units import is_unit

_MISSING = {"", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan", "nat"}
_MISSING |= {"null", "none", "nil", "missing", "\\n"}
_NUMBER = re.compile(r"([+-]?(?:\d{1,3}(?:[ '.,]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][+-]?\d+)?)")
DAY = re.compile(
    r"\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}|(?:\d\d?\.? [A-Za-z]{3,9}|[A-Za-z]{3,9}\.? \d\d?),? \d{4}"
)
_STAMP = re.compile(rf"[\w ,./-]{{0,30}}?\d:\d\d[\w :.,+-]{{0,30}}|{DAY.pattern}")
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009’．，－", "--   '.,-")
_COMMENT = re.compile(r"(?:#|%|//|;|!)+\s*")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}$")


def is_missing(cell: Cell) -> bool:
    return cell.lower() in _MISSING if isinstance(cell, str) else cell != cell


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits and the unit of a cell such as "1,5" or "12 mm"; None for any other text."""
    text = cell.translate(_TYPOGRAPHY).removeprefix("'").removeprefix('="').removesuffix('"')
    match = _NUMBER.fullmatch(text) or _NUMBER.match(text)
    if not match:
        return None
    unit = text[match.end() :].strip()
    return (match[1], unit) if not unit or is_unit(unit) else None


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number, a clock time or a date."""
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(cell) or split_number(cell) or _STAMP.fullmatch(cell))


def is_text(cell: Cell) -> bool:
    return not is_value(cell) and not is_missing(cell)


def is_comment(cells: Sequence[Cell]) -> bool:
    first = cells[0]
    if not isinstance(first, str) or not _COMMENT.match(first):
        return False
    return not is_missing(first) and not _SPREADSHEET_ERROR.match(first)


def uncommented(text: str) -> str:
    """NumPy and MATLAB write the header as a comment."""
    match = _COMMENT.match(text)
    return text[match.end() :] if match else text


def looks_like_data(cells: Sequence[Cell]) -> bool:
    return bool(cells) and not is_comment(cells) and sum(map(is_value, cells)) >= 2
