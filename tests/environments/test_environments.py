import copy
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

import rigs
import tank_gym
from tank_gym import ids, load_scenario

KEYS = ("time", "levels", "setpoints", "pumps", "cost")


def short(env_id, steps):
    plant = tank_gym.load_plant(env_id)
    return {
        "scenario": load_scenario("faults", plant.replace({"duration": steps * plant.spec.dt})).model_copy(
            update={"duration": steps * plant.spec.dt}
        )
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*ids.BUILT_IN, ids.CUSTOM])
def test_both_checkers_pass(name):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    keywords = {"plant": rigs.one_tank()} if name == ids.CUSTOM else {}
    check_env(gym.make(name, **keywords).unwrapped)
    check_for_sb3(gym.make(name, **keywords))


def test_ppo_trains():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make("QuadTank-v0"), n_steps=1024, n_epochs=1, seed=0)
    before = copy.deepcopy(model.policy.action_net.weight.detach())
    model.learn(1024)
    assert model.ep_info_buffer[0]["l"] == 1000
    assert not model.policy.action_net.weight.equal(before)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_batch_equals_single_environments_bit_for_bit(env_id, mode):
    keywords = short(env_id, 60)
    native = gym.make_vec(env_id, 35, autoreset_mode=mode, **keywords)
    singles = gym.make_vec(env_id, 35, "sync", {"autoreset_mode": mode}, **keywords)
    np.random.seed(1)
    assert np.array_equal(native.reset(seed=7)[0], singles.reset(seed=7)[0])
    random = np.random.default_rng(0)
    for step in range(130):
        if step % 15 == 0:
            actions = random.uniform(-1.6, 1.2, (35, 2))
        ours, theirs = native.step(actions), singles.step(actions)
        for one, other in zip(ours[:4], theirs[:4], strict=True):
            assert np.array_equal(one, other)
        for info in (ours[4], theirs[4]):
            info["final_obs"] = list(info.get("final_obs", []))
        np.testing.assert_equal(ours[4], theirs[4])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("lanes", [None, 3])
def test_a_copy_plays_on_alike_and_apart(clone, lanes):
    env = gym.make_vec("QuadTankDelay-v0", lanes) if lanes else gym.make("QuadTankDelay-v0")
    env.reset(seed=3)
    actions = [env.action_space.sample() for _ in range(30)]
    for action in actions:
        env.step(action)
    twin = clone(env)
    np.testing.assert_equal([env.step(a) for a in actions], [twin.step(a) for a in actions])
    np.testing.assert_equal(env.reset(), twin.reset())


def test_an_episode_owes_nothing_to_the_one_before(env_id):
    used, pumps = gym.make(env_id), [tank_gym.load_plant(env_id).pump_max] * 40
    rigs.run(used, pumps[:17], seed=1)
    np.testing.assert_equal(rigs.run(used, pumps, seed=5), rigs.run(gym.make(env_id), pumps, seed=5))


@pytest.mark.parametrize("mode", AutoresetMode)
def test_episode_lengths_are_exact_in_every_mode(mode):
    if mode is AutoresetMode.SAME_STEP and gym.__version__.startswith("1.1."):
        pytest.skip("this Gymnasium's RecordEpisodeStatistics counts as if every mode were NextStep")
    env = RecordEpisodeStatistics(gym.make_vec("TwoTank-v0", 3, autoreset_mode=mode, **short("TwoTank-v0", 20)))
    env.reset(seed=0)
    for step in range(70):
        *_, terminated, truncated, _ = env.step(env.action_space.sample())
        assert not terminated.any()
        if mode is AutoresetMode.DISABLED and truncated.any():
            env.reset(options={"reset_mask": truncated})
        if step == 4:
            env.reset(options={"reset_mask": np.array([False, True, False])})
    assert list(env.length_queue) == [20] * 9


@pytest.mark.parametrize("action", [[np.nan, 0], [0, np.inf], [0], [[0, 0]], 0.0, "no", [None, 1], [[0], 1]])
def test_a_bad_action_leaves_the_episode_as_it_was(action):
    env, twin = gym.make("QuadTank-v0"), gym.make("QuadTank-v0")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    with pytest.raises(ValueError, match="levels"):
        env.reset(options={"levels": [1, 2, 3, 99]})
    np.testing.assert_equal(env.step([1e300, -7]), twin.step([1, -1]))


