"""Choosing a checkpoint in your own Stable-Baselines3 loop, without a look at the test episodes."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from tank_agents.wrapped import attached_setup
from tank_gym import Plant, evaluate, load_plant, make_policy
from tank_gym.environments import Setup
from tank_gym.errors import check_count, warn
from tank_gym.files import PathLike, check_writable, replacing
from tank_gym.policies import EnvLike, as_setup
from tank_gym.scenario import GENERATED, load_scenario, scoring_seeds


class ValidationCallback(BaseCallback):
    """Score the model on the validation episodes `every` so many steps and at the end, and keep the best.

    `env` and `keywords` are those of `evaluate`. The scenario and the period are those of the training, unless they
    are given. The best model goes to `save_to`, a `.zip`, with any `VecNormalize` statistics beside it.
    `curve` holds the steps and the mean objective of each check, and `best` the lowest of them.
    """

    def __init__(
        self, env: EnvLike, every: int = 50_000, episodes: int = 32, save_to: PathLike | None = None, **keywords: Any
    ) -> None:
        super().__init__()
        as_setup(env, **keywords)  # a mistake should show before the training, and not in it
        self._env, self._keywords, self._episodes = env, keywords, len(scoring_seeds(episodes))
        self._every = check_count("every", every, 1, 10**12)
        self.save_to = None if save_to is None else Path(f"{str(Path(save_to)).removesuffix('.zip')}.zip")
        if self.save_to:
            check_writable(self.save_to)
        self.curve: list[tuple[int, float]] = []
        self.best = math.inf

    def _on_training_start(self) -> None:
        self._checked_at = self.model.num_timesteps
        self._as_in_training: dict[str, Any] = {}
        is_made = not isinstance(self._env, str | os.PathLike | Plant | Mapping)
        if not is_made and "scenario" not in self._keywords and (training := attached_setup(self.model)):
            self._as_in_training = _episodes_of(training, load_plant(self._keywords.get("plant", self._env)))
        make_policy(self.model, as_setup(self._env, **self._episode_keywords()))  # so that a refusal comes at once

    def _episode_keywords(self) -> dict[str, Any]:
        return self._as_in_training | self._keywords

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:  # just after an update, and with no step half taken
        if self.model.num_timesteps - self._checked_at >= self._every:
            self._check()

    def _on_training_end(self) -> None:
        self._check()

    def _check(self) -> None:
        self._checked_at = steps = self.model.num_timesteps
        results = evaluate(
            {"model": self.model}, self._env, self._episodes, split="validation", **self._episode_keywords()
        )
        if failure := results["model"].failure:
            warn(f"the model failed on the validation episodes after {steps:,} steps: {failure}")
        objective = math.inf if failure else float(results["model"].metrics["objective"].mean())
        self.curve.append((steps, objective))
        self.logger.record("validation/objective", objective)
        self.logger.dump(steps)
        if objective < self.best:
            self.best = objective
            if self.save_to:
                self._save(self.save_to)

    def _save(self, path: Path) -> None:
        with replacing(path) as draft:
            self.model.save(draft)
            if (normaliser := self.model.get_vec_normalize_env()) is not None:
                with replacing(path.with_name(f"{path.stem}_vecnormalize.pkl")) as statistics:
                    normaliser.save(str(statistics))


def _episodes_of(training: Setup, plant: Plant) -> dict[str, Any]:
    """The keywords that give the training's episodes on this plant."""
    scenario = training.scenario
    is_generated = scenario.name in GENERATED and scenario == load_scenario(scenario.name, training.base_plant)
    keywords: dict[str, Any] = {"scenario": scenario.name if is_generated else scenario}
    if plant.spec == training.base_plant.spec:
        keywords["dt"] = training.dt
    return keywords
