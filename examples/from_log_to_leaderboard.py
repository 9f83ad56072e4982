"""Fit a plant to a log, tune some laws for it, and rank them.

`python from_log_to_leaderboard.py [LOG]` takes your log, or else simulates one of two tanks like Meng's.
"""

import subprocess
import sys

import gymnasium as gym
import numpy as np

import tank_gym


def simulate_a_log(path: str) -> str:
    """Write a CSV file of random pump steps, on a rig that differs a little from the built-in one."""
    rig = tank_gym.load_plant("TwoTank-v0").replace({"orifices.a1.area": 0.26, "pumps.u2.gain": 0.24})
    env = gym.make("Tank-v0", plant=rig, scenario=tank_gym.Scenario(duration=1500))
    task = env.unwrapped.task
    settings = np.random.default_rng(0).uniform(20, 160, size=(30, 2))  # 30 settings of the two pumps
    settings_by_second = settings.repeat(50, axis=0)  # each is held for 50 s

    observation, _ = env.reset(seed=0)
    rows = []
    for second, pumps in enumerate(settings_by_second):
        levels = task.read(observation).levels
        rows.append([second, *pumps, *levels])
        observation, _, _, _, _ = env.step(task.action(pumps))
    np.savetxt(path, rows, fmt="%.3f", delimiter=",", header="Time,U1,U2,H1 [cm],H2 [cm]", comments="")
    return path


def run_tank_gym(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "tank_gym", *arguments], check=True)


log = sys.argv[1] if len(sys.argv) > 1 else simulate_a_log("log.csv")
run_tank_gym("fit", log, "--out", "rig.toml")
policies = ["--policy", "pi", "--policy", "pi@default", "--policy", "lqg", "--policy", "hold"]
run_tank_gym("bench", "rig.toml", "--tune", *policies, "--out", "rig.json")
run_tank_gym("leaderboard", "rig.json", "--out", "rig.html")
