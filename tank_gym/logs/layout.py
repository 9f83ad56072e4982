"""Finding the header, the unit row and the data among the rows of a table."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from tank_gym.errors import InputError
from tank_gym.logs.cells import is_comment, is_missing, is_text, is_value, looks_like_data, uncommented
from tank_gym.logs.names import DATE, PERIOD, TIME, Names
from tank_gym.logs.table import (
    HEAD_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    MIN_ROWS,
    Cell,
    Column,
    Heading,
    Row,
    Source,
    Table,
    some_rows,
    too_many_rows,
)
from tank_gym.logs.units import is_unit

_FOOTER_ROWS = 50
_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|summe|mean|average|avg|median|min|max|std|stdev|count)(imum|s)?\b", re.I
)


def promise(table: Table, names: Names) -> int:
    """Rank a sheet: 0 for no data, then 1 for a few rows, 2 for enough, and 3 for enough under known headers."""
    head = [row for row in table.rows if _is_filled(row)]
    count = sum(looks_like_data(row.cells) for row in head)
    if count < MIN_ROWS:
        return min(count, 1)
    header = _find_header(head, names)
    return 3 if header is not None and names.score(_texts(head[header])) > 1 else 2


def open_table(table: Table, names: Names) -> Source:
    head, notes = list(itertools.islice(filter(_is_filled, table.rows), HEAD_ROWS)), [table.description]
    if head and _numbers_the_columns(head[0].cells):
        notes.append(f"skipped as the columns' numbers: row {head.pop(0).number}")
    header = _find_header(head, names)
    if header is None and not any(looks_like_data(row.cells) for row in head):
        raise InputError("has no rows of numbers. A log needs a row for each sample and a column for each signal.")
    start = _find_data(head) if header is None else header + 1
    if header is None:  # a remark may follow the first few samples
        start = next(i for i, row in enumerate(head) if _is_like(row, head[start]))
    units: Row | None = None
    if header is not None:
        below = list(itertools.takewhile(lambda row: not any(map(is_value, row.cells)), head[start:]))
        below = [row for row in below if not all(map(is_missing, row.cells))]
        units = next(filter(_is_unit_row, [*below, *head[max(header - 1, 0) : header]]), None)
        start = head.index(below[-1]) + 1 if below else start
    texts = [] if header is None else _texts(head[header])
    usual = Counter(len(row.cells) for row in head[start:] if looks_like_data(row.cells)).most_common(1)
    width = usual[0][0] if usual else len(texts)
    padded = itertools.zip_longest(
        range(min(max(width, len(texts)), MAX_COLUMNS)), texts, _texts(units) if units else []
    )
    headings = [Heading(place, text or "", unit or "") for place, text, unit in padded if place is not None]
    notes.append("no header" if header is None else f"header in row {head[header].number}")
    if units:
        notes[-1] += f", units in row {units.number}"
    if above := [row.number for i, row in enumerate(head[:start]) if i != header and row is not units]:
        notes.append(f"skipped above the data: {some_rows(above)}")

    def sample(heading: Heading) -> list[Cell]:
        return [row.cells[heading.place] for row in head[start:] if heading.place < len(row.cells)]

    def read(chosen: Mapping[str, Heading]) -> list[dict[str, Column]]:
        body = _Body(table.separator, chosen, len(texts) or width, head[:start])
        for row in itertools.chain(head[start:], filter(_is_filled, table.rows)):
            body.add(row)
        body.drop_footer()
        notes.extend(body.describe())
        cells = ([picked[i] for picked in body.picked] for i in range(len(chosen)))
        return [{key: Column(heading, body.numbers, next(cells)) for key, heading in chosen.items()}]

    return Source(headings, sample, read, notes, table.separator)


def _numbers_the_columns(cells: Sequence[Cell]) -> bool:
    """pandas heads unnamed columns 0, 1, 2 and so on, after an empty cell for its index."""
    texts = _texts(Row(0, cells))
    numbers = texts[1:] if texts[0] == "" else texts
    return len(texts) > 2 and numbers == [str(number) for number in range(len(numbers))]


def _is_filled(row: Row) -> bool:
    return row.cells.count("") < len(row.cells)


def _is_like(row: Row, data: Row) -> bool:
    return looks_like_data(row.cells) and list(map(is_text, row.cells)) == list(map(is_text, data.cells))


def _texts(row: Row) -> list[str]:
    texts = [" ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}" for cell in row.cells[:MAX_COLUMNS]]
    return [texts[0] if texts[0] in ("#", "%") else uncommented(texts[0]), *texts[1:]]


def _is_unit_row(row: Row) -> bool:
    texts = [text for text in _texts(row) if text]
    units = sum(is_unit(text) or text.startswith(("[", "(")) for text in texts)
    return not any(map(is_value, texts)) and units > 0 and (units > 1 or max(map(len, texts)) <= 12)


def _find_data(head: Sequence[Row]) -> int:
    """Where the first long run of data starts. Settings above the header make only short runs."""
    runs = []
    for is_data, run in itertools.groupby(range(len(head)), lambda i: looks_like_data(head[i].cells)):
        if is_data:
            runs.append(list(run))
    return max(runs, key=lambda run: min(len(run), MIN_ROWS // 2))[0] if runs else len(head)


def _find_header(head: Sequence[Row], names: Names) -> int | None:
    """The row above the data that names most columns; failing that, the nearest full row of text."""
    start = _find_data(head)
    width = sum(map(is_value, head[start].cells)) if start < len(head) else 2
    ranks: dict[tuple[str, ...], tuple[int, bool, int]] = {}
    for index, row in enumerate(head[:start]):
        texts = _texts(row)
        count = sum(map(is_text, texts))
        if count > max(sum(map(is_value, texts)), 1):
            score = names.score(texts)
            if score > 1 or (count >= width - 1 and (score or not _is_unit_row(row))):
                # Of a header that is repeated, the first counts.
                ranks.setdefault(tuple(texts), (score, not is_comment(row.cells), index))
    return max(ranks.values())[2] if ranks else None


class _Body:
    """Collects the chosen cells of the data rows, and the numbers of the other rows."""

    def __init__(self, separator: str, chosen: Mapping[str, Heading], width: int, above: Sequence[Row]) -> None:
        self.separator, self.width = separator, width
        self.places = [heading.place for heading in chosen.values()]
        self.signals = [heading.place for key, heading in chosen.items() if key not in (TIME, DATE, PERIOD)]
        self.time = chosen[TIME].place if TIME in chosen else None
        self.reach = max(self.places) + 1
        self.above = {_fingerprint(row.cells) for row in above if not all(map(is_value, row.cells))}
        self.numbers: list[int] = []
        self.picked: list[list[Cell]] = []
        self.last_rows: list[Row] = []  # whole, since any of them may prove to be a footer
        self.skipped: dict[str, list[int]] = {}

    def add(self, row: Row) -> None:
        cells = row.cells
        first = cells[0]
        plain = not isinstance(first, str) or first[:1].isdigit()
        if (not plain or len(cells) < self.reach) and (reason := self._reason_to_skip(cells)):
            self.skipped.setdefault(reason, []).append(row.number)
            return
        if len(cells) < self.reach:
            cells = [*cells, *[""] * (self.reach - len(cells))]
        self.numbers.append(row.number)
        self.picked.append([cells[place] for place in self.places])
        self.last_rows.append(row)
        if len(self.last_rows) > _FOOTER_ROWS:
            self._check_width(self.last_rows.pop(0))
        if len(self.numbers) > MAX_ROWS + _FOOTER_ROWS:
            raise too_many_rows()

    def drop_footer(self) -> None:
        rows = self.last_rows
        while rows and (reason := self._reason_to_end(rows)):
            self.skipped.setdefault(reason, []).append(rows.pop().number)
            del self.numbers[-1], self.picked[-1]
        for row in rows:
            self._check_width(row)
        if len(self.numbers) > MAX_ROWS:
            raise too_many_rows()

    def describe(self) -> list[str]:
        notes = [f"skipped as {reason}: {some_rows(sorted(rows))}" for reason, rows in self.skipped.items()]
        if self.numbers:
            first, last = self.numbers[0], self.numbers[-1]
            inside = sum(first < number < last for rows in self.skipped.values() for number in rows)
            if empty := last - first + 1 - len(self.numbers) - inside:
                notes.append(f"empty rows skipped among the data: {empty:,}")
        return notes

    def _reason_to_skip(self, cells: Sequence[Cell]) -> str:
        if is_comment(cells):
            return "a comment"
        if _fingerprint(cells) in self.above:
            return "a repeated header"
        # A row with text in every column may be a failed sample, so it is left to be refused.
        remark = not any(map(is_value, cells)) and 0 < sum(map(is_text, cells)) < max(len(self.signals), 2)
        return "a remark" if remark else ""

    def _reason_to_end(self, rows: Sequence[Row]) -> str:
        cells = rows[-1].cells
        label = next(cell for cell in cells if cell != "")
        if isinstance(label, str) and _SUMMARY.match(label):
            return "a footer"
        key = min(self.signals) if self.time is None else self.time
        stamp = cells[key] if key < len(cells) else ""
        if is_text(stamp) or (self.time is not None and is_missing(stamp)):
            return "a footer"
        if all(place >= len(cells) or cells[place] == "" for place in self.signals):
            return "a footer"
        # A logger that is stopped in mid-row may also have cut the last number short.
        cut = self.separator and len(rows) > 1 and len(cells) < min(self.reach, *(len(row.cells) for row in rows[:-1]))
        return "cut short" if cut else ""

    def _check_width(self, row: Row) -> None:
        """Cells that have slid sideways would be read as another signal."""
        count = len(row.cells)
        if not self.separator or count == self.width:
            return
        if any(map(is_value, row.cells[self.width :])) or (self.separator == " " and count < self.width):
            fixes = {
                ",": "If its numbers have decimal commas, save the log with semicolons between the cells.",
                " ": "Write NaN for a missing value, and put quotes round a header with spaces.",
            }
            fix = fixes.get(self.separator, "Give every column a header, and every row a cell for each.")
            raise InputError(f"row {row.number} has {count} cells, but the log has {self.width} columns. {fix}")


def _fingerprint(cells: Sequence[Cell]) -> tuple[str, ...]:
    return tuple(str(cell).casefold() for cell in cells if cell != "")
