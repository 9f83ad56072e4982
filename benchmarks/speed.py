"""Steps a second against Gymnasium's own environments, as ratios in one run; then memory and start-up."""

import statistics
import time

import gymnasium as gym
from processes import measure

import tank_gym

ROUNDS = 9


def seconds(env: gym.Env | gym.vector.VectorEnv, steps: int) -> float:
    """The time for `steps` steps with random actions, resets included."""
    actions = [env.action_space.sample() for _ in range(16)]
    single = isinstance(env, gym.Env)
    start = time.perf_counter()
    env.reset()
    for step in range(steps):
        outcome = env.step(actions[step % 16])
        if single and (outcome[2] or outcome[3]):
            env.reset()
    return time.perf_counter() - start


def compare(
    label: str, ours: gym.Env | gym.vector.VectorEnv, theirs: gym.Env | gym.vector.VectorEnv, steps: int
) -> None:
    seconds(ours, 10)
    pairs = [(seconds(ours, steps), seconds(theirs, steps)) for _ in range(ROUNDS)]
    ratio = statistics.median(other / own for own, other in pairs)
    rate = steps * getattr(ours, "num_envs", 1) / statistics.median(own for own, _ in pairs)
    print(f"{label}: {ratio:.2f} times as fast ({rate:,.0f} steps/s)")


def in_new_process(code: str) -> tuple[float, float]:
    return measure("-c", f"import gymnasium as gym, tank_gym; {code}")


if __name__ == "__main__":
    print(f"tank-gym {tank_gym.__version__}, median of {ROUNDS} alternating rounds")
    compare("QuadTank-v0 against Pendulum-v1", gym.make("QuadTank-v0"), gym.make("Pendulum-v1"), 20_000)
    batches = gym.make_vec("QuadTank-v0", 4096), gym.make_vec("CartPole-v1", 4096)
    compare("4096 lanes against native CartPole-v1", *batches, 1000)
    first_step = "; env.reset(seed=0); env.step(env.action_space.sample())"
    startup, _ = in_new_process("env = gym.make('QuadTank-v0')" + first_step)
    print(f"first step of a new process: {startup:.2f} s")
    for name in ("QuadTank-v0", "QuadTankDelay-v0"):
        _, peak = in_new_process(f"env = gym.make_vec({name!r}, 65536)" + first_step)
        print(f"65,536 lanes of {name}: {peak:.0f} MB")
