"""Turning cells into numbers, with either decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from tank_gym.arrays import Array
from tank_gym.logs.cells import is_missing, split_number
from tank_gym.logs.table import Column

_OTHER = {".": ",", ",": "."}
_OPEN = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one, or over a thousand
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[ '{other}]\d{{3}})+(?:[{mark}]\d*)?") for mark, other in _OTHER.items()
}


class Decimals:
    """Reads the columns of one log. A column that does not show its decimal mark takes that of the others."""

    def __init__(self, columns: Sequence[Column], given: str | None, separator: str) -> None:
        self.given, self.separator = given, separator
        self.shown = {column.heading.place: given or _shown_mark(column) for column in columns}
        self.used: set[str] = set()

    def read(self, column: Column) -> tuple[Array, str]:
        """The numbers, with NaN for missing cells, and any unit that the cells carry."""
        mark = self._mark(column)
        values = np.full(len(column.cells), np.nan)
        units: dict[int, str] = {}
        other = _OTHER[mark]
        for index, cell in enumerate(column.cells):
            if not isinstance(cell, str):
                values[index] = cell
                continue
            try:
                if other in cell or "_" in cell:
                    raise ValueError
                values[index] = float(cell.replace(mark, "."))
            except ValueError:
                if not is_missing(cell):
                    values[index], units[index] = self._unusual(column, index, mark)
        if np.any(huge := np.abs(values) > 1e30):
            raise column.refusal(int(huge.argmax()), "is not a measured value. Correct the cell, or leave it empty.")
        if not any(units.values()):
            return values, ""
        carried = {int(index): units.get(int(index), "") for index in np.flatnonzero(~np.isnan(values))}
        unit = Counter(carried.values()).most_common(1)[0][0]
        for index, own in carried.items():
            if own != unit:
                raise column.refusal(index, "differs in its unit from the rest of the column. Write them all alike.")
        return values, unit

    def _unusual(self, column: Column, index: int, mark: str) -> tuple[float, str]:
        parts = split_number(str(column.cells[index]))
        if parts is None:
            raise column.refusal(index, "is not a number. Correct the cell, or leave it empty.")
        digits, unit = parts
        if _GROUPED[mark].fullmatch(digits):
            digits = re.sub(f"[ '{_OTHER[mark]}]", "", digits)
        try:
            if _OTHER[mark] not in digits:
                return float(digits.replace(mark, ".")), unit
        except ValueError:
            pass
        fix = "Check --decimal." if self.given else "Write the whole column with one mark."
        raise column.refusal(index, f"is not a number with the decimal mark {mark!r}. {fix}")

    def _mark(self, column: Column) -> str:
        marks = {self.shown.get(column.heading.place)} - {None} or set(self.shown.values()) - {None}
        if len(marks) == 1:
            mark = str(marks.pop())
            self.used.add(mark)
            return mark
        digits = _digits(column)
        doubtful = next((cell for cell, text in digits.items() if _OPEN.fullmatch(text)), None)
        if doubtful is None:
            return "."
        # A point can only group thousands where commas are free to mark decimals.
        hundreds = any(len(text) == 3 and text.isdigit() for text in digits.values())
        likely = self.separator == "," or (self.separator != ";" and not hundreds)
        if likely and not any("," in text for text in digits.values()):
            self.used.add(".")
            return "."
        index = column.cells.index(doubtful)
        raise column.refusal(index, "may have a decimal mark or a thousands mark. Give --decimal , or --decimal .")


def _digits(column: Column) -> dict[str, str]:
    """Each distinct number of a column, without any unit."""
    texts = (cell for cell in dict.fromkeys(column.cells) if isinstance(cell, str))
    return {text: parts[0] for text in texts if (parts := (text, "") if text.isdigit() else split_number(text))}


def _shown_mark(column: Column) -> str | None:
    """The mark of the first cells that can be read in one way only."""
    votes: Counter[str] = Counter()
    for cell in dict.fromkeys(column.cells):
        telling = isinstance(cell, str) and ("." in cell or "," in cell) and not _OPEN.fullmatch(cell)
        parts = split_number(str(cell)) if telling else None
        if parts and not _OPEN.fullmatch(parts[0]) and (marks := re.findall("[.,]", parts[0])):
            votes[_OTHER[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]] += 1
            if votes.total() == 25:
                break
    return votes.most_common(1)[0][0] if votes else None
