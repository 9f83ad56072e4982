import json
import os
import shutil

import numpy as np
import psutil
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tank_agents import ValidationCallback, make_vec_env
from tank_agents.training import parallel
from tank_agents.training.curves import learning_curves
from tank_agents.training.environment import TrainingVecEnv
from tank_agents.training.folders import open_runs
from tank_agents.training.recipe import load_recipe
from tank_agents.training.record import read_record
from tank_agents.training.run import Run
from tank_agents.training.twins import subtract_mean_of_twins
from tank_gym import InputError, evaluate, make_policy
from tank_gym.environments import Setup
from tank_gym.scenario.seeds import TUNING

ENV = "TwoTank-v0"
BRIEF = "duration = 40\nprices = { travel = 0.2 }\n[[setpoints]]\ntime = 0\n"


@pytest.fixture
def brief(tmp_path):
    (tmp_path / "brief.toml").write_text(BRIEF, encoding="utf-8")
    return Setup(ENV, tmp_path / "brief.toml")


def trained(folder, setup, seed=0, steps=100):
    run = Run(folder, setup, "ppo", load_recipe("ppo", setup, steps=steps), seed)
    run.train()
    return run


def test_twins_share_their_episodes_which_start_at_different_times_and_are_not_reserved(brief):
    recipe = load_recipe("ppo", brief).model_copy(update={"lanes": 64, "reward_power": 1})
    env, ends = TrainingVecEnv(brief, recipe, np.random.default_rng(0)), []
    env.reset()
    for _ in range(80):
        features, _, ended, _ = env.step(np.zeros((64, 2), np.float32))
        sets = features.reshape(16, 4, -1)
        assert np.all(sets == sets[:, :1]) and len(np.unique(sets[:, 0], axis=0)) == 16
        assert max(env._batch.episode_seeds) < TUNING
        ends.append(ended.sum())
    assert sum(ends) == 2 * 64 and max(ends) == 4


def test_the_training_reward_adds_up_to_the_objective(brief):
    recipe = load_recipe("ppo", brief).model_copy(update={"lanes": 1, "reward_power": 1, "moves": False})
    env, actions = (
        TrainingVecEnv(brief, recipe, np.random.default_rng(0)),
        np.random.default_rng(1).uniform(-1, 1, (40, 1, 2)),
    )
    env.reset()
    while not env.step(actions[0])[2]:
        pass
    simulation = brief.simulation(1)
    simulation.load(brief.episodes(env._batch.episode_seeds))
    simulation.play(actions)
    earned = sum(env.step(action)[1][0] for action in actions)
    assert -earned * brief.reward_scale == pytest.approx(simulation.metrics()["objective"][0], rel=1e-5)


def test_comparing_twins_removes_what_they_share():
    own = np.random.default_rng(0).normal(size=(5, 8))
    lucky = own + np.repeat([[100, -7]], 4, axis=1)
    for advantages in (own, lucky):
        subtract_mean_of_twins(advantages, 4)
    assert lucky == pytest.approx(own) and own.std() > 0.5


def test_a_short_run_learns_to_beat_holding_still(tmp_path):
    setup = Setup(ENV, "hardware")
    trained(tmp_path, setup, steps=200_000)
    policies = {"agent": tmp_path, "zip": tmp_path / "model.zip", "hold": "hold"}
    results = evaluate(policies, setup, 4, split="validation")
    agent, model, hold = (results[name].metrics["objective"].mean() for name in policies)
    assert agent < 0.5 * hold and model == pytest.approx(agent, rel=1e-3)


def test_seeds_train_as_one_entry_and_more_can_be_added(cli, tmp_path, brief):
    arguments = "train", ENV, "--scenario", "brief.toml", "--steps", 100, "--out", "runs", "--tensorboard"
    assert "times the objective of tuned pi" in cli(*arguments, "--seeds", 2)
    first = tmp_path / "runs" / "seed-0"
    written = (first / "agent.npz").stat().st_mtime_ns
    assert "IQM" in cli(*arguments, "--seeds", 3) and (first / "agent.npz").stat().st_mtime_ns == written
    assert evaluate({"runs": tmp_path / "runs"}, brief, 2)["runs"].seeds == 3
    assert (tmp_path / "runs" / "learning_curve.png").read_bytes().startswith(b"\x89PNG")
    events = EventAccumulator(str(first / "tensorboard")).Reload().Scalars("validation/objective")
    assert [(event.step, event.value) for event in events] == [pytest.approx(p) for p in read_record(first).curve]
    # Alone or beside others, a seed gives the same agent.
    assert trained(tmp_path / "alone", brief).record.curve == read_record(first).curve
    assert "Add --seeds" in cli(*arguments, ok=False)
    assert "another recipe" in cli(*arguments, "--steps", 200, "--seeds", 1, "--seed", 9, ok=False)
    with pytest.raises(InputError, match="several runs"):
        make_policy(tmp_path / "runs", brief)


