"""`Task`, which holds all that a policy may know, and `Reading`, an observation in physical units."""

from __future__ import annotations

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

_MAX_PREVIEW_POINTS = 20


class _ReadingTuple(NamedTuple):
    """The parts that every observation has. `upcoming` is not among them, so a reading always unpacks to five."""

    levels: Array
    setpoints: Array
    setpoint_rates: Array
    errors: Array
    pumps: Array


class Reading(_ReadingTuple):
    """An observation in physical units, as `Task.read` gives it.

    It is a named tuple of the first five parameters. `upcoming` is an attribute beside them. For a batch, every array
    has a leading axis with a row for each episode.

    Parameters
    ----------
    levels : ndarray, shape (..., measured tanks)
        The measured level of each tank that has a sensor, in cm.
    setpoints : ndarray, shape (..., controlled tanks)
        In cm.
    setpoint_rates : ndarray, shape (..., controlled tanks)
        In cm/s. They are 0 outside a ramp.
    errors : ndarray, shape (..., controlled tanks)
        Each set-point minus its measured level, in cm.
    pumps : ndarray, shape (..., pumps)
        The last setting of each pump, in its own unit.
    upcoming : ndarray, shape (..., points, controlled tanks), optional
        The set-points in cm at the task's `preview_times` from now. Without a preview, it has no points.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import tank_gym
    >>> env = gym.make("QuadTank-v0")
    >>> observation, info = env.reset(seed=0)
    >>> reading = env.unwrapped.task.read(observation)
    >>> reading.levels.shape, reading.errors.shape, reading.upcoming.shape
    ((4,), (2,), (0, 2))
    >>> levels, setpoints, setpoint_rates, errors, pumps = reading
    """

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
        if self._upcoming is not None:
            return self._upcoming
        setpoints = np.asarray(self.setpoints)
        return np.empty((*setpoints.shape[:-1], 0, setpoints.shape[-1]), setpoints.dtype)

    def _replace(self, **changes: Any) -> Self:
        """A named tuple's `_replace`, which also keeps or changes `upcoming`."""
        parts: dict[str, Any] = self._asdict() | {"upcoming": self._upcoming} | changes
        return type(self)(**parts)


class _ObservationPart(NamedTuple):
    """One part of the observation. The physical value of an entry is entry · scale + offset."""

    scale: Array
    offset: Array
    bound: float


