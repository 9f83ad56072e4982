"""A window that shows a painter's frames."""

import os
import weakref
from functools import partial
from typing import Any

from tank_gym.drawing.canvas import load_pygame
from tank_gym.drawing.painter import BACKGROUND
from tank_gym.errors import InputError

# All windows share one queue of events, so the one that reads it records here which ones the user has closed.
_closed_by_user: set[int] = set()
_MOST_OF_DESKTOP = 0.9  # the largest share of its width and height that a new window takes


class Window:
    """Opens at the first `show`. Once a user has closed it, the episode continues without it, at full speed."""

    def __init__(self, title: str, fps: int) -> None:
        self._title = title
        self._fps = fps
        self._window: Any = None
        self._clock: Any = None
        self.dismissed = False

    def __reduce__(self) -> tuple[type["Window"], tuple[str, int]]:
        """A copy opens a window of its own."""
        return Window, (self._title, self._fps)

    @property
    def is_open(self) -> bool:
        return self._window is not None

    def show(self, surface: Any) -> None:
        pygame = load_pygame()
        if self._window is None or not pygame.display.get_init():
            self._open(surface.get_rect())
        for event in pygame.event.get():
            if event.type == pygame.WINDOWCLOSE and event.window:
                _closed_by_user.add(event.window.id)
        if self._window.id in _closed_by_user:
            self.close()
            self.dismissed = True
            return
        screen = self._window.get_surface()
        place = surface.get_rect().fit(screen.get_rect())
        screen.fill(BACKGROUND)
        screen.blit(pygame.transform.smoothscale(surface, place.size), place)
        self._window.flip()
        self._clock.tick(self._fps)

    def _open(self, picture: Any) -> None:
        pygame = load_pygame()
        self.close()
        # Otherwise SDL turns SIGTERM into an event, and the process outlives it.
        os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")
        try:
            pygame.display.init()
            available = pygame.Rect((0, 0), pygame.display.get_desktop_sizes()[0]).scale_by(_MOST_OF_DESKTOP)
            fits = available.w >= picture.w and available.h >= picture.h
            size = picture.size if fits else picture.fit(available).size
            self._window = pygame.Window(self._title, size, resizable=True)
        except pygame.error as error:
            raise InputError(f'no window can be opened ({error}). Use render_mode="rgb_array".') from None
        self._clock = pygame.time.Clock()
        # pygame.quit() frees the window but leaves its Python object, which could later destroy a new window that has
        # the same address. So that object goes first.
        pygame.register_quit(partial(_close_if_alive, weakref.ref(self)))

    def close(self) -> None:
        window = self._window
        self._window = None
        if window is None:
            return
        pygame = load_pygame()
        if pygame.display.get_init():
            _closed_by_user.discard(window.id)
            window.destroy()
            pygame.event.pump()  # some desktops remove a window only when its events are read


def _close_if_alive(reference: weakref.ref[Window]) -> None:
    window = reference()
    if window is not None:
        window.close()
