import pickle

import gymnasium as gym
import numpy as np
import pytest

import rigs
from tank_baselines.law import GAINS, Law
from tank_gym import InputError, NotApplicable, Reading, Scenario, evaluate, ids, load_plant, make_policy
from tank_gym.environments import Setup
from tank_gym.optimising import tuning
from tank_gym.playing.rollout import play
from tank_gym.policies.factory import obstacle
from tank_gym.policies.gains import read_gains
from tank_gym.policies.registry import find, registered
from tank_gym.scenario.seeds import TUNING

HOMES = {
    "QuadTank-v0": ["smc", "bsstc", "mf-bsstc", "decoupled-pi", "mpc"],
    "QuadTankDelay-v0": ["pi", "pade-smc", "pade-sosmc"],
    "TwoTank-v0": ["integral-backstepping", "dob-backstepping", "dob-smc"],
    "QuadTankStateCoupled-v0": ["ngpc", "backstepping"],
    "QuadTankInteracting-v0": ["cross-smc", "mls-smc", "frsmc", "mls-frsmc"],
}
AT_HOME = [(law, env) for env, laws in HOMES.items() for law in laws]
LAWS = [law for law, _ in AT_HOME]


def applicable(env):
    task = Setup(env).task
    return [law for law in LAWS if not obstacle(law, task)]


def test_these_are_all_the_laws():
    assert {name for name, entry in registered().items() if issubclass(entry.load(), Law)} == set(LAWS)


@pytest.mark.parametrize(("law", "env"), AT_HOME)
def test_a_tuned_law_beats_hold_at_home(law, env):
    results, share = evaluate([law, "hold"], env), 0.8 if "Interacting" in env else 0.5
    assert results[law].metrics["iae"].mean() <= share * results["hold"].metrics["iae"].mean()


def test_every_law_acts_alike_alone_in_a_batch_and_after_reset(env_id):
    setup = Setup(env_id, Scenario(**Setup(env_id).scenario.as_data() | {"duration": 150 * load_plant(env_id).spec.dt}))
    for law in applicable(env_id):
        policy = make_policy(law, setup)
        together = play(setup, policy, [4, 5, 6]).actions
        assert np.array_equal(together, play(setup, policy, [4, 5, 6]).actions), law
        policy.batched = False
        assert play(setup, policy, [5]).actions[0] == pytest.approx(together[1], abs=1e-5), law


@pytest.mark.filterwarnings("error")
def test_no_law_gives_nan_on_empty_or_full_tanks_or_a_setpoint_out_of_reach(env_id):
    task = Setup(env_id).task
    plant = task.plant
    fills = np.array([0, 1, 0, 1, -0.02])[:, None]
    levels, setpoints = fills * plant.heights, np.array([1, 0, 0, 1, 1])[:, None] * plant.heights[plant.controlled]
    for law in applicable(env_id):
        policy, pumps = make_policy(law, task), np.tile(plant.pump_min, (5, 1))
        for _ in range(1000):
            errors = setpoints - levels[:, plant.controlled]
            pumps = task.pumps(policy(task.observation(Reading(levels, setpoints, 0 * errors, errors, pumps))))
        assert np.isfinite(pumps).all(), law


@pytest.mark.parametrize(("law", "env"), AT_HOME)
def test_a_laws_memory_does_not_grow(law, env):
    policy, observation = make_policy(law, env), gym.make(env).reset(seed=0)[0]
    sizes = []
    for _ in range(2):
        for _ in range(300):
            policy(observation)
        sizes.append(len(pickle.dumps(policy)))
    assert sizes[1] <= sizes[0] + 8


def test_the_general_laws_run_everywhere_and_every_law_ships_gains_tuned_alike(env_id):
    laws = applicable(env_id)
    assert {"pi", "decoupled-pi", "mpc", "smc"} <= set(laws)
    assert {path.stem for path in (GAINS / "tuned" / env_id).iterdir()} == set(laws)
    for law in laws:
        record = read_gains(GAINS / "tuned" / env_id / f"{law}.toml").tuning
        budget = (tuning.POPULATION, tuning.GENERATIONS, tuning.EPISODES)
        assert (record.population, record.generations, record.episodes, record.finished) == (*budget, True)
        assert record.command.startswith(f"tank-gym tune {env_id} --policy {law} --out")


