"""Steps a second, as medians of alternating rounds in one run: `python benchmarks/speed.py [FOLDER]`.

FOLDER holds another version to compare with, from `pip install --no-deps --target FOLDER WHEEL`.
TargetGym joins in where it is installed.
"""

import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from unittest import mock

import gymnasium as gym

from tank_gym import ids

ROUNDS = int(os.environ.get("ROUNDS", 5))
LANES, STEPS, SINGLE_STEPS = 4096, 1000, 20_000
TARGET_GYM = "TargetGym"


def rate(env_id: str, lanes: int, **keywords: object) -> float:
    """With random actions, resets included. No lanes stands for `gym.make`."""
    if env_id == TARGET_GYM:
        return target_gym(lanes)()
    env = gym.make_vec(env_id, lanes, **keywords) if lanes else gym.make(env_id)
    env.action_space.seed(0)
    actions, steps = [env.action_space.sample() for _ in range(16)], STEPS if lanes else SINGLE_STEPS
    env.reset(seed=0)
    env.step(actions[0])
    start = time.perf_counter()
    env.reset()
    for step in range(steps):
        outcome = env.step(actions[step % 16])
        if not lanes and (outcome[2] or outcome[3]):
            env.reset()
    return steps * (lanes or 1) / (time.perf_counter() - start)


@cache
def target_gym(lanes: int) -> Callable[[], float]:
    """Its four tanks, compiled and vectorised by JAX, and stepped from Python as ours are."""
    import jax
    from target_gym import FourTank

    env, keys = FourTank(), jax.random.split(jax.random.key(0), lanes)
    reset, step = jax.jit(jax.vmap(env.reset)), jax.jit(jax.vmap(env.step))
    actions = list(jax.random.uniform(keys[0], (16, lanes, 2), minval=-1, maxval=1))

    def timed() -> float:
        start, state = time.perf_counter(), reset(keys)[1]
        for number in range(STEPS):
            state = step(keys, state, actions[number % 16])[1]
        jax.block_until_ready(state)
        return STEPS * lanes / (time.perf_counter() - start)

    timed()
    return timed


class Elsewhere:
    """`rate` in a process of its own, which waits while this one is timed."""

    def __init__(self, **variables: str) -> None:
        pipe, command = subprocess.PIPE, [sys.executable, __file__, "-"]
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | variables, text=True)

    def rate(self, env_id: str, lanes: int) -> float:
        print(env_id, lanes, file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def compare(env_id: str, lanes: int, rivals: dict[str, Callable[[], float]], **keywords: str) -> None:
    ways = {"one thread": {"threads": 1}, "all threads": {}} if lanes else {"single": {}}
    players = {name: partial(rate, env_id, lanes, **keywords, **own) for name, own in ways.items()} | rivals
    rounds = [{name: player() for name, player in players.items()} for _ in range(ROUNDS)]
    for name in ways:
        ratios = (f"{spread([each[name] / each[rival] for each in rounds])} times {rival}" for rival in rivals)
        own = spread([each[name] / 1e6 for each in rounds])
        print(
            ", ".join([env_id, *keywords.values(), f"{lanes or 1} lanes, {name}: {own} M/s"]),
            *ratios,
            sep="; ",
            flush=True,
        )


def main(folder: str | None = None) -> None:
    from processes import measure

    other = Elsewhere(PYTHONPATH=os.path.abspath(folder)) if folder else None
    apart = Elsewhere() if importlib.util.find_spec("target_gym") else None

    def rivals(env_id: str, lanes: int, yardstick: str) -> dict[str, Callable[[], float]]:
        found = {yardstick: partial(rate, yardstick, lanes)}
        found |= {TARGET_GYM: partial(apart.rate, TARGET_GYM, lanes)} if apart and lanes == LANES else {}
        return found | ({"the other version": partial(other.rate, env_id, lanes)} if other else {})

    compare("QuadTank-v0", 0, rivals("QuadTank-v0", 0, "Pendulum-v1"))
    for env_id, lanes in [*((env_id, LANES) for env_id in ids.BUILT_IN), ("QuadTank-v0", 8 * LANES)]:
        compare(env_id, lanes, rivals(env_id, lanes, "CartPole-v1"))
    for scenario in ("hardware", "regulation", "tracking", "limits"):
        compare("QuadTank-v0", LANES, {}, scenario=scenario)

    def first_step(make: str) -> tuple[float, float]:
        return measure(
            "-c", f"import gymnasium as gym, tank_gym; e = gym.{make}; e.reset(); e.step(e.action_space.sample())"
        )

    print(f"tank-gym --help: {measure('-m', 'tank_gym', '--help')[0]:.2f} s")
    print(f"first step of a new process: {first_step(f'make({ids.BUILT_IN[0]!r})')[0]:.2f} s")
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
        print(f"the same with an empty cache: {first_step(f'make({ids.BUILT_IN[0]!r})')[0]:.2f} s")
        print(f"and then with another plant: {first_step(f'make({ids.BUILT_IN[1]!r})')[0]:.2f} s")
    for env_id in ("QuadTank-v0", "QuadTankDelay-v0"):
        print(f"65,536 lanes of {env_id}: {first_step(f'make_vec({env_id!r}, 65536)')[1]:.0f} MB")


if __name__ == "__main__" and sys.argv[1:] == ["-"]:
    for line in sys.stdin:
        print(rate(line.split()[0], int(line.split()[1])), flush=True)
elif __name__ == "__main__":
    main(*sys.argv[1:])
