"""`tank-gym train`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tank_gym.cli import Env, ScenarioOption, progress_bar
from tank_gym.errors import InputError, check_count, require
from tank_gym.files import claimed, make_folder, refuse_overwriting

if TYPE_CHECKING:
    from tank_agents.training.run import Run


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
    """Train an agent with Stable-Baselines3, keep its best checkpoint, and score it beside tuned pi."""
    require("stable_baselines3", "rl")
    if tensorboard:
        require("tensorboard", "tensorboard")
    from tank_agents.training import comparison, parallel
    from tank_agents.training.folders import open_runs
    from tank_agents.training.recipe import load_recipe
    from tank_agents.training.run import CURVE, PI_GAINS
    from tank_gym.environments import Setup
    from tank_gym.optimising import usable_cores

    setup = Setup(env, scenario)
    chosen = load_recipe(algo, setup, recipe, steps)
    at_once = usable_cores() if workers is None else check_count("--workers", workers, 1, 256)
    count = None if seeds is None else check_count("--seeds", seeds, 1, 1000)
    make_folder(out)
    with claimed(out):
        runs = open_runs(out, setup, algo, chosen, seed, count, overwrite)
        outputs = [out / CURVE, out / PI_GAINS, *(path for run in runs for path in run.own_files)]
        refuse_overwriting(outputs, [env, recipe, scenario])
        for run in runs:
            _say_what_is_there(run)
        try:
            with progress_bar(f"training {algo}") as advance:
                if count is None:
                    runs[0].train(advance, tensorboard)
                else:
                    parallel.train_all(runs, at_once, advance, tensorboard)
            _say_what_was_run(runs)
            pi = comparison.tuned_pi(out, setup)
            print(comparison.beside_pi(out, setup, pi))
            comparison.save_curves(out, runs, pi)
        except KeyboardInterrupt:
            typer.echo(f"Interrupted. {out} keeps its best checkpoint, and the same command resumes.", err=True)
            raise typer.Exit(130) from None


def _say_what_is_there(run: "Run") -> None:
    if run.record.finished:
        typer.echo(f"{run.folder} holds this run, finished. Add --overwrite to train it again.", err=True)
    elif run.record.steps:
        typer.echo(f"Resuming {run.folder} at step {run.record.steps:,}.", err=True)


def _say_what_was_run(runs: list["Run"]) -> None:
    from tank_agents.training.models import rollout_size

    for run in runs:
        if run.record.failure:
            typer.echo(f"{run.folder}: {run.record.trouble} The same command tries it again.", err=True)
    if not (record := next((run.record for run in runs if run.record.finished), None)):
        raise InputError("every seed failed. Mend the cause above, or try a lower learning_rate.")
    asked, rollout = record.recipe.steps, rollout_size(record.algo, record.recipe)
    if asked < rollout:
        typer.echo(f"{asked:,} steps are less than one rollout, so one was run: {record.steps:,} steps.", err=True)
    if record.steps <= (warm_up := record.recipe.arguments.get("learning_starts", 0)):
        typer.echo(f"The agent has learned nothing, since {record.algo} starts after {warm_up:,} steps.", err=True)
