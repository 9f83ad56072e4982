"""Steps a second, as medians of alternating rounds in one run: `python benchmarks/speed.py [FOLDER]`.

FOLDER holds another version to compare with, from `pip install --no-deps --target FOLDER WHEEL`.
"""

import os
import statistics
import subprocess
import sys
import time

import gymnasium as gym

from tank_gym import ids

ROUNDS = int(os.environ.get("ROUNDS", 5))
LANES = 4096


def rate(env_id: str, lanes: int, keywords: dict[str, int]) -> float:
    """Of a thousand steps with random actions, or twenty thousand of a single environment, resets included."""
    env = gym.make_vec(env_id, lanes, **keywords) if lanes else gym.make(env_id)
    env.action_space.seed(0)
    actions, steps = [env.action_space.sample() for _ in range(16)], 1000 if lanes else 20_000
    env.reset(seed=0)
    env.step(actions[0])
    start = time.perf_counter()
    env.reset()
    for step in range(steps):
        outcome = env.step(actions[step % 16])
        if not lanes and (outcome[2] or outcome[3]):
            env.reset()
    return steps * (lanes or 1) / (time.perf_counter() - start)


class Other:
    """Another version, in a process that waits while this one is timed."""

    def __init__(self, folder: str) -> None:
        pipe, variables = subprocess.PIPE, os.environ | {"PYTHONPATH": os.path.abspath(folder)}
        self.process = subprocess.Popen(
            [sys.executable, __file__, "-"], stdin=pipe, stdout=pipe, env=variables, text=True
        )

    def rate(self, env_id: str, lanes: int) -> float:
        print(env_id, lanes, file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def spread(values: list[float], unit: float = 1) -> str:
    return f"{statistics.median(values) / unit:.2f} ({min(values) / unit:.2f} to {max(values) / unit:.2f})"


def compare(env_id: str, lanes: int, yardstick: str, other: Other | None) -> None:
    ways = {"one thread": {"threads": 1}, "all": {}} if lanes else {"single": {}}
    rounds = []
    for _ in range(ROUNDS):
        rates = {name: rate(env_id, lanes, keywords) for name, keywords in ways.items()}
        rounds.append(
            rates | {yardstick: rate(yardstick, lanes, {})} | ({"other": other.rate(env_id, lanes)} if other else {})
        )
    for name in ways:
        rivals = (
            f"{spread([r[name] / r[rival] for r in rounds])} times {rival}" for rival in rounds[0] if rival not in ways
        )
        print(
            f"{env_id}, {lanes or 1} lanes, {name}: {spread([r[name] for r in rounds], 1e6)} M/s",
            *rivals,
            sep="; ",
            flush=True,
        )


if __name__ == "__main__" and sys.argv[1:] == ["-"]:
    for line in sys.stdin:
        print(rate(line.split()[0], int(line.split()[1]), {}), flush=True)
elif __name__ == "__main__":
    from processes import measure

    rival = Other(sys.argv[1]) if sys.argv[1:] else None
    compare("QuadTank-v0", 0, "Pendulum-v1", rival)
    for name in ids.BUILT_IN:
        compare(name, LANES, "CartPole-v1", rival)
    compare("QuadTank-v0", 8 * LANES, "CartPole-v1", rival)
    first_step = "import gymnasium as gym, tank_gym; env = {}; env.reset(seed=0); env.step(env.action_space.sample())"
    single = "gym.make('QuadTank-v0')"
    print(f"tank-gym --help: {measure('-m', 'tank_gym', '--help')[0]:.2f} s")
    print(f"first step of a new process: {measure('-c', first_step.format(single))[0]:.2f} s")
    for name in ("QuadTank-v0", "QuadTankDelay-v0"):
        print(f"65,536 lanes of {name}: {measure('-c', first_step.format(f'gym.make_vec({name!r}, 65536)'))[1]:.0f} MB")
