"""Reading the cells of an Excel workbook."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from tank_gym.errors import InputError, unknown
from tank_gym.logs.table import (
    HEAD_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    MAX_UNPACKED,
    Cell,
    Row,
    Table,
    too_large_unpacked,
    too_many_rows,
)

_LAST_ROW = 1_048_576  # of any Excel sheet
_LITERAL = re.compile(r'"[^"]*"|\\.')


def read_workbook(content: bytes, sheet: str | None, promise: Callable[[Table], int]) -> Table:
    """Open the named sheet, or the one whose first rows have the most `promise`."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise too_large_unpacked()
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        chosen = _choose({page.title: page for page in book.worksheets}, sheet, promise)
        # Parsing is slow, so the rows with a value are counted in the raw XML first.
        filled = re.finditer(rb"</(?:v|is)>.*?</row>", archive.read(chosen._worksheet_path) + b"</row>", re.DOTALL)
        if next(itertools.islice(filled, MAX_ROWS + HEAD_ROWS, None), None):
            raise too_many_rows()
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever the zip and XML readers raise
        raise _damaged() from error
    return Table(f"Excel workbook, sheet {chosen.title!r}", _rows(chosen, _LAST_ROW))


def _choose(pages: dict[str, Any], sheet: str | None, promise: Callable[[Table], int]) -> Any:
    if sheet is not None:
        for title, page in pages.items():
            if title.strip().casefold() == sheet.strip().casefold():
                return page
        raise InputError(f"--sheet: {unknown('sheet', sheet, pages)}")
    visible = [page for page in pages.values() if page.sheet_state == "visible"] or list(pages.values())
    if len(visible) == 1:
        return visible[0]
    ranks = [promise(Table("", _rows(page, HEAD_ROWS))) for page in visible]
    best = [page for page, rank in zip(visible, ranks, strict=True) if rank == max(ranks)]
    if len(best) > 1:
        titles = ", ".join(repr(page.title) for page in best)
        raise InputError(f'the log could be on any of the sheets {titles}. Choose, as in --sheet "{best[0].title}".')
    return best[0]


def _rows(page: Any, last: int) -> Iterator[Row]:
    page.reset_dimensions()  # some loggers declare a size of one cell
    rows = enumerate(itertools.islice(page.iter_rows(), last), 1)
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                batch = [Row(n, [_cell(cell) for cell in row[:MAX_COLUMNS]]) for n, row in itertools.islice(rows, 500)]
        except Exception as error:
            raise _damaged() from error
        if not batch:
            return
        yield from batch


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float):
        # A cell that shows 45% holds 0.45.
        percent = cell.has_style and "%" in _LITERAL.sub("", cell.number_format)
        return f"{100 * value:.15g}%" if percent else float(value)
    if isinstance(value, datetime.datetime) and value.year in (1900, 1904):  # a clock time that has passed 24:00
        value -= datetime.datetime(1899, 12, 31) if value.year == 1900 else datetime.datetime(1904, 1, 1)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value).strip()


def _damaged() -> InputError:
    return InputError("is not an .xlsx workbook, or is damaged. Open it in a spreadsheet and save it as .xlsx or CSV.")
