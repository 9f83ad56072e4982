"""One plant as a Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy import float64, ndarray

from tank_gym.arrays import Array
from tank_gym.environments.keywords import INTERRUPTED, Configured
from tank_gym.environments.rendering import RENDER_FPS, RENDER_MODES, Viewer, check_render_mode, warn_of_no_mode
from tank_gym.environments.setup import as_actions
from tank_gym.errors import InputError
from tank_gym.scenario import seeds
from tank_gym.simulation import layout as at

_SLOTS = 100
_SINGLE = np.dtype(np.float32)
_TIME, _REWARD, _COST = at.REPORT_TIME, at.REPORT_REWARD, at.REPORT_COST


class TankEnv(Configured, gym.Env[Array, Array]):
    """`reset(seed=s)` plays episode s. The keywords are those of `Setup`."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, info_metrics: str = "last", **keywords: Any) -> None:
        super().__init__(info_metrics, keywords)
        self.observation_space = self.task.observation_space
        self.action_space = self.task.action_space
        self.render_mode = check_render_mode(render_mode)
        self._viewer = Viewer(self.task.plant, render_mode) if render_mode else None
        self._running, self._simulation = self.setup, self.setup.simulation(1)
        self._action_shape = (len(self.task.plant.pump_names),)
        self._seed: int | None = None
        self._steps_left = 0
        self._is_moving = False  # stays true if Ctrl-C comes between the plant's move and the counting of it
        self._free: list[Any] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        if seed is not None:
            episode, seed = seeds.episode_of(seed), int(seed)
        elif self._seed is None:
            episode = int(self.np_random.integers(seeds.UNSEEDED, seeds.MAX_SEED))
        else:
            episode = int(seeds.successors(np.array([self._seed], np.int64))[0])
        episodes = self.setup.episodes([episode], options)
        self._is_moving = True
        if self._running is not self.setup:
            self._running, self._simulation = self.setup, self.setup.simulation(1)
            self._free = []
        observations, report = self._simulation.load(episodes)
        super().reset(seed=seed)
        self._seed, self._steps_left = episode, self.setup.steps
        self._is_moving = False
        info = self._info(report[:, 0])
        if self._viewer is not None:
            self._viewer.watch(info)
        return observations[0], info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._is_moving or not self._steps_left:
            raise gym.error.ResetNeeded(
                INTERRUPTED if self._is_moving else "no episode is under way. Call reset() first."
            )
        if type(action) is not ndarray or action.shape != self._action_shape or action.dtype is not _SINGLE:
            action = as_actions(action, self._action_shape)
        if not self._free:
            self._allocate()
        slot, observation, levels, setpoints, pumps = self._free.pop()
        self._is_moving = True
        try:
            self._simulation.step_into(action, self._observations, self._report, slot)
        except InputError:  # nothing has moved
            self._is_moving = False
            raise
        self._steps_left -= 1
        self._is_moving = False
        numbers, first = self._numbers, slot * self._rows
        info = {
            "time": float64(numbers[first + _TIME]),  # a float, which TorchRL can also read
            "levels": levels,
            "setpoints": setpoints,
            "pumps": pumps,
            "cost": float64(numbers[first + _COST]),
        }
        if self.info_metrics == "always" or (not self._steps_left and self.info_metrics == "last"):
            info["metrics"] = self._metrics()
        if self._viewer is not None:
            self._viewer.watch(info)
        return observation, numbers[first + _REWARD], False, not self._steps_left, info

    def _allocate(self) -> None:
        """The outputs of many steps at once, since making arrays one by one would take longer than the physics."""
        simulation = self._simulation
        self._observations, self._report = simulation.outputs(_SLOTS, _SLOTS)
        parts = (
            self._report[:, rows, 0] for rows in (simulation.level_rows, simulation.setpoint_rows, simulation.pump_rows)
        )
        self._free = list(zip(range(_SLOTS), self._observations[..., 0], *parts, strict=False))
        self._numbers: Any = self._report.ravel().data  # whose items come as floats, and faster than an array's
        self._rows = self._report.shape[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_free": [], "_numbers": None}  # a copy of a view would no longer follow its array

    def render(self) -> Any:
        """A uint8 frame `[row, column, rgb]`, or None in human mode."""
        if self._viewer is None:
            warn_of_no_mode()
            return None
        frames = self._viewer.render()
        return frames[0] if frames else None

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    def _info(self, column: Array) -> dict[str, Any]:
        simulation = self._simulation
        info = {
            "time": column[at.REPORT_TIME],
            "levels": column[simulation.level_rows],
            "setpoints": column[simulation.setpoint_rows],
            "pumps": column[simulation.pump_rows],
            "cost": column[at.REPORT_COST],
        }
        if self.info_metrics == "always":
            info["metrics"] = self._metrics()
        return info

    def _metrics(self) -> dict[str, float]:
        return {name: values.item() for name, values in self._simulation.metrics().items()}
