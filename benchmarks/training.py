"""PPO's speed on the native `VecEnv` and on `DummyVecEnv` with 8 copies, as ratios in one run."""

import statistics
import time
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper

from tank_agents import FeatureObservation, make_vec_env
from tank_agents.training import models
from tank_agents.training.recipe import load_recipe
from tank_gym.environments import Setup

ENV, STEPS, ROUNDS = "QuadTank-v0", 131_072, 3
RECIPE = load_recipe("ppo", Setup(ENV))


class Timed(VecEnvWrapper):
    seconds = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        start = time.perf_counter()
        outcome = self.venv.step_wait()
        self.seconds += time.perf_counter() - start
        return outcome


def train(env: VecEnv) -> tuple[float, float]:
    """Steps a second and the environment's share, with the default recipe's rollout size and updates."""
    recipe, timed = RECIPE, Timed(env)
    arguments = recipe.arguments | {"n_steps": recipe.arguments["n_steps"] * recipe.lanes // env.num_envs}
    model = models.build("ppo", recipe.model_copy(update={"arguments": arguments}), timed, seed=0)
    start = time.perf_counter()
    model.learn(STEPS)
    seconds = time.perf_counter() - start
    return model.num_timesteps / seconds, timed.seconds / seconds


def compare(label: str, features: bool) -> None:
    def single() -> gym.Env:
        return Monitor(FeatureObservation(gym.make(ENV)) if features else gym.make(ENV))

    lanes = RECIPE.lanes
    rounds = [
        (train(make_vec_env(ENV, lanes, features=features)), train(DummyVecEnv([single] * 8))) for _ in range(ROUNDS)
    ]
    ratio = statistics.median(native[0] / dummy[0] for native, dummy in rounds)
    rate, share = (statistics.median(native[i] for native, _ in rounds) for i in (0, 1))
    print(f"{label}: {ratio:.1f} times as fast on {lanes} native lanes ({rate:,.0f} steps/s); environment {share:.0%}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    compare("plain observations", features=False)
    compare("with features", features=True)
