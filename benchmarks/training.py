"""PPO's speed on the native `VecEnv` and on `DummyVecEnv` with 8 copies, as ratios in one run."""

import statistics
import time
from typing import Any, NamedTuple

import gymnasium as gym
import torch
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper

from tank_agents import FeatureObservation, make_vec_env
from tank_agents.training import models
from tank_agents.training.recipe import load_recipe
from tank_gym.environments import Setup

ENV = "QuadTank-v0"
STEPS = 131_072  # eight rollouts of the default recipe
ROUNDS = 3
DUMMY_COPIES = 8
RECIPE = load_recipe("ppo", Setup(ENV))


class Speed(NamedTuple):
    steps_per_second: float
    environment_share: float  # of the time


class Timed(VecEnvWrapper):
    """Adds up the time that the environment's steps take."""

    seconds = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        start = time.perf_counter()
        outcome = self.venv.step_wait()
        self.seconds += time.perf_counter() - start
        return outcome


def train(env: VecEnv) -> Speed:
    """Train with the default recipe's rollout size and updates, however many lanes the environment has."""
    timed = Timed(env)
    arguments = RECIPE.arguments | {"n_steps": models.rollout_size("ppo", RECIPE) // env.num_envs}
    model = models.build("ppo", RECIPE.model_copy(update={"arguments": arguments}), timed, seed=0)
    start = time.perf_counter()
    model.learn(STEPS)
    seconds = time.perf_counter() - start
    return Speed(model.num_timesteps / seconds, timed.seconds / seconds)


def compare(label: str, features: bool) -> None:
    def single() -> gym.Env:
        return Monitor(FeatureObservation(gym.make(ENV)) if features else gym.make(ENV))

    lanes = RECIPE.lanes
    rounds = []
    for _ in range(ROUNDS):
        native = train(make_vec_env(ENV, lanes, features=features))
        dummy = train(DummyVecEnv([single] * DUMMY_COPIES))
        rounds.append((native, dummy))
    ratio = statistics.median(native.steps_per_second / dummy.steps_per_second for native, dummy in rounds)
    rate = statistics.median(native.steps_per_second for native, _ in rounds)
    share = statistics.median(native.environment_share for native, _ in rounds)
    print(f"{label}: {ratio:.1f} times as fast on {lanes} native lanes ({rate:,.0f} steps/s); environment {share:.0%}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    compare("plain observations", features=False)
    compare("with features", features=True)
