"""Guessing what columns with unknown names hold. A guess is offered to the user, and is not used without asking."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from tank_gym.arrays import Array
from tank_gym.logs.cells import is_value, split_number
from tank_gym.logs.headers import split_header, split_words
from tank_gym.logs.source import Cell, Heading, Source
from tank_gym.logs.vocabulary import LEVEL_WORDS, OTHER_SIGNAL_WORDS, PUMP_WORDS
from tank_gym.logs.wanted import TIME

# With `TIME`, these are the kinds of column.
PUMP = "pump"
LEVEL = "level"

_MIN_VALUES = 3  # fewer show no pattern
_MIN_INNER_STEM = 4  # letters; a shorter stem is found inside too many words
# A pump's setting stays the same in most rows, and then jumps by a good share of its range.
_MIN_SHARE_UNCHANGED = 0.5
_MIN_JUMP = 0.2
_CAMEL_CASE_GAP = re.compile(r"(?<=[a-z])(?=[A-Z])")


def guess_kinds(source: Source, used_positions: Collection[int] = ()) -> dict[str, list[Heading]]:
    """The unused columns that may hold the time, a pump and a level. For each kind, the more likely come first."""
    likely: dict[str, list[Heading]] = {TIME: [], PUMP: [], LEVEL: []}
    possible: dict[str, list[Heading]] = {TIME: [], PUMP: [], LEVEL: []}
    for heading in source.headings:
        if heading.position in used_positions:
            continue
        cells = list(filter(is_value, source.sample(heading)))
        name = split_header(heading.text)[0]
        words = split_words(_CAMEL_CASE_GAP.sub(" ", name))
        if len(cells) < _MIN_VALUES or OTHER_SIGNAL_WORDS.intersection(words):
            continue
        steps = np.diff([_as_number(cell) for cell in cells])
        kind_by_name = _kind_by_name(words)
        holds_clock_times = np.isnan(steps).all()
        if holds_clock_times or (_rises_steadily(steps) and not kind_by_name):
            is_row_counter = np.all(steps == 1)
            group = possible if is_row_counter else likely
            group[TIME].append(heading)
        elif kind_by_name:
            likely[kind_by_name].append(heading)
        elif steps.any():
            kind = PUMP if _moves_in_jumps(steps) else LEVEL
            possible[kind].append(heading)
    return {kind: likely[kind] + possible[kind] for kind in likely}


def _kind_by_name(words: Sequence[str]) -> str | None:
    for kind, stems in ((PUMP, PUMP_WORDS), (LEVEL, LEVEL_WORDS)):
        if any(_has_stem(word, stem) for word in words for stem in stems):
            return kind
    return None


def _has_stem(word: str, stem: str) -> bool:
    return stem == word or (len(stem) >= _MIN_INNER_STEM and stem in word)


def _rises_steadily(steps: Array) -> bool:
    return bool(np.all(steps >= 0) and steps.any() and steps.std() < steps.mean())


def _moves_in_jumps(steps: Array) -> bool:
    value_range = np.ptp(np.cumsum(steps))
    return bool(np.mean(steps == 0) > _MIN_SHARE_UNCHANGED and np.abs(steps).max() > _MIN_JUMP * value_range)


def _as_number(cell: Cell) -> float:
    """A rough reading of a value, which is enough for a guess. A clock time or a date gives NaN."""
    if not isinstance(cell, str):
        return cell
    number = split_number(cell)
    if number is None:
        return np.nan
    digits, _ = number
    try:
        return float(digits.replace(",", "."))
    except ValueError:
        return np.nan
