"""The compiled batch as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from tank_agents.features import Features
from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.environments import TankVectorEnv


def make_vec_env(env: Any, n_envs: int = 1, seed: int | None = None, features: bool = False, **keywords: Any) -> VecEnv:
    """`n_envs` copies of an environment (an id or a plant), for Stable-Baselines3.

    With `features`, the observations are those of `FeatureObservation`. `keywords` are those of `gym.make`.
    """
    plant = {} if isinstance(env, str) and env == ids.CUSTOM else {"plant": env}
    batch = TankVecEnv(TankVectorEnv(n_envs, AutoresetMode.DISABLED, **plant | keywords), features)
    if seed is not None:
        batch.seed(seed)
    return batch


class TankVecEnv(VecEnv):
    """All lanes run in step. Like `Monitor`, it puts each episode's return and length in `info["episode"]`."""

    def __init__(self, batch: TankVectorEnv, features: bool) -> None:
        self.batch, self.task = batch, batch.task
        self._features = Features(batch.task) if features else None
        self._returns, self._began = np.zeros(batch.num_envs), time.time()
        space = self._features.space if self._features else batch.single_observation_space
        super().__init__(batch.num_envs, space, batch.single_action_space)

    def reset(self) -> Array:
        options = self._options[0] if self._options[0] else None
        if options and all("levels" in own for own in self._options):
            options = options | {"levels": [own["levels"] for own in self._options]}
        observations = self._restart(seed=self._seeds, options=options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def _restart(self, **arguments: Any) -> Array:
        observations, info = self.batch.reset(**arguments)
        self.reset_infos, self._returns = _by_lane(info), np.zeros(self.num_envs)
        return self._features.reset(observations) if self._features else np.ascontiguousarray(observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, info = self.batch.step(self._actions)
        observations = self._features.step(observations) if self._features else np.ascontiguousarray(observations)
        infos = _by_lane(info)
        self._returns += rewards
        if ended[0]:
            metrics = {name: values.tolist() for name, values in info["metrics"].items() if name[0] != "_"}
            for lane, own in enumerate(infos):
                own["TimeLimit.truncated"], own["terminal_observation"] = True, observations[lane]
                own["metrics"] = {name: values[lane] for name, values in metrics.items()}
                own["episode"] = {
                    "r": self._returns[lane].item(),
                    "l": self.batch.setup.steps,
                    "t": time.time() - self._began,
                }
            observations = self._restart()
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Sequence[Array | None]:
        return self.batch.render() or [None] * self.num_envs

    def render(self, mode: str | None = None) -> Array | None:
        # In human mode the batch has its own window, and needs no OpenCV.
        return None if self.render_mode == "human" else super().render(mode)

    def _each(self, value: Any, indices: VecEnvIndices) -> list[Any]:
        return [value for _ in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._each(getattr(self if attr_name.endswith("_space") else self.batch, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self.batch, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise NotImplementedError(
            f"the lanes are one batch, with no {method_name}() of their own. Use Stable-Baselines3's make_vec_env."
        )

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return self._each(wrapper_class.__name__ == "Monitor", indices)


def _by_lane(info: dict[str, Any]) -> list[dict[str, Any]]:
    columns = info["time"].tolist(), info["levels"], info["setpoints"], info["pumps"], info["cost"].tolist()
    return [
        {
            "time": now,
            "levels": levels,
            "setpoints": setpoints,
            "pumps": pumps,
            "cost": cost,
            "TimeLimit.truncated": False,
        }
        for now, levels, setpoints, pumps, cost in zip(*columns, strict=True)
    ]
