"""Shapes and text on a pygame surface, at any scale."""

import functools
import importlib.util
import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from tank_gym.drawing.layout import Box, Point
from tank_gym.errors import require

Colour = tuple[int, int, int]


def load_pygame() -> ModuleType:
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    return require("pygame", "render")


@functools.cache
def _font_file() -> Path | None:
    """Matplotlib's font, which has more scripts than pygame's, found without the cost of importing Matplotlib."""
    package = importlib.util.find_spec("matplotlib")
    if package is None or package.origin is None:
        return None
    path = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return path if path.is_file() else None


class Canvas:
    """Takes a layout's coordinates. Make one for each picture: fonts do not outlive anyone's `pygame.quit()`."""

    def __init__(self, surface: Any, scale: float) -> None:
        self._pygame = load_pygame()
        self._pygame.font.init()
        self._surface = surface
        self._scale = scale
        self._fonts: dict[int, Any] = {}

    def box(self, colour: Colour, box: Box) -> None:
        left, top, right, bottom = (round(edge * self._scale) for edge in box)
        if right > left and bottom > top:
            self._surface.fill(colour, (left, top, right - left, bottom - top))

    def line(self, colour: Colour, points: Sequence[Point], width: float) -> None:
        """A path of horizontal and vertical stretches."""
        half = max(width, 1 / self._scale) / 2
        for (x0, y0), (x1, y1) in itertools.pairwise(points):
            self.box(colour, Box(min(x0, x1) - half, min(y0, y1) - half, max(x0, x1) + half, max(y0, y1) + half))

    def dashes(self, colour: Colour, points: Sequence[Point], width: float) -> None:
        for (x0, y0), (x1, y1) in itertools.pairwise(points):
            parts = 2 * max(round(math.hypot(x1 - x0, y1 - y0) / 12), 1) + 1
            marks = [(x0 + (x1 - x0) * i / parts, y0 + (y1 - y0) * i / parts) for i in range(parts + 1)]
            for dash in zip(marks[::2], marks[1::2], strict=True):
                self.line(colour, dash, width)

    def polygon(self, colour: Colour, points: Sequence[Point]) -> None:
        self._pygame.draw.polygon(self._surface, colour, [(x * self._scale, y * self._scale) for x, y in points])

    def disc(self, colour: Colour, centre: Point, radius: float) -> None:
        x, y = centre
        self._pygame.draw.circle(self._surface, colour, (x * self._scale, y * self._scale), radius * self._scale)

    def text(self, colour: Colour, text: str, at: Point, size: int, anchor: str, room: float = math.inf) -> float:
        """Write one line, cut short to fit `room`, and return its width. `anchor` is a point of a `pygame.Rect`."""
        if size not in self._fonts:
            self._fonts[size] = self._pygame.font.Font(_font_file(), max(round(size * self._scale), 4))
        font = self._fonts[size]
        text = "".join(letter if letter.isprintable() else " " for letter in text[:200])
        while len(text) > 1 and font.size(text)[0] > room * self._scale:
            text = text[:-2] + "…"
        if not font.size(text)[0]:  # pygame refuses to render text without width
            return 0.0
        image = font.render(text, True, colour)
        self._surface.blit(image, image.get_rect(**{anchor: (at[0] * self._scale, at[1] * self._scale)}))
        return image.get_width() / self._scale
