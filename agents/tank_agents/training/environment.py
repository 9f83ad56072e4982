"""The episodes and the reward that agents train on."""

import math
import warnings
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from tank_agents.card import SHORT_EPISODES
from tank_agents.features import features_of
from tank_agents.moves import action_after, move_space
from tank_agents.training.recipe import Recipe, is_standard
from tank_gym import Plant, Scenario, load_scenario
from tank_gym.arrays import Array
from tank_gym.environments import Setup, TankVectorEnv
from tank_gym.errors import InputError, InputWarning

_SMALL_ERROR = 0.005  # in shares of a tank's height; below it the reward is linear
_PHASES = 16  # lanes are at this many points of an episode, so that every rollout holds both transients and rest
_SEED_LIMIT = 2**31  # far below the seeds that are reserved for tuning, validation and tests


def short_scenario(plant: Plant) -> Scenario:
    """A quarter of `standard`: one set-point step, and each disturbance in about half of the episodes.

    A step that comes unannounced in mid-episode would only add noise to the values that the agent learns.
    """
    duration = plant.spec.duration / SHORT_EPISODES
    disturbances = load_scenario("standard", plant).as_data()["disturbances"]
    return Scenario.model_validate(
        {
            "name": "training",
            "duration": max(duration, plant.spec.dt),
            "mismatch": {"outlets": [0.9, 1.1], "pump_gains": [0.9, 1.1]},
            "setpoints": [{"time": 0}],
            "disturbances": [event | {"time": [0, 2 * duration]} for event in disturbances],
        }
    )


class TrainingVecEnv(VecEnv):
    """The environment of `tank-gym train`: features, a shaped reward, and sets of twins that play the same episode."""

    render_mode = None

    def __init__(self, setup: Setup, recipe: Recipe, random: np.random.Generator) -> None:
        if recipe.short and not is_standard(setup):
            raise InputError("the recipe's short episodes are those of standard. Set short = false.")
        scenario = short_scenario(setup.plant) if recipe.short else setup.scenario
        # A short episode has disturbances after its end on purpose, and any other scenario has given its warnings.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            self._batch = TankVectorEnv(recipe.lanes, AutoresetMode.DISABLED, plant=setup.base_plant, scenario=scenario)
        self._task = self._batch.task
        self._recipe = recipe
        self._random = random
        self._features = features_of(self._task, recipe.features)
        self.twins = math.gcd(recipe.twins, recipe.lanes)  # so that the lanes divide into whole sets
        action_space = move_space(self._task) if recipe.moves else self._task.action_space
        super().__init__(recipe.lanes, self._features.space, action_space)

    def _start_episodes(self, mask: Array) -> Array:
        """Start a new episode in each of these lanes, and return their observations."""
        seeds_of_sets = self._random.integers(_SEED_LIMIT, size=self.num_envs // self.twins)
        seeds = np.repeat(seeds_of_sets, self.twins)
        self._observations, _ = self._batch.reset(seed=seeds.tolist(), options={"reset_mask": mask})
        return self._observations[mask]

    def reset(self) -> Array:
        # The first episodes are cut off after different times, which spreads the sets of twins over the phases.
        first_twin = np.arange(self.num_envs) // self.twins * self.twins
        phase = first_twin * _PHASES // self.num_envs
        self._steps_left = np.ceil((phase + 1) / _PHASES * self._batch.setup.steps)
        return self._features.reset(self._start_episodes(np.ones(self.num_envs, bool)))

    def step_async(self, actions: Array) -> None:
        self._actions = action_after(self._task, self._observations, actions) if self._recipe.moves else actions

    def step_wait(self) -> VecEnvStepReturn:
        self._observations, rewards, _, _, _ = self._batch.step(self._actions)
        features = self._features.step(self._observations)
        self._steps_left -= 1
        dones = self._steps_left == 0
        infos: list[dict[str, Any]] = [{}] * self.num_envs  # one shared dictionary, since nothing writes to it
        ended_lanes = np.flatnonzero(dones)
        if len(ended_lanes):
            for lane in ended_lanes:
                infos[lane] = {"TimeLimit.truncated": True, "terminal_observation": features[lane].copy()}
            features[ended_lanes] = self._features.restart(ended_lanes, self._start_episodes(dones))
            self._steps_left[ended_lanes] = self._batch.setup.steps
        return features, self._shaped(rewards), dones, infos

    def _shaped(self, rewards: Array) -> Array:
        """Minus a power of the cost. With a power under 1, small errors are not lost beside large ones."""
        power = self._recipe.reward_power
        return (_SMALL_ERROR**power - (_SMALL_ERROR - rewards) ** power).astype(np.float32)

    def close(self) -> None:
        self._batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def _unsupported(self, *arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError("this environment is only for tank-gym train. Use tank_agents.make_vec_env.")

    # A VecEnv must have these methods, and training calls none of them.
    set_attr = _unsupported
    env_method = _unsupported
    env_is_wrapped = _unsupported
