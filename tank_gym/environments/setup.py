"""An environment's keywords, checked and resolved."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.environments.task import Task
from tank_gym.errors import InputError, check_number, unknown
from tank_gym.files import PathLike
from tank_gym.plant import Plant, load_plant
from tank_gym.scenario import Episodes, EpisodeSource, Scenario, events, load_scenario
from tank_gym.simulation import Simulation
from tank_gym.simulation.batch import INDICES

MAX_STEPS = 10_000_000
_KEYWORDS = ("plant", "scenario", "dt", "reward", "effort_weight", "noise", "disturbances", "mismatch")


class Setup:
    """Everything that decides an episode and its reward, apart from the seed."""

    def __init__(
        self,
        plant: PathLike | Plant | None = None,
        scenario: PathLike | Scenario = "standard",
        dt: float | None = None,
        reward: str = "iae",
        effort_weight: float = 0.0,
        noise: float = 1.0,
        disturbances: float = 1.0,
        mismatch: float = 1.0,
        **others: Any,
    ) -> None:
        for name in others:
            raise InputError(unknown("keyword", name, _KEYWORDS))
        if plant is None:
            raise InputError(f'{ids.CUSTOM} needs a plant: gym.make("{ids.CUSTOM}", plant="rig.toml").')
        if not isinstance(reward, str) or reward not in INDICES:
            raise InputError(unknown("reward", reward, INDICES))
        self.base_plant = plant = load_plant(plant)
        self.scenario = load_scenario(scenario, plant)
        self.plant = plant.with_scenario_changes(self.scenario.plant)
        self.dt = check_number("dt", (self.scenario.dt or self.plant.spec.dt) if dt is None else dt, 1e-4, 1e4)
        self.reward = reward
        self.effort_weight = check_number("effort_weight", effort_weight, 0)
        self.noise = check_number("noise", noise, 0, 1000)
        self.disturbances = check_number("disturbances", disturbances, 0, 1000)
        self.mismatch = check_number("mismatch", mismatch, 0, 1000)
        duration = self.scenario.duration or self.plant.spec.duration
        self.steps = round(duration / self.dt)
        if not 1 <= self.steps <= MAX_STEPS:
            raise InputError(
                f"dt={self.dt:g} cuts an episode of {duration:g} s into {self.steps:,} steps. "
                f"Choose a dt that gives from 1 to {MAX_STEPS:,}."
            )
        self.task = Task(self.plant, self.dt)
        self.source = EpisodeSource(self.plant, self.scenario, self.disturbances, self.mismatch)
        if self.task.env_id == ids.CUSTOM and any(setpoint.levels is None for setpoint in self.scenario.setpoints):
            self._check_room_for_setpoints()
        height = float(self.plant.heights[self.plant.controlled].max())
        self.reward_scale = height * self.plant.spec.dt * {"iae": 1, "ise": height, "itae": duration}[reward]

    def _check_room_for_setpoints(self) -> None:
        plant, table = self.plant, self.source.draw(np.arange(8)).events
        steps = table[table[..., events.KIND] == events.SETPOINT][:, events.SIZE]
        if np.abs(steps).max() < 0.01 * plant.heights[plant.controlled].min():
            low, high = (np.round(plant.equilibrium(limit).levels, 2) for limit in (plant.pump_min, plant.pump_max))
            raise InputError(
                f"{plant.origin}: its pumps leave no room for random set-points between 10% and 90% of the tanks' "
                f"heights, since they hold the levels from {low} to {high} cm. Check the pumps' gains and the "
                "heights, or use a scenario with set-points of your own."
            )

    def simulation(self, lanes: int) -> Simulation:
        return Simulation(
            self.plant,
            self.source.network,
            lanes,
            self.dt,
            event_count=self.source.event_count,
            duration=self.steps * self.dt,
            noise=self.noise * self.scenario.noise,
            index=self.reward,
            reward_scale=self.reward_scale,
            effort_weight=self.effort_weight,
        )

    def episodes(self, seeds: Array | list[int], options: Mapping[str, Any] | None = None) -> Episodes:
        """Draw episodes, with the `options` of `reset`."""
        episodes = self.source.draw(np.array(seeds, np.int64))
        for name, value in (options or {}).items():
            if name != "levels":
                raise InputError(unknown("reset option", name, ["levels"]))
            episodes = replace(episodes, levels=self.starting_levels(value, len(seeds)))
        return episodes

    def starting_levels(self, value: Any, lanes: int) -> Array:
        shape = (lanes, len(self.plant.tank_names))
        try:
            levels = np.array(value, float)
        except (TypeError, ValueError):
            levels = np.zeros(0)
        if levels.shape not in (shape, shape[1:]) or not np.all((levels >= 0) & (levels <= self.plant.heights)):
            raise InputError(
                f"levels must hold a number for each of {', '.join(self.plant.tank_names)}, from 0 to its height "
                f"({', '.join(f'{height:g}' for height in self.plant.heights)} cm), not {value!r:.80}."
            )
        return np.broadcast_to(levels, shape)


def as_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    """The actions as an array, if they are numbers in the right shape."""
    try:
        array = np.asarray(actions)
    except ValueError:
        array = np.asarray(None)
    if array.shape != shape or array.dtype.kind not in "fiu":
        raise InputError(f"an action must be numbers in the shape {shape}, one for each pump, not {actions!r:.80}.")
    return array
