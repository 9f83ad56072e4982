"""An open file, and its rows, headings and columns. These are the same for every file format."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tank_gym.errors import InputError
from tank_gym.logs.messages import quoted

Cell = str | float  # text is stripped, and an empty cell is ""

NOT_A_COLUMN = -1  # the position of the times that a signal carries with it, as in a LabVIEW waveform


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: Sequence[Cell]


class RowStream(NamedTuple):
    """The rows of a text file or a sheet. They come one by one, so that a wide log's unused columns take no memory."""

    description: str  # of the format, for the report
    rows: Iterator[Row]
    separator: str = ""  # "" in a workbook


@dataclass(frozen=True)
class Heading:
    """What identifies a column: its position, its header and any unit."""

    position: int  # from 0
    text: str = ""
    unit_in_row: str = ""  # from a row of units beside the header
    unit_given: str = ""  # from --column
    flag_value: str = ""  # what --column calls it when there are several files, so that a number would be ambiguous
    full_name: str = ""  # of a vector that shares its short name with another

    def __str__(self) -> str:
        if self.position == NOT_A_COLUMN:
            return self.text
        if not self.text:
            return f"column {self.position + 1}"
        return f"column {self.position + 1} ({quoted(self.full_name or self.text)})"

    def unit_flag(self, name: str, unit: str) -> str:
        """The flag that assigns this column to the signal `name`, with a unit."""
        return f'--column "{name}={self.flag_value or self.position + 1} [{unit}]"'


@dataclass
class Column:
    heading: Heading
    rows: Sequence[int] = field(repr=False)  # the row number of each cell
    cells: Sequence[Cell] = field(repr=False)

    def error_at(self, index: int, problem: str) -> InputError:
        """The error for one cell. `problem` continues a sentence that starts with the cell's content."""
        return InputError(f"row {self.rows[index]}, {self.heading}: {quoted(self.cells[index])} {problem}")


# Both are keyed by the name of a pump or a level, or by one of the time keys in `wanted`.
Assignment = dict[str, Heading]
ColumnGroup = dict[str, Column]  # columns that share their times


@dataclass
class Source:
    """An open file."""

    headings: list[Heading]
    sample: Callable[[Heading], Sequence[Cell]]  # some cells of a column, enough to guess what it holds
    read: Callable[[Mapping[str, Heading]], list[ColumnGroup]]  # the whole of the assigned columns; call it once
    notes: list[str]  # the first describes the format
    separator: str = ""
    has_own_times: bool = False  # whether its signals carry their times with them, and need no time column
    path: str = ""
