"""The render modes that both environments share."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError, unknown
from tank_gym.plant import Plant

RENDER_MODES = ["human", "rgb_array"]
RENDER_FPS = 30
_SHOWN_KEYS = ("time", "levels", "setpoints", "pumps")


def check_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(unknown("render_mode", mode, RENDER_MODES))
    return mode


def warn_of_no_mode() -> None:
    gym.logger.warn('render() shows nothing without a mode. Make the environment with render_mode="rgb_array".')


class Viewer:
    """Keeps an environment's latest `info`, and turns it into frames or a window."""

    def __init__(self, plant: Plant, mode: str) -> None:
        from tank_gym.drawing import Painter, Window

        self._painter = Painter(plant)
        self.window = Window(f"tank-gym: {plant.name}", RENDER_FPS) if mode == "human" else None
        self._signals: list[Array] = []

    def update(self, info: Mapping[str, Any]) -> None:
        """Take the `info` of one environment or of many lanes. A window shows it at once."""
        lanes = np.size(info["time"])
        # Copies, because the caller owns the arrays in `info`.
        self._signals = [np.array(info[key]).reshape(lanes, -1) for key in _SHOWN_KEYS]
        if self.window:
            self.render()

    def render(self) -> tuple[Array, ...] | None:
        """Return a frame for each lane. If there is a window, show lane 0 in it and return None."""
        from tank_gym.drawing import Snapshot

        if not self._signals:
            raise gym.error.ResetNeeded("there is nothing to render yet. Call reset() first.")
        snapshots = (
            Snapshot(time.item(), levels, setpoints, pumps)
            for time, levels, setpoints, pumps in zip(*self._signals, strict=True)
        )
        if self.window is None:
            return tuple(self._painter.frame(snapshot) for snapshot in snapshots)
        if not self.window.dismissed:
            self.window.show(self._painter.surface(next(snapshots)))
        return None

    def close(self) -> None:
        if self.window:
            self.window.close()
