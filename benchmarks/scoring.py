"""The time and memory of `tank-gym bench`, and how they grow with the episodes."""

import resource
import subprocess
import sys
import time


def bench(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "tank_gym", "bench", *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


if __name__ == "__main__":
    bench("--policy", "hold")  # warms the cache
    usual, tenfold = bench(), bench("--episodes", "500")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
    print(
        f"50 episodes: {usual:.1f} s. 500 episodes: {tenfold / usual:.1f} times that, at most {peak:.0f} MB a process."
    )
