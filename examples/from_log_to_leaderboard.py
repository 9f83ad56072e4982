"""Fit a plant to a log, tune some laws for it, and rank them.

`python from_log_to_leaderboard.py [LOG]` takes your log, or else simulates one of two tanks like Meng's.
"""

import subprocess
import sys

import gymnasium as gym
import numpy as np

import tank_gym


def simulate_a_log(path: str) -> str:
    rig = tank_gym.load_plant("TwoTank-v0").replace({"orifices.a1.area": 0.26, "pumps.u2.gain": 0.24})
    env = gym.make("Tank-v0", plant=rig, scenario=tank_gym.Scenario(duration=1500))
    task, (observation, _), rows = env.unwrapped.task, env.reset(seed=0), []
    for second, pumps in enumerate(np.random.default_rng(0).uniform(20, 160, (30, 2)).repeat(50, axis=0)):
        rows.append([second, *pumps, *task.read(observation).levels])
        observation, *_ = env.step(task.action(pumps))
    np.savetxt(path, rows, "%.3f", ",", header="Time,U1,U2,H1 [cm],H2 [cm]", comments="")
    return path


def command(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "tank_gym", *arguments], check=True)


log = sys.argv[1] if len(sys.argv) > 1 else simulate_a_log("log.csv")
command("fit", log, "--out", "rig.toml")
policies = [word for name in ("pi", "pi@default", "lqg", "hold") for word in ("--policy", name)]
command("bench", "rig.toml", "--tune", *policies, "--out", "rig.json")
command("leaderboard", "rig.json", "--out", "rig.html")
