"""Where each part of a plant goes, in pixels from the top left."""

from dataclasses import dataclass
from typing import NamedTuple

from tank_gym.drawing.grid import place_tanks
from tank_gym.drawing.routes import Kind, Route, Router, Upright
from tank_gym.drawing.spacing import order_crossbars, order_uprights
from tank_gym.plant import Plant
from tank_gym.plant.schema import BASIN

Point = tuple[float, float]

HEADER = 48
MARGIN = 20
PUMP_BAY = 104  # the width of a pump with its setting
_MIN_WIDTH = 520
_TANK_WIDTH = 140
_PORT_PITCH = 26
_PIPE_PITCH = 16
_CLEARANCE = 26
_BASIN_DEPTH = 40
_PUMP_ROOM = 52


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float


class Pipe(NamedTuple):
    kind: Kind
    source: str
    target: str
    points: list[Point]


@dataclass(frozen=True)
class Layout:
    width: float
    height: float
    tanks: dict[str, Box]
    pumps: dict[str, Point]
    pipes: list[Pipe]
    basin: Box


def lay_out(plant: Plant) -> Layout:
    """A schematic in which water falls downwards and no pipe passes through a tank."""
    cells = place_tanks(plant.spec)
    router = Router(plant.spec, cells)
    columns, width = _space_across(router)
    shift = max(_MIN_WIDTH - width, 0) / 2
    for upright in {upright for route in router.routes for upright in route.uprights}:
        upright.x += shift
    tallest = max(64, min(140, 560 // router.rows))
    *floors, rim = _space_down(router, tallest)
    tanks = {}
    for (name, (row, column)), height in zip(cells.items(), plant.heights / plant.heights.max(), strict=True):
        left, right = columns[column]
        # A short tank looks short, but keeps room for its name.
        tanks[name] = Box(left + shift, floors[row] - max(tallest * float(height), 56), right + shift, floors[row])
    basin = Box(MARGIN + shift, rim, width + shift - MARGIN, rim + _BASIN_DEPTH)
    pumps = {name: (riser.x, rim - _PUMP_ROOM + 14) for name, riser in router.risers.items()}
    pipes = [Pipe(r.kind, r.source, r.target, _trace(r, tanks, basin)) for r in router.routes]
    return Layout(width + 2 * shift, basin.bottom + MARGIN, tanks, pumps, pipes, basin)


def _space_across(router: Router) -> tuple[list[tuple[float, float]], float]:
    """Set each upright's x. Return the columns' edges and the whole width."""
    # Low risers stand on the inside, where their branches cross no other riser.
    risers = sorted(router.risers.values(), key=lambda riser: riser.first)
    x, columns = float(MARGIN), []
    for riser in risers:
        if riser.place < 0:
            riser.x, x = x + PUMP_BAY / 2, x + PUMP_BAY
    for gutter in range(router.columns + 1):
        lanes = order_uprights([route for route in router.routes if route.kind != "feed"], gutter - 0.5)
        for upright, lane in lanes.items():
            upright.x = x + _CLEARANCE + lane * _PIPE_PITCH
        inner = 0 < gutter < router.columns
        x += 2 * _CLEARANCE + max(lanes.values(), default=0) * _PIPE_PITCH if lanes or inner else _PIPE_PITCH
        if gutter < router.columns:
            ports = order_uprights(router.routes, gutter)
            width = max(_TANK_WIDTH, (max(ports.values(), default=0) + 2) * _PIPE_PITCH)
            _spread(ports, x, width)
            columns.append((x, x + width))
            x += width
    for riser in reversed(risers):
        if riser.place > 0:
            riser.x, x = x + PUMP_BAY / 2, x + PUMP_BAY
    return columns, x + MARGIN


def _spread(ports: dict[Upright, int], left: float, width: float) -> None:
    """Space a column's ports evenly about its middle."""
    last = max(ports.values(), default=0)
    pitch = min(_PORT_PITCH, width // (last + 2))
    for upright, port in ports.items():
        # Ports in different channels cannot meet, so each channel is centred alone unless a pipe links them.
        linked = any(other.first < other.last for other in ports)
        count = last if linked else max(at for other, at in ports.items() if other.first == upright.first)
        upright.x = left + (width + (2 * port - count) * pitch) // 2


def _space_down(router: Router, tank_height: float) -> list[float]:
    """Set each crossbar's y. Return the floor of each row, and last the basin's rim."""
    crossbars = list(dict.fromkeys(crossbar for route in router.routes for crossbar in route.crossbars))
    y, floors = float(HEADER - _CLEARANCE + _PIPE_PITCH), []
    for channel in range(router.rows + 1):
        tracks = order_crossbars([crossbar for crossbar in crossbars if crossbar.channel == channel])
        for crossbar, track in tracks.items():
            crossbar.y = y + _CLEARANCE + track * _PIPE_PITCH
        y += 2 * _CLEARANCE + max(tracks.values(), default=0) * _PIPE_PITCH
        y += tank_height if channel < router.rows else _CLEARANCE if tracks else 0
        floors.append(y)
    return floors


def _trace(route: Route, tanks: dict[str, Box], basin: Box) -> list[Point]:
    target = basin if route.target == BASIN else tanks[route.target]
    if not route.uprights:
        y = target.bottom - 10
        return [(tanks[route.source].right, y), (target.left, y)]
    x = route.uprights[0].x
    if route.kind == "feed":
        points = [(x, basin.bottom - 10)]
    elif route.kind == "spill":
        source = tanks[route.source]
        points = [(source.left if x < source.left else source.right, source.top + 2), (x, source.top + 2)]
    else:
        points = [(x, tanks[route.source].bottom)]
    for crossbar, upright in zip(route.crossbars, route.uprights[1:], strict=True):
        points += [(x, crossbar.y), (upright.x, crossbar.y)]
        x = upright.x
    return [*points, (x, target.bottom if route.kind == "coupling" else target.top - 2)]
