"""How much a longer search would gain over the shipped gains: `python benchmarks/convergence.py [POLICY]...`.

It runs four times as long, from another seed, over ranges three times as wide at each end where the limits allow.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from tank_baselines import shipped_gains
from tank_baselines.ablations import HOMES
from tank_gym import Gain, Task
from tank_gym.environments import Setup
from tank_gym.optimising import tune, usable_cores
from tank_gym.policies import find, obstacle

LONGER, WIDER = 4, 3
# Each law's home, then the first of these that it runs on.
SECOND = ("QuadTankStateCoupled-v0", "QuadTankNonMinPhase-v0", "QuadTank-v0")


def widened(gain: Gain) -> Gain:
    if not gain.tuned or not np.all(np.asarray(gain.low) > 0) or gain.limits is None:
        return gain
    low, high = gain.allowed
    return replace(
        gain, low=np.maximum(np.divide(gain.low, WIDER), low), high=np.minimum(np.multiply(gain.high, WIDER), high)
    )


def gap(law: str, env: str) -> str:
    kind, shipped = find(law), shipped_gains.tuned_for(env, "standard")[law].tuning

    def declare_gains(cls: type, task: Task) -> dict[str, Gain]:
        return {name: gain if name == "order" else widened(gain) for name, gain in kind.declare_gains(task).items()}

    wide = type(law, (kind,), {"declare_gains": classmethod(declare_gains)})
    longer = tune(wide, Setup(env), generations=LONGER * shipped.generations, seed=1, workers=1).tuning
    return f"{law:22} {env:24} {shipped.iae:9,.1f} {longer.iae:9,.1f} {1 - longer.iae / shipped.iae:+.2%}"


if __name__ == "__main__":
    jobs = []
    for law in sys.argv[1:] or HOMES:
        others = [env for env in SECOND if env != HOMES[law] and not obstacle(law, Setup(env).task)]
        jobs += [(law, env) for env in [HOMES[law], *others[:1]]]
    with ProcessPoolExecutor(usable_cores()) as pool:
        for line in pool.map(gap, *zip(*jobs, strict=True)):
            print(line, flush=True)
