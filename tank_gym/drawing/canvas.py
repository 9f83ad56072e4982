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

_DASH_PERIOD = 12  # the length of a dash and a gap together
_SMALLEST_FONT = 4  # pixels
_LONGEST_TEXT = 200  # characters; no more could fit, and shortening is slow


def load_pygame() -> ModuleType:
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    return require("pygame", "render")


@functools.cache
def _font_file() -> Path | None:
    """Matplotlib's font, which has more alphabets than pygame's. It is found without a slow import of Matplotlib."""
    package = importlib.util.find_spec("matplotlib")
    if package is None or package.origin is None:
        return None
    path = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return path if path.is_file() else None


class Canvas:
    """Draws on a surface, in a layout's coordinates.

    Make a new one for each picture, because any call of `pygame.quit()` destroys its fonts.
    """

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
        """A path of horizontal and vertical segments."""
        half = max(width, 1 / self._scale) / 2  # at least one pixel wide
        for (x0, y0), (x1, y1) in itertools.pairwise(points):
            self.box(colour, Box(min(x0, x1) - half, min(y0, y1) - half, max(x0, x1) + half, max(y0, y1) + half))

    def dashes(self, colour: Colour, points: Sequence[Point], width: float) -> None:
        for (x0, y0), (x1, y1) in itertools.pairwise(points):
            gaps = max(round(math.hypot(x1 - x0, y1 - y0) / _DASH_PERIOD), 1)
            parts = 2 * gaps + 1  # so that it starts and ends with a dash
            marks = [(x0 + (x1 - x0) * i / parts, y0 + (y1 - y0) * i / parts) for i in range(parts + 1)]
            for dash in zip(marks[::2], marks[1::2], strict=True):
                self.line(colour, dash, width)

    def polygon(self, colour: Colour, points: Sequence[Point]) -> None:
        self._pygame.draw.polygon(self._surface, colour, [(x * self._scale, y * self._scale) for x, y in points])

    def disc(self, colour: Colour, centre: Point, radius: float) -> None:
        x, y = centre
        self._pygame.draw.circle(self._surface, colour, (x * self._scale, y * self._scale), radius * self._scale)

    def text(self, colour: Colour, text: str, at: Point, size: int, anchor: str, max_width: float = math.inf) -> float:
        """Write one line, cut short to fit `max_width`, and return its width.

        `anchor` names the point of the text that goes to `at`, as `pygame.Rect` does: "center", "midleft" and so on.
        """
        if size not in self._fonts:
            self._fonts[size] = self._pygame.font.Font(_font_file(), max(round(size * self._scale), _SMALLEST_FONT))
        font = self._fonts[size]
        text = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_TEXT])
        while len(text) > 1 and font.size(text)[0] > max_width * self._scale:
            text = text[:-2] + "…"
        if not font.size(text)[0]:  # pygame refuses to render text without width
            return 0.0
        image = font.render(text, True, colour)
        position = (at[0] * self._scale, at[1] * self._scale)
        self._surface.blit(image, image.get_rect(**{anchor: position}))
        return image.get_width() / self._scale
