"""A trained agent's score beside that of tuned PI."""

from pathlib import Path

from tank_agents.training.run import PI_GAINS
from tank_baselines.pi import PI
from tank_gym import evaluate, ids
from tank_gym.environments import Setup
from tank_gym.optimising import tune


def beside_tuned_pi(folder: Path, setup: Setup) -> str:
    rival = "pi@tuned"
    if setup.task.env_id == ids.CUSTOM:  # no gains are shipped for it
        tune(PI, setup, lambda best: None, name="pi").save(folder / PI_GAINS)
        rival = f"pi@{folder / PI_GAINS}"
    results = evaluate({"agent": folder, "pi": rival}, setup, references=False)
    ratio = results["agent"].metrics["iae"].mean() / results["pi"].metrics["iae"].mean()
    return f"{results}\n\nThe agent in {folder} has {ratio:.3f} times the IAE of tuned pi."