def test_steps_below_one_rollout_report_outcome_and_still_learn(brief, tmp_path, capsys):
    from tank_agents.commands import _report_outcome

    run = trained(tmp_path / "run", brief)
    _report_outcome([run])
    assert "100 steps are less than one rollout, so one was run: 16,384 steps" in capsys.readouterr().err
    assert run.model.policy.log_std.detach().numpy() != pytest.approx(run.record.recipe.policy["log_std_init"])


def test_a_seed_that_dies_is_reported_and_the_others_finish(brief, tmp_path, monkeypatch):
    runs = open_runs(tmp_path / "runs", brief, "ppo", load_recipe("ppo", brief, steps=100), 0, 2, False)
    pack = parallel.pack

    def crash_the_first(function, run, tensorboard):
        return pack(lambda report: os._exit(9)) if run is runs[0] else pack(function, run, tensorboard)

    monkeypatch.setattr(parallel, "pack", crash_the_first)
    before = set(psutil.Process().children())
    parallel.train_all(runs, 1, lambda done: None)
    assert set(psutil.Process().children()) <= before
    score = evaluate({"runs": tmp_path / "runs"}, brief, 2)["runs"]
    assert score.seeds == 1 and not score.failure and "seed-0 (failed" in score.note and "exit code" in score.note


def test_a_run_that_diverges_says_so(brief, tmp_path):
    recipe = load_recipe("ppo", brief, steps=40_000).model_copy(update={"learning_rate": 1e9})
    with pytest.raises(InputError, match="its training failed"):
        Run(tmp_path / "run", brief, "ppo", recipe, 0).train()
    assert read_record(tmp_path / "run").failure


def test_unlike_runs_are_not_grouped(brief, tmp_path):
    others = {
        "scenario": (Setup(ENV, brief.scenario.model_copy(update={"duration": 30})), 1, 100),
        "plant": (Setup(brief.plant.replace({"tanks.h1.area": 99}), brief.scenario), 1, 100),
        "recipe": (brief, 1, 101),
        "training seed 0": (brief, 0, 100),
    }
    trained(tmp_path / "runs" / "a", brief)
    for cause, arguments in others.items():
        shutil.rmtree(tmp_path / "runs" / "b", ignore_errors=True)
        trained(tmp_path / "runs" / "b", *arguments)
        with pytest.raises(InputError, match=cause):
            evaluate(tmp_path / "runs", brief, 2)


def test_unlike_models_are_not_grouped(brief):
    def model(seed, gamma=0.9, scenario=brief.scenario):
        return PPO("MlpPolicy", make_vec_env(ENV, 2, scenario=scenario), n_steps=32, gamma=gamma, seed=seed)

    assert evaluate([[model(0), model(1)]], brief, 2, workers=1)["PPO"].seeds == 2
    for cause, other in {"recipe": model(1, 0.8), "scenario": model(1, scenario="faults"), "seed": model(0)}.items():
        with pytest.raises(InputError, match=cause):
            evaluate({"mine": [model(0), other]}, brief, 2)


def test_an_unfinished_run_is_marked(brief, tmp_path):
    trained(tmp_path / "run", brief)
    record = json.loads((tmp_path / "run" / "run.json").read_text(encoding="utf-8"))
    (tmp_path / "run" / "run.json").write_text(json.dumps(record | {"finished": False}), encoding="utf-8")
    assert "unfinished" in make_policy(tmp_path / "run", brief).note


def test_the_band_runs_from_the_best_seed_to_the_worst(brief, tmp_path):
    record = Run(tmp_path, brief, "ppo", load_recipe("ppo", brief), 0).record
    curves = [((10, 9.0), (20, 5.0)), ((10, 7.0), (20, 3.0)), ((10, 8.0),), ()]
    (axes,) = learning_curves([record.model_copy(update={"curve": c}) for c in curves], "t", {"pi": 6, "nmpc": 2}).axes
    assert {line.get_label(): list(line.get_ydata()) for line in axes.lines} == {
        "mean of 3 seeds": [8, 4],
        "pi": [6, 6],
        "nmpc": [2, 2],
    }
    assert set(map(tuple, axes.collections[0].get_paths()[0].vertices)) == {(10, 7), (10, 9), (20, 3), (20, 5)}


def test_the_callback_keeps_the_best_model_with_its_statistics(brief, tmp_path):
    callback = ValidationCallback(ENV, every=256, episodes=4, save_to=tmp_path / "best", scenario=brief.scenario)
    env = VecNormalize(make_vec_env(ENV, 4, seed=0, scenario=brief.scenario))
    PPO("MlpPolicy", env, n_steps=32, learning_rate=0.01, seed=0).learn(1024, callback)
    steps, objectives = zip(*callback.curve, strict=True)
    assert steps == (256, 512, 768, 1024) and len(set(objectives)) == 4
    again = evaluate({"best": tmp_path / "best.zip"}, brief, 4, split="validation")
    assert again["best"].metrics["objective"].mean() == pytest.approx(callback.best) == min(objectives)
    with pytest.raises(InputError, match="scenario"):
        ValidationCallback(ENV, scenario="hardwear")
