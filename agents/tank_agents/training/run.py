"""One training run and its folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common import logger
from stable_baselines3.common.callbacks import BaseCallback

from tank_agents.agent import Agent
from tank_agents.network import Actor, Card, Practised
from tank_agents.training import models
from tank_agents.training.curves import learning_curves
from tank_agents.training.practice import Practice, compare_twins
from tank_agents.training.recipe import Recipe, is_standard, load_recipe
from tank_agents.training.record import Record, read_record
from tank_gym.environments import Setup
from tank_gym.errors import InputError, PolicyFailure, check_count
from tank_gym.files import make_folder, replacing, write_text
from tank_gym.playing import play
from tank_gym.policies import AGENT_FILE, RUN_FILE, Controller
from tank_gym.reports import save_figure
from tank_gym.results import installed_versions
from tank_gym.scenario import scoring_seeds

BEST, LATEST, CURVE, PI_GAINS, BOARD = "model.zip", "checkpoint.zip", "learning_curve.png", "pi.toml", "tensorboard"
VALIDATION_EPISODES = 64
_CHECKPOINTS = 15
_CHECKPOINTS_PER_PLOT = 5
_LEAST_INTERVAL = 10_000  # steps between checkpoints


class Run:
    """Opens the folder: a new run, or the one that is there if its settings are the same."""

    def __init__(
        self, folder: Path, setup: Setup, algo: str, recipe: Recipe, seed: int, overwrite: bool = False
    ) -> None:
        self.folder, self.setup, self.overwrite = folder, setup, overwrite
        self.record = Record(
            format_version=Record.NEWEST,
            algo=algo,
            environment=setup.plant.origin,
            plant=setup.base_plant.spec.as_brief_data(),
            scenario=setup.scenario.as_brief_data(),
            recipe=recipe,
            seed=check_count("seed", seed, 0, 2**31 - 1),
            versions=installed_versions(),
        )
        self.own_files = [folder / name for name in (RUN_FILE, AGENT_FILE, BEST, LATEST, CURVE, PI_GAINS)]
        if not overwrite and any(path.exists() for path in self.own_files):
            self.record = self._earlier()

    def _earlier(self) -> Record:
        advice = "Choose another folder, or add --overwrite."
        try:
            old = read_record(self.folder)
        except InputError as error:
            raise InputError(f"{self.folder}: holds files that this run would replace ({error}) {advice}") from None
        if key := self.difference_from(old) or ("seed" if old.seed != self.record.seed else None):
            state = "a finished" if old.finished else "an unfinished"
            raise InputError(f"{self.folder}: holds {state} run with another {key}. {advice}")
        return old

    def difference_from(self, old: Record) -> str | None:
        """The first setting, apart from the seed, in which another run is not this one."""
        same = {key: getattr(old, key) == getattr(self.record, key) for key in ("algo", "plant", "scenario", "recipe")}
        if old.format_version == 1:  # its defaults were others, so only what the user asks for can differ
            default = load_recipe(self.record.algo, self.setup).as_data()
            asked = _settings(self.record.recipe.as_data()).items() - _settings(default).items()
            same |= {"scenario": is_standard(self.setup), "recipe": asked <= _settings(old.recipe.as_data()).items()}
        return next((key for key in same if not same[key]), None)

    def begin(self) -> Any:
        """Build or reopen the model, which checks the recipe, and only then touch the folder."""
        record = self.record
        # Each seed has its own episodes, and a resumed run new ones.
        env = Practice(self.setup, record.recipe, np.random.default_rng([record.seed, record.steps]))
        model = self._reopen(env) if record.steps else models.build(record.algo, record.recipe, env, record.seed)
        make_folder(self.folder)
        for path in [*self.own_files, *self.folder.glob(f"{BOARD}/events.out.tfevents.*")] if self.overwrite else []:
            path.unlink(missing_ok=True)
        self.overwrite = False
        self.update_record(failure=None)
        return model

    def train(self, advance: Callable[[float], None] = lambda done: None, tensorboard: bool = False) -> None:
        if self.record.finished:
            return
        torch.set_num_threads(1)  # networks this small run no faster on more
        torch.distributions.Distribution.set_default_validate_args(False)
        self.model = self.begin()
        outputs = [logger.TensorBoardOutputFormat(str(self.folder / BOARD))] if tensorboard else []
        self.model.set_logger(logger.Logger(None, list(outputs)))
        try:
            remaining = self.record.recipe.steps - self.model.num_timesteps
            self.model.learn(remaining, _Progress(self, advance), reset_num_timesteps=False)
            self.checkpoint(finished=True)
        except Exception as error:
            cause = str(error) if isinstance(error, InputError | PolicyFailure) else f"{type(error).__name__}: {error}"
            self.update_record(failure=cause.splitlines()[0])
            raise InputError(f"{self.folder}: {self.record.trouble} Try a lower learning_rate.") from error
        finally:
            self.model.logger.close()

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
            format_version=Card.NEWEST,
            algo=record.algo,
            environment=record.environment,
            dt=self.setup.dt,
            practised=Practised.of(self.setup),
            features=record.recipe.features,
            moves=record.recipe.moves,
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
        objective = validation_objective(self.setup, Agent(self.setup.task, actor))
        self.model.logger.record("validation/objective", objective)
        self.model.logger.dump(steps)
        if all(objective < earlier for _, earlier in self.record.curve):
            actor.save(self.folder / AGENT_FILE)
            self._save_model(BEST)
        self._save_model(LATEST)
        self.update_record(steps=steps, finished=finished, curve=(*self.record.curve, (steps, objective)))
        if finished or len(self.record.curve) % _CHECKPOINTS_PER_PLOT == 1:
            save_figure(learning_curves([self.record], self.title), self.folder / CURVE)

    @property
    def title(self) -> str:
        return f"{self.record.algo} on {self.setup.plant.name}, {self.setup.scenario.name}"

    def _save_model(self, name: str) -> None:
        with replacing(self.folder / name) as draft:
            self.model.save(draft)

    def update_record(self, **changes: Any) -> None:
        self.record = self.record.model_copy(update=changes)
        text = self.record.model_dump_json(indent=1, exclude_none=True, exclude_unset=self.record.format_version == 1)
        write_text(self.folder / RUN_FILE, text + "\n")


def validation_objective(setup: Setup, policy: Controller) -> float:
    return float(
        play(setup, policy, scoring_seeds(VALIDATION_EPISODES, split="validation")).metrics["objective"].mean()
    )


def _settings(recipe: dict[str, Any]) -> dict[str, str]:
    tables = {key: value if isinstance(value, dict) else {"": value} for key, value in recipe.items()}
    return {f"{key}.{name}": repr(value) for key, table in tables.items() for name, value in table.items()}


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

    def _on_rollout_end(self) -> None:
        if self.run.record.algo == "ppo":
            compare_twins(self.run.model.rollout_buffer.advantages, self.run.model.env.twins)

    def _on_step(self) -> bool:
        return True
