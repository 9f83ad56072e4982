"""`tank-gym bench`"""

import itertools
from typing import Annotated

import typer

from tank_gym import ids
from tank_gym.cli.common import Envs, ScenarioOption, progress_bar


def bench(
    envs: Envs = None,
    every: Annotated[bool, typer.Option("--all", help="All seven environments.")] = False,
    policy: Annotated[list[str] | None, typer.Option(help="A policy to score; repeat for more.")] = None,
    scenario: ScenarioOption = "standard",
    episodes: int = 50,
) -> None:
    """Score policies on identical episodes, and print a ranked table."""
    from tank_gym.environments import Setup
    from tank_gym.scoring import evaluate
    from tank_gym.scoring.registry import obstacle, registered

    for env in ids.BUILT_IN if every else envs or ids.BUILT_IN[:1]:
        setup, ticks = Setup(env, scenario), itertools.count(1)
        names = policy or [name for name in sorted(registered()) if not obstacle(name, setup.task)]
        with progress_bar(env) as advance:
            total = setup.steps * len(names)
            results = evaluate(names, setup, episodes, lambda: advance(next(ticks) / total))  # noqa: B023
        print(results, end="\n\n")
