from dataclasses import replace

import numpy as np
import pytest

import rigs
from tank_gym.plant.steady import FixedLevels, steady_state


def ladder(tanks, coupled):
    """Listed from the bottom up, so that fixing the lowest level takes a swap of rows."""
    names, random = [f"t{i}" for i in range(tanks)], np.random.default_rng(tanks)
    return rigs.plant(
        controlled=["t0"],
        tanks={name: {"area": 20, "height": 100} for name in names},
        orifices={
            f"o{i}": {"from": name, "to": ["basin", *names][i], "area": random.uniform(0.03, 0.1)}
            for i, name in enumerate(names)
        },
        couplings={f"c{i}": {"between": names[i : i + 2], "area": 0.01} for i in range(0, tanks - 1, 2) if coupled},
        pumps={"u": {"gain": 1, "max": 10, "feeds": {names[-1]: {}}}},
        sensors={"t0": {}},
    )


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("tanks", [3, 11])  # the solver's loops are unrolled for the first
def test_every_row_balances_and_fixing_a_level_finds_its_pump_again(tanks, coupled):
    plant = ladder(tanks, coupled)
    network, flows = plant.network, np.linspace(1, 6, 13)[:, None]
    levels, _ = steady_state(network, flows)
    assert network.link_flows(levels, flows) @ (network.enters - network.leaves) == pytest.approx(0, abs=1e-7)
    fixed = FixedLevels(plant.controlled, levels[:, :1], plant.controlling_pumps)
    held, sought = steady_state(network, np.ones(1), fixed=fixed)
    assert held == pytest.approx(levels) and sought == pytest.approx(flows)
    np.testing.assert_array_equal(levels, [steady_state(network, flow)[0] for flow in flows])


def test_a_row_without_a_solution_is_nan_and_leaves_the_others_alone():
    network = rigs.one_tank().network
    shut = replace(network, size=network.size * [[1, 1], [1, 0], [1, 2]])
    open_level = (0.3 / rigs.C) ** 2
    assert steady_state(shut, np.array([3.0]))[0][:, 0] == pytest.approx(
        [open_level, np.nan, open_level / 4], nan_ok=True
    )
