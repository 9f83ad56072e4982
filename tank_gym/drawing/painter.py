"""A plant at one moment, as pixels."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.drawing.canvas import Canvas, load_pygame
from tank_gym.drawing.layout import MARGIN, PUMP_BAY, Box, Pipe, lay_out
from tank_gym.plant import Plant

PAPER = (255, 255, 255)
INK = (38, 50, 66)
FAINT = (100, 114, 130)
EMPTY = (243, 246, 250)
WATER = (150, 203, 244)
SURFACE = (56, 140, 214)
SETPOINT = (214, 48, 49)
PUMP_COLOURS = ((224, 130, 20), (22, 150, 120), (136, 96, 200), (200, 84, 150), (130, 140, 30), (150, 100, 60))

MAX_SIDE = 2400
_OVERSAMPLING = 2
_WALL = 2
_PIPE = 4


class Snapshot(NamedTuple):
    """One moment of an episode, in the units of `info`."""

    time: float
    levels: Array
    setpoints: Array
    pumps: Array


class Painter:
    """Paints frames of one plant. Their sides are even, as video codecs need, and at most `max_side` pixels."""

    def __init__(self, plant: Plant, title: str | None = None, max_side: int = MAX_SIDE) -> None:
        load_pygame()
        self.plant = plant
        self.title = plant.name if title is None else title
        self.layout = layout = lay_out(plant)
        self.scale = min(1.0, max_side / max(layout.width, layout.height))
        self.size = 2 * round(layout.width * self.scale / 2), 2 * round(layout.height * self.scale / 2)
        self._colours = dict(zip(plant.pump_names, itertools.cycle(PUMP_COLOURS)))
        self._backdrop: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_backdrop": None}

    def frame(self, snapshot: Snapshot) -> Array:
        """A new uint8 array `[row, column, rgb]`."""
        pixels = load_pygame().image.tobytes(self.surface(snapshot), "RGB")
        return np.frombuffer(pixels, np.uint8).reshape(self.size[1], self.size[0], 3).copy()

    def surface(self, snapshot: Snapshot) -> Any:
        """A new pygame surface."""
        if self._backdrop is None:
            self._backdrop = self._paint_backdrop()
        surface = self._backdrop.copy()
        canvas, plant = Canvas(surface, self.scale), self.plant
        setpoints = dict(zip(plant.controlled_names, snapshot.setpoints, strict=True))
        for name, level in zip(plant.tank_names, snapshot.levels, strict=True):
            self._paint_contents(canvas, name, level, setpoints.get(name))
        for name, setting in zip(plant.pump_names, snapshot.pumps, strict=True):
            self._paint_setting(canvas, name, setting)
        clock = f"t = {snapshot.time:,.{_decimals(snapshot.time)}f} s"
        canvas.text(INK, clock, (self.layout.width - MARGIN, 26), 16, "midright")
        return surface

    def _paint_backdrop(self) -> Any:
        """All that never moves, painted large and shrunk to smooth its edges."""
        pygame, layout = load_pygame(), self.layout
        surface = pygame.Surface([side * _OVERSAMPLING for side in self.size], depth=32)
        surface.fill(PAPER)
        canvas, basin = Canvas(surface, self.scale * _OVERSAMPLING), layout.basin
        canvas.text(INK, self.title, (MARGIN, 26), 16, "midleft", layout.width - 2 * MARGIN - 130)
        # A pump's branches are painted together, so that they join where other pipes leave a gap.
        for _, group in itertools.groupby(layout.pipes, lambda pipe: pipe.source if pipe.kind == "feed" else pipe):
            pipes = list(group)
            for pipe in pipes:
                canvas.line(PAPER, pipe.points, _PIPE + 6)
            for pipe in pipes:
                self._paint_pipe(canvas, pipe)
        for box in (*layout.tanks.values(), basin):
            _paint_vessel(canvas, box)
        _paint_water(canvas, basin, basin.top + 12)
        for name, (x, y) in layout.pumps.items():
            canvas.line(self._colours[name], [(x, y), (x, basin.bottom - 8)], _PIPE)
            canvas.disc(self._colours[name], (x, y), 16)
            canvas.disc(PAPER, (x, y), 13)
            canvas.polygon(self._colours[name], [(x, y - 10), (x + 8, y + 5), (x - 8, y + 5)])
        return pygame.transform.smoothscale(surface, self.size)

    def _paint_pipe(self, canvas: Canvas, pipe: Pipe) -> None:
        *bends, (x, y) = pipe.points
        if pipe.kind == "coupling":
            canvas.line(SURFACE, pipe.points, _PIPE + 2)
            return
        colour = self._colours[pipe.source] if pipe.kind == "feed" else FAINT
        if pipe.kind == "spill":
            canvas.dashes(colour, [*bends, (x, y - 10)], 2)
        else:
            canvas.line(colour, [*bends, (x, y - 10)], _PIPE)
        canvas.polygon(colour, [(x - 6, y - 11), (x + 6, y - 11), (x, y)])
        if pipe.kind == "orifice":
            x, y = bends[0]
            canvas.polygon(colour, [(x - 7, y), (x + 7, y), (x + 2, y + 10), (x - 2, y + 10)])

    def _paint_contents(self, canvas: Canvas, name: str, level: float, setpoint: float | None) -> None:
        box, height = self.layout.tanks[name], self.plant.spec.tanks[name].height

        def y_of(depth: float) -> float:
            return box.bottom - (box.bottom - box.top) * min(max(depth / height, 0), 1)

        _paint_water(canvas, box, y_of(level))
        if setpoint is not None:
            y: float = round(y_of(setpoint))
            canvas.dashes(SETPOINT, [(box.left + 1, y), (box.right - 1, y)], 2)
            for x, outwards in ((box.left - _WALL, -8), (box.right + _WALL - 1, 8)):
                canvas.polygon(SETPOINT, [(x, y), (x + outwards, y - 5), (x + outwards, y + 5)])
        # The label moves to the floor when the set-point's line would strike it out.
        y = box.bottom - 13 if setpoint is not None and y_of(setpoint) < box.top + 25 else box.top + 13
        taken = canvas.text(INK, f"{level:.{1 if height >= 5 else 2}f} cm", (box.right - 6, y), 12, "midright")
        canvas.text(INK, name, (box.left + 6, y), 14, "midleft", box.right - box.left - taken - 16)

    def _paint_setting(self, canvas: Canvas, name: str, setting: float) -> None:
        """A card on the riser, with the pump's name, its setting, and a bar between its limits."""
        pump, colour, (x, y) = self.plant.spec.pumps[name], self._colours[name], self.layout.pumps[name]
        half = PUMP_BAY / 2 - 6
        card = Box(x - half, y - 76, x + half, y - 26)
        canvas.box(colour, Box(card.left - 1, card.top - 1, card.right + 1, card.bottom + 1))
        canvas.box(PAPER, card)
        share = min(max((setting - pump.min) / (pump.max - pump.min), 0), 1)
        canvas.box(EMPTY, card._replace(top=card.bottom - 8))
        canvas.box(colour, card._replace(top=card.bottom - 8, right=card.left + 2 * half * share))
        decimals = max(2 - math.floor(math.log10(pump.max - pump.min)), 0)
        canvas.text(INK, name, (x, card.top + 12), 14, "center", 2 * half - 6)
        canvas.text(INK, f"{setting:.{decimals}f} {pump.unit}", (x, card.top + 30), 12, "center", 2 * half - 6)


def _paint_vessel(canvas: Canvas, box: Box) -> None:
    canvas.box(INK, Box(box.left - _WALL, box.top, box.right + _WALL, box.bottom + _WALL))
    canvas.box(EMPTY, box)


def _paint_water(canvas: Canvas, box: Box, y: float) -> None:
    canvas.box(WATER, box._replace(top=y))
    canvas.box(SURFACE, box._replace(top=y, bottom=min(y + 2, box.bottom)))


def _decimals(time: float) -> int:
    """As few as show the time, whatever the period."""
    return next((count for count in range(4) if abs(time - round(time, count)) < 1e-6), 4)
