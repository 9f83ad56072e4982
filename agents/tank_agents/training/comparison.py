"""Trained agents beside tuned PI, and their curves beside PI and the nonlinear MPC."""

from collections.abc import Sequence
from pathlib import Path

from tank_agents.training.curves import learning_curves
from tank_agents.training.run import CURVE, PI_GAINS, Run, validation_objective
from tank_baselines.pi import PI
from tank_gym import evaluate, make_policy
from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure, warn
from tank_gym.optimising import tune
from tank_gym.policies import obstacle
from tank_gym.reports import save_figure
from tank_gym.results import Conditions


def tuned_pi(folder: Path, setup: Setup) -> str:
    """Its name. Where no gains are shipped, they are tuned and kept in the folder."""
    if Conditions.of(setup).are_in_the_suite():
        return "pi@tuned"
    tune(PI, setup, name="pi").save(folder / PI_GAINS)
    return f"pi@{folder / PI_GAINS}"


def beside_pi(folder: Path, setup: Setup, pi: str) -> str:
    results = evaluate({"agent": folder, "pi": pi}, setup, references=False)
    if results["agent"].failure or results["pi"].failure:
        return str(results)
    ratio = results["agent"].metrics["objective"].mean() / results["pi"].metrics["objective"].mean()
    what = "objective" if results.boards[0].is_priced else "IAE"
    return f"{results}\n\nThe agent in {folder} has {ratio:.3f} times the {what} of tuned pi."


def save_curves(folder: Path, runs: Sequence[Run], pi: str) -> None:
    setup, rivals = runs[0].setup, {}
    for label, name in (
        ("pi", pi),
        ("nmpc" if Conditions.of(setup).are_in_the_suite() else "nmpc, not tuned for this", "nmpc@tuned"),
    ):
        if (reason := obstacle(name, setup.task)) is None:
            try:
                rivals[label] = validation_objective(setup, make_policy(name, setup))
            except PolicyFailure as failure:
                reason = str(failure)
        if reason:
            warn(f"{CURVE} has no line for {name.partition('@')[0]}: {reason}")
    save_figure(learning_curves([run.record for run in runs], runs[0].title, rivals), folder / CURVE)
