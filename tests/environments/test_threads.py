import copy
import multiprocessing
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import tank_gym
from tank_gym.compiling import speedup
from tank_gym.compiling import threads as sharing
from tank_gym.environments import vector
from tank_gym.ids import GENERATED

LANES = 1000  # enough for three threads, and with a last block that is not full


def batch(threads, env_id="QuadTankDelay-v0", **keywords):
    env = gym.make_vec(env_id, LANES, threads=threads, max_episode_steps=12, **keywords)
    env.reset(seed=0)
    return env


def play(env, steps=30):
    """Through two automatic resets."""
    actions = np.random.default_rng(0).uniform(-1.2, 1.2, (steps, *env.action_space.shape))
    outcomes = [env.step(action) for action in actions]
    return b"".join(part.tobytes() for seen, reward, *_, info in outcomes for part in (seen, reward, info["levels"]))


def helpers():
    return {thread for thread in threading.enumerate() if thread.name == "tank-gym helper"}


def test_every_rig_gives_the_same_bits_on_any_number_of_threads(env_id):
    assert play(batch(1, env_id)) == play(batch(2, env_id)) == play(batch(50, env_id))


@pytest.mark.parametrize("scenario", GENERATED[1:])
def test_every_scenario_does_too(scenario):
    assert play(batch(1, scenario=scenario)) == play(batch(3, scenario=scenario))


def test_two_batches_can_be_stepped_from_two_threads():
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(play, [batch(2), batch(3)])) == [play(batch(1))] * 2


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["pickle", *multiprocessing.get_all_start_methods()[:2]])
def test_a_batch_goes_on_in_a_copy_or_another_process(method):
    env = batch(2)
    play(env, 5)
    if method == "pickle":
        elsewhere = play(pickle.loads(pickle.dumps(env)))
        assert elsewhere == play(env)
        return
    context, actions = multiprocessing.get_context(method), env.action_space.sample()
    process = context.Process(target=env.step, args=(actions,))
    process.start()
    process.join(120)
    assert process.exitcode == 0


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", True])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(tank_gym.InputError, match="threads must be a whole number"):
        gym.make_vec("QuadTank-v0", 8, threads=threads)


def test_helpers_end_on_an_error_on_closing_and_when_idle():
    others, env = helpers(), batch(3)

    def fail():
        with pytest.raises(tank_gym.InputError, match="NaN"):
            env.step(np.full(env.action_space.shape, np.nan))

    for ending in (fail, env.close, lambda: time.sleep(2)):
        play(env, 2)
        assert len(env.unwrapped._simulation.team._helpers) == 2
        ending()
        assert not helpers() - others


@pytest.mark.parametrize(("threads", "calls"), [(None, speedup.TRIAL_CALLS), (2, 3 * speedup.TRIAL_CALLS)])
def test_by_default_a_batch_stops_calling_on_helpers_that_get_no_core(monkeypatch, threads, calls):
    asked = []
    monkeypatch.setattr(sharing, "_run_jobs", lambda jobs: asked.extend(iter(jobs.get, None)))
    monkeypatch.setattr(vector, "usable_cores", lambda: 2)
    monkeypatch.setattr(speedup, "_SHORTEST_PAUSE", 1000.0)
    monkeypatch.setattr(sharing, "_SPEEDUP", speedup.SpeedupMonitor())
    batch(1)  # which compiles
    env = gym.make_vec("TwoTank-v0", 2048, threads=threads)
    env.reset(seed=0)
    for _ in range(3 * speedup.TRIAL_CALLS - 1):
        env.step(np.zeros((2048, 2)))
    env.close()
    assert len(asked) == calls


@pytest.mark.skipif(sys.platform == "win32", reason="there is no interval timer")
def test_ctrl_c_in_a_step_leaves_no_thread():
    def interrupt(number, frame):
        while frame and frame.f_code.co_name != "_step":
            frame = frame.f_back
        if frame:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    others, env, before = helpers(), batch(3), signal.signal(signal.SIGALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
        with pytest.raises(KeyboardInterrupt):
            play(env, 2000)
    finally:
        signal.signal(signal.SIGALRM, before)
    assert not helpers() - others


def test_a_single_environment_never_reuses_an_output_and_can_be_copied():
    env, action = gym.make("QuadTank-v0"), np.float32([0.1, -0.3])
    env.reset(seed=0)
    kept = [(outcome := env.step(action), copy.deepcopy(outcome)) for _ in range(230)]
    assert all(data_equivalence(*pair, exact=True) for pair in kept)
    for same in (action.tolist(), np.float32([0.1, 9, -0.3])[::2], action.astype(">f4")):
        twin = copy.deepcopy(env)
        assert data_equivalence(twin.step(same), env.step(action), exact=True)
