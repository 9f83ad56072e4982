"""The episodes and the reward that agents train on. Scoring uses neither."""

import warnings

from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from tank_agents.training.recipe import Recipe
from tank_agents.vec_env import make_vec_env
from tank_gym import Plant, Scenario, load_scenario
from tank_gym.errors import InputWarning

_SMALL_ERROR = 0.005  # in shares of a tank's height; below it the reward is linear


def practice_scenario(plant: Plant) -> Scenario:
    """A quarter of `standard`: one set-point step, and each disturbance in about half of the episodes.

    A step that comes unannounced in mid-episode would only add noise to the values that the agent learns.
    """
    standard, duration = load_scenario("standard", plant).as_data(), plant.spec.duration / 4
    return Scenario.model_validate(
        {
            "name": "practice",
            "duration": max(duration, plant.spec.dt),
            "mismatch": {"outlets": [0.9, 1.1], "pump_gains": [0.9, 1.1]},
            "setpoints": [{"time": 0}],
            "disturbances": [event | {"time": [0, 2 * duration]} for event in standard["disturbances"]],
        }
    )


class ConcaveReward(VecEnvWrapper):
    """A power of the error, so that with a power under 1 small errors are not lost beside large ones."""

    def __init__(self, venv: VecEnv, power: float) -> None:
        super().__init__(venv)
        self.power = power

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, _SMALL_ERROR**self.power - (_SMALL_ERROR - rewards) ** self.power, ended, infos


def practice_env(plant: Plant, recipe: Recipe) -> VecEnv:
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # its late disturbances are meant
        env = make_vec_env(plant, recipe.lanes, features=True, scenario=practice_scenario(plant))
    return ConcaveReward(env, recipe.reward_power)
