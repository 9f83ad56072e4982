"""A window that shows a painter's frames."""

import os
from typing import Any

from tank_gym.drawing.canvas import load_pygame
from tank_gym.drawing.painter import PAPER
from tank_gym.errors import InputError

# All windows share one queue of events, so whichever reads it notes the others' closing here.
_dismissed: set[int] = set()


class Window:
    """Opens at the first `show`. Once a user has closed it, the episode runs on unseen and at full speed."""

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
        _dismissed.update(
            event.window.id for event in pygame.event.get() if event.type == pygame.WINDOWCLOSE and event.window
        )
        if self._window.id in _dismissed:
            self.close()
            self.dismissed = True
            return
        screen = self._window.get_surface()
        place = surface.get_rect().fit(screen.get_rect())
        screen.fill(PAPER)
        screen.blit(pygame.transform.smoothscale(surface, place.size), place)
        self._window.flip()
        self._clock.tick(self._fps)

    def _open(self, picture: Any) -> None:
        pygame = load_pygame()
        # Otherwise SDL turns SIGTERM into an event, and the process outlives it.
        os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")
        try:
            pygame.display.init()
            room = pygame.Rect((0, 0), pygame.display.get_desktop_sizes()[0]).scale_by(0.9)
            size = picture.size if room.w >= picture.w and room.h >= picture.h else picture.fit(room).size
            self._window = pygame.Window(self._title, size, resizable=True)
        except pygame.error as error:
            raise InputError(f'no window can be opened ({error}). Use render_mode="rgb_array".') from None
        self._clock = pygame.time.Clock()

    def close(self) -> None:
        window, self._window = self._window, None
        if window is not None and (pygame := load_pygame()).display.get_init():
            _dismissed.discard(window.id)
            window.destroy()
            pygame.event.pump()  # some desktops remove a window only when its events are read
