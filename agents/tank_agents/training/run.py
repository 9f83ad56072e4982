"""One training run and its folder."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from tank_agents.agent import Agent
from tank_agents.features import VERSION
from tank_agents.network import Actor, Card
from tank_agents.training import models
from tank_agents.training.practice import practice_env
from tank_agents.training.recipe import Recipe
from tank_agents.training.record import Record, learning_curve
from tank_gym.environments import Setup
from tank_gym.errors import InputError, check_count
from tank_gym.files import make_folder, read_text, replacing, write_text
from tank_gym.formats import parse
from tank_gym.playing import play
from tank_gym.policies import AGENT_FILE
from tank_gym.reports import save_figure
from tank_gym.results import installed_versions
from tank_gym.scenario import VALIDATION

RECORD, BEST, LATEST, CURVE, PI_GAINS = "run.json", "model.zip", "checkpoint.zip", "learning_curve.png", "pi.toml"
VALIDATION_EPISODES = 64
_CHECKPOINTS = 25
_LEAST_INTERVAL = 10_000  # steps between checkpoints


class Run:
    """Opens the folder: a new run, or the one that is there if its settings are the same."""

    def __init__(
        self, folder: Path, setup: Setup, algo: str, recipe: Recipe, seed: int, overwrite: bool = False
    ) -> None:
        self.folder, self.setup, self.overwrite = folder, setup, overwrite
        self.record = Record(
            algo=algo,
            environment=setup.plant.origin,
            plant=setup.plant.spec.as_brief_data(),
            recipe=recipe,
            seed=check_count("seed", seed, 0, 2**31 - 1),
            versions=installed_versions(),
        )
        self.own_files = [folder / name for name in (RECORD, AGENT_FILE, BEST, LATEST, CURVE, PI_GAINS)]
        if not overwrite and any(path.exists() for path in self.own_files):
            self.record = self._earlier()

    def _earlier(self) -> Record:
        advice = "Choose another folder, or add --overwrite."
        try:
            old = parse(Record, json.loads(read_text(self.folder / RECORD, 10**7)), self.folder / RECORD)
        except ValueError as error:
            raise InputError(f"{self.folder}: holds files that this run would replace ({error}) {advice}") from None
        state = "a finished" if old.finished else "an unfinished"
        for key in ("algo", "plant", "recipe", "seed"):
            if getattr(old, key) != getattr(self.record, key):
                raise InputError(f"{self.folder}: holds {state} run with another {key}. {advice}")
        return old

    def train(self, advance: Callable[[float], None] = lambda done: None) -> None:
        if self.record.finished:
            return
        torch.set_num_threads(1)  # networks this small run no faster on more
        torch.distributions.Distribution.set_default_validate_args(False)
        record = self.record
        env = practice_env(self.setup.plant, record.recipe)
        self.model = self._reopen(env) if record.steps else models.build(record.algo, record.recipe, env, record.seed)
        # Each seed has its own episodes, and a resumed run new ones. All lie below the reserved ranges.
        env.seed(int(np.random.default_rng([record.seed, record.steps]).integers(2**31)))
        make_folder(self.folder)
        for path in self.own_files if self.overwrite else []:
            path.unlink(missing_ok=True)
        self._save_record()
        remaining = record.recipe.steps - self.model.num_timesteps
        self.model.learn(remaining, _Progress(self, advance), reset_num_timesteps=False)
        self.checkpoint(finished=True)

    def _reopen(self, env: Any) -> Any:
        try:
            return models.algorithm(self.record.algo).load(self.folder / LATEST, env, device="cpu")
        except Exception as error:
            raise InputError(
                f"{self.folder / LATEST}: cannot be resumed ({error}). Add --overwrite to start anew."
            ) from None

    def export(self) -> Actor:
        record = self.record
        card = Card(
            algo=record.algo,
            environment=record.environment,
            dt=self.setup.dt,
            features=VERSION,
            observation_size=self.setup.task.observation_space.shape[0],
            activation=record.recipe.activation,
            squashed=record.algo != "ppo",
            seed=record.seed,
            steps=self.model.num_timesteps,
            recipe=record.recipe.as_data(),
            versions=record.versions,
        )
        return Actor(card, models.actor_layers(record.algo, self.model))

    def checkpoint(self, finished: bool = False) -> None:
        """The record is written last, so a run that is cut short here resumes from whole files."""
        actor, steps = self.export(), self.model.num_timesteps
        seeds = range(VALIDATION, VALIDATION + VALIDATION_EPISODES)
        iae = float(play(self.setup, Agent(self.setup.task, actor), seeds).metrics["iae"].mean())
        if all(iae < earlier for _, earlier in self.record.curve):
            actor.save(self.folder / AGENT_FILE)
            self._save_model(BEST)
        self._save_model(LATEST)
        curve = (*self.record.curve, (steps, iae))
        self.record = self.record.model_copy(update={"steps": steps, "finished": finished, "curve": curve})
        self._save_record()
        save_figure(learning_curve(self.record, self.setup.plant.name), self.folder / CURVE)

    def _save_model(self, name: str) -> None:
        with replacing(self.folder / name) as draft:
            self.model.save(draft)

    def _save_record(self) -> None:
        write_text(self.folder / RECORD, self.record.model_dump_json(indent=1) + "\n")


class _Progress(BaseCallback):
    def __init__(self, run: Run, advance: Callable[[float], None]) -> None:
        super().__init__()
        self.run, self.advance = run, advance

    def _on_training_start(self) -> None:
        self.first_step = self.model.num_timesteps

    def _on_rollout_start(self) -> None:
        record, model = self.run.record, self.run.model
        self.advance(model.num_timesteps / record.recipe.steps)
        if model.num_timesteps - record.steps >= max(record.recipe.steps / _CHECKPOINTS, _LEAST_INTERVAL):
            self.run.checkpoint()
        if self.first_step and record.algo != "ppo":  # a resumed run refills its replay buffer before it learns
            refilled = model.num_timesteps - self.first_step >= model.learning_starts
            model.gradient_steps = record.recipe.arguments.get("gradient_steps", 1) if refilled else 0

    def _on_step(self) -> bool:
        return True
