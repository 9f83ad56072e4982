"""An environment's keywords, checked and resolved."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.compiling.threads import ThreadTeam
from tank_gym.environments.task import Task
from tank_gym.errors import InputError, UnknownKeyword, check_number, unknown, warn
from tank_gym.plant import PlantLike, load_plant
from tank_gym.scenario import Episodes, EpisodeSource, ScenarioLike, cautions, load_scenario, scenario_names
from tank_gym.simulation import Simulation
from tank_gym.simulation.batch import INDICES

MAX_STEPS = 10_000_000
KEYWORDS = ("plant", "scenario", "dt", "reward", "effort_weight", "noise", "disturbances", "mismatch")
_FOREIGN_OPTIONS = ("minari_autoseed",)  # which a wrapper reads, and then passes on
# The search for set-points is widened where more than a few of these episodes would be flat.
_PROBES = np.arange(64)
_FEW = 3


class Setup:
    """Everything that decides an episode and its reward, apart from the seed.

    `wide_search` is for replaying stored episodes, whose file says how their set-points were drawn.
    """

    def __init__(
        self,
        plant: PlantLike | None = None,
        scenario: ScenarioLike = "standard",
        dt: float | None = None,
        reward: str = "iae",
        effort_weight: float = 0.0,
        noise: float = 1.0,
        disturbances: float = 1.0,
        mismatch: float = 1.0,
        *,
        wide_search: bool | None = None,
        **others: Any,
    ) -> None:
        for name in others:
            raise UnknownKeyword(f"got an unexpected keyword argument {name!r}: {unknown('keyword', name, KEYWORDS)}")
        if plant is None:
            raise InputError(f'{ids.CUSTOM} needs a plant: gym.make("{ids.CUSTOM}", plant="rig.toml").')
        if not isinstance(reward, str) or reward not in INDICES:
            raise InputError(unknown("reward", reward, INDICES))
        self.base_plant = plant = load_plant(plant)
        self.scenario = load_scenario(scenario, plant)
        self.plant = self.scenario.applied_to(plant)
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
        self.task = Task(self.plant, self.dt, self.scenario)
        self.source = EpisodeSource(self.plant, self.scenario, self.disturbances, self.mismatch, bool(wide_search))
        if wide_search is None:
            for caution in cautions.late_events(self.scenario, self.steps * self.dt):
                warn(caution)
            # A built-in environment's own episodes never change.
            if plant.origin not in ids.BUILT_IN or scenario not in scenario_names(plant):
                self._find_room_for_setpoints()
        height = float(self.plant.heights[self.plant.controlled].max())
        factors = {"iae": 1, "ise": height, "itae": duration}
        self.reward_scales = {index: height * self.plant.spec.dt * factor for index, factor in factors.items()}
        self.reward_scale = self.reward_scales[reward]

    def _find_room_for_setpoints(self) -> None:
        if len(cautions.flat_episodes(self.source, _PROBES)) > _FEW:
            self.source.wide_search = True
            if len(cautions.flat_episodes(self.source, _PROBES)) == len(_PROBES):
                cause = cautions.why_flat(self.source, _PROBES[:8])
                raise InputError(f"{self.plant.origin}: no set-point of {self.scenario.name!r} would move: {cause}")

    def rewarding(self, index: str) -> "Setup":
        """The same episodes, with this index in the reward and the objective."""
        other = copy.copy(self)
        other.reward, other.reward_scale = index, self.reward_scales[index]
        return other

    def cautions(self, seeds: list[int]) -> list[str]:
        """Where these episodes fall short of their scenario."""
        found = list(cautions.late_events(self.scenario, self.steps * self.dt))
        if len(flat := cautions.flat_episodes(self.source, np.array(seeds, np.int64))):
            cause = cautions.why_flat(self.source, flat[:8])
            found.append(f"{len(flat)} of {len(seeds)} episodes are flat, with no set-point that moves: {cause}")
        return found

    def simulation(self, lanes: int, team: ThreadTeam | None = None) -> Simulation:
        return Simulation(
            self.plant,
            self.source.network,
            lanes,
            self.dt,
            scenario=self.scenario,
            duration=self.steps * self.dt,
            noise=self.noise * self.scenario.noise,
            index=self.reward,
            reward_scale=self.reward_scale,
            effort_weight=self.effort_weight,
            preview_times=self.task.preview_times.tolist(),
            team=team,
        )

    def warm_up(self, seed: int) -> None:
        """Compile all that playing needs. A single lane has its own kernel, and holding levels its own solver."""
        for lanes in (1, 2):
            self.simulation(lanes).load(self.episodes([seed] * lanes))
        self.plant.steady_state_at(self.plant.equilibrium().levels[self.plant.controlled])

    def episodes(
        self, seeds: Array | list[int], options: Mapping[str, Any] | None = None, threads: int = 1
    ) -> Episodes:
        """Draw episodes, with the `options` of `reset`."""
        episodes = self.source.draw(np.array(seeds, np.int64), threads)
        for name, value in (options or {}).items():
            if name == "levels":
                episodes = replace(episodes, levels=self.starting_levels(value, len(seeds)))
            elif name not in _FOREIGN_OPTIONS:
                raise InputError(unknown("reset option", name, ["levels"]))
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
