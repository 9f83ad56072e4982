"""All that a policy may know."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.plant import Plant
from tank_gym.scenario import Scenario
from tank_gym.simulation.batch import RATE_PERIODS
from tank_gym.simulation.layout import LEVEL_BOUND, RATE_BOUND

_MOST_PREVIEW_POINTS = 20


class _Present(NamedTuple):
    levels: Array  # measured, of the tanks that have a sensor (cm)
    setpoints: Array  # cm
    setpoint_rates: Array  # cm/s
    errors: Array  # set-point minus measured level (cm)
    pumps: Array  # the last setting, in each pump's unit


class Reading(_Present):
    """An observation in physical units. It unpacks to five parts, with `upcoming` beside them."""

    _upcoming: Array | None = None

    def __new__(
        cls,
        levels: Array,
        setpoints: Array,
        setpoint_rates: Array,
        errors: Array,
        pumps: Array,
        upcoming: Array | None = None,
    ) -> Self:
        reading = tuple.__new__(cls, (levels, setpoints, setpoint_rates, errors, pumps))
        if upcoming is not None:
            reading._upcoming = upcoming
        return reading

    @property
    def upcoming(self) -> Array:
        """`[..., point, tank]`: the set-points in cm at the task's `preview_times` from now, if it has any."""
        return np.asarray(self.setpoints)[..., None, :][..., :0, :] if self._upcoming is None else self._upcoming

    def _replace(self, **changes: Any) -> Self:
        parts: dict[str, Any] = self._asdict() | {"upcoming": self._upcoming} | changes
        return type(self)(**parts)


class Task:
    """The nominal plant, the period, the scenario's demands, and conversions for one observation or a batch."""

    def __init__(self, plant: Plant, dt: float, scenario: Scenario | None = None) -> None:
        scenario = scenario or Scenario()
        self.plant = plant
        self.dt = dt
        self.scenario_name = scenario.name
        self.level_min, self.level_max = scenario.level_limits(plant)
        self.travel_price, self.violation_price = scenario.prices.travel, scenario.prices.violation
        points = min(math.ceil(scenario.preview / plant.spec.dt), _MOST_PREVIEW_POINTS)
        self.preview_times = np.linspace(0, scenario.preview, points + 1)[1:]
        self.env_id = plant.origin if plant.origin in ids.BUILT_IN else ids.CUSTOM
        measured, controlled = plant.heights[plant.measured], plant.heights[plant.controlled]
        self._middle, self._swing = (
            (plant.pump_max + plant.pump_min) / 2,
            (plant.pump_max - plant.pump_min) / 2,
        )
        rates = controlled / (RATE_PERIODS * plant.spec.dt)
        scales = [measured / 2, controlled / 2, rates, controlled, self._swing, np.tile(controlled / 2, points)]
        self._scale = np.concatenate(scales)
        self._offset = np.concatenate(
            [measured / 2, controlled / 2, 0 * rates, 0 * controlled, self._middle, scales[-1]]
        )
        sizes = [len(part) for part in scales]
        *self._parts, self._ahead = (
            slice(end - n, end) for end, n in zip(np.cumsum(sizes).tolist(), sizes, strict=True)
        )
        self._bound = np.repeat([LEVEL_BOUND, LEVEL_BOUND, RATE_BOUND, LEVEL_BOUND, 1, LEVEL_BOUND], sizes).astype(
            np.float32
        )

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
        parts = [values[..., part] for part in self._parts]
        if points := len(self.preview_times):
            parts.append(values[..., self._ahead].reshape(*values.shape[:-1], points, -1))
        return Reading(*parts)

    def observation(self, reading: Reading) -> Array:
        """The inverse of `read`, for example to run a policy on a real rig. Without `upcoming`, the set-points stay."""
        upcoming = reading.upcoming if isinstance(reading, Reading) else np.zeros(0)
        ahead = (
            upcoming.reshape(*upcoming.shape[:-2], -1)
            if upcoming.size
            else np.tile(reading[1], len(self.preview_times))
        )
        scaled = (np.concatenate([*reading, ahead], axis=-1) - self._offset) / self._scale
        return np.clip(scaled, -self._bound, self._bound).astype(np.float32)

    def action(self, pumps: ArrayLike) -> Array:
        """The action for these pump settings, which saturate at their limits."""
        return np.minimum(np.maximum((pumps - self._middle) / self._swing, -1.0), 1.0).astype(np.float32)

    def pumps(self, action: ArrayLike) -> Array:
        """The pump settings for an action."""
        return self._middle + self._swing * np.clip(action, -1.0, 1.0)
