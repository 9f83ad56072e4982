"""Prices and the choice of index, from tuning to `verify`."""

import json

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from tank_gym import InputError, evaluate, make_policy
from tank_gym.policies.gains import read_gains
from tank_gym.results.standings import standings


@pytest.mark.parametrize("index", ["iae", "itae", "ise"])
def test_ranks_follow_the_objective_that_an_environment_with_that_index_gives(index):
    names = ["pi", "pi@standard", "smc", "hold"]
    (board,) = evaluate(names, "TwoTank-v0", 1, scenario="limits", rank_by=index, references=False).shown()
    env, expected = gym.make("TwoTank-v0", scenario="limits", reward=index), {}
    for name in names:
        policy, (observation, info) = make_policy(name, env), env.reset(seed=board.seeds[0])
        while "metrics" not in info:
            observation, *_, info = env.step(policy(observation))
        expected[name] = info["metrics"]["objective"]
    ranked = {row.score.policy: row.objective.value for row in standings(board) if row.rank}
    assert ranked == pytest.approx(expected, rel=1e-4) and list(ranked) == sorted(names, key=expected.get)


def test_an_unknown_index_is_refused():
    with pytest.raises(InputError, match="itae"):
        evaluate("pi", "TwoTank-v0", rank_by="itea")


@pytest.mark.parametrize("metric", ["objective", "violation"])
def test_verify_replays_the_prices(cli, tmp_path, metric):
    path = tmp_path / "results.json"
    evaluate("pi@standard", "QuadTank-v0", 2, scenario="limits").save(path)
    assert "Verified" in cli("verify", path)
    content = json.loads(path.read_text(encoding="utf-8"))
    content["boards"][0]["scores"][0]["metrics"][metric][0] *= 0.99
    path.write_text(json.dumps(content), encoding="utf-8")
    assert metric in cli("verify", path, ok=False)


def test_tuning_follows_the_index_and_the_prices_and_ends_with_margins(cli, tmp_path):
    def tuned(*flags):
        output = cli(
            "tune", "TwoTank-v0", "--policy", "pi", "--generations", 8, "--episodes", 2, "--out", "pi.toml", *flags
        )
        assert all(
            text in output for text in ("/cm", "of its range a step", "The error doubles at", "a hidden delay of")
        )
        return read_gains(tmp_path / "pi.toml")

    free, priced, squared = tuned(), tuned("--scenario", "limits"), tuned("--index", "ise")
    assert np.all(np.less(priced.gains["kp"], free.gains["kp"])) and priced.tuning.objective > priced.tuning.iae
    assert squared.tuning.index == "ise" and squared.gains != free.gains


@pytest.mark.parametrize("scenario", ["hardware", "tracking"])
def test_what_was_built_for_another_observation_is_refused(scenario):
    model = PPO("MlpPolicy", gym.make("QuadTank-v0"), n_steps=64)
    policies = [model, "sac", make_policy("pi", "QuadTank-v0")]
    if scenario == "hardware":  # it needs the sensors that it was trained with, and can ignore a preview
        policies.append("ppo@standard")
    for policy in policies:
        with pytest.raises(InputError, match=r"observation|sensors"):
            evaluate(policy, "QuadTank-v0", 1, scenario=scenario)
