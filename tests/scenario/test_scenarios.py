import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import least_squares

import rigs
from tank_gym import InputError, load_scenario, make_policy
from tank_gym.environments import Setup
from tank_gym.scenario import events, seeds


def play(env_id, policy, gains=None, lanes=32, **keywords):
    env = gym.make_vec(env_id, lanes, **keywords)
    controller, (observation, _), infos = make_policy(policy, env, gains), env.reset(seed=0), []
    for _ in range(env.setup.steps):
        observation, *_, info = env.step(controller(observation))
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in ("levels", "setpoints", "pumps")}


def test_standard_starts_at_rest_and_its_disturbances_stand_out_of_the_noise(env_id):
    undisturbed, disturbed = play(env_id, "hold", disturbances=0), play(env_id, "hold")
    assert np.abs(undisturbed["levels"] - undisturbed["levels"][0]).max() < 2e-3
    assert np.array_equal(undisturbed["setpoints"], disturbed["setpoints"])
    assert np.all(np.any(np.diff(undisturbed["setpoints"], axis=0) != 0, axis=2).sum(axis=0) == 3)
    noise = 0.16 if env_id == "QuadTank-v0" else 0.05
    assert np.abs(disturbed["levels"] - undisturbed["levels"]).max(axis=(0, 2)).min() > 4 * noise


def test_some_steps_saturate_a_pump(env_id):
    brisk = {"kp": 3 * make_policy("pi", env_id, "default").gains["kp"]} if "NonMin" in env_id else None
    plant, pumps = Setup(env_id).plant, play(env_id, "pi", brisk)["pumps"]
    assert np.any((pumps <= plant.pump_min) | (pumps >= plant.pump_max), axis=(0, 2)).mean() > 0.25


@pytest.mark.parametrize("scenario", ["standard", "mismatch"])
def test_the_drawn_plant_can_hold_every_setpoint_under_each_disturbance(env_id, scenario):
    setup = Setup(env_id, scenario)
    plant, episodes, nominal = setup.plant, setup.episodes(list(range(4))), setup.source.network
    free = np.setdiff1d(np.arange(nominal.tanks), plant.controlled)
    for lane, table in enumerate(episodes.events):
        targets = episodes.setpoints[lane] + table[:8, events.SIZE].reshape(4, 2).cumsum(axis=0)
        for target, (kind, where, *_, size) in [(t, event) for t in targets for event in table[8:]]:

            def imbalance(x, lane=lane, target=target, kind=kind, where=int(where), size=size):
                levels, flows = np.zeros(nominal.tanks), x[:2] * episodes.network.gain[lane]
                levels[plant.controlled], levels[free] = target, x[2:] ** 2
                flows[where % 2] *= 1 - size * (kind == events.PUMP_LOSS)
                through = nominal.link_flows(levels, flows / nominal.gain) * episodes.network.size[lane] / nominal.size
                net = through @ (nominal.enters - nominal.leaves)
                return net + size * (kind == events.INFLOW) * (np.arange(nominal.tanks) == where)

            low, high = [*plant.pump_min, *0 * free], [*plant.pump_max, *plant.heights[free] ** 0.5]
            within_limits = least_squares(imbalance, np.add(low, high) / 2, bounds=(low, high), x_scale=high)
            assert within_limits.fun == pytest.approx(0, abs=1e-4)


def test_mismatch_spreads_as_stated_and_the_keyword_scales_it():
    for keywords, spread in [
        ({}, 0.05),
        ({"scenario": "mismatch"}, 0.2),
        ({"mismatch": 2}, 0.1),
        ({"mismatch": 0}, 0),
    ]:
        setup = Setup("TwoTank-v0", **keywords)
        factors = setup.episodes(list(range(2000))).network.gain / setup.plant.network.gain
        assert (factors.min(), factors.max()) == pytest.approx((1 - spread, 1 + spread), abs=1e-3)


def test_faults_is_standard_until_the_first_fault():
    standard, faults = play("TwoTank-v0", "hold"), play("TwoTank-v0", "hold", scenario="faults")
    assert np.array_equal(standard["setpoints"], faults["setpoints"])
    assert np.array_equal(standard["levels"][:300], faults["levels"][:300])
    assert np.all(np.abs(standard["levels"][-1] - faults["levels"][-1]).max(axis=1) > 0.2)


def test_a_ramp_shows_in_the_setpoint_and_its_rate():
    ramp = {"time": 10, "ramp": 20, "levels": {"h": 30}}
    env = rigs.make(rigs.one_tank(), start={"equilibrium": {"h": 20}}, setpoints=[ramp])
    reading = env.unwrapped.task.read(rigs.run(env, [[4]] * 40)["observations"])
    time = np.arange(1, 41)
    assert reading.setpoints[:, 0] == pytest.approx(np.interp(time, [10, 30], [20, 30]), abs=1e-5)
    assert reading.setpoint_rates[:, 0] == pytest.approx(0.5 * ((time >= 10) & (time < 30)))


def test_a_plant_with_oversized_pumps_still_gets_reachable_setpoints():
    setup = Setup(rigs.one_tank({"pumps.u.gain": 500}))
    episodes = setup.episodes(list(range(50)))
    targets = episodes.setpoints + episodes.events[:, :4, events.SIZE].cumsum(axis=1)
    assert targets.min() >= 5 and targets.max() <= 45 and targets.std() > 5


def test_a_saved_scenario_loads_as_it_was(tmp_path):
    scenario = load_scenario("faults", "QuadTank-v0")
    scenario.save(tmp_path / "mine.toml")
    assert load_scenario(tmp_path / "mine.toml", "QuadTank-v0") == scenario


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[setpoint]]\ntime = 1", "Did you mean 'setpoints'"),
        ("[[setpoints]]\ntime = [5, 1]", r"setpoints\[1\].time: .*lower end first"),
        ("[[setpoints]]\ntime = 1\nlevels.h1 = 99", r"setpoints\[1\].levels.h1: .*from 0 to 30"),
        ('[[disturbances]]\nkind = "leek"\ntarget = "h1"\ntime = 1\nsize = 1', "Did you mean 'leak'"),
        ('[[disturbances]]\nkind = "leak"\ntarget = "u1"\ntime = 1\nsize = 1', "target: unknown tank 'u1'"),
        ("[start]\nlevels.h1 = 3", "start.levels.h2: is missing"),
        ("[plant]\npumps.u3.max = 3", "unknown table 'u3'"),
    ],
)
def test_a_faulty_file_names_the_file_the_key_and_the_fix(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        gym.make("TwoTank-v0", scenario=tmp_path / "mine.toml")


def test_no_chain_of_resets_reaches_a_reserved_seed():
    last_test_seed = seeds.scoring_seeds(seeds.MAX_EPISODES, seeds.MAX_SEED_BASE)[-1]
    assert seeds.successors(np.arange(10_000)).min() > last_test_seed
    assert not set(seeds.scoring_seeds(seeds.MAX_EPISODES)) & set(seeds.scoring_seeds(5, 1))
