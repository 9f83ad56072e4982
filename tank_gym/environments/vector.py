"""Many plants as one native Gymnasium vector environment."""

import multiprocessing
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from tank_gym.arrays import Array
from tank_gym.compiling.threads import ThreadTeam
from tank_gym.environments.keywords import INTERRUPTED, Configured
from tank_gym.environments.rendering import RENDER_FPS, RENDER_MODES, Viewer, check_render_mode, warn_of_no_mode
from tank_gym.environments.setup import MAX_STEPS, as_actions
from tank_gym.errors import InputError, check_count, unknown, warn
from tank_gym.scenario import seeds
from tank_gym.simulation import Outcome
from tank_gym.simulation import layout as at
from tank_gym.simulation.batch import MAX_LANES
from tank_gym.workers import usable_cores

# Lanes for each thread. With fewer than the least, handing them over costs more than it saves.
_USUAL_LANES, _LEAST_LANES = 1024, 256


class TankVectorEnv(Configured, VectorEnv[Array, Array, Array]):
    """After `reset(seed=s)`, lane i plays episode s + i. The other keywords are those of `Setup`.

    A large batch is shared among up to `threads`, which changes no result.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    _viewer: Viewer | None = None  # an old Gymnasium closes even an environment that was refused

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        info_metrics: str = "last",
        threads: int | None = None,
        **keywords: Any,
    ) -> None:
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise InputError(unknown("autoreset_mode", autoreset_mode, modes))
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        super().__init__(info_metrics, keywords)
        unlimited = max_episode_steps in (None, -1)  # as in gym.make
        self.max_episode_steps = (
            MAX_STEPS if unlimited else check_count("max_episode_steps", max_episode_steps, 1, 2**62)
        )
        team = _team_for(check_count("num_envs", num_envs, 1, MAX_LANES), threads)
        self._running, self._simulation = self.setup, self.setup.simulation(num_envs, team)
        self.num_envs = num_envs = self._simulation.lanes
        self.render_mode = check_render_mode(render_mode)
        self._viewer = Viewer(self.task.plant, render_mode) if render_mode else None
        self.single_observation_space = self.task.observation_space
        self.single_action_space = self.task.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._action_shape = (num_envs, len(self.task.plant.pump_names))
        self._all = np.ones(num_envs, bool)
        self._seeds = np.zeros(0, np.int64)
        self._period = self._next_end = 0
        self._ends = np.zeros(num_envs, np.int64)
        self._is_moving = False  # stays true if Ctrl-C comes between the plants' move and the counting of it

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", self._all))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(f"reset_mask must be {self.num_envs} booleans, with at least one of them true.")
        if not len(self._seeds) and not mask.all():
            raise gym.error.ResetNeeded("the first reset() must start every lane. Leave out reset_mask.")
        if self._is_moving and not mask.all():
            raise gym.error.ResetNeeded(f"{INTERRUPTED} Leave out reset_mask.")
        if "levels" in options:
            options["levels"] = self.setup.starting_levels(options["levels"], self.num_envs)[mask]
        observations, report = self._start(mask, self._next_seeds(seed), options)
        self._is_moving = False
        if isinstance(seed, int):
            super().reset(seed=seed)
        info = self._info(report, mask)
        if self._viewer is not None:
            self._viewer.watch(info)
        return observations, info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        try:
            return self._step(actions)
        except BaseException:
            self._simulation.team.stop_helpers()
            raise

    def _step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._is_moving:
            raise gym.error.ResetNeeded(INTERRUPTED)
        restart = self._period >= self._next_end
        if restart and (self.autoreset_mode is not AutoresetMode.NEXT_STEP or not len(self._seeds)):
            raise gym.error.ResetNeeded("some lanes have no episode under way. Call reset() for them first.")
        self._is_moving = True
        try:
            observations, report = self._simulation.step(as_actions(actions, self._action_shape))
        except InputError:  # nothing has moved
            self._is_moving = False
            raise
        self._period += 1
        if restart:
            waiting = self._ends < self._period
            observations, fresh = self._start(waiting, seeds.successors(self._seeds))
            report[:, waiting] = fresh[:, waiting]
        rewards, truncated = report[at.REPORT_REWARD], np.zeros(self.num_envs, bool)
        info = self._info(report, self._all)
        if self._period == self._next_end:
            truncated = self._ends == self._period
            # As under TimeLimit, an episode that is cut short has no metrics to pass for a score.
            is_scored = self.info_metrics == "last" and self._running.steps <= self.max_episode_steps
            ending = self._metrics(truncated) if is_scored else {}
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = np.full(self.num_envs, None)
                final[truncated] = np.fromiter(observations[truncated], object)
                final_info = self._info(report.copy(), truncated) | ending
                ending = _with_masks({"final_obs": final, "final_info": final_info}, truncated)
                observations, fresh = self._start(truncated, seeds.successors(self._seeds))
                info = self._info(np.where(truncated, fresh, report), self._all)
            info |= ending
        self._is_moving = False
        if self._viewer is not None:
            self._viewer.watch(info)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, info

    @property
    def episode_seeds(self) -> list[int]:
        """The seed of each lane's present episode."""
        return self._seeds.astype(np.uint64).tolist()

    def following_seeds(self) -> list[int] | list[None]:
        """The seed that each lane would play next, or None before the first reset."""
        return seeds.successors(self._seeds).tolist() or [None] * self.num_envs

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each lane, or None in human mode, whose window shows lane 0."""
        if self._viewer is None:
            warn_of_no_mode()
            return None
        return self._viewer.render()

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_simulation"):
            self._simulation.team.stop_helpers()
        if self._viewer is not None:
            self._viewer.close()

    def _next_seeds(self, seed: int | Sequence[int | None] | None) -> Array:
        if seed is not None and not isinstance(seed, Sequence | np.ndarray):
            if 0 <= seeds.episode_of(seed) <= seeds.MAX_SEED - self.num_envs:
                return int(seed) + np.arange(self.num_envs)
            seed = range(int(seed), int(seed) + self.num_envs)
        if len(self._seeds):
            chosen = seeds.successors(self._seeds)
        else:
            chosen = self.np_random.integers(seeds.UNSEEDED, seeds.MAX_SEED, self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise InputError(f"seed must be one number, or a list of {self.num_envs}, not of {len(seed)}.")
        for lane, own in enumerate([] if seed is None else seed):
            if own is not None:
                chosen[lane] = seeds.episode_of(own)
        return chosen

    def _start(self, mask: Array, chosen: Array, options: dict[str, Any] | None = None) -> Outcome:
        setup = self.setup if mask.all() else self._running
        episodes = setup.episodes(chosen[mask], options, self._simulation.team.members)
        if setup is not self.setup:
            warn("a changed keyword waits until all lanes start together. Call reset() without a reset_mask.")
        self._is_moving = True
        if setup is not self._running:
            self._running, self._simulation = setup, setup.simulation(self.num_envs, self._simulation.team)
        outcome = self._simulation.load(episodes, np.flatnonzero(mask))
        self._seeds = np.where(mask, chosen, self._seeds) if len(self._seeds) else chosen
        self._ends = np.where(mask, self._period + min(setup.steps, self.max_episode_steps), self._ends)
        self._next_end = int(self._ends.min())
        return outcome

    def _info(self, report: Array, mask: Array) -> dict[str, Any]:
        simulation = self._simulation
        info = {
            "time": report[at.REPORT_TIME],
            "levels": report[simulation.level_rows].T,
            "setpoints": report[simulation.setpoint_rows].T,
            "pumps": report[simulation.pump_rows].T,
            "cost": report[at.REPORT_COST],
        }
        # Spelt out, and from one array, since this runs every step.
        masks = mask[None].repeat(len(info), axis=0)
        info["_time"], info["_levels"], info["_setpoints"], info["_pumps"], info["_cost"] = masks
        return info | self._metrics(mask) if self.info_metrics == "always" else info

    def _metrics(self, mask: Array) -> dict[str, Any]:
        metrics = {name: values * mask for name, values in self._simulation.metrics().items()}
        return _with_masks({"metrics": _with_masks(metrics, mask)}, mask)


def _team_for(lanes: int, threads: int | None) -> ThreadTeam:
    """By default, the cores that a large batch can use. A worker process leaves the others to its siblings."""
    if threads is not None:
        return ThreadTeam(max(min(check_count("threads", threads, 1, 1024), lanes // _LEAST_LANES), 1))
    cores = usable_cores() if multiprocessing.parent_process() is None else 1
    return ThreadTeam(max(min(cores, lanes // _USUAL_LANES), 1), is_adaptive=True)


def _with_masks(entries: dict[str, Any], mask: Array) -> dict[str, Any]:
    """Gymnasium's convention: beside each key, `_key` says which lanes have it."""
    return entries | {f"_{key}": mask.copy() for key in entries}