class Task:
    """All that a policy may know about an environment, and the conversions to and from physical units.

    Get it from `env.unwrapped.task`, or from `self.task` in a `Policy`. Its methods take one observation or action, or
    a batch of them.

    Attributes
    ----------
    plant : Plant
        The nominal plant. It has the scenario's `plant` changes and `sensors`, but not its mismatch or hidden dynamics.
    dt : float
        The control period, in s.
    env_id : str
        The built-in id of the plant, or "Tank-v0" for any other plant.
    observation_space, action_space : gymnasium.spaces.Box
        The spaces of one environment.
    scenario_name : str
        The name of the scenario.
    level_min, level_max : ndarray
        Each tank's limits in cm. They are infinite where it has none.
    travel_price, violation_price : float
        The scenario's weights in the objective for pump travel, and for levels outside their limits.
    preview_times : ndarray
        How many seconds ahead each point of the preview lies. It is empty without a preview.

    Examples
    --------
    One step of a proportional controller with feedforward:

    >>> import gymnasium as gym
    >>> import tank_gym
    >>> env = gym.make("QuadTankMinPhase-v0")
    >>> task = env.unwrapped.task
    >>> observation, info = env.reset(seed=0)
    >>> reading = task.read(observation)
    >>> feedforward = task.plant.equilibrium(levels=reading.setpoints).pumps
    >>> action = task.action(feedforward + 1.5 * reading.errors)
    >>> observation, reward, terminated, truncated, info = env.step(action)
    >>> task.pumps([-1, 1]).tolist()
    [0.0, 10.0]
    """

    def __init__(self, plant: Plant, dt: float, scenario: Scenario | None = None) -> None:
        scenario = scenario or Scenario()
        self.plant = plant
        self.dt = dt
        self.env_id = plant.origin if plant.origin in ids.BUILT_IN else ids.CUSTOM
        self.scenario_name = scenario.name
        self.level_min, self.level_max = scenario.level_limits(plant)
        self.travel_price = scenario.prices.travel
        self.violation_price = scenario.prices.violation
        points = min(math.ceil(scenario.preview / plant.spec.dt), _MAX_PREVIEW_POINTS)
        self.preview_times = np.linspace(0, scenario.preview, points + 1)[1:]

        self._pump_middle = (plant.pump_max + plant.pump_min) / 2
        self._pump_half_range = (plant.pump_max - plant.pump_min) / 2

        parts = self._observation_parts()
        self._scale = np.concatenate([part.scale for part in parts])
        self._offset = np.concatenate([part.offset for part in parts])
        self._bound = np.concatenate([np.full(len(part.scale), part.bound, np.float32) for part in parts])
        slices = []
        start = 0
        for part in parts:
            slices.append(slice(start, start + len(part.scale)))
            start += len(part.scale)
        self._present_slices = slices[:-1]
        self._preview_slice = slices[-1]

    def _observation_parts(self) -> list[_ObservationPart]:
        """In the order of a `Reading`. This must agree with `simulation.sensing.observe`."""
        plant = self.plant
        measured_heights = plant.heights[plant.measured]
        heights = plant.heights[plant.controlled]
        preview_heights = np.tile(heights, len(self.preview_times))
        zeros = np.zeros(len(heights))

        levels = _ObservationPart(measured_heights / 2, measured_heights / 2, LEVEL_BOUND)
        setpoints = _ObservationPart(heights / 2, heights / 2, LEVEL_BOUND)
        setpoint_rates = _ObservationPart(heights / (RATE_PERIODS * plant.spec.dt), zeros, RATE_BOUND)
        errors = _ObservationPart(heights, zeros, LEVEL_BOUND)
        pumps = _ObservationPart(self._pump_half_range, self._pump_middle, 1.0)
        upcoming = _ObservationPart(preview_heights / 2, preview_heights / 2, LEVEL_BOUND)
        return [levels, setpoints, setpoint_rates, errors, pumps, upcoming]

    @property
    def observation_space(self) -> Box:
        """The observation space of one environment."""
        return Box(-self._bound, self._bound, dtype=np.float32)

    @property
    def action_space(self) -> Box:
        """The action space of one environment."""
        return Box(-1.0, 1.0, self._pump_middle.shape, np.float32)

    def read(self, observation: ArrayLike) -> Reading:
        """Convert an observation to physical units.

        Parameters
        ----------
        observation : array_like, shape (..., entries)
            One observation, or a batch.

        Returns
        -------
        Reading
            Its `levels`, `setpoints`, `setpoint_rates`, `errors`, `pumps` and `upcoming`.
        """
        observation = np.asarray(observation)
        if observation.shape[-1:] != self._scale.shape:
            raise InputError(
                f"an observation of {self.plant.name} has {len(self._scale)} entries, and this has the shape "
                f"{observation.shape}. Make the policy for the environment that it plays."
            )
        values = observation * self._scale + self._offset
        parts = [values[..., entries] for entries in self._present_slices]
        points = len(self.preview_times)
        if points:
            batch_shape = values.shape[:-1]
            parts.append(values[..., self._preview_slice].reshape(*batch_shape, points, -1))
        return Reading(*parts)

    def observation(self, reading: Reading) -> Array:
        """Convert physical values to an observation, for example to run a policy on a real rig.

        Parameters
        ----------
        reading : Reading
            If the task has a preview and the reading has no `upcoming`, the set-points are taken as constant.

        Returns
        -------
        ndarray of float32, shape (..., entries)
            The inverse of `read`, clipped to the observation space.
        """
        _, setpoints, *_ = reading  # it may be a plain tuple
        if isinstance(reading, Reading) and reading.upcoming.size:
            batch_shape = reading.upcoming.shape[:-2]
            preview = reading.upcoming.reshape(*batch_shape, -1)
        else:
            preview = np.tile(setpoints, len(self.preview_times))
        values = np.concatenate([*reading, preview], axis=-1)
        scaled = (values - self._offset) / self._scale
        return np.clip(scaled, -self._bound, self._bound).astype(np.float32)

    def action(self, pumps: ArrayLike) -> Array:
        """Convert pump settings to an action.

        Parameters
        ----------
        pumps : array_like, shape (..., pumps)
            The settings, in each pump's unit. They saturate at the pumps' limits.

        Returns
        -------
        ndarray of float32, shape (..., pumps)
            From -1 to 1.
        """
        action = (pumps - self._pump_middle) / self._pump_half_range
        return np.minimum(np.maximum(action, -1.0), 1.0).astype(np.float32)  # faster than np.clip on small arrays

    def pumps(self, action: ArrayLike) -> Array:
        """Convert an action to pump settings.

        Parameters
        ----------
        action : array_like, shape (..., pumps)
            Values beyond ±1 saturate.

        Returns
        -------
        ndarray, shape (..., pumps)
            The settings, in each pump's unit.
        """
        return self._pump_middle + self._pump_half_range * np.clip(action, -1.0, 1.0)
