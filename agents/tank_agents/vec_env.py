"""The compiled batch as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from tank_agents.features import features_of, features_within
from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.environments import INTERRUPTED, KEYWORDS, Setup, TankVectorEnv, as_actions, changed_setup
from tank_gym.errors import InputError, check_count, unknown, warn
from tank_gym.plant import PlantLike
from tank_gym.scenario import episode_of


def make_vec_env(
    env: PlantLike, n_envs: int = 1, seed: int | None = None, features: bool | int = False, **keywords: Any
) -> VecEnv:
    """`n_envs` copies of an environment (an id or a plant), for Stable-Baselines3.

    With `features`, the observations are those of `FeatureObservation`: True is its version 1, and 2 its version 2.
    `keywords` are those of `gym.make`.
    """
    plant = {} if isinstance(env, str) and env == ids.CUSTOM else {"plant": env}
    batch = TankVecEnv(n_envs, int(features or 0), plant | keywords)
    if seed is not None:
        batch.seed(seed)
    return batch


class _Group:
    """Lanes that share their keywords, and so run in step in one batch."""

    def __init__(self, lanes: list[int], features: int, keywords: dict[str, Any]) -> None:
        self.lanes, self.keywords = lanes, keywords
        self.batch = TankVectorEnv(len(lanes), AutoresetMode.DISABLED, **keywords)
        self.features = features_of(self.batch.task, features) if features else None

    def start(self, seeds: list[int | None], options: list[dict[str, Any]]) -> tuple[Array, list[dict[str, Any]]]:
        observations, info = self.batch.reset(seed=seeds)
        if any(options):
            setup, seeds = self.batch.setup, list(self.batch.episode_seeds)
            levels = [setup.episodes([episode_of(s)], own).levels[0] for s, own in zip(seeds, options, strict=True)]
            observations, info = self.batch.reset(seed=seeds, options={"levels": levels})
        self.returns, self.steps = np.zeros(len(self.lanes)), 0
        return self.features.reset(observations) if self.features else observations, _by_lane(info)

    def step(self, actions: Array, seconds: float) -> tuple[Array, Array, bool, list[dict[str, Any]]]:
        observations, rewards, _, ended, info = self.batch.step(actions)
        observations, infos = self.features.step(observations) if self.features else observations, _by_lane(info)
        self.returns, self.steps = self.returns + rewards, self.steps + 1
        for lane, own in enumerate(infos if ended[0] else []):
            own["TimeLimit.truncated"], own["terminal_observation"] = True, observations[lane]
            own["episode"] = {"r": self.returns[lane].item(), "l": self.steps, "t": seconds}
        return observations, rewards, ended[0], infos


class TankVecEnv(VecEnv):
    """Like `Monitor`, it puts each episode's return and length in `info["episode"]`.

    `set_attr` changes a keyword of `gym.make` for some or all lanes, from each one's next episode.
    """

    def __init__(self, lanes: int, features: int, keywords: dict[str, Any]) -> None:
        self._groups = [_Group(list(range(check_count("n_envs", lanes, 1, 2**20))), features, keywords)]
        first = self._groups[0]
        self.task, self.features, self._began = first.batch.task, features, time.time()
        self._keywords, self._setups = [keywords] * lanes, [first.batch.setup] * lanes
        self._is_moving = False  # stays true if Ctrl-C comes while only some of the groups have moved
        self._other_attributes: list[dict[str, Any]] = [{} for _ in range(lanes)]
        space = first.features.space if first.features else first.batch.single_observation_space
        super().__init__(lanes, space, first.batch.single_action_space)

    @property
    def setup(self) -> Setup:
        return self._setups[0]

    def reset(self) -> Array:
        observations = self._blank_observations()
        self._restart(self._groups, observations, self._seeds, self._options)
        self._is_moving = False
        self._reset_seeds()
        self._reset_options()
        return observations

    def _blank_observations(self) -> Array:
        return np.empty((self.num_envs, *(self.observation_space.shape or ())), np.float32)

    def _restart(
        self, ended: list[_Group], observations: Array, seeds: Sequence[int | None], options: Sequence[dict[str, Any]]
    ) -> None:
        """Start the lanes of these groups again, in new groups if their keywords have changed."""
        following: dict[int, int | None] = {}
        for group in ended:
            following |= zip(group.lanes, group.batch.following_seeds(), strict=True)
        alike: list[list[int]] = []
        for lane in sorted(following):
            if (lanes := next((a for a in alike if self._keywords[a[0]] == self._keywords[lane]), None)) is None:
                alike.append(lanes := [])
            lanes.append(lane)
        groups = [group for group in self._groups if group not in ended]
        for lanes in alike:
            keywords = self._keywords[lanes[0]]
            same = (group for group in ended if (group.lanes, group.keywords) == (lanes, keywords))
            groups.append(group := next(same, None) or _Group(lanes, self.features, keywords))
            chosen = [following[lane] if seeds[lane] is None else seeds[lane] for lane in lanes]
            observations[lanes], infos = group.start(chosen, [options[lane] or {} for lane in lanes])
            for lane, info in zip(lanes, infos, strict=True):
                self.reset_infos[lane] = info
        for group in ended:
            if group not in groups:
                group.batch.close()
        self._groups = groups

    def step_async(self, actions: Array) -> None:
        self._actions = as_actions(actions, (self.num_envs, *(self.action_space.shape or ())))
        if not np.isfinite(self._actions).all():  # or else some groups would move, and others not
            raise InputError("an action holds NaN or infinity. Give finite numbers; beyond ±1 they saturate.")

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards = self._blank_observations(), np.empty(self.num_envs, np.float32)
        ended, infos = np.empty(self.num_envs, bool), np.empty(self.num_envs, object)
        if self._is_moving:
            raise gym.error.ResetNeeded(INTERRUPTED)
        self._is_moving = True
        for group in self._groups:
            lanes = slice(None) if len(self._groups) == 1 else group.lanes
            outcome = group.step(self._actions[lanes], time.time() - self._began)
            observations[lanes], rewards[lanes], ended[lanes], infos[lanes] = outcome
        if over := [group for group in self._groups if ended[group.lanes[0]]]:
            self._restart(over, observations, [None] * self.num_envs, [{}] * self.num_envs)
        self._is_moving = False
        return observations, rewards, ended, infos.tolist()

    def close(self) -> None:
        for group in self._groups:
            group.batch.close()

    def get_images(self) -> Sequence[Array | None]:
        frames = {
            lane: frame for g in self._groups for lane, frame in zip(g.lanes, g.batch.render() or (), strict=False)
        }
        return [frames.get(lane) for lane in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Array | None:
        # In human mode the batch has its own window, and needs no OpenCV.
        return None if self.render_mode == "human" else super().render(mode)

    def _each(self, value: Any, indices: VecEnvIndices) -> list[Any]:
        return [value for _ in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in KEYWORDS:
            return [getattr(self._setups[lane], attr_name) for lane in self._get_indices(indices)]
        batches = {lane: self if attr_name.endswith("_space") else g.batch for g in self._groups for lane in g.lanes}
        lanes = [(self._other_attributes[lane], batches[lane % self.num_envs]) for lane in self._get_indices(indices)]
        return [own[attr_name] if attr_name in own else getattr(batch, attr_name) for own, batch in lanes]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        lanes = list(self._get_indices(indices))
        if attr_name not in KEYWORDS:
            warn(f"set_attr({attr_name!r}) does not change the episodes: {unknown('keyword', attr_name, KEYWORDS)}")
            for lane in lanes:
                self._other_attributes[lane][attr_name] = value
            return
        changed = {}  # for each distinct set of keywords, since a setup takes a while to check
        for old in {id(self._keywords[lane]): self._keywords[lane] for lane in lanes}.values():
            new = old | {attr_name: value}
            setup = changed_setup(self._setups[0], {k: v for k, v in new.items() if k in KEYWORDS})
            if self.features:
                features_within(self.observation_space, setup.task, self.features)
            changed[id(old)] = new, setup
        for lane, (keywords, setup) in [(lane, changed[id(self._keywords[lane])]) for lane in lanes]:
            self._keywords[lane], self._setups[lane] = keywords, setup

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
    infos = [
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
    for lane, own in enumerate(infos if "metrics" in info else []):
        own["metrics"] = {name: values[lane].item() for name, values in info["metrics"].items() if name[0] != "_"}
    return infos
