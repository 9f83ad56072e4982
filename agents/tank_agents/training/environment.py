"""The episodes and the reward that agents train on."""

import math
import warnings
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from tank_agents.features import features_of
from tank_agents.moves import move_space, moved
from tank_agents.network import SHORT_EPISODES
from tank_agents.training.recipe import Recipe, is_standard
from tank_gym import Plant, Scenario, load_scenario
from tank_gym.arrays import Array
from tank_gym.environments import Setup, TankVectorEnv
from tank_gym.errors import InputError, InputWarning

_SMALL_ERROR = 0.005  # in shares of a tank's height; below it the reward is linear
_PHASES = 16  # lanes are at this many points of an episode, so that every rollout holds both transients and rest


def short_scenario(plant: Plant) -> Scenario:
    """A quarter of `standard`: one set-point step, and each disturbance in about half of the episodes.

    A step that comes unannounced in mid-episode would only add noise to the values that the agent learns.
    """
    standard, duration = load_scenario("standard", plant).as_data(), plant.spec.duration / SHORT_EPISODES
    return Scenario.model_validate(
        {
            "name": "practice",
            "duration": max(duration, plant.spec.dt),
            "mismatch": {"outlets": [0.9, 1.1], "pump_gains": [0.9, 1.1]},
            "setpoints": [{"time": 0}],
            "disturbances": [event | {"time": [0, 2 * duration]} for event in standard["disturbances"]],
        }
    )


class Practice(VecEnv):
    """Lanes in sets of twins, which play the same episode. Every seed lies below the reserved ranges."""

    render_mode = None

    def __init__(self, setup: Setup, recipe: Recipe, random: np.random.Generator) -> None:
        if recipe.short and not is_standard(setup):
            raise InputError("the recipe's short episodes are those of standard. Set short = false.")
        scenario = short_scenario(setup.plant) if recipe.short else setup.scenario
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # late disturbances are meant, or known
            self._batch = TankVectorEnv(recipe.lanes, AutoresetMode.DISABLED, plant=setup.base_plant, scenario=scenario)
        self._task, self._recipe, self._random = self._batch.task, recipe, random
        self._features, self.twins = features_of(self._task, recipe.features), math.gcd(recipe.twins, recipe.lanes)
        actions = move_space(self._task) if recipe.moves else self._task.action_space
        super().__init__(recipe.lanes, self._features.space, actions)

    def _start(self, mask: Array) -> Array:
        seeds = np.repeat(self._random.integers(2**31, size=self.num_envs // self.twins), self.twins)
        self._observations = self._batch.reset(seed=seeds.tolist(), options={"reset_mask": mask})[0]
        return self._observations[mask]

    def reset(self) -> Array:
        first_twin = np.arange(self.num_envs) // self.twins * self.twins
        self._left = np.ceil((first_twin * _PHASES // self.num_envs + 1) / _PHASES * self._batch.setup.steps)
        return self._features.reset(self._start(np.ones(self.num_envs, bool)))

    def step_async(self, actions: Array) -> None:
        self._actions = moved(self._task, self._observations, actions) if self._recipe.moves else actions

    def step_wait(self) -> VecEnvStepReturn:
        self._observations, rewards, *_ = self._batch.step(self._actions)
        features, power = self._features.step(self._observations), self._recipe.reward_power
        self._left -= 1
        ended, infos = self._left == 0, [dict[str, Any]()] * self.num_envs
        if len(lanes := np.flatnonzero(ended)):
            for lane in lanes:
                infos[lane] = {"TimeLimit.truncated": True, "terminal_observation": features[lane].copy()}
            features[lanes] = self._features.restart(lanes, self._start(ended))
            self._left[lanes] = self._batch.setup.steps
        # With a power under 1, small errors are not lost beside large ones.
        return features, (_SMALL_ERROR**power - (_SMALL_ERROR - rewards) ** power).astype(np.float32), ended, infos

    def close(self) -> None:
        self._batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError("practice lanes serve tank-gym train alone. Use tank_agents.make_vec_env.")

    set_attr = env_method = env_is_wrapped = _refuse


def compare_twins(advantages: Array, twins: int) -> None:
    """Take from each of PPO's `advantages[step, lane]` the mean of its twins'.

    They met the same set-points, disturbances and noise, so what is left is due to the actions. The gradient keeps its
    direction, since a lane's action does not affect its twins (Mao et al. 2019, "Variance reduction for reinforcement
    learning in input-driven environments").
    """
    if twins > 1:
        sets = advantages.reshape(len(advantages), -1, twins)
        sets -= sets.mean(axis=2, keepdims=True)
