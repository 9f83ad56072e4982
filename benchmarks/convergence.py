"""How much a larger search would gain over the shipped gains: `python benchmarks/convergence.py POLICY ENV SCENARIO`.

It runs four times as many generations on four times as many episodes, from another seed. Both sets of gains then
play validation episodes, which neither search has seen.
"""

import sys

from tank_baselines import shipped_gains
from tank_gym import evaluate, make_policy
from tank_gym.environments import Setup
from tank_gym.optimising import tune
from tank_gym.policies import Gains, find

LARGER = 4
VALIDATION_EPISODES = 200

if __name__ == "__main__":
    law, env, scenario = sys.argv[1:]
    setup, shipped = Setup(env, scenario), shipped_gains.tuned_for(env, scenario)[law].tuning
    size = {"generations": LARGER * shipped.generations, "episodes": LARGER * shipped.episodes}
    found = tune(find(law), setup, seed=LARGER, workers=1, **size)
    policies = {"shipped": law, "larger": make_policy(law, setup, Gains(found))}
    results = evaluate(policies, setup, VALIDATION_EPISODES, split="validation")
    before, after = (results[name].metrics["objective"].mean() for name in policies)
    print(
        f"{law} on {env}, {scenario}: {before:,.1f} shipped, {after:,.1f} larger, a gain of {1 - after / before:+.1%}"
    )
