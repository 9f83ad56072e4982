import json
from pathlib import Path

import daqp
import numpy as np
import pytest
from scipy.integrate import quad

import rigs
from tank_gym import Scenario, evaluate, make_policy
from tank_gym.environments import Setup
from tank_gym.playing import play
from tank_gym.scenario.seeds import TUNING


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


@pytest.mark.parametrize("scenario", ["hardware", "limits"])
def test_compiled_code_gives_the_bits_of_casadis_interpreter(scenario):
    setup = Setup("TwoTank-v0", scenario)
    setup.steps = 200
    policy = make_policy("nmpc", setup, {"assumed_lag": 2, "assumed_delay": 1, "inflow_frequency": 0.05})
    compiled = play(setup, policy, range(9)).actions
    assert policy.prediction.recurrence._program and policy.estimator.recurrence._program
    assert np.array_equal(play(setup, policy, [8]).actions[0], compiled[8])
    assert not policy.prediction.recurrence._program


@pytest.mark.parametrize("law", ["lqg", "mpc", "nmpc"])
@pytest.mark.parametrize(("assumption", "hidden"), [("assumed_lag", "pump_lag"), ("assumed_delay", "pump_delay")])
def test_a_right_assumption_about_the_pumps_pays(law, assumption, hidden):
    steps = {"start": {"equilibrium": {"h": 16}}, "setpoints": [{"time": 0, "levels": {"h": 16.5}}], "duration": 300}
    setup = Setup(rigs.one_tank(), Scenario(hidden={hidden: 6}, **steps))
    # A lag matters to `lqg` only if its loop is fast.
    gains = {"lqg": {"effort": 1e-3}, "mpc": {}, "nmpc": {"move_weight": 1, "drift": 5e-4}}[law]
    blind, told = (play(setup, make_policy(law, setup, gains | {assumption: x}), [0]).metrics["iae"] for x in (0, 6))
    assert told < 0.9 * blind


@pytest.mark.parametrize("law", ["mpc", "nmpc"])
def test_the_model_of_a_swinging_inflow_pays(law):
    setup = Setup("QuadTankNonMinPhase-v0", "regulation")
    seeds = range(TUNING, TUNING + 2)
    tuned, without = (play(setup, make_policy(law, setup, g), seeds) for g in (None, {"inflow_frequency": 0}))
    assert tuned.metrics["objective"].mean() < 0.95 * without.metrics["objective"].mean()


def test_released_gains_files_keep_their_scores(tmp_path):
    """Each law's shipped gains of the second release, and its first episode's objective then."""
    sample = Path(__file__).parents[1] / "fixtures" / "released-gains.json"
    for case in json.loads(sample.read_text(encoding="utf-8"))["cases"]:
        (tmp_path / "old.toml").write_text(case["file"], encoding="utf-8")
        score = evaluate({"it": f"{case['law']}@{tmp_path / 'old.toml'}"}, case["env"], 1, scenario=case["scenario"])[
            "it"
        ]
        assert score.metrics["objective"][0] == pytest.approx(case["objective"], rel=1e-4), case["law"]
