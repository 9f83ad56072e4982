import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import PPO

from tank_agents import FeatureObservation, make_vec_env, moves
from tank_agents.features import features_of
from tank_gym import InputError, Scenario, evaluate, load_scenario
from tank_gym.environments import Setup
from tank_gym.ids import GENERATED
from tank_gym.scenario import scoring_seeds

ENV = "QuadTankDelay-v0"


def seen(setup, actions, version=2, seeds=(1, 2, 3)):
    simulation, features = setup.simulation(len(seeds)), features_of(setup.task, version)
    rows = [features.reset(simulation.load(setup.episodes(list(seeds)))[0])]
    return np.array(rows + [features.step(simulation.step(np.broadcast_to(a, (len(seeds), 2)))[0]) for a in actions])


@pytest.mark.parametrize("scenario", GENERATED[2:])
def test_the_second_features_begin_with_the_first_and_fit_their_space(scenario):
    setup, actions = Setup(ENV, scenario), np.random.default_rng(0).uniform(-1, 1, (60, 2))
    first, second = (seen(setup, actions, version) for version in (1, 2))
    assert np.array_equal(second[..., : first.shape[-1]], first)
    assert all(row in features_of(setup.task, 2).space for row in second[:, 0])


def test_a_restarted_lane_is_a_fresh_one_and_leaves_the_others_alone():
    task, random = Setup(ENV, "limits").task, np.random.default_rng(0)
    observations = random.uniform(-0.4, 0.4, (8, 3, *task.observation_space.shape)).astype(np.float32)
    restarted, untouched, fresh = (features_of(task, 2) for _ in range(3))
    for features in (restarted, untouched):
        features.reset(observations[0])
        features.step(observations[1])
    assert np.array_equal(restarted.restart(np.array([1]), observations[2, 1:2]), fresh.reset(observations[2, 1:2]))
    for batch in observations[3:]:
        rows = restarted.step(batch)
        assert rows[1] == pytest.approx(fresh.step(batch[1:2])[0], abs=1e-6)
        assert np.array_equal(rows[::2], untouched.step(batch)[::2])


def test_a_coming_step_and_a_near_limit_show_only_in_the_second_features():
    def first_row(version, level=14, limit=35):
        keys = {"preview": 40, "limits": {"h1": [0, limit]}, "start": {"equilibrium": {"h1": 15, "h2": 15}}}
        return seen(Setup(ENV, Scenario(setpoints=[{"time": 20, "levels": {"h1": level}}], **keys)), [], version)

    for change in ({"level": 17}, {"limit": 15.5}):
        assert np.array_equal(first_row(1), first_row(1, **change))
        assert np.abs(first_row(2) - first_row(2, **change)).max() > 0.1


def test_a_hidden_lag_can_be_read_from_the_features():
    """A linear read-out is fitted on half of the episodes, and tried on the others."""
    data = load_scenario("hardware", "QuadTank-v0").as_data()
    setup = Setup("QuadTank-v0", Scenario(**data | {"hidden": {"pump_lag": [0.1, 6]}}))
    seeds, swings = range(600), np.repeat([[0.6, 0.6], [-0.6, -0.6]] * 4, 8, axis=0)
    rows, lags = seen(setup, swings, seeds=seeds)[-3], setup.episodes(list(seeds)).network.lag[:, 0]
    inputs = np.column_stack([rows, np.ones(len(rows))])
    weights = np.linalg.lstsq(inputs[:300], lags[:300], rcond=1e-6)[0]
    assert np.corrcoef(inputs[300:] @ weights, lags[300:])[0, 1] > 0.6


@given(st.floats(-1, 1), st.floats(-10, 10))
def test_a_move_goes_its_way_and_can_reach_either_limit(last, move):
    task = Setup("TwoTank-v0").task
    observation = np.append(np.zeros(8), [last, last])[None]
    still, somewhere, lowest, highest = (
        moves.action_after(task, observation, np.full((1, 2), m))[0, 0] for m in (0, move, -4, 4)
    )
    assert (still, lowest, highest) == pytest.approx((last, -1, 1), abs=1e-6)
    assert (somewhere - still) * move >= 0 and abs(somewhere) <= 1


def test_a_users_model_on_the_second_features_scores_as_it_plays():
    model = PPO("MlpPolicy", make_vec_env(ENV, 2, features=2, scenario="tracking"), n_steps=32, seed=0)
    env = FeatureObservation(gym.make(ENV, scenario="tracking"), version=2)
    observation, info = env.reset(seed=scoring_seeds(1)[0])
    while "metrics" not in info:
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    score = evaluate(model, ENV, episodes=1, scenario="tracking")["PPO"]
    assert score.metrics["iae"][0] == pytest.approx(info["metrics"]["iae"], rel=1e-5)
    with pytest.raises(InputError, match="from 1 to 2"):
        make_vec_env(ENV, features=3)
