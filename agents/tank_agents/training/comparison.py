"""Trained agents beside tuned PI, and their curves beside PI and the nonlinear MPC."""

from collections.abc import Sequence
from pathlib import Path

from tank_agents.training.curves import learning_curves
from tank_agents.training.run import CURVE_FILE, PI_GAINS_FILE, Run, validation_objective
from tank_baselines.pi import PI
from tank_gym import evaluate, make_policy
from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure, warn
from tank_gym.optimising import tune
from tank_gym.policies import obstacle
from tank_gym.reports import save_figure
from tank_gym.results import Conditions


def tuned_pi(folder: Path, setup: Setup) -> str:
    """The policy name of tuned PI. Where no gains are shipped, they are tuned now and kept in the folder."""
    if Conditions.of(setup).are_in_the_suite():
        return "pi@tuned"
    tune(PI, setup, name="pi").save(folder / PI_GAINS_FILE)
    return f"pi@{folder / PI_GAINS_FILE}"


def table_beside_pi(folder: Path, setup: Setup, pi: str) -> str:
    """The test scores of the folder's agent and of PI, and their ratio."""
    results = evaluate({"agent": folder, "pi": pi}, setup, references=False)
    if results["agent"].failure or results["pi"].failure:
        return str(results)
    ratio = results["agent"].metrics["objective"].mean() / results["pi"].metrics["objective"].mean()
    index = "objective" if results.boards[0].is_priced else "IAE"
    return f"{results}\n\nThe agent in {folder} has {ratio:.3f} times the {index} of tuned pi."


def save_curves(folder: Path, runs: Sequence[Run], pi: str) -> None:
    """Plot the runs' learning curves, with a line for PI and one for the nonlinear MPC where those can play."""
    setup = runs[0].setup
    nmpc_label = "nmpc" if Conditions.of(setup).are_in_the_suite() else "nmpc, not tuned for this"
    baselines = {}
    for label, name in {"pi": pi, nmpc_label: "nmpc@tuned"}.items():
        reason = obstacle(name, setup.task)
        if reason is None:
            try:
                baselines[label] = validation_objective(setup, make_policy(name, setup))
            except PolicyFailure as failure:
                reason = str(failure)
        if reason:
            law, _, _ = name.partition("@")
            warn(f"{CURVE_FILE} has no line for {law}: {reason}")
    figure = learning_curves([run.record for run in runs], runs[0].title, baselines)
    save_figure(figure, folder / CURVE_FILE)
