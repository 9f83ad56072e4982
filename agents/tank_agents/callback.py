"""Choosing a checkpoint in your own Stable-Baselines3 loop, without a look at the test episodes."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from tank_agents.wrapper_stack import attached_setup
from tank_gym import Plant, evaluate, load_plant, make_policy
from tank_gym.environments import Setup
from tank_gym.errors import check_count, warn
from tank_gym.files import PathLike, check_writable, replacing
from tank_gym.ids import GENERATED
from tank_gym.policies import EnvLike, as_setup
from tank_gym.scenario import load_scenario, scoring_seeds


class ValidationCallback(BaseCallback):
    """A Stable-Baselines3 callback that scores a model on the validation episodes, and keeps its best checkpoint.

    It scores the model at regular intervals and at the end of the training, and logs `validation/objective`. It never
    plays a test episode, so the test score of the chosen checkpoint is unbiased.

    Parameters
    ----------
    env : str, path, Plant or gymnasium.Env
        The environment to validate on, as in `tank_gym.evaluate`. For an id or a plant, the scenario and the period
        are those of the training, unless `keywords` give a scenario.
    every : int
        The number of environment steps between two validations. Each waits for the end of a rollout.
    episodes : int
        The number of validation episodes.
    save_to : str or path, optional
        The `.zip` file for the best model. Any `VecNormalize` statistics go beside it, as `NAME_vecnormalize.pkl`.
        By default nothing is saved.
    **keywords
        The keywords of the environment, such as `scenario`, as in `tank_gym.evaluate`.

    Attributes
    ----------
    curve : list of (int, float)
        The steps so far and the mean objective, at each validation. If the model failed, the objective is infinite.
    best : float
        The lowest of those objectives.

    Examples
    --------
    >>> from stable_baselines3 import PPO
    >>> from tank_agents import ValidationCallback, make_vec_env
    >>> callback = ValidationCallback("TwoTank-v0", every=64, episodes=2, save_to="best.zip")
    >>> model = PPO("MlpPolicy", make_vec_env("TwoTank-v0", n_envs=2), n_steps=32).learn(128, callback)
    >>> [steps for steps, objective in callback.curve]
    [64, 128]
    >>> best_model = PPO.load("best.zip")
    """

    def __init__(
        self, env: EnvLike, every: int = 50_000, episodes: int = 32, save_to: PathLike | None = None, **keywords: Any
    ) -> None:
        super().__init__()
        as_setup(env, **keywords)  # a mistake should show before the training, and not in it
        self._env = env
        self._keywords = keywords
        self._episodes = len(scoring_seeds(episodes))  # which checks the number
        self._every = check_count("every", every, 1, 10**12)
        self.save_to: Path | None = None
        if save_to is not None:
            self.save_to = Path(str(Path(save_to)).removesuffix(".zip") + ".zip")
            check_writable(self.save_to)
        self.curve: list[tuple[int, float]] = []
        self.best = math.inf

    def _on_training_start(self) -> None:
        self._validated_at = self.model.num_timesteps
        self._evaluation_keywords = self._keywords_from_training() | self._keywords
        setup = as_setup(self._env, **self._evaluation_keywords)
        make_policy(self.model, setup)  # so that a model that cannot be scored is refused at once

    def _keywords_from_training(self) -> dict[str, Any]:
        """The keywords that validation takes from the model's own environment."""
        names_only_a_plant = isinstance(self._env, str | os.PathLike | Plant | Mapping)
        if not names_only_a_plant or "scenario" in self._keywords:
            return {}
        training = attached_setup(self.model)
        if training is None:
            return {}
        plant = load_plant(self._keywords.get("plant", self._env))
        return _keywords_for_episodes_of(training, plant)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:  # just after an update, and between two steps of the environment
        if self.model.num_timesteps - self._validated_at >= self._every:
            self._validate()

    def _on_training_end(self) -> None:
        self._validate()

    def _validate(self) -> None:
        steps = self.model.num_timesteps
        self._validated_at = steps
        results = evaluate(
            {"model": self.model}, self._env, self._episodes, split="validation", **self._evaluation_keywords
        )
        score = results["model"]
        if score.failure:
            warn(f"the model failed on the validation episodes after {steps:,} steps: {score.failure}")
            objective = math.inf
        else:
            objective = float(score.metrics["objective"].mean())
        self.curve.append((steps, objective))
        self.logger.record("validation/objective", objective)
        self.logger.dump(steps)
        if objective < self.best:
            self.best = objective
            if self.save_to:
                self._save(self.save_to)

    def _save(self, path: Path) -> None:
        with replacing(path) as model_draft:
            self.model.save(model_draft)
            normaliser = self.model.get_vec_normalize_env()
            if normaliser is not None:
                with replacing(path.with_name(f"{path.stem}_vecnormalize.pkl")) as statistics_draft:
                    normaliser.save(str(statistics_draft))


def _keywords_for_episodes_of(training: Setup, plant: Plant) -> dict[str, Any]:
    """The keywords that give the training's episodes on this plant."""
    scenario = training.scenario
    # A generated scenario goes by its name, so that it is generated again for this plant.
    is_generated = scenario.name in GENERATED and scenario == load_scenario(scenario.name, training.base_plant)
    keywords: dict[str, Any] = {"scenario": scenario.name if is_generated else scenario}
    if plant.spec == training.base_plant.spec:
        keywords["dt"] = training.dt
    return keywords
