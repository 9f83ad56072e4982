"""A default `train` against another version's, in time and score: `python benchmarks/default_training.py FOLDER`.

FOLDER is from `pip install --no-deps --target FOLDER WHEEL`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tank_gym

ENV = "QuadTank-v0"


def training_seconds(checkout: Path, out: Path) -> float:
    """Run `tank-gym train` with the packages in this folder, on one thread."""
    folders = os.pathsep.join(str(checkout.resolve() / part) for part in (".", "baselines", "agents"))
    variables = os.environ | {"PYTHONPATH": folders, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    command = [sys.executable, "-m", "tank_gym", "train", ENV, "--out", out]
    subprocess.run(command, cwd=out.parent, env=variables, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        agents = {name: Path(scratch, name) for name in ("ours", "theirs")}
        ours = training_seconds(Path(__file__).parents[1], agents["ours"])
        theirs = training_seconds(Path(sys.argv[1]), agents["theirs"])
        print(f"The whole command: {ours:.0f} s against {theirs:.0f} s, a ratio of {ours / theirs:.2f}")
        print(tank_gym.evaluate(agents | {"shipped": "ppo", "pi": "pi"}, ENV, references=False))
