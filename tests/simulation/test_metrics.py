import gymnasium as gym
import numpy as np
import pytest
from numpy.polynomial import Polynomial

import rigs


@pytest.mark.parametrize("dt", [0.1, 1, 5])
@pytest.mark.parametrize("setpoint", [0, 10])
def test_the_indices_match_closed_forms(dt, setpoint):
    """With the pump off, √h falls linearly, so the error is a polynomial."""
    env = rigs.make(
        rigs.one_tank(), dt, start={"levels": {"h": 36}}, setpoints=[{"time": 0, "levels": {"h": setpoint}}]
    )
    metrics = rigs.run(env, [[0]] * round(100 / dt))["metrics"]
    error = Polynomial([6, -rigs.C / 2]) ** 2 - setpoint
    crossing = min((6 - setpoint**0.5) * 2 / rigs.C, 100)

    def unsigned(signal):
        return 2 * signal.integ()(crossing) - signal.integ()(100)

    assert metrics["iae"] == metrics["iae_h"] == pytest.approx(unsigned(error), rel=1e-4)
    assert metrics["itae"] == pytest.approx(unsigned(error * Polynomial([0, 1])), rel=1e-4)
    assert metrics["ise"] == pytest.approx((error**2).integ()(100), rel=1e-4)


def test_the_other_metrics_on_a_level_that_rises_steadily():
    """The level goes from 10 to 50 cm in 40 s at full power and then spills, past a set-point of 48 cm."""
    plant = rigs.one_tank({"orifices.out.area": 1e-9})
    start = {"levels": {"h": 10}, "pumps": {"u": 4}}
    env = rigs.make(plant, 0.1, start=start, setpoints=[{"time": 0, "levels": {"h": 49}}])
    metrics = rigs.run(env, [[10]] * 600 + [[5]] * 400)["metrics"]
    expected = {
        "pump_travel": 6 + 5,
        "pump_energy": 60 + 40 / 4,
        "time_saturated": 60,
        "spilled_volume": 20 * 10 + 40 * 5,
        "overshoot": 1,
        "settling_time": 39 - 0.05 * 39,
        "steady_state_error": 1,
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(("reward", "constant"), [("iae", 20 * 5), ("ise", 20**2 * 5), ("itae", 20 * 5 * 5000)])
def test_the_return_is_the_score_over_the_constant(reward, constant):
    trace = rigs.run(
        gym.make("QuadTankNonMinPhase-v0", reward=reward), np.random.default_rng(0).uniform(0, 6, (1000, 2))
    )
    assert trace["rewards"].sum() == pytest.approx(-trace["metrics"][reward] / constant, rel=1e-12)


def test_effort_weight_charges_pump_travel():
    trace = rigs.run(gym.make("TwoTank-v0", effort_weight=0.3), np.random.default_rng(0).uniform(0, 500, (1000, 2)))
    metrics = trace["metrics"]
    assert -trace["rewards"].sum() == pytest.approx(metrics["iae"] / 30 + 0.3 * metrics["pump_travel"] / 500)


@pytest.mark.parametrize("dt", [1, 7, 20])
def test_the_violation_is_the_area_beyond_a_limit_wherever_a_step_crosses_it(dt):
    """The level rises from 10 cm at 0.25 cm/s, out of one limit's reach and into the other's."""
    plant = rigs.one_tank({"orifices.out.area": 1e-12, "duration": 140})
    start, setpoints = {"levels": {"h": 10}, "pumps": {"u": 2.5}}, [{"time": 0, "levels": {"h": 20}}]
    env = rigs.make(plant, dt, start=start, setpoints=setpoints, limits={"h": [11.1, 43.7]})
    triangles = (1.1**2 + 1.3**2) / 0.25 / 2
    assert rigs.run(env, [[2.5]] * (140 // dt))["metrics"]["violation"] == pytest.approx(triangles, rel=1e-4)
