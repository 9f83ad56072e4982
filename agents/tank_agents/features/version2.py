"""Version 2 of the features."""

import numpy as np

from tank_agents.features.version1 import FAST, FINE_SCALE, Features
from tank_gym import Reading, Task
from tank_gym.arrays import Array

# Of first-order filters, in default periods. The actions' three bracket the lag and the delay of a real pump.
_ACTION_TIME_CONSTANTS = np.array([1.5, 4, 12])[:, None, None]
_INNOVATION_TIME_CONSTANT = 3.0
_MAX_PREVIEW_POINTS = 9  # they lie closer together near the present


class FeaturesV2(Features):
    """Version 1, and then the features that prices, hidden dynamics, a preview and limits call for.

    Those are the pumps' distance from their steady setting and from their own recent past, the fast observer's recent
    innovation, a finer error, the coming set-points, and the nearness of each level limit. A hidden lag shows as an
    innovation that follows a move.
    """

    version = 2

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        plant = task.plant
        self._preview_points = _chosen_points(len(task.preview_times))
        self._lower_limited = np.flatnonzero(np.isfinite(task.level_min))
        self._upper_limited = np.flatnonzero(np.isfinite(task.level_max))
        # The weight of the newest sample in each filter.
        self._action_weights = -np.expm1(-task.dt / plant.spec.dt / _ACTION_TIME_CONSTANTS)
        self._innovation_weight = -np.expm1(-task.dt / plant.spec.dt / _INNOVATION_TIME_CONSTANT)
        # In the order of `_parts`.
        self.size += (
            (2 + len(_ACTION_TIME_CONSTANTS)) * len(plant.pump_names)
            + len(plant.measured)
            + (1 + len(self._preview_points)) * len(plant.controlled)
            + 2 * (len(self._lower_limited) + len(self._upper_limited))
        )

    def reset(self, observations: Array) -> Array:
        reading = self.task.read(observations)
        action = self.task.action(reading.pumps)
        self._filtered_actions = np.array([action for _ in _ACTION_TIME_CONSTANTS], float)
        self._filtered_innovation = np.zeros_like(reading.levels)
        return super().reset(observations)

    def _memory(self) -> list[Array]:
        return [*super()._memory(), self._filtered_actions, self._filtered_innovation]

    def _parts(self, reading: Reading) -> list[Array]:
        """This also advances the two filters, so it must be called exactly once for each observation."""
        parts = super()._parts(reading)
        task = self.task
        plant = task.plant
        fine_scale = FINE_SCALE * plant.heights
        levels = self._observer.state[FAST]
        action = task.action(reading.pumps)
        innovation = (reading.levels - levels[:, plant.measured]) / fine_scale[plant.measured]
        self._filtered_actions += self._action_weights * (action - self._filtered_actions)
        self._filtered_innovation += self._innovation_weight * (innovation - self._filtered_innovation)

        # For each pump: its distance from its steady setting on two scales, and from each of its filtered settings.
        from_steady = action - self._steady_action
        parts.append(2 * from_steady)
        parts.append(np.tanh(8 * from_steady))
        for filtered in self._filtered_actions:
            parts.append(3 * (action - filtered))
        # For each sensor: its innovation. For each controlled tank: its error, on a very fine scale.
        parts.append(np.tanh(2 * self._filtered_innovation))
        parts.append(np.tanh(4 * (reading.setpoints - levels[:, plant.controlled]) / fine_scale[plant.controlled]))

        if len(self._preview_points):
            # For each point and controlled tank: the set-point's coming change, scaled down the further off it is.
            upcoming = reading.upcoming[:, self._preview_points]
            changes = (upcoming - reading.setpoints[:, None]) / fine_scale[plant.controlled]
            scaled = np.arcsinh(2 * changes / np.sqrt(self._preview_points + 1)[:, None])
            parts.append(scaled.reshape(len(action), -1))

        if len(self._lower_limited) or len(self._upper_limited):
            # For each limit: its nearness on two scales. That is 0 far from the limit, and 1 at it.
            above_lower = ((levels - task.level_min) / fine_scale)[:, self._lower_limited]
            below_upper = ((task.level_max - levels) / fine_scale)[:, self._upper_limited]
            distance = np.hstack([above_lower, below_upper])
            parts.append(1 - np.tanh(distance / 4))
            parts.append(1 - np.tanh(2 * distance))
        return parts


def _chosen_points(count: int) -> Array:
    """The indices of the points that the features use, of a preview with so many."""
    if not count:
        return np.zeros(0, int)
    counted_from_one = np.unique(np.round(np.geomspace(1, count, _MAX_PREVIEW_POINTS)))
    return counted_from_one.astype(int) - 1
