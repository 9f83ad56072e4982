"""All that a policy may know."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.plant import Plant
from tank_gym.simulation.batch import RATE_PERIODS
from tank_gym.simulation.layout import LEVEL_BOUND, RATE_BOUND


class Reading(NamedTuple):
    """An observation in physical units."""

    levels: Array  # measured, of the tanks that have a sensor (cm)
    setpoints: Array  # cm
    setpoint_rates: Array  # cm/s
    errors: Array  # set-point minus measured level (cm)
    pumps: Array  # the last setting, in each pump's unit


class Task:
    """The nominal plant, the period, and conversions that work on one observation or a batch."""

    def __init__(self, plant: Plant, dt: float) -> None:
        self.plant = plant
        self.dt = dt
        self.env_id = plant.origin if plant.origin in ids.BUILT_IN else ids.CUSTOM
        measured, controlled = plant.heights[plant.measured], plant.heights[plant.controlled]
        self._middle, self._swing = (
            (plant.pump_max + plant.pump_min) / 2,
            (plant.pump_max - plant.pump_min) / 2,
        )
        rates = controlled / (RATE_PERIODS * plant.spec.dt)
        scales = [measured / 2, controlled / 2, rates, controlled, self._swing]
        self._scale = np.concatenate(scales)
        self._offset = np.concatenate([measured / 2, controlled / 2, 0 * rates, 0 * controlled, self._middle])
        sizes = [len(part) for part in scales]
        self._parts = [slice(end - size, end) for end, size in zip(np.cumsum(sizes).tolist(), sizes, strict=True)]
        self._bound = np.repeat([LEVEL_BOUND, LEVEL_BOUND, RATE_BOUND, LEVEL_BOUND, 1], sizes).astype(np.float32)

    @property
    def observation_space(self) -> Box:
        return Box(-self._bound, self._bound, dtype=np.float32)

    @property
    def action_space(self) -> Box:
        return Box(-1.0, 1.0, self._middle.shape, np.float32)

    def read(self, observation: ArrayLike) -> Reading:
        """An observation in physical units."""
        observation = np.asarray(observation)
        if observation.shape[-1:] != self._scale.shape:
            raise InputError(
                f"an observation of {self.plant.name} has {len(self._scale)} entries, and this has the shape "
                f"{observation.shape}. Make the policy for the environment that it plays."
            )
        values = observation * self._scale + self._offset
        return Reading(*[values[..., part] for part in self._parts])

    def observation(self, reading: Reading) -> Array:
        """The inverse of `read`, for example to run a policy on a real rig."""
        scaled = (np.concatenate(reading, axis=-1) - self._offset) / self._scale
        return np.clip(scaled, -self._bound, self._bound).astype(np.float32)

    def action(self, pumps: ArrayLike) -> Array:
        """The action for these pump settings, which saturate at their limits."""
        return np.minimum(np.maximum((pumps - self._middle) / self._swing, -1.0), 1.0).astype(np.float32)

    def pumps(self, action: ArrayLike) -> Array:
        """The pump settings for an action."""
        return self._middle + self._swing * np.clip(action, -1.0, 1.0)
