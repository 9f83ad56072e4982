"""What columns with unknown names may hold. A guess is only ever offered, and never used unasked."""

import re
from collections.abc import Collection

import numpy as np

from tank_gym.arrays import Array
from tank_gym.logs.cells import is_value, split_number
from tank_gym.logs.headers import split_header, words
from tank_gym.logs.names import LEVELS, OTHER, PUMPS, TIME
from tank_gym.logs.table import Cell, Heading, Source

PUMP, LEVEL = "pump", "level"
_TELLING = 4  # letters; a shorter stem is found inside too many words


def guess_kinds(source: Source, used: Collection[int] = ()) -> dict[str, list[Heading]]:
    """The likely columns of the time, of pumps and of levels. Those whose names say so come first."""
    ranked: dict[str, list[tuple[int, Heading]]] = {TIME: [], PUMP: [], LEVEL: []}
    for heading in source.headings:
        cells = [] if heading.place in used else list(filter(is_value, source.sample(heading)))
        parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_header(heading.text)[0]))
        if len(cells) < 3 or OTHER.intersection(parts):
            continue
        steps = np.diff(_numbers(cells))
        named = [kind for kind, stems in ((PUMP, PUMPS), (LEVEL, LEVELS)) if _mentions(parts, stems)]
        if np.isnan(steps).all() or (np.all(steps >= 0) and steps.any() and steps.std() < steps.mean() and not named):
            ranked[TIME].append((int(np.all(steps == 1)), heading))  # a row counter comes last
        elif named or steps.any():
            is_stepped = np.mean(steps == 0) > 0.5 and np.abs(steps).max() > 0.2 * np.ptp(np.cumsum(steps))
            ranked[named[0] if named else PUMP if is_stepped else LEVEL].append((not named, heading))
    return {
        kind: [heading for _, heading in sorted(found, key=lambda entry: entry[0])] for kind, found in ranked.items()
    }


def _mentions(parts: list[str], stems: Collection[str]) -> bool:
    return any(stem == part or (len(stem) >= _TELLING and stem in part) for stem in stems for part in parts)


def _numbers(cells: list[Cell]) -> Array:
    """NaN for a clock time or a date."""

    def number(cell: Cell) -> float:
        try:
            return float((split_number(cell) or ("",))[0].replace(",", ".")) if isinstance(cell, str) else cell
        except ValueError:
            return np.nan

    return np.array(list(map(number, cells)))
