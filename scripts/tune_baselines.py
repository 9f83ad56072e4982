"""Tune the shipped gains again: `python scripts/tune_baselines.py [POLICY]...`, with one process for each core."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from tank_baselines.law import GAINS, Law
from tank_gym import ids
from tank_gym.policies import as_task, find, obstacle, registered


def tune(policy: str, env: str) -> None:
    out, began = GAINS / "tuned" / env / f"{policy}.toml", time.perf_counter()
    out.parent.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "tank_gym", "tune", env, "--policy", policy, "--out", str(out)]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.run(command, env=one_thread, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(f"{policy} on {env}, {time.perf_counter() - began:.0f} s. {output.splitlines()[0]}", flush=True)


if __name__ == "__main__":
    laws = sys.argv[1:] or [name for name in registered() if issubclass(find(name), Law)]
    jobs = [(law, env) for law in laws for env in ids.BUILT_IN if not obstacle(law, as_task(env))]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda job: tune(*job), jobs))
