"""Samples of each file: `v1` as first released, and a folder for each later version of a format, with its new keys.

They must open, whole, in every later release. Never write these again. A new format version gets a folder of its own.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tank_agents.training.recipe import load_recipe
from tank_agents.training.record import read_record
from tank_agents.training.run import Run
from tank_gym import InputError, Results, evaluate, load_plant, load_scenario, make_policy
from tank_gym.environments import Setup
from tank_gym.scoring.journal import Journal

V1 = Path(__file__).parent / "fixtures" / "v1"
PLANT, SCENARIO = V1 / "plant.toml", V1 / "scenario.toml"


def test_plant_and_scenario_files_keep_every_key(tmp_path):
    load_plant(PLANT).save(tmp_path / "plant.toml")
    load_scenario(SCENARIO, PLANT).save(tmp_path / "scenario.toml")
    for path in (PLANT, SCENARIO):
        assert (tmp_path / path.name).read_text(encoding="utf-8") == path.read_text(encoding="utf-8")


def test_a_fitted_plant_keeps_its_range(tmp_path):
    (plant := load_plant(sample := V1.with_name("v2") / "plant.toml")).save(tmp_path / "plant.toml")
    assert (tmp_path / "plant.toml").read_text(encoding="utf-8") == sample.read_text(encoding="utf-8")
    low, high = plant.spec.tanks["h1"].range
    starts = Setup(plant).episodes(list(range(20))).setpoints
    assert low <= starts.min() < starts.max() <= high


def test_a_results_file_still_verifies(cli):
    assert "Verified" in cli("verify", V1 / "results.json")


def test_stored_gains_and_agents_still_earn_their_scores():
    stored = Results.load(V1 / "results.json")
    policies = {"pi@gains.toml": f"pi@{V1 / 'gains.toml'}", "agent": V1 / "agent"}
    again = evaluate(policies, PLANT, episodes=2, scenario=SCENARIO)
    assert again.boards[0].fingerprint == stored.boards[0].fingerprint
    for name in policies:
        assert again[name].metrics["iae"] == pytest.approx(stored[name].metrics["iae"], rel=1e-4)


def test_an_agents_model_opens_and_its_run_resumes(tmp_path):
    observation = np.linspace(-0.5, 0.5, 7)
    exported, model = (make_policy(V1 / "agent" / name, PLANT)(observation) for name in ("agent.npz", "model.zip"))
    assert exported == pytest.approx(model, abs=1e-5)
    folder = shutil.copytree(V1 / "agent", tmp_path / "agent")
    run = Run(folder, Setup(PLANT), "ppo", load_recipe("ppo", Setup(PLANT), V1 / "recipe.toml"), seed=0)
    assert 0 < run.record.steps < run.record.recipe.steps
    run.train()
    assert json.loads((folder / "run.json").read_text(encoding="utf-8"))["finished"]
    with pytest.raises(InputError, match="another recipe"):
        Run(folder, Setup(PLANT), "ppo", load_recipe("ppo", Setup(PLANT), V1 / "recipe.toml", steps=5), seed=0)


def test_a_finished_job_of_a_killed_run_is_recalled():
    rollout = Journal(V1).recall(V1 / "job.npz")
    assert rollout.metrics["iae"] == pytest.approx(Results.load(V1 / "results.json")["pi@gains.toml"].metrics["iae"])


def test_exported_tables_keep_their_columns(cli, tmp_path):
    cli("run", PLANT, "--scenario", SCENARIO, "--policy", "hold", "--csv", "episode.csv")
    cli("leaderboard", V1 / "results.json", "--out", "board.csv")
    for name in ("episode.csv", "board.csv"):
        old, new = (next(csv.reader((folder / name).read_text("utf-8-sig").splitlines())) for folder in (V1, tmp_path))
        assert set(old) <= set(new) and "format_version" in old


def test_priced_and_hidden_episodes_still_earn_their_scores(cli):
    folder = V1.with_name("v2")
    assert "Verified" in cli("verify", folder / "results.json")
    again = evaluate({"pi": f"pi@{folder / 'gains.toml'}"}, "QuadTankMinPhase-v0", 2, scenario=folder / "scenario.toml")
    stored = Results.load(folder / "results.json")["pi@gains.toml"]
    assert again["pi"].metrics["objective"] == pytest.approx(stored.metrics["objective"], rel=1e-4)


def test_a_folder_of_runs_on_the_second_features_still_earns_its_scores_and_resumes(cli, tmp_path):
    folder, env = V1.with_name("v2"), "QuadTankMinPhase-v0"
    assert "Verified" in cli("verify", folder / "runs.json")
    stored = Results.load(folder / "runs.json")["runs"]
    policies = {"runs": folder / "runs", "model": folder / "runs" / "seed-0" / "model.zip"}
    again = evaluate(policies, env, 2, scenario=folder / "scenario.toml", split="validation")
    for old, new in zip([*stored.runs, stored.runs[0]], [*again["runs"].runs, again["model"]], strict=True):
        assert new.metrics["objective"] == pytest.approx(old.metrics["objective"], rel=1e-3)
    setup, copy = Setup(env, folder / "scenario.toml"), shutil.copytree(folder / "runs" / "seed-0", tmp_path / "run")
    run = Run(copy, setup, "ppo", read_record(copy).recipe, seed=0)
    assert 0 < run.record.steps < run.record.recipe.steps
    run.train()
    assert read_record(copy).finished


def test_gains_with_every_aid_still_earn_their_scores_and_keep_their_effort(cli):
    folder, name = V1.with_name("v3"), "dob-smc@gains.toml"
    assert "Verified" in cli("verify", folder / "results.json")
    stored = Results.load(folder / "results.json")[name]
    scenario = V1.with_name("v2") / "scenario.toml"
    again = evaluate({name: f"dob-smc@{folder / 'gains.toml'}"}, "QuadTankTwoSensors", 2, scenario=scenario)[name]
    assert again.metrics["objective"] == pytest.approx(stored.metrics["objective"], rel=1e-4)
    assert again.effort == stored.effort == Journal(folder).recall(folder / "job.npz").effort == (4, 24480)
