"""A row and a column for each tank. Water falls from row 0 towards the basin."""

import graphlib
import itertools
from collections import Counter
from typing import NamedTuple

from tank_gym.plant.schema import BASIN, PlantFile

Pair = tuple[str, str]


class Cell(NamedTuple):
    row: int
    column: int


def place_tanks(spec: PlantFile) -> dict[str, Cell]:
    paths = spec.link_ends(two_way=False)
    paths += [(name, tank.spill.to) for name, tank in spec.tanks.items() if tank.spill]
    falls = [(source, target) for source, target in paths if target != BASIN]
    couplings = spec.link_ends(two_way=True)
    rows = _rows(list(spec.tanks), falls, couplings)
    pulls = Counter(falls)
    pulls.update(3 * couplings)  # a coupling reads well only between neighbours
    columns = _columns(rows, pulls)
    return {name: Cell(rows[name], columns[name]) for name in spec.tanks}


def _rows(tanks: list[str], falls: list[Pair], couplings: list[Pair]) -> dict[str, int]:
    """Each tank as low as it can stand, and level with those it is coupled to unless water falls between them."""
    groups = {name: name for name in tanks}
    storeys = _storeys(groups, falls)
    for one, other in couplings:
        merged = {name: groups[one] if group == groups[other] else group for name, group in groups.items()}
        try:
            storeys, groups = _storeys(merged, falls), merged
        except graphlib.CycleError:
            continue
    return {name: max(storeys.values()) - storeys[groups[name]] for name in tanks}


def _storeys(groups: dict[str, str], falls: list[Pair]) -> dict[str, int]:
    below: dict[str, list[str]] = {group: [] for group in groups.values()}
    for source, target in falls:
        below[groups[source]].append(groups[target])
    storeys: dict[str, int] = {}
    for group in graphlib.TopologicalSorter(below).static_order():
        storeys[group] = max((storeys[lower] + 1 for lower in below[group]), default=0)
    return storeys


def _columns(rows: dict[str, int], pulls: Counter[Pair]) -> dict[str, int]:
    """Start from the file's order, and swap places within a row for as long as that shortens the pipes."""
    width = max(Counter(rows.values()).values())
    shelves = [[name for name in rows if rows[name] == row] for row in range(max(rows.values()) + 1)]
    shelves = [shelf + [""] * (width - len(shelf)) for shelf in shelves]
    columns = {name: column for shelf in shelves for column, name in enumerate(shelf)}

    def length() -> float:
        return sum(pull * abs(columns[one] - columns[other]) ** 1.5 for (one, other), pull in pulls.items())

    def swap(shelf: list[str], left: int, right: int) -> None:
        shelf[left], shelf[right] = shelf[right], shelf[left]
        columns.update({shelf[left]: left, shelf[right]: right})

    shortest, improved = length(), True
    while improved:
        improved = False
        for shelf, (left, right) in itertools.product(shelves, itertools.combinations(range(width), 2)):
            swap(shelf, left, right)
            if (trial := length()) < shortest - 1e-9:
                shortest, improved = trial, True
            else:
                swap(shelf, left, right)
    return columns
