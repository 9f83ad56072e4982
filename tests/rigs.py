"""Small plants and short runs for tests."""

import math

import gymnasium as gym
import numpy as np

from tank_gym import Plant, Scenario
from tank_gym.plant.schema import PlantFile

# One tank of 10 cm² whose level follows dh/dt = u/10 - C·√h.
C = 0.02 * math.sqrt(2 * 981) / 10
ONE_TANK = """\
name = "Café rig"
controlled = ["h"]
duration = 100

[tanks]
h = { area = 10, height = 50 }

[orifices]
out = { from = "h", area = 0.02 }

[pumps.u]
gain = 1
max = 10
feeds.h = { share = 1 }

[sensors]
h = { noise = 0 }
"""


def plant(**content):
    return Plant(PlantFile.model_validate(content))


def one_tank(changes=None):
    import tomllib

    return plant(**tomllib.loads(ONE_TANK)).replace(changes or {})


def make(rig, dt=None, **scenario):
    return gym.make("Tank-v0", plant=rig, dt=dt, scenario=Scenario(**scenario))


def run(env, pumps, seed=0, options=None):
    """Play rows of pump settings, and return the stacked observations, rewards and infos."""
    env.reset(seed=seed, options=options)
    steps = [env.step(env.unwrapped.task.action(np.array(row, float))) for row in pumps]
    trace = {
        key: np.array([step[4][key] for step in steps]) for key in ("time", "levels", "setpoints", "pumps", "cost")
    }
    trace |= {"observations": np.array([s[0] for s in steps]), "rewards": np.array([s[1] for s in steps])}
    return trace | {"metrics": steps[-1][4].get("metrics")}
