import daqp
import numpy as np
import pytest
from scipy.integrate import quad

import rigs
from tank_gym import Scenario, evaluate


def test_the_optimum_of_one_step_is_full_power_until_the_level_arrives():
    scenario = Scenario(start={"equilibrium": {"h": 9}}, setpoints=[{"time": 0, "levels": {"h": 25}}])
    board = evaluate("pi", rigs.one_tank(), episodes=1, scenario=scenario, optimum=True).boards[0]
    least = quad(lambda h: (25 - h) / (1 - rigs.C * h**0.5), 9, 25)[0]
    assert board.optimum.metrics["iae"][0] == pytest.approx(least, rel=2e-3)


def test_both_handle_a_rig_with_every_part_and_one_sensor():
    plant = rigs.plant(
        controlled=["low"],
        duration=600,
        tanks={"up": {"area": 10, "height": 30, "spill": {"to": "low"}}, "low": {"area": 10, "height": 30}},
        orifices={"a": {"from": "up", "to": "low", "area": 0.03, "delay": 1.5}, "b": {"from": "low", "area": 0.03}},
        pumps={"u": {"gain": 1.5, "max": 10, "dead_zone": 1, "lag": 2, "rate_limit": 3, "feeds": {"up": {}}}},
        sensors={"low": {"noise": 0.03}},
    )
    board = evaluate(["nmpc", "pi"], plant, episodes=3, optimum=True).boards[0]
    best, nmpc, pi = (score.metrics["iae"] for score in (board.optimum, *board.scores))
    assert np.all(best < nmpc) and nmpc.mean() < pi.mean()


def test_nmpc_is_free_of_offset_under_mismatch():
    scenario = Scenario(noise=0, mismatch={"outlets": 1.15, "pump_gains": 0.9}, setpoints=[{"time": 0}])
    results = evaluate("nmpc", "QuadTankStateCoupled-v0", scenario=scenario, episodes=3)
    assert results["nmpc"].metrics["steady_state_error"].max() < 2e-3


@pytest.mark.parametrize(("policy", "flag"), [("nmpc", -1), ("nmpc", 1), ("mpc", 1)])
def test_a_solver_failure_falls_back_and_is_counted(monkeypatch, policy, flag):
    monkeypatch.setattr("tank_baselines.blocks.quadratic._solve_lanes", lambda *arguments: arguments[-1].fill(True))
    monkeypatch.setattr(daqp, "solve", lambda hessian, *rest: (np.full(len(hessian), np.nan), 0, flag, {}))
    results = evaluate(policy, "TwoTank-v0", episodes=2)
    assert results[policy].metrics["solver_failures"].min() > 0
    assert np.isfinite(results[policy].actions).all()
    assert "solver failures" in str(results)


def test_the_optimum_handles_a_reversible_pump_with_a_dead_zone():
    plant = rigs.one_tank({"pumps.u.min": -10, "pumps.u.dead_zone": 3, "duration": 300})
    board = evaluate("mpc", plant, episodes=3, optimum=True).boards[0]
    assert np.all(board.optimum.metrics["iae"] < board["mpc"].metrics["iae"])


def test_an_optimum_that_a_policy_beats_is_flagged():
    below_the_stall = Scenario(start={"levels": {"h": 4}}, setpoints=[{"time": 0, "levels": {"h": 4}}])
    results = evaluate("smc", rigs.one_tank({"pumps.u.stall": 4}), episodes=1, scenario=below_the_stall, optimum=True)
    assert "beats the optimum" in str(results)


def test_an_unconverged_iterate_is_no_optimum(monkeypatch):
    monkeypatch.setattr("tank_gym.optimising.optimum._MOST_ITERATIONS", 4)
    board = evaluate("pi", rigs.one_tank(), episodes=1, optimum=True).boards[0]
    assert board.optimum is None and "Maximum_Iterations_Exceeded" in board["optimum"].failure
