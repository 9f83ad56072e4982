"""Splitting a text file into cells."""

import csv
import re
from collections.abc import Iterator, Sequence

from tank_gym.errors import InputError
from tank_gym.files import PathLike, as_text
from tank_gym.logs.cells import is_comment, is_text, is_value, looks_like_data, uncommented
from tank_gym.logs.code_pages import code_page
from tank_gym.logs.names import Names
from tank_gym.logs.table import HEAD_ROWS, MAX_COLUMNS, MAX_ROWS, Row, Table, too_many_rows

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_MAX_LINE = 100 * MAX_COLUMNS
# Between spaces, a date with its time is one cell, and so is the "Date Time" above them.
_WORD = re.compile(
    r'"[^"]*"|date +time\b|(?:\d+[-/.]\w+[-/.]\d+ +)?\d+:\S+(?: [ap]m\b)?|[\[(][^\])]{0,30}[\])]|\S+', re.I
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def read_lines(path: PathLike, content: bytes, names: Names) -> tuple[list[str], str | None]:
    """The lines, and any code page. All after a huge number of lines stays in one piece, for `split_text` to refuse."""
    page = code_page(content, names)
    text = as_text(path, content.decode(page, "replace").encode() if page else content)
    return (text if text.isascii() else text.translate(_INVISIBLE)).split("\n", 4 * MAX_ROWS), page


def split_text(lines: list[str]) -> Table:
    filled = [line for line in lines if line.strip(" \t,;")]
    if len(filled) > MAX_ROWS + HEAD_ROWS or lines[-1].strip().count("\n"):
        raise too_many_rows()
    for number, line in enumerate(lines, 1):
        if len(line) > _MAX_LINE:
            raise InputError(f"row {number} has {len(line):,} characters. Save the log with a row for each sample.")
    if declared := _DECLARED.fullmatch(lines[0]):
        separator, lines = declared[1], ["", *lines[1:]]
    else:
        sample = filled[:: len(filled) // 50 + 1]
        separator = max(_SEPARATORS, key=lambda separator: _evidence(sample, separator))
    rows = _spaced(lines) if separator == " " else _delimited(lines, separator)
    return Table(f"text, separated by {_SEPARATORS.get(separator, repr(separator))}", rows, separator)


def _evidence(lines: Sequence[str], separator: str) -> int:
    """The characters that end up in values. A comma that cuts "1,5;2,5" leaves fewer than the semicolon."""
    rows = (_words(line) if separator == " " else next(csv.reader([line], delimiter=separator)) for line in lines)
    cells = (cell.strip().strip('"') for row in rows if len(row) > 1 for cell in row[:MAX_COLUMNS])
    return sum(len(cell) for cell in cells if is_value(cell))


def _delimited(lines: Sequence[str], separator: str) -> Iterator[Row]:
    # A quote in a comment opens nothing.
    ended = (line.replace('"', "") + "\n" if line.startswith("# ") else line + "\n" for line in lines)
    reader, number = csv.reader(ended, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > number:
                swallowed = (line for cell in cells for line in cell.split("\n")[1:])
                if any(looks_like_data(line.split(separator)) for line in swallowed):
                    raise csv.Error
            yield Row(number, list(map(str.strip, cells)))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f'row {number} opens a quote (") and does not close it. Remove the quote.') from None


def _spaced(lines: Sequence[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        cells = _words(line)
        if cells and is_text(cells[0]):
            mark = "#" if is_comment(cells) else ""
            cells = _headers(_words(uncommented(line.strip()))) or [""]
            cells[0] = mark + cells[0]
        yield Row(number, cells)


def _words(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)] if re.search(r'[":\[(eE]', line) else line.split()


def _headers(words: list[str]) -> list[str]:
    """Join "Level", "1" and "[cm]" again, unless the row holds data or only units."""
    if not words or words[0].startswith(("[", "(")) or 2 * sum(map(is_value, words)) > len(words):
        return words
    cells = words[:1]
    for word in words[1:]:
        if word.startswith(("[", "(")) or (word.isdigit() and cells[-1].isalpha()):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells
