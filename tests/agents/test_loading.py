import shutil

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from tank_agents import FeatureObservation, make_vec_env, with_wrappers
from tank_gym import InputError, Scenario, evaluate, make_policy
from tank_gym.scenario.seeds import scoring_seeds

ENV, SHORT = "TwoTank-v0", Scenario(duration=60, setpoints=[{"time": 0}])
BRIEF = {PPO: {"n_steps": 32, "batch_size": 32, "n_epochs": 1}, SAC: {"buffer_size": 400, "batch_size": 16}}
(SEED,) = scoring_seeds(1)


def trained(algorithm, env, **arguments):
    return algorithm("MlpPolicy", env, seed=0, **BRIEF[algorithm]).learn(128, **arguments)


def batch(features=False):
    return make_vec_env(ENV, 4, seed=0, features=features, scenario=SHORT)


def scored(policy, **keywords):
    score = evaluate({"it": policy}, ENV, 2, scenario=SHORT, **keywords)["it"]
    assert not score.failure
    return pytest.approx(score.metrics["iae"][0], rel=1e-5)


def played(model, env):
    """The first test episode's IAE, in the environment itself."""
    if isinstance(env, gym.Env):
        observation, info = env.reset(seed=SEED)
        while "metrics" not in info:
            observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
        return info["metrics"]["iae"]
    env.seed(SEED)
    observations, state, infos = env.reset(), None, [{}]
    while "metrics" not in infos[0]:
        actions, state = model.predict(observations, state, deterministic=True)
        observations, *_, infos = env.step(actions)
    return infos[0]["metrics"]["iae"]


WRAPPERS = {
    "normalised": wrappers.NormalizeObservation,
    "stacked": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 3)),
    "same space": lambda env: wrappers.TransformObservation(env, lambda o: -o, env.observation_space),
    "features and actions": lambda env: wrappers.RescaleAction(FeatureObservation(env), np.float32(0), np.float32(1)),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_model_is_scored_under_its_wrappers(name, tmp_path):
    env = WRAPPERS[name](gym.make(ENV, scenario=SHORT))
    model = trained(PPO, env)
    model.save(tmp_path / "model.zip")
    scores = [scored(model), scored(model.policy), scored(with_wrappers(PPO.load(tmp_path / "model.zip"), env))]
    env.update_running_mean = False
    assert [played(model, env)] * 3 == scores
    if name != "same space":
        with pytest.raises(InputError, match="with_wrappers"):
            make_policy(tmp_path / "model.zip", ENV)


def test_vector_wrappers_and_other_processes():
    normalised = VecNormalize(batch())
    model = trained(PPO, env := VecFrameStack(normalised, 2))
    score, normalised.training = scored(model, workers=1), False
    assert played(model, env) == score


def test_wrappers_that_cannot_be_replayed_are_refused():
    model = trained(PPO, wrappers.NormalizeObservation(gym.make(ENV)))
    with pytest.raises(InputError, match="no statistics yet"):
        with_wrappers(model, wrappers.NormalizeObservation(gym.make(ENV)))
    skipping = wrappers.MaxAndSkipObservation(gym.make(ENV), 2)
    assert "repeats" in evaluate({"it": with_wrappers(trained(PPO, skipping))}, ENV, 1)["it"].failure


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("features", [False, True])
def test_statistics_are_never_skipped_in_silence(algorithm, features, tmp_path):
    model = trained(algorithm, env := VecNormalize(batch(features)))
    model.save(path := tmp_path / "model.zip")
    env.training = False
    assert [played(model, env)] * 2 == [scored(model.policy), scored(model.predict)]
    for forgetful in (algorithm.load(path, env=batch(features)), algorithm.load(path).policy):
        try:
            assert "without VecNormalize" in make_policy(forgetful, ENV).note and features
        except InputError as error:
            assert "statistics are missing" in str(error)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_normalised_rewards_need_no_statistics(algorithm, tmp_path):
    model = trained(algorithm, VecNormalize(batch(), norm_obs=False))
    model.save(path := tmp_path / "model.zip")
    for source in (model, path, algorithm.load(path, env=batch()), algorithm.load(path).policy):
        assert played(model, batch()) == scored(source) and not make_policy(source, ENV).note


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_statistics_are_found_where_tools_save_them_and_belong_to_the_checkpoint(algorithm, tmp_path):
    saver = CheckpointCallback(16, str(tmp_path), save_vecnormalize=True)
    model = trained(algorithm, env := VecNormalize(batch()), callback=saver)
    (tmp_path / ENV).mkdir()
    model.save(tmp_path / f"{ENV}.zip")
    env.save(tmp_path / ENV / "vecnormalize.pkl")  # as rl_zoo3 does
    env.training = False
    assert played(model, env) == scored(tmp_path / f"{ENV}.zip")

    early, statistics = tmp_path / "rl_model_64_steps.zip", tmp_path / "rl_model_vecnormalize_64_steps.pkl"
    env = VecNormalize.load(statistics, batch())
    env.training = False
    expected = played(algorithm.load(early), env)
    assert expected == scored(early)
    statistics.rename(moved := tmp_path / "elsewhere.pkl")
    with pytest.raises(InputError, match="another checkpoint"):
        make_policy(early, ENV)
    shutil.copy(moved, tmp_path / "vecnormalize.pkl")
    assert expected == scored(early)


@pytest.mark.parametrize("name", ["TQC", "RecurrentPPO", "TRPO", "CrossQ"])
def test_sb3_contrib_models_open(name, tmp_path):
    arguments = (
        {"buffer_size": 200, "batch_size": 8} if name in ("TQC", "CrossQ") else {"n_steps": 16, "batch_size": 64}
    )
    policy = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    model = getattr(sb3_contrib, name)(policy, batch(), seed=0, **arguments).learn(108)
    model.save(tmp_path / "model.zip")
    assert played(model, batch()) == scored(tmp_path / "model.zip")
