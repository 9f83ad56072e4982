import gymnasium as gym
import numpy as np
import pytest

import rigs
from tank_gym.compiling.tracing import machine_code
from tank_gym.ids import GENERATED


def test_other_sizes_times_and_batches_share_a_kernel():
    def start(lanes, dt, area, delay):
        plant = rigs.one_tank({"orifices.out.area": area, "pumps.u.feeds.h.delay": delay})
        gym.make_vec("Tank-v0", lanes, plant=plant, dt=dt, noise=area, effort_weight=dt).reset(seed=0)
        return machine_code.cache_info().misses

    assert start(2, 1, 0.02, 3) == start(100, 0.5, 0.03, 7.7)


@pytest.mark.parametrize("scenario", GENERATED)
def test_one_lane_and_a_block_give_the_same_bits(scenario):
    """They have different kernels. In a block, a lane also sits through the others' events and extra steps."""
    batch, alone = (gym.make_vec("QuadTankStateCoupled-v0", lanes, scenario=scenario) for lanes in (19, 1))
    batch.reset(seed=0), alone.reset(seed=17)
    for actions in np.random.default_rng(0).uniform(-1.1, 1.1, (20, 19, 2)).repeat(50, axis=0):
        (seen, rewards, *_, info), (own, reward, *_, own_info) = batch.step(actions), alone.step(actions[17:18])
        assert (seen[17].tolist(), rewards[17]) == (own[0].tolist(), reward[0])
    assert all(info["metrics"][name][17] == value[0] for name, value in own_info["metrics"].items())


def test_after_warming_up_nothing_compiles_in_a_policys_time():
    setup = rigs.make(rigs.one_tank(), start={"levels": {"h": 9}}).setup
    machine_code.cache_clear()
    setup.warm_up(0)
    compiled = machine_code.cache_info().misses
    setup.simulation(1), setup.simulation(50)
    setup.task.plant.equilibrium(), setup.task.plant.equilibrium(levels=[12])
    assert machine_code.cache_info().misses == compiled
