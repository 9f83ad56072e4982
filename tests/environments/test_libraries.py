"""The usual tools, as their real packages."""

import gymnasium as gym
import minari
import numpy as np
import pytest

import rigs
from tank_gym import InputError, Scenario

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
