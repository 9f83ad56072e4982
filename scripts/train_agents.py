"""Train the shipped agents again: `python scripts/train_agents.py FOLDER [ALGO]...`, with one process for each core.

Finished runs in FOLDER are kept. Afterwards run `python scripts/score_references.py ppo sac`.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tank_agents.agent import PRETRAINED
from tank_gym import ids


def train(folder: Path, algo: str, env: str, seed: int) -> None:
    out, began = folder / f"{env}-{algo}-{seed}", time.perf_counter()
    if not (out / "run.json").exists() or not json.loads((out / "run.json").read_bytes())["finished"]:
        command = [
            sys.executable,
            "-m",
            "tank_gym",
            "train",
            env,
            "--algo",
            algo,
            "--seed",
            str(seed),
            "--out",
            str(out),
        ]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        output = subprocess.run(command, env=one_thread, check=True, stdout=subprocess.PIPE, text=True).stdout
        print(f"{time.perf_counter() - began:.0f} s. {output.splitlines()[-1]}", flush=True)
    if seed == 0:  # always the first seed, and never the best
        (PRETRAINED / env).mkdir(parents=True, exist_ok=True)
        shutil.copy(out / "agent.npz", PRETRAINED / env / f"{algo}.npz")


if __name__ == "__main__":
    algos = sys.argv[2:] or ["sac", "ppo"]
    runs = [(algo, env, 0) for algo in algos for env in ids.BUILT_IN]
    runs += [(algo, "QuadTank-v0", seed) for algo in algos for seed in (1, 2)]
    with ThreadPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count() or 1))) as pool:
        list(pool.map(lambda run: train(Path(sys.argv[1]), *run), runs))
