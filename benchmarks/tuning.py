"""The time of a search against another version's, in alternating rounds: `python benchmarks/tuning.py FOLDER`.

FOLDER is from `pip install --no-deps --target FOLDER WHEEL`.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 3


def seconds(checkout: Path, *arguments: str) -> float:
    folders = os.pathsep.join(str(checkout.resolve() / part) for part in (".", "baselines", "agents"))
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        command = [sys.executable, "-m", "tank_gym", "tune", "QuadTank-v0", *arguments]
        subprocess.run(command, cwd=empty, env=os.environ | {"PYTHONPATH": folders}, check=True, capture_output=True)
        return time.perf_counter() - start


def search(checkout: Path, policy: str) -> tuple[float, float]:
    """The whole command, and the search alone: that less a search of one generation, which mostly starts up."""
    start_up, whole = (seconds(checkout, "--policy", policy, *flags) for flags in (["--generations", "1"], []))
    return whole, whole - start_up


if __name__ == "__main__":
    for policy in ("pi", "mpc"):
        rounds = [
            [search(folder, policy) for folder in (Path(__file__).parents[1], Path(sys.argv[1]))] for _ in range(ROUNDS)
        ]
        for part, label in enumerate(("the command", "the search alone")):
            ours, theirs = (statistics.median(pair[side][part] for pair in rounds) for side in (0, 1))
            print(f"{policy}, {label}: {ours:.1f} s against {theirs:.1f} s, a ratio of {ours / theirs:.2f}")
