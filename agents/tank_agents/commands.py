"""`tank-gym train`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tank_gym.cli import Env, ScenarioOption, progress_bar
from tank_gym.errors import InputError, check_count, require
from tank_gym.files import claimed, make_folder, refuse_overwriting

if TYPE_CHECKING:
    from tank_agents.training.run import Run

_INTERRUPTED_EXIT_CODE = 130  # as a shell reports Ctrl-C


def train(
    env: Env,
    out: Annotated[Path, typer.Option(help="The agent's folder. An unfinished run there resumes.", show_default=False)],
    algo: Annotated[str, typer.Option(help="ppo, sac or td3.")] = "ppo",
    steps: Annotated[int | None, typer.Option(help="Environment steps, in place of the recipe's.")] = None,
    seed: Annotated[int, typer.Option(help="The training seed, or the first of --seeds.")] = 0,
    recipe: Annotated[Path | None, typer.Option(help="A TOML file with changes to the default recipe.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace any run in the folder.")] = False,
    scenario: ScenarioOption = "standard",
    seeds: Annotated[int | None, typer.Option(help="Train this many seeds over the cores, as one entry.")] = None,
    workers: Annotated[int | None, typer.Option(help="How many seeds train at once; every core if not given.")] = None,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Write logs for TensorBoard too.")] = False,
) -> None:
    """Train an agent and score it beside tuned pi.

    It trains with Stable-Baselines3, and keeps the checkpoint that does best on the validation episodes.
    """
    require("stable_baselines3", "rl")
    if tensorboard:
        require("tensorboard", "tensorboard")
    from tank_agents.training import comparison, parallel
    from tank_agents.training.folders import open_runs
    from tank_agents.training.recipe import load_recipe
    from tank_agents.training.run import CURVE_FILE, PI_GAINS_FILE
    from tank_gym.environments import Setup
    from tank_gym.optimising import usable_cores

    setup = Setup(env, scenario)
    full_recipe = load_recipe(algo, setup, recipe, steps)
    worker_count = usable_cores() if workers is None else check_count("--workers", workers, 1, 256)
    seed_count = None if seeds is None else check_count("--seeds", seeds, 1, 1000)
    make_folder(out)
    with claimed(out):
        runs = open_runs(out, setup, algo, full_recipe, seed, seed_count, overwrite)
        outputs = [out / CURVE_FILE, out / PI_GAINS_FILE]
        for run in runs:
            outputs += run.own_files
        refuse_overwriting(outputs, [env, recipe, scenario])
        for run in runs:
            _report_earlier_progress(run)
        try:
            with progress_bar(f"training {algo}") as advance:
                if seed_count is None:
                    runs[0].train(advance, tensorboard)
                else:
                    parallel.train_all(runs, worker_count, advance, tensorboard)
            _report_outcome(runs)
            pi = comparison.tuned_pi(out, setup)
            print(comparison.table_beside_pi(out, setup, pi))
            comparison.save_curves(out, runs, pi)
        except KeyboardInterrupt:
            typer.echo(f"Interrupted. {out} keeps its best checkpoint, and the same command resumes.", err=True)
            raise typer.Exit(_INTERRUPTED_EXIT_CODE) from None


def _report_earlier_progress(run: "Run") -> None:
    if run.record.finished:
        typer.echo(f"{run.folder} holds this run, finished. Add --overwrite to train it again.", err=True)
    elif run.record.steps:
        typer.echo(f"Resuming {run.folder} at step {run.record.steps:,}.", err=True)


def _report_outcome(runs: list["Run"]) -> None:
    """Say which seeds failed, and whether the steps were too few to learn from."""
    from tank_agents.training.models import rollout_size

    for run in runs:
        if run.record.failure:
            typer.echo(f"{run.folder}: {run.record.problem} The same command tries it again.", err=True)
    finished = [run.record for run in runs if run.record.finished]
    if not finished:
        raise InputError("every seed failed. Mend the cause above, or try a lower learning_rate.")

    record = finished[0]  # all seeds have the same recipe
    asked = record.recipe.steps
    if asked < rollout_size(record.algo, record.recipe):
        typer.echo(f"{asked:,} steps are less than one rollout, so one was run: {record.steps:,} steps.", err=True)
    warm_up = record.recipe.arguments.get("learning_starts", 0)
    if record.steps <= warm_up:
        typer.echo(f"The agent has learned nothing, since {record.algo} starts after {warm_up:,} steps.", err=True)
