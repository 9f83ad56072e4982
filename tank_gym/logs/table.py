"""What the stages of reading hand to each other, and the limits that they share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tank_gym.errors import InputError

MAX_BYTES = 100_000_000
MAX_UNPACKED = 200_000_000
MIN_ROWS = 20
MAX_ROWS = 200_000
MAX_COLUMNS = 1000
HEAD_ROWS = 1000  # the data must start within this many rows

Cell = str | float  # text is stripped, and an empty cell is ""


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: Sequence[Cell]


class Table(NamedTuple):
    """Rows are streamed, so that the unused columns of a wide log take no memory."""

    description: str
    rows: Iterator[Row]
    separator: str = ""  # "" in a workbook


@dataclass(frozen=True)
class Heading:
    place: int  # from 0
    text: str = ""
    unit_below: str = ""  # from a unit row
    unit_given: str = ""  # from --column
    handle: str = ""  # what --column calls it among several files, where its number does not tell
    full_name: str = ""  # of a vector whose short name another shares

    def __str__(self) -> str:
        if self.place < 0:
            return self.text
        return f"column {self.place + 1}" + f" ({shown(self.full_name or self.text)})" * bool(self.text)

    def flag(self, name: str, unit: str) -> str:
        """The flag that gives this column a unit."""
        return f'--column "{name}={self.handle or self.place + 1} [{unit}]"'


@dataclass
class Column:
    heading: Heading
    rows: Sequence[int] = field(repr=False)
    cells: Sequence[Cell] = field(repr=False)

    def refusal(self, index: int, problem: str) -> InputError:
        return InputError(f"row {self.rows[index]}, {self.heading}: {shown(self.cells[index])} {problem}")


@dataclass
class Source:
    """An open file. `read` gives the chosen columns, in a part for each set of them that shares its times."""

    headings: list[Heading]
    sample: Callable[[Heading], Sequence[Cell]]  # a column's first cells
    read: Callable[[Mapping[str, Heading]], list[dict[str, Column]]]
    notes: list[str]
    separator: str = ""
    has_clock: bool = False  # whether its signals carry their own times
    path: str = ""


def shown(cell: Cell) -> str:
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    return repr(text if len(text) <= 50 else f"{text[:47]}...")


def some_rows(numbers: Sequence[int]) -> str:
    """Name a few rows, and count the rest."""
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"


def too_many_rows() -> InputError:
    return InputError(f"has over {MAX_ROWS:,} rows. Keep a part of the log, or every tenth row.")


def too_large_unpacked() -> InputError:
    return InputError(f"unpacks to over {MAX_UNPACKED / 1e6:g} MB. Save the log's columns in a file of their own.")