@pytest.mark.parametrize(("law", "env"), AT_HOME)
def test_shipped_gains_still_score_what_their_file_says(law, env):
    setup, record = Setup(env), read_gains(GAINS / "tuned" / env / f"{law}.toml").tuning
    iae = play(setup, make_policy(law, setup), range(TUNING, TUNING + record.episodes)).metrics["iae"].mean()
    assert iae == pytest.approx(record.iae, rel=0.01)


@pytest.mark.parametrize(("law", "env"), [pair for pair in AT_HOME if "Interacting" not in pair[1]])
def test_a_law_takes_its_model_from_the_task(law, env):
    """On a copy of its plant with other pumps and tanks, a law still tracks with its default gains."""
    plant = load_plant(env)
    changes = {f"tanks.{name}.area": 1.7 * tank.area for name, tank in plant.spec.tanks.items()}
    changes |= {"pumps.u1.gain": 1.2 * plant.network.gain[0], "duration": 2000}
    results = evaluate([law, "hold"], plant.replace(changes), episodes=4)
    assert results[law].metrics["iae"].mean() < 0.4 * results["hold"].metrics["iae"].mean()


def test_laws_that_fit_a_single_tank_hold_its_level():
    plant = rigs.one_tank({"duration": 2000, "pumps.u.dead_zone": 1, "pumps.u.lag": 0.5})
    laws = applicable(plant)
    assert {"pi", "mpc", "dob-backstepping", "pade-sosmc"} <= set(laws)
    results = evaluate(laws, plant, episodes=3)
    assert all(results[law].metrics["steady_state_error"].mean() < 0.6 for law in laws)


def test_mpc_is_free_of_offset_under_mismatch():
    scenario = Scenario(noise=0, mismatch={"outlets": 1.15, "pump_gains": 0.9}, setpoints=[{"time": 0}], duration=3000)
    assert (
        evaluate("mpc", "QuadTankDelay-v0", scenario=scenario, episodes=3)["mpc"].metrics["steady_state_error"].max()
        < 1e-3
    )


@pytest.mark.parametrize(
    ("law", "env", "reason"),
    [
        ("ngpc", "QuadTank-v0", "a pump feeds a controlled tank"),
        ("bsstc", "TwoTank-v0", "exactly one upper tank"),
        ("bsstc", "QuadTankInteracting-v0", "has a coupling"),
        ("dob-smc", "QuadTankStateCoupled-v0", "feeds h1 directly"),
    ],
)
def test_a_law_says_why_it_does_not_apply(law, env, reason):
    with pytest.raises(NotApplicable, match=f"{law} does not apply: .*{reason}"):
        make_policy(law, env)


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        ({"Kp": 1}, "Did you mean 'kp'"),
        ({"ti": -1}, "out of range"),
        ({"ti": float("nan")}, "out of range"),
        ({"kp": [1, 2, 3]}, "a list of 2"),
        ({"kp": "high"}, "must be a number"),
        ({"pump": 1.5}, "a pump of its own"),
        ({"kp": [[1.0], [2.0]]}, "list of lists"),
        ("paper", "not on TwoTank"),
        ("papr", "Did you mean 'paper'"),
        (GAINS / "tuned" / "TwoTank-v0" / "smc.toml", "holds gains for smc"),
    ],
)
def test_bad_gains_are_refused(gains, message):
    with pytest.raises(InputError, match=message):
        make_policy("pi", "TwoTank-v0", gains)


def test_tuned_gains_serve_only_the_plant_and_period_that_they_were_tuned_for():
    tuned = make_policy("pi", "QuadTank-v0").gains["kp"]
    assert list(tuned) == read_gains(GAINS / "tuned" / ids.BUILT_IN[0] / "pi.toml").gains["kp"]
    for setup in (Setup("QuadTank-v0", dt=5), Setup(load_plant("QuadTank-v0").replace({"tanks.h3.area": 100}))):
        assert np.array_equal(make_policy("pi", setup).gains["kp"], find("pi").declare_gains(setup.task)["kp"].default)
