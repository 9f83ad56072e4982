"""The time and memory of `fit`, and how they grow with the log."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np

import tank_gym

ENV = "QuadTankDelay-v0"  # the built-in plant with the most parameters and inner steps


def write_log(path: Path, rows: int) -> None:
    rig = tank_gym.load_plant(ENV).replace({"orifices.a1.area": 0.08, "pumps.u2.gain": 3, "orifices.a3.delay": 3.5})
    env = gym.make("Tank-v0", plant=rig, scenario=tank_gym.Scenario(duration=rows))
    task, (observation, _), table = env.unwrapped.task, env.reset(seed=0), []
    for row, pumps in enumerate(np.random.default_rng(0).uniform(1, 5, (rows // 50, 2)).repeat(50, axis=0)):
        table.append([row, *pumps, *task.read(observation).levels])
        observation, *_ = env.step(task.action(pumps))
    np.savetxt(path, table, "%.4f", ",", header="Time,U1,U2,H1,H2,H3,H4", comments="")


def measure(rows: int) -> tuple[float, float]:
    """Seconds, and the peak of allocated memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder, "log.csv"), rows)
        start = time.perf_counter()
        tank_gym.fit(path, ENV)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        tank_gym.fit(path, ENV)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return seconds, peak


if __name__ == "__main__":
    measure(500)
    (seconds, peak), (longer, higher) = measure(10_000), measure(100_000)
    print(f"10,000 rows: {seconds:.1f} s and {peak:.0f} MB")
    print(f"100,000 rows: {longer / seconds:.1f} times the time and {higher / peak:.1f} times the memory")
