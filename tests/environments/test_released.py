"""The seven ids against trajectories recorded from the release that brought each scenario. Never record these again."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"
RECORDS = dict.fromkeys(["standard", "mismatch", "faults"], FIXTURES / "released-trajectories.npz")
RECORDS |= dict.fromkeys(
    ["hardware", "regulation", "tracking", "limits"], FIXTURES / "released-priced-trajectories.npz"
)
SEEDS = [0, 3 * 10**12, 2**62 + 5]


def trajectory(env_id, scenario):
    """Every 37th step of three lanes, through one autoreset."""
    env = gym.make_vec(f"tank_gym:{env_id}", len(SEEDS), scenario=scenario)
    env.reset(seed=SEEDS)
    rows = []
    for step in range(1100):
        actions = (step // 40 * np.array([[7, 3], [5, 9], [2, 6]]) % 11) / 8 - 0.9
        observations, rewards, _, truncated, info = env.step(actions)
        if step % 37 == 0 or truncated.any():
            rows.append(
                np.column_stack([observations, rewards, truncated, info["levels"], info["setpoints"], info["cost"]])
            )
    return np.array(rows)


@pytest.mark.parametrize("scenario", RECORDS)
def test_a_released_id_plays_as_it_did(env_id, scenario):
    with np.load(RECORDS[scenario]) as record:
        np.testing.assert_allclose(trajectory(env_id, scenario), record[f"{env_id} {scenario}"], rtol=1e-9, atol=1e-9)
