"""Version 2 of the features."""

import numpy as np

from tank_agents.features.first import FINE, Features
from tank_gym import Reading, Task
from tank_gym.arrays import Array

# How long the pumps' past settings are remembered, in default periods. They bracket a real pump's lag and delay.
_PUMP_MEMORIES = np.array([1.5, 4, 12])[:, None, None]
_SURPRISE_MEMORY = 3.0
_PREVIEW_POINTS = 9  # at most, and closer together near the present


class SecondFeatures(Features):
    """Version 1, then what prices, hidden dynamics, a preview and limits call for.

    That is the pumps' distance from their steady setting and from their own recent past, how far the sensors have
    lately differed from the model, a finer error, the coming set-points, and the nearness of each level limit.
    A hidden lag shows as a surprise that follows a move. Each factor brings a typical value near 1.
    """

    version = 2

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        plant, points = task.plant, len(task.preview_times)
        spread = np.geomspace(1, points, _PREVIEW_POINTS) if points else np.zeros(0)
        self._ahead = np.unique(np.round(spread)).astype(int) - 1
        self._floors, self._ceilings = (np.flatnonzero(np.isfinite(side)) for side in (task.level_min, task.level_max))
        self._pump_pull = -np.expm1(-task.dt / plant.spec.dt / _PUMP_MEMORIES)
        self._surprise_pull = -np.expm1(-task.dt / plant.spec.dt / _SURPRISE_MEMORY)
        self.size += (
            (2 + len(_PUMP_MEMORIES)) * len(plant.pump_names)
            + len(plant.measured)
            + (1 + len(self._ahead)) * len(plant.controlled)
            + 2 * (len(self._floors) + len(self._ceilings))
        )

    def reset(self, observations: Array) -> Array:
        reading = self.task.read(observations)
        self._past = np.array([self.task.action(reading.pumps)] * len(_PUMP_MEMORIES), float)
        self._surprise = np.zeros_like(reading.levels)
        return super().reset(observations)

    def _memory(self) -> list[Array]:
        return [*super()._memory(), self._past, self._surprise]

    def _parts(self, reading: Reading) -> list[Array]:
        parts, task, plant = super()._parts(reading), self.task, self.task.plant
        fine, levels, action = FINE * plant.heights, self._observer.state[1], task.action(reading.pumps)
        self._past += self._pump_pull * (action - self._past)
        surprise = (reading.levels - levels[:, plant.measured]) / fine[plant.measured]
        self._surprise += self._surprise_pull * (surprise - self._surprise)
        push = action - self._steady_action
        parts += [2 * push, np.tanh(8 * push), *(3 * (action - self._past)), np.tanh(2 * self._surprise)]
        parts.append(np.tanh(4 * (reading.setpoints - levels[:, plant.controlled]) / fine[plant.controlled]))
        if len(self._ahead):
            coming = (reading.upcoming[:, self._ahead] - reading.setpoints[:, None]) / fine[plant.controlled]
            parts.append(np.arcsinh(2 * coming / np.sqrt(self._ahead + 1)[:, None]).reshape(len(action), -1))
        if len(self._floors) + len(self._ceilings):
            above, below = (levels - task.level_min) / fine, (task.level_max - levels) / fine
            room = np.hstack([above[:, self._floors], below[:, self._ceilings]])
            parts += [1 - np.tanh(room / 4), 1 - np.tanh(2 * room)]
        return parts
