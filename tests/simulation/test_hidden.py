"""Hidden dynamics, waves, random inflows, the preview, limits and prices, against independent sums and SciPy."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rigs
from tank_gym import Scenario, load_plant

NEW = ("hardware", "regulation", "tracking", "limits")


def by_scipy(plant, start, first, settings, dt, lag, delay, curve, sensor_lag):
    """The true and the sensed levels at the end of each step."""
    tanks, full = len(start), np.maximum(np.abs(plant.pump_min), np.abs(plant.pump_max))
    bent = np.vstack([first, settings])
    bent = bent * (1 - curve + curve * bent / full)

    def rates(time, state, command):
        levels, sensed, pumps = np.split(state, [tanks, 2 * tanks])
        pumps = pumps if lag else command
        return np.concatenate(
            [plant.rates(levels, pumps), (levels - sensed) / sensor_lag, (command - pumps) / (lag or 1)]
        )

    ends = dt * np.arange(len(settings) + 1)
    times = np.unique(np.round(np.append(ends, ends + delay), 9))
    state, states = np.concatenate([start, start, bent[0]]), {}
    for began, ended in zip(times[:-1], times[1:][times[1:] <= ends[-1]], strict=False):
        command = bent[max(int(np.floor(((began + ended) / 2 - delay) / dt)) + 1, 0)]
        states[ended] = state = solve_ivp(
            rates, (began, ended), state, "DOP853", args=(command,), rtol=1e-9, atol=1e-9
        ).y[:, -1]
    return np.split(np.array([states[end] for end in ends[1:]]), [tanks, 2 * tanks], axis=1)[:2]


@pytest.mark.parametrize(("lag", "delay", "curve"), [(1, 0.37, 0.3), (3, 2, -0.3), (0, 1.63, 0), (0.2, 0, 0)])
@pytest.mark.parametrize(
    "env_id",
    ["QuadTank-v0", "QuadTankNonMinPhase-v0", "QuadTankInteracting-v0", "QuadTankStateCoupled-v0", "TwoTank-v0"],
)
def test_hidden_dynamics_match_scipy(env_id, lag, delay, curve):
    plant = load_plant(env_id)
    dt, first = plant.spec.dt, plant.operating_pumps
    hidden = {"pump_lag": lag * dt, "pump_delay": delay * dt, "pump_curve": curve, "sensor_lag": 0.7 * dt}
    env = rigs.make(plant, noise=0, hidden=hidden, start={"pumps": dict(zip(plant.pump_names, first, strict=True))})
    swing = np.minimum(first - plant.pump_min, plant.pump_max - first)
    settings = first + swing * np.random.default_rng(0).choice([-1, 1], (30, 2))
    start, trace = env.reset(seed=0)[1]["levels"], rigs.run(env, settings)
    levels, sensed = by_scipy(plant, start, first, trace["pumps"], dt, lag * dt, delay * dt, curve, 0.7 * dt)
    assert trace["levels"] == pytest.approx(levels, abs=1e-3)
    assert env.task.read(trace["observations"]).levels == pytest.approx(sensed, abs=1e-3)


@pytest.mark.parametrize("scenario", NEW)
def test_lanes_equal_single_episodes_and_the_return_is_the_objective(env_id, scenario):
    lanes, single = gym.make_vec(env_id, 3, scenario=scenario), gym.make(env_id, scenario=scenario)
    lanes.reset(seed=0)
    lanes.step(np.zeros((3, 2)))
    lanes.reset(seed=4)
    infos, rewards, plant = [single.reset(seed=6)[1]], [], single.task.plant
    for actions in np.random.default_rng(0).uniform(-1, 0, (50, 3, 2)).repeat(20, axis=0):
        observation, reward, _, _, info = single.step(actions[2])
        assert np.array_equal(lanes.step(actions)[0][2], observation)
        infos.append(info)
        rewards.append(reward)
    time, levels, setpoints, pumps, cost = (
        np.array([info[key] for info in infos]) for key in ("time", "levels", "setpoints", "pumps", "cost")
    )
    task, metrics = single.task, info["metrics"]
    outside = np.maximum(levels - task.level_max, 0) + np.maximum(task.level_min - levels, 0)
    assert metrics["violation"] == pytest.approx(np.trapezoid(outside.sum(axis=1), time), rel=2e-3)
    assert (metrics["violation"] > 0) == (scenario == "limits")
    assert cost.sum() == pytest.approx(metrics["violation"] + metrics["spilled_volume"])
    assert metrics["iae"] == pytest.approx(
        np.trapezoid(np.abs(levels[:, plant.controlled] - setpoints).sum(axis=1), time), rel=5e-3
    )
    travel = np.sum(np.abs(np.diff(pumps, axis=0)) / (plant.pump_max - plant.pump_min))
    objective = metrics["iae"] + 0.2 * single.reward_scale * travel + task.violation_price * metrics["violation"]
    assert metrics["objective"] == pytest.approx(objective) == -sum(rewards) * single.reward_scale


def test_a_wave_is_a_cosine_between_two_levels_and_the_preview_is_what_then_comes():
    setpoints = [
        {"time": 10, "levels": {"h": 20}, "ramp": 50, "waves": 2},
        {"time": 70, "levels": {"h": 12}},
        {"time": 75, "levels": {"h": 30}, "ramp": 9},
    ]
    env = rigs.make(rigs.one_tank(), start={"equilibrium": {"h": 16}}, setpoints=setpoints, preview=8)
    trace = rigs.run(env, [[3]] * 100)
    reading, true = env.task.read(trace["observations"]), trace["setpoints"][:, 0]
    assert true[9:60] == pytest.approx(18 - 2 * np.cos(np.pi * np.arange(51) / 10), abs=0.01)
    assert reading.setpoint_rates[9:59, 0] == pytest.approx(0.2 * np.pi * np.sin(np.pi * np.arange(50) / 10), abs=0.07)
    assert list(env.task.preview_times) == list(range(1, 9))
    assert reading.upcoming[:92, :, 0] == pytest.approx(np.array([true[n + 1 : n + 9] for n in range(92)]), abs=1e-4)
    assert env.task.observation(reading) == pytest.approx(trace["observations"], abs=1e-6) and len(reading) == 5


def test_nothing_shows_beyond_the_preview_or_of_the_hidden_dynamics():
    def observations(level, **keys):
        setpoints = [{"time": 50, "levels": {"h": level}}]
        env = rigs.make(rigs.one_tank(), start={"equilibrium": {"h": 16}}, setpoints=setpoints, preview=8, **keys)
        return rigs.run(env, [[40 * rigs.C]] * 60)["observations"], env.task

    (one, task), (other, _) = observations(10), observations(30)
    assert np.flatnonzero((one != other).any(axis=1))[0] + 1 == 50 - 8
    hidden, hidden_task = observations(10, hidden={"pump_lag": [1, 3], "pump_delay": 2, "sensor_lag": 1})
    assert hidden == pytest.approx(one, abs=1e-6)
    np.testing.assert_equal(*({**vars(each), "plant": each.plant.spec} for each in (task, hidden_task)))


def test_a_random_inflow_wanders_within_its_size_whatever_dt_is():
    wander = {"kind": "random_inflow", "target": "h", "time": 0, "size": 0.5, "period": 20}
    levels = {}
    for dt in (1, 0.25):
        env = rigs.make(rigs.one_tank(), dt, duration=2000, start={"equilibrium": {"h": 16}}, disturbances=[wander])
        levels[dt] = rigs.run(env, [[40 * rigs.C]] * round(2000 / dt))["levels"][:, 0]
    assert levels[0.25][3::4] == pytest.approx(levels[1], abs=1e-4)
    inflow = 10 * (np.diff(levels[1]) + rigs.C * (np.sqrt(levels[1][1:] / 2 + levels[1][:-1] / 2) - 4))
    assert -0.501 < inflow.min() < -0.45 and 0.45 < inflow.max() < 0.501 and np.abs(np.diff(inflow)).max() < 0.08


def test_every_key_survives_a_file(tmp_path, env_id):
    for name in NEW:
        scenario = gym.make(env_id, scenario=name).scenario
        scenario.save(tmp_path / "saved.toml")
        assert gym.make(env_id, scenario=tmp_path / "saved.toml").scenario == scenario != Scenario()
