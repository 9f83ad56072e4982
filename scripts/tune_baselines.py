"""Tune the shipped gains: `python scripts/tune_baselines.py [POLICY]...`, with one process for each core.

It tunes what is missing, so a killed run resumes. Naming policies tunes those again. ENVS and SCENARIOS narrow it.
"""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed

from tank_baselines import shipped_gains
from tank_baselines.law import Law
from tank_gym import ids
from tank_gym.environments import Setup
from tank_gym.optimising import tune, usable_cores
from tank_gym.policies import GainsFile, find, obstacle, registered


def search(law: str, env: str, scenario: str) -> tuple[GainsFile, float]:
    began = time.perf_counter()
    return tune(find(law), Setup(env, scenario), name=law, workers=1), time.perf_counter() - began


if __name__ == "__main__":
    laws = sys.argv[1:] or [name for name in registered() if issubclass(find(name), Law)]
    jobs = [
        (law, env, scenario)
        for scenario in os.environ.get("SCENARIOS", "").split() or shipped_gains.SCENARIOS
        for env in os.environ.get("ENVS", "").split() or ids.BUILT_IN
        for task in [Setup(env, scenario).task]
        for law in laws
        if (sys.argv[1:] or law not in shipped_gains.tuned_for(env, scenario)) and not obstacle(f"{law}@default", task)
    ]
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", usable_cores()))) as pool:
        futures = {pool.submit(search, *job): job for job in jobs}
        for future in as_completed(futures):
            (law, env, scenario), (found, seconds) = futures[future], future.result()
            shipped_gains.store(env, scenario, found)
            least = found.tuning and (found.tuning.objective or found.tuning.iae)
            print(f"{law} on {env}, {scenario}: {least:.5g} in {seconds:.0f} s", flush=True)