def test_one_bad_lane_leaves_the_whole_batch_as_it_was():
    env, twin = gym.make_vec("QuadTank-v0", 40), gym.make_vec("QuadTank-v0", 40)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="NaN"):
        env.step(np.vstack([np.zeros((39, 2)), [0, np.nan]]))
    np.testing.assert_equal(env.step(np.ones((40, 2))), twin.step(np.ones((40, 2))))


@pytest.mark.parametrize(
    "keywords",
    [
        *({"dt": dt} for dt in (0, -1, np.nan, "1", 1e-9, 5000)),
        {"reward": "mse"},
        {"noise": -1},
        {"mismatch": 30},
        {"effort_weight": np.inf},
        {"scenario": "fault"},
        {"scenario": 3},
        {"plant": None},
        {"nois": 0},
        {"num_envs": 0},
        {"num_envs": 10**9},
        {"autoreset_mode": "never"},
        {"render_mode": "ascii"},
    ],
)
def test_a_bad_keyword_is_refused(keywords):
    with pytest.raises(ValueError):
        gym.make_vec("QuadTank-v0", **keywords)


def test_a_batch_that_would_not_fit_in_memory_is_refused():
    with pytest.raises(ValueError, match="GB"):
        gym.make_vec("QuadTankDelay-v0", 1_000_000, dt=0.001)


def test_stepping_needs_an_episode_and_no_array_is_shared():
    env = gym.make("TwoTank-v0", **short("TwoTank-v0", 2))
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    observation, info = env.reset(seed=0)
    later = env.step([0, 0])
    assert set(info) == set(later[4]) == set(KEYS)
    assert not np.shares_memory(observation, later[0]) and not np.shares_memory(info["levels"], later[4]["levels"])
    assert "metrics" in env.step([0, 0])[4]
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])


def test_the_task_converts_both_ways():
    env = gym.make("QuadTank-v0", noise=0)
    task, (observation, info) = env.unwrapped.task, env.reset(seed=0)
    reading = task.read(observation)
    for key in ("levels", "setpoints", "pumps"):
        assert getattr(reading, key) == pytest.approx(info[key], rel=1e-5)
    assert reading.errors == pytest.approx(info["setpoints"] - info["levels"][2:], abs=1e-5)
    assert task.observation(reading) == pytest.approx(observation, abs=1e-7)
    assert task.pumps(task.action([0, 1000])) == pytest.approx([286.3, 1000])


def test_importing_loads_neither_numba_nor_torch():
    code = "import sys, tank_gym; sys.exit(bool({'numba', 'torch', 'scipy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # Files stand where the cache folders would go, which stops even the superuser.
    package = shutil.copytree(Path(tank_gym.__file__).parent, tmp_path / "tank_gym", ignore=lambda *_: ["__pycache__"])
    for folder in [package, *filter(Path.is_dir, package.iterdir())]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}
    code = "import tank_gym; print(tank_gym.__file__, tank_gym.load_plant('QuadTankMinPhase-v0').equilibrium().levels)"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert str(package) in done.stdout and "12.26" in done.stdout, done.stderr


@pytest.mark.parametrize("first", [2**63 - 2, 2**64 - 1, 2**100])
def test_any_seed_that_gymnasium_allows_plays_its_own_episode(first):
    lanes, single = gym.make_vec("TwoTank-v0", 3).reset(seed=first)[0], gym.make("TwoTank-v0")
    np.testing.assert_array_equal(lanes, [single.reset(seed=first + n)[0] for n in range(3)])
    assert len(np.unique(lanes, axis=0)) == 3


def test_a_native_batch_takes_a_time_limit():
    native, wrapped = (
        gym.make_vec("TwoTank-v0", 2, mode, max_episode_steps=3) for mode in ("vector_entry_point", "sync")
    )
    for env in (native, wrapped):
        env.reset(seed=0)
    for _ in range(9):
        ours, theirs = (env.step(np.zeros((2, 2), np.float32)) for env in (native, wrapped))
        np.testing.assert_equal(ours, theirs)
    with pytest.raises(tank_gym.InputError, match="max_episode_steps"):
        tank_gym.evaluate("pi", native)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_keyword_set_later_acts_from_the_next_episode(make):
    changed, made = make("TwoTank-v0"), make("TwoTank-v0", noise=0, mismatch=2)
    changed.reset(seed=1)
    changed.unwrapped.noise, changed.unwrapped.mismatch = 0, 2
    np.testing.assert_equal(changed.reset(seed=0), made.reset(seed=0))
