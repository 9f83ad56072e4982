import gymnasium as gym
import numpy as np
import pytest

import rigs
from tank_gym import InputError, Results, Scenario, evaluate
from tank_gym.environments import Setup
from tank_gym.results import Board
from tank_gym.results.verification import problems

OUTAGE = {"kind": "pump_loss", "target": "u1", "time": 900, "size": 1, "duration": 10}
CASES = {
    "outage": ("TwoTank-v0", Scenario(setpoints=[{"time": 0}, {"time": 300}], disturbances=[OUTAGE])),
    "nearly integrating": (
        rigs.one_tank({"orifices.out.area": 1e-7, "pumps.u.min": -10, "duration": 1000}),
        "standard",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_useful_setpoints_are_found_where_they_exist(case):
    plant, scenario = CASES[case]
    env = gym.make_vec("Tank-v0", 50, plant=plant, scenario=scenario)
    _, info = env.reset(seed=0)
    heights = env.task.plant.heights
    assert np.all(np.max(np.abs(info["setpoints"] - info["levels"]) / heights, axis=1) >= 0.1 - 1e-9)
    assert np.all((info["setpoints"] >= 0.099 * heights) & (info["setpoints"] <= 0.901 * heights))
    results = evaluate(["pi", "mpc", "hold"], plant, 8, scenario=scenario)
    for law in ("pi", "mpc"):
        assert results[law].metrics["iae"].mean() < 0.3 * results["hold"].metrics["iae"].mean()
    assert "flat" not in str(results)


def test_stored_flat_episodes_still_verify_and_say_why(tmp_path):
    old, new = Setup(*CASES["outage"], wide_search=False), Setup(*CASES["outage"])
    Results([Board.empty(old, 4, 0), Board.empty(new, 4, 0)]).save(tmp_path / "results.json")
    loaded = Results.load(tmp_path / "results.json")
    assert [list(problems(board)) for board in loaded.boards] == [[], []]
    assert str(loaded).count("4 of 4 episodes are flat") == 1 and "under the disturbances" in str(loaded)


def test_a_few_flat_episodes_are_counted():
    (caution,) = Setup("QuadTankStateCoupled-v0", "mismatch").cautions(list(range(1000)))
    assert " of 1000 episodes are flat" in caution


def test_a_scenario_that_leaves_no_room_is_refused_on_a_built_in_plant_too():
    weak = Scenario(plant={"pumps.u1.gain": 1e-3, "pumps.u2.gain": 1e-3}, setpoints=[{"time": 0}])
    with pytest.raises(InputError, match="no room for random set-points"):
        gym.make("TwoTank-v0", scenario=weak)


def test_events_after_the_end_are_named(cli, tmp_path):
    late = Scenario(duration=100, setpoints=[{"time": 0}, {"time": [50, 150]}], disturbances=[OUTAGE | {"size": 0.1}])
    with pytest.warns(UserWarning) as caught:
        gym.make("TwoTank-v0", scenario=late)
    assert "setpoints[2] does not happen in some" in str(caught[0].message)
    late.save(tmp_path / "late.toml")
    assert "disturbances[1] never happens" in cli("run", "TwoTank-v0", "--policy", "pi", "--scenario", "late.toml")
