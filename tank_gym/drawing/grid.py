"""A row and a column for each tank. Water falls from row 0 towards the basin."""

import graphlib
import itertools
from collections import Counter
from typing import NamedTuple

from tank_gym.plant.schema import BASIN, PlantFile

Pair = tuple[str, str]

_COUPLING_WEIGHT = 3  # a coupling counts as this many pipes, because it is easy to read only between neighbours
_LENGTH_EXPONENT = 1.5  # above 1, so that one long pipe costs more than two short ones
_ROUNDING = 1e-9
_EMPTY = ""  # a place in a row that has no tank


class Cell(NamedTuple):
    row: int
    column: int


def place_tanks(spec: PlantFile) -> dict[str, Cell]:
    paths = spec.link_ends(two_way=False)
    paths += [(name, tank.spill.to) for name, tank in spec.tanks.items() if tank.spill]
    falls = [(source, target) for source, target in paths if target != BASIN]
    couplings = spec.link_ends(two_way=True)
    rows = _rows(list(spec.tanks), falls, couplings)
    weights = Counter(falls)
    for pair in couplings:
        weights[pair] += _COUPLING_WEIGHT
    columns = _columns(rows, weights)
    return {name: Cell(rows[name], columns[name]) for name in spec.tanks}


def _rows(tanks: list[str], falls: list[Pair], couplings: list[Pair]) -> dict[str, int]:
    """Each tank as low as it can stand, and level with those it is coupled to unless water falls between them."""
    groups = {name: name for name in tanks}  # the tanks of a group stand in one row, and it is named after one of them
    storeys = _storeys(groups, falls)
    for one, other in couplings:
        merged = {name: groups[one] if group == groups[other] else group for name, group in groups.items()}
        try:
            storeys = _storeys(merged, falls)
        except graphlib.CycleError:
            continue  # water falls from one of the two groups to the other
        groups = merged
    return {name: max(storeys.values()) - storeys[groups[name]] for name in tanks}


def _storeys(groups: dict[str, str], falls: list[Pair]) -> dict[str, int]:
    """For each group, how many rows it stands above the lowest."""
    below: dict[str, list[str]] = {group: [] for group in groups.values()}
    for source, target in falls:
        below[groups[source]].append(groups[target])
    storeys: dict[str, int] = {}
    for group in graphlib.TopologicalSorter(below).static_order():
        storeys[group] = max((storeys[lower] + 1 for lower in below[group]), default=0)
    return storeys


def _columns(rows: dict[str, int], weights: Counter[Pair]) -> dict[str, int]:
    """Start from the file's order, and swap places within a row for as long as that shortens the pipes."""
    width = max(Counter(rows.values()).values())
    grid = []
    for row in range(max(rows.values()) + 1):
        names = [name for name in rows if rows[name] == row]
        grid.append(names + [_EMPTY] * (width - len(names)))
    columns = {name: column for grid_row in grid for column, name in enumerate(grid_row)}

    def pipe_length() -> float:
        return sum(
            weight * abs(columns[one] - columns[other]) ** _LENGTH_EXPONENT for (one, other), weight in weights.items()
        )

    def swap(grid_row: list[str], left: int, right: int) -> None:
        grid_row[left], grid_row[right] = grid_row[right], grid_row[left]
        columns.update({grid_row[left]: left, grid_row[right]: right})

    shortest = pipe_length()
    improved = True
    while improved:
        improved = False
        for grid_row, (left, right) in itertools.product(grid, itertools.combinations(range(width), 2)):
            swap(grid_row, left, right)
            new_length = pipe_length()
            if new_length < shortest - _ROUNDING:
                shortest = new_length
                improved = True
            else:
                swap(grid_row, left, right)
    return columns
