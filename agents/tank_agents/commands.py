"""`tank-gym train`"""

from pathlib import Path
from typing import Annotated

import typer

from tank_gym.cli import Env, progress_bar
from tank_gym.errors import require
from tank_gym.files import claimed, make_folder, refuse_overwriting


def train(
    env: Env,
    out: Annotated[Path, typer.Option(help="The agent's folder. An unfinished run there resumes.", show_default=False)],
    algo: Annotated[str, typer.Option(help="ppo, sac or td3.")] = "ppo",
    steps: Annotated[int | None, typer.Option(help="Environment steps, in place of the recipe's.")] = None,
    seed: Annotated[int, typer.Option(help="The training seed.")] = 0,
    recipe: Annotated[Path | None, typer.Option(help="A TOML file with changes to the default recipe.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace any run in the folder.")] = False,
) -> None:
    """Train an agent with Stable-Baselines3, keep its best checkpoint, and score it beside tuned pi."""
    require("stable_baselines3", "rl")
    from tank_agents.training.comparison import beside_tuned_pi
    from tank_agents.training.recipe import load_recipe
    from tank_agents.training.run import Run
    from tank_gym.environments import Setup

    setup = Setup(env)
    chosen = load_recipe(algo, setup.task.env_id, recipe, steps)
    make_folder(out)
    with claimed(out):
        run = Run(out, setup, algo, chosen, seed, overwrite)
        refuse_overwriting(run.own_files, [env, recipe])
        if run.record.finished:
            typer.echo(f"{out} holds this run, finished. Add --overwrite to train it again.", err=True)
        elif run.record.steps:
            typer.echo(f"Resuming at step {run.record.steps:,}.", err=True)
        try:
            with progress_bar(f"training {algo}") as advance:
                run.train(advance)
            print(beside_tuned_pi(out, setup))
        except KeyboardInterrupt:
            typer.echo(f"Interrupted. {out} keeps its best checkpoint, and the same command resumes.", err=True)
            raise typer.Exit(130) from None
