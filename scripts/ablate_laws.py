"""Print the table of docs/baselines.md that shows each law with and without its defining term. Both sides are tuned."""

from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor

from tank_baselines.ablations import ABLATIONS, ENV_OF_LAW, Ablation, with_fixed_gains
from tank_gym import Policy, evaluate
from tank_gym.environments import Setup
from tank_gym.optimising import tune, usable_cores

NOTHING = 0.01  # a term that gains less than this share adds nothing


def iae(policy: str | type[Policy], env: str) -> float:
    setup = Setup(env)
    played = policy if isinstance(policy, str) else policy(setup.task, tune(policy, setup, workers=1).gains)
    return float(evaluate({"it": played}, setup)["it"].metrics["iae"].mean())


def row(ablation: Ablation) -> str:
    law, term, without, beside = ablation
    whole = iae(with_fixed_gains(law, beside) if beside else law, ENV_OF_LAW[law])
    less = iae(with_fixed_gains(law, without) if isinstance(without, Mapping) else without, ENV_OF_LAW[law])
    gained = 1 - whole / less
    verdict = f"{gained:.1%}" if gained >= NOTHING else f"nothing ({gained:+.1%})"
    return f"| `{law}` | {term} | {whole:,.0f} | {less:,.0f} | {verdict} |"


if __name__ == "__main__":
    with ProcessPoolExecutor(usable_cores()) as pool:
        for line in pool.map(row, ABLATIONS):
            print(line, flush=True)
