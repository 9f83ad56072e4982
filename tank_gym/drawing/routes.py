"""The way that each pipe takes between the tanks, before anything has a size.

Pipes run across in channels, and up or down in gutters. Channel r lies above row r, and the last one above the basin.
Gutter c lies to the left of column c, and the last one to the right of all.
"""

from dataclasses import dataclass, field
from typing import Literal

from tank_gym.drawing.grid import Cell
from tank_gym.plant.schema import BASIN, PlantFile

Kind = Literal["orifice", "coupling", "spill", "feed"]


@dataclass(eq=False)
class Upright:
    """A vertical stretch from one channel to another, or within one channel at a tank's port."""

    place: float  # c in column c, and c - 0.5 in gutter c
    first: int
    last: int
    hugs: int = 0  # -1 or 1 keeps it at the left or right edge of its gutter
    x: float = 0.0


@dataclass(eq=False)
class Crossbar:
    """A horizontal stretch in a channel, and the uprights that meet it from above and from below."""

    channel: int
    above: list[Upright]
    below: list[Upright]
    y: float = 0.0


@dataclass
class Route:
    """Uprights, with a crossbar between each and the next. A coupling between neighbours needs neither."""

    kind: Kind
    source: str
    target: str
    uprights: list[Upright] = field(default_factory=list)
    crossbars: list[Crossbar] = field(default_factory=list)


class Router:
    def __init__(self, spec: PlantFile, cells: dict[str, Cell]) -> None:
        self.cells = cells
        self.rows = 1 + max(cell.row for cell in cells.values())
        self.columns = 1 + max(cell.column for cell in cells.values())
        self.risers: dict[str, Upright] = {}
        self.routes = [self._orifice(source, target) for source, target in spec.link_ends(two_way=False)]
        coupled = dict.fromkeys(map(frozenset, spec.link_ends(two_way=True)))
        self.routes += [self._coupling(*pair) for pair in coupled]
        self.routes += [self._spill(name, tank.spill.to) for name, tank in spec.tanks.items() if tank.spill]
        for name, pump in spec.pumps.items():
            self.routes += self._feeds(name, [tank for tank, feed in pump.feeds.items() if feed.share])

    def _orifice(self, source: str, target: str) -> Route:
        start = self.cells[source]
        end = Cell(self.rows, start.column) if target == BASIN else self.cells[target]
        clear = not any(Cell(row, start.column) in self.cells.values() for row in range(start.row + 1, end.row))
        if clear and start.column == end.column:
            return Route("orifice", source, target, [Upright(start.column, start.row + 1, end.row)])
        if clear:
            return self._into(Route("orifice", source, target, [Upright(start.column, start.row + 1, end.row)]))
        outlet = Upright(start.column, start.row + 1, start.row + 1)
        bypass = Upright(self._gutter(start, end), start.row + 1, end.row)
        turn = Crossbar(start.row + 1, [outlet], [bypass])
        return self._into(Route("orifice", source, target, [outlet, bypass], [turn]))

    def _spill(self, source: str, target: str) -> Route:
        start = self.cells[source]
        end = Cell(self.rows, start.column) if target == BASIN else self.cells[target]
        gutter = self._gutter(start, end)
        chute = Upright(gutter, start.row, end.row, hugs=-1 if gutter > start.column else 1)
        return self._into(Route("spill", source, target, [chute]))

    def _into(self, route: Route) -> Route:
        """Lead a route's last upright to the top of its tank. The basin is wide enough as it is."""
        if route.target != BASIN:
            row, column = self.cells[route.target]
            inlet = Upright(column, row, row)
            route.crossbars.append(Crossbar(row, [route.uprights[-1]], [inlet]))
            route.uprights.append(inlet)
        return route

    def _coupling(self, one: str, other: str) -> Route:
        source, target = sorted((one, other), key=self.cells.__getitem__)
        start, end = self.cells[source], self.cells[target]
        if end == (start.row, start.column + 1):
            return Route("coupling", source, target)
        first, last = (Upright(column, row + 1, row + 1) for row, column in (start, end))
        if start.row == end.row:
            return Route("coupling", source, target, [first, last], [Crossbar(start.row + 1, [first, last], [])])
        bypass = Upright(self._gutter(start, end), start.row + 1, end.row + 1)
        turns = [Crossbar(start.row + 1, [first], [bypass]), Crossbar(end.row + 1, [bypass, last], [])]
        return Route("coupling", source, target, [first, bypass, last], turns)

    def _feeds(self, pump: str, tanks: list[str]) -> list[Route]:
        """One riser at the side nearest to the pump's lowest tanks, and one crossbar for each row that it feeds."""
        rows = sorted({self.cells[tank].row for tank in tanks})
        lean = sum(2 * self.cells[tank].column + 1 - self.columns for tank in tanks if self.cells[tank].row == rows[-1])
        crowding = sum(1 if riser.place > 0 else -1 for riser in self.risers.values())
        side = self.columns - 0.5 if (lean or -crowding) > 0 else -0.5
        riser = self.risers[pump] = Upright(side, rows[0], self.rows)
        branches = {row: Crossbar(row, [] if row == rows[0] else [riser], [riser]) for row in rows}
        routes = []
        for tank in tanks:
            row, column = self.cells[tank]
            inlet = Upright(column, row, row)
            branches[row].below.append(inlet)
            routes.append(Route("feed", pump, tank, [riser, inlet], [branches[row]]))
        return routes

    @staticmethod
    def _gutter(start: Cell, end: Cell) -> float:
        return start.column + (-0.5 if end.column < start.column else 0.5)
