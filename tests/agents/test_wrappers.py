"""A model under wrappers gets the score of its wrapped loop, or none."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from tank_agents import FeatureObservation, ValidationCallback, make_vec_env, with_wrappers
from tank_gym import InputError, Scenario, evaluate
from tank_gym.scenario import scoring_seeds

ENV, BRIEF = "QuadTankMinPhase-v0", Scenario(duration=60, setpoints=[{"time": 0}])


class FrameSkip(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Monitor(gym.Wrapper):  # not the one of Stable-Baselines3
    def step(self, action):
        return self.env.step(0.5 * action)


class Shifted(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation + 0.01, *rest


class Shaped(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest, info = self.env.step(action)
        return observation, reward - info["cost"], *rest, info


class Halved(gym.ActionWrapper):
    def action(self, action):
        return 0.5 * action


def bare():
    return gym.make(f"tank_gym:{ENV}", scenario=BRIEF)


def proportional(env):
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []})
    with torch.no_grad():
        model.policy.action_net.weight[:] = 10 * torch.eye(12)[8:10]
    return model


def score(policy):
    return evaluate({"it": policy}, ENV, 1, scenario=BRIEF)["it"]


def in_its_loop(model, env):
    observation, info = env.reset(seed=scoring_seeds(1)[0])
    while "metrics" not in info:
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    return pytest.approx([info["metrics"]["iae"]], rel=1e-4)


@pytest.mark.parametrize("wrapper", [Shifted, Halved, gym.wrappers.NormalizeReward, gym.Wrapper])
def test_a_wrapper_that_can_be_replayed_is(wrapper):
    model = proportional(wrapper(bare()))
    assert score(model).metrics["iae"] == in_its_loop(model, wrapper(bare()))


@pytest.mark.parametrize("wrapper", [FrameSkip, Monitor])
def test_a_wrapper_that_changes_the_steps_gives_no_score(wrapper):
    assert "changes actions" in score(proportional(wrapper(bare()))).failure


def test_a_wrapper_that_needs_the_true_state_gets_a_way_out():
    model = proportional(Shaped(bare()))
    assert "with_wrappers(model, env)" in score(model).failure
    assert score(with_wrappers(model, bare())).metrics["iae"] == in_its_loop(model, bare())


def test_every_lane_counts():
    with pytest.raises(InputError, match="different wrappers"):
        score(proportional(DummyVecEnv([bare, lambda: Halved(bare())])))


def test_wrappers_in_other_processes_are_seen():
    from stable_baselines3.common.monitor import Monitor

    wrapped, plain = (SubprocVecEnv([lambda w=w: w(bare())], "fork") for w in (Halved, Monitor))
    try:
        with pytest.raises(InputError, match="Halved inside a SubprocVecEnv"):
            score(proportional(wrapped))
        assert not score(model := proportional(plain)).note
    finally:
        wrapped.close()
        plain.close()
    assert "closed" in score(model).note


@pytest.mark.parametrize("native", [True, False])
def test_the_callback_validates_on_the_scenario_of_the_training(native):
    keywords = {"scenario": "hardware", "dt": 10}
    env = make_vec_env(ENV, 2, **keywords) if native else gym.make(ENV, **keywords)
    callback = ValidationCallback(ENV, episodes=2)
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32).learn(32, callback)
    expected = evaluate({"it": model}, ENV, 2, split="validation", **keywords)["it"].metrics["objective"].mean()
    assert callback.best == expected


def test_features_follow_a_changed_plant_or_refuse_it():
    with pytest.raises(InputError, match="Make a new environment"):
        make_vec_env(ENV, 4, features=2, scenario="hardware").set_attr("plant", "QuadTankDelay-v0", [2, 3])
    changed, fresh = FeatureObservation(gym.make(ENV)), FeatureObservation(gym.make("QuadTankNonMinPhase-v0"))
    changed.unwrapped.plant = "QuadTankNonMinPhase-v0"
    np.testing.assert_array_equal(changed.reset(seed=0)[0], fresh.reset(seed=0)[0])
