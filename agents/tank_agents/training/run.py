"""One training run and its folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common import logger
from stable_baselines3.common.callbacks import BaseCallback

from tank_agents.actor import Actor
from tank_agents.agent import Agent
from tank_agents.card import ModelCard, TrainingTask
from tank_agents.training import models
from tank_agents.training.curves import learning_curves
from tank_agents.training.environment import TrainingVecEnv
from tank_agents.training.recipe import Recipe, is_standard, load_recipe
from tank_agents.training.record import Record, read_record
from tank_agents.training.twins import subtract_mean_of_twins
from tank_gym.environments import Setup
from tank_gym.errors import InputError, PolicyFailure, check_count
from tank_gym.files import make_folder, replacing, write_text
from tank_gym.playing import play
from tank_gym.policies import AGENT_FILE, RUN_FILE, Controller
from tank_gym.reports import save_figure
from tank_gym.results import installed_versions
from tank_gym.scenario import scoring_seeds

BEST_MODEL_FILE = "model.zip"
LATEST_MODEL_FILE = "checkpoint.zip"
CURVE_FILE = "learning_curve.png"
PI_GAINS_FILE = "pi.toml"
TENSORBOARD_FOLDER = "tensorboard"

VALIDATION_EPISODES = 64
_CHECKPOINTS = 15  # in a whole run
_CHECKPOINTS_PER_PLOT = 5  # plotting is slow
_MIN_INTERVAL = 10_000  # steps between checkpoints


class Run:
    """One seed's training, in its folder.

    If the folder already holds a run with the same settings, this is that run, and `train` resumes it. One with other
    settings is refused, unless `overwrite` is set. Nothing is written before `begin` or `train`.
    """

    def __init__(
        self, folder: Path, setup: Setup, algo: str, recipe: Recipe, seed: int, overwrite: bool = False
    ) -> None:
        self.folder = folder
        self.setup = setup
        self.overwrite = overwrite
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
        names = (RUN_FILE, AGENT_FILE, BEST_MODEL_FILE, LATEST_MODEL_FILE, CURVE_FILE, PI_GAINS_FILE)
        self.own_files = [folder / name for name in names]
        if not overwrite and any(path.exists() for path in self.own_files):
            self.record = self._earlier_record()

    def _earlier_record(self) -> Record:
        """The record that is in the folder. Refuses that of another run."""
        advice = "Choose another folder, or add --overwrite."
        try:
            old = read_record(self.folder)
        except InputError as error:
            raise InputError(f"{self.folder}: holds files that this run would replace ({error}) {advice}") from None
        setting = self.difference_from(old)
        if setting is None and old.seed != self.record.seed:
            setting = "seed"
        if setting:
            state = "a finished" if old.finished else "an unfinished"
            raise InputError(f"{self.folder}: holds {state} run with another {setting}. {advice}")
        return old

    def difference_from(self, old: Record) -> str | None:
        """The first setting, apart from the seed, in which another run differs from this one."""
        new = self.record
        is_same = {
            "algo": old.algo == new.algo,
            "plant": old.plant == new.plant,
            "scenario": old.scenario == new.scenario,
            "recipe": old.recipe == new.recipe,
        }
        if old.format_version == 1:
            is_same["scenario"] = is_standard(self.setup)
            # That version had other default recipes, so only the user's own changes are compared.
            users_changes = _settings(new.recipe) - _settings(load_recipe(new.algo, self.setup))
            is_same["recipe"] = users_changes <= _settings(old.recipe)
        return next((setting for setting, same in is_same.items() if not same), None)

    def begin(self) -> Any:
        """Build or reopen the model, and return it. That checks the recipe, so the folder changes only afterwards."""
        record = self.record
        # Each seed has its own episodes, and a resumed run new ones.
        env = TrainingVecEnv(self.setup, record.recipe, np.random.default_rng([record.seed, record.steps]))
        model = self._reopen(env) if record.steps else models.build(record.algo, record.recipe, env, record.seed)
        make_folder(self.folder)
        if self.overwrite:
            logs = list(self.folder.glob(f"{TENSORBOARD_FOLDER}/events.out.tfevents.*"))
            for path in self.own_files + logs:
                path.unlink(missing_ok=True)
            self.overwrite = False
        self.update_record(failure=None)
        return model

    def train(self, advance: Callable[[float], None] = lambda done: None, tensorboard: bool = False) -> None:
        """Train to the end of the recipe. `advance` is told the share that is done."""
        if self.record.finished:
            return
        torch.set_num_threads(1)  # networks this small run no faster on more
        torch.distributions.Distribution.set_default_validate_args(False)  # the checks are slow
        self.model = self.begin()
        outputs: list[logger.KVWriter] = []
        if tensorboard:
            outputs.append(logger.TensorBoardOutputFormat(str(self.folder / TENSORBOARD_FOLDER)))
        self.model.set_logger(logger.Logger(folder=None, output_formats=outputs))
        try:
            remaining = self.record.recipe.steps - self.model.num_timesteps
            self.model.learn(remaining, _RunCallback(self, advance), reset_num_timesteps=False)
            self.checkpoint(finished=True)
        except Exception as error:
            cause = str(error) if isinstance(error, InputError | PolicyFailure) else f"{type(error).__name__}: {error}"
            self.update_record(failure=cause.splitlines()[0])
            raise InputError(f"{self.folder}: {self.record.problem} Try a lower learning_rate.") from error
        finally:
            self.model.logger.close()

    def _reopen(self, env: Any) -> Any:
        try:
            return models.algorithm(self.record.algo).load(self.folder / LATEST_MODEL_FILE, env, device="cpu")
        except Exception as error:
            raise InputError(
                f"{self.folder / LATEST_MODEL_FILE}: cannot be resumed ({error}). Add --overwrite to start again."
            ) from None

    def export(self) -> Actor:
        """The model's actor as it is now."""
        record = self.record
        card = ModelCard(
            format_version=ModelCard.NEWEST,
            algo=record.algo,
            environment=record.environment,
            dt=self.setup.dt,
            practised=TrainingTask.of(self.setup),  # the stored key of `training_task`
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
        """Validate the model and save it, as the best too if it is.

        The record is written last, so a run that is interrupted here resumes from whole files.
        """
        actor = self.export()
        steps = self.model.num_timesteps
        objective = validation_objective(self.setup, Agent(self.setup.task, actor))
        self.model.logger.record("validation/objective", objective)
        self.model.logger.dump(steps)
        is_best = all(objective < earlier for _, earlier in self.record.curve)
        if is_best:
            actor.save(self.folder / AGENT_FILE)
            self._save_model(BEST_MODEL_FILE)
        self._save_model(LATEST_MODEL_FILE)
        self.update_record(steps=steps, finished=finished, curve=(*self.record.curve, (steps, objective)))
        if finished or len(self.record.curve) % _CHECKPOINTS_PER_PLOT == 1:
            save_figure(learning_curves([self.record], self.title), self.folder / CURVE_FILE)

    @property
    def title(self) -> str:
        return f"{self.record.algo} on {self.setup.plant.name}, {self.setup.scenario.name}"

    def _save_model(self, name: str) -> None:
        with replacing(self.folder / name) as draft:
            self.model.save(draft)

    def update_record(self, **changes: Any) -> None:
        """Change these fields of the record, and write it."""
        self.record = self.record.model_copy(update=changes)
        is_version_1 = self.record.format_version == 1  # such a file must not gain the keys of later versions
        text = self.record.model_dump_json(indent=1, exclude_none=True, exclude_unset=is_version_1)
        write_text(self.folder / RUN_FILE, text + "\n")


def validation_objective(setup: Setup, policy: Controller) -> float:
    """A policy's mean objective on the validation episodes."""
    rollout = play(setup, policy, scoring_seeds(VALIDATION_EPISODES, split="validation"))
    return float(rollout.metrics["objective"].mean())


def _settings(recipe: Recipe) -> set[str]:
    """Each value of a recipe as a line of text, such as `arguments.gamma = 0.97`."""
    settings = set()
    for key, value in recipe.as_data().items():
        if isinstance(value, dict):
            settings |= {f"{key}.{name} = {entry!r}" for name, entry in value.items()}
        else:
            settings.add(f"{key} = {value!r}")
    return settings


class _RunCallback(BaseCallback):
    """What a run does between rollouts: it reports progress, takes checkpoints and compares twins."""

    def __init__(self, run: Run, advance: Callable[[float], None]) -> None:
        super().__init__()
        self.run = run
        self.advance = advance

    def _on_training_start(self) -> None:
        self.first_step = self.model.num_timesteps

    def _on_rollout_start(self) -> None:
        record = self.run.record
        model = self.run.model
        self.advance(model.num_timesteps / record.recipe.steps)
        interval = max(record.recipe.steps / _CHECKPOINTS, _MIN_INTERVAL)
        if model.num_timesteps - record.steps >= interval:
            self.run.checkpoint()
        is_resumed = self.first_step > 0
        if is_resumed and record.algo != "ppo":  # a resumed run refills its replay buffer before it learns
            refilled = model.num_timesteps - self.first_step >= model.learning_starts
            model.gradient_steps = record.recipe.arguments.get("gradient_steps", 1) if refilled else 0

    def _on_rollout_end(self) -> None:
        if self.run.record.algo == "ppo":
            subtract_mean_of_twins(self.run.model.rollout_buffer.advantages, self.run.model.env.twins)

    def _on_step(self) -> bool:
        return True
