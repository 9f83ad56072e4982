"""The usual tools, as their real packages."""

import pickle

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import rigs
from tank_gym import InputError, Scenario, evaluate
from tank_gym.simulation import batch

SHORT = Scenario(duration=5, setpoints=[{"time": 0}])


def test_torchrl_rolls_out():
    from torchrl.envs import GymEnv

    assert GymEnv("QuadTank-v0").rollout(3)["next", "observation"].shape == (3, 12)
    with pytest.raises(InputError, match="Did you mean 'noise'"):
        gym.make("QuadTank-v0", noize=0)


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
@pytest.mark.parametrize("info_metrics", ["always", "never"])
def test_minari_records_and_recovers_the_environment(info_metrics, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("Tank-v0", plant=rigs.one_tank(), scenario=SHORT, info_metrics=info_metrics)
    collector = minari.DataCollector(env, record_infos=True)
    for arguments in ({}, {"seed": 2**64 - 1}, {"options": {"minari_autoseed": False}}):
        collector.reset(**arguments)
        for _ in range(5):
            collector.step(np.zeros(1, np.float32))
    collector.create_dataset("tanks/test-v0")
    dataset = minari.load_dataset("tanks/test-v0")
    assert dataset.total_steps == 15 and ("metrics" in dataset[0].infos) == (info_metrics == "always")
    np.testing.assert_array_equal(dataset.recover_environment().reset(seed=2**64 - 1)[0], dataset[1].observations[0])


def test_torchrl_reads_the_numbers_in_info():
    from torchrl.envs import GymEnv, default_info_dict_reader

    env = GymEnv("QuadTank-v0", scenario="limits").set_info_dict_reader(default_info_dict_reader(["cost", "time"]))
    assert env.rollout(3)["next", "time"].ravel().tolist() == [1, 2, 3]


def test_the_spec_follows_the_keywords_and_has_the_episodes_length():
    env = gym.make("QuadTankMinPhase-v0")
    assert env.spec.max_episode_steps == 1000 and env is env.unwrapped
    env.scenario, env.noise, env.dt = "faults", np.float32(0), 0.5
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.spec.max_episode_steps == 2000
    np.testing.assert_array_equal(again.reset(seed=0)[0], env.reset(seed=0)[0])
    assert evaluate("hold", again, 1).boards[0].conditions.scenario_name == "faults"
    with pytest.raises(InputError, match="TimeLimit would be ignored"):
        evaluate("hold", gym.make("TwoTank-v0", max_episode_steps=10), 1)
    envs = gym.make_vec("TwoTank-v0", 2)
    envs.noise = 0
    assert gym.make_vec(envs.spec).noise == 0


@pytest.mark.parametrize("lanes", [0, 40])
def test_an_environment_that_arrives_in_read_only_memory_goes_on(lanes):
    """As joblib and Ray hand it to another process."""
    env = gym.make_vec("QuadTankDelay-v0", lanes) if lanes else gym.make("QuadTankDelay-v0")
    env.reset(seed=0)
    action, buffers = np.zeros(env.action_space.shape, np.float32), []
    env.step(action)
    pickled = pickle.dumps(env, 5, buffer_callback=buffers.append)
    frozen = [bytes(buffer) for buffer in buffers]
    copy = pickle.loads(pickled, buffers=frozen)
    before = [hash(bytes(bytearray(part))) for part in frozen]
    for each in (env, copy):
        each.outcomes = [each.step(action)[0], each.reset(seed=1)[0]]
    np.testing.assert_array_equal(copy.outcomes, env.outcomes)
    assert [hash(bytes(bytearray(part))) for part in frozen] == before


@pytest.mark.parametrize("lanes", [0, 3])
def test_an_interrupted_step_cannot_go_on_to_a_wrong_score(lanes, monkeypatch):
    env = gym.make_vec("QuadTankDelay-v0", lanes) if lanes else gym.make("QuadTankDelay-v0")
    action = np.zeros(env.action_space.shape, np.float32)

    def ten_steps():
        env.reset(seed=0)
        return [env.step(action)[0] for _ in range(10)]

    def interrupted(*arguments):
        kernel(*arguments)
        raise KeyboardInterrupt

    expected, kernel = ten_steps(), batch._KERNEL.call
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(batch._KERNEL, "call", interrupted)
        env.step(action)
    with pytest.raises(gym.error.ResetNeeded, match="interrupted"):
        env.step(action)
    np.testing.assert_array_equal(ten_steps(), expected)
