"""`tank-gym stress`"""

from pathlib import Path
from typing import Annotated

import typer

from tank_gym.cli.common import Env, ScenarioOption, TimeLimit
from tank_gym.errors import InputError, PolicyFailure, check_count
from tank_gym.files import check_writable, refuse_overwriting


def stress(
    env: Env,
    policy: Annotated[str, typer.Option(help="The policy to stress.", show_default=False)],
    scenario: ScenarioOption = "standard",
    episodes: Annotated[int, typer.Option(help="How many validation episodes to play at each amount of stress.")] = 8,
    plot: Annotated[Path | None, typer.Option(help="Plot the curves to a .png, .svg or .pdf.")] = None,
    time_limit: TimeLimit = 60,
) -> None:
    """Find a policy's gain and delay margins, and how much delay, wrong pump gain or noise doubles its error."""
    from tank_gym.environments import Setup
    from tank_gym.playing.stress import margins
    from tank_gym.policies.factory import open_policy
    from tank_gym.policies.registry import source_files
    from tank_gym.reports.margins import plot_margins
    from tank_gym.reports.plots import check_picture, save_figure
    from tank_gym.scoring.evaluation import check_time_limit

    check_count("--episodes", episodes, 1, 200)
    if plot:
        check_writable(plot)
        check_picture(plot)
        refuse_overwriting([plot], [env, scenario, *source_files(policy)])
    setup = Setup(env, scenario)
    try:
        with open_policy(policy, setup, check_time_limit(time_limit)) as controller:
            found = margins(setup, controller, episodes)
    except PolicyFailure as failure:
        raise InputError(f"{policy} failed: {failure}") from None
    title = f"{policy} on {Path(env).name}, scenario {setup.scenario.name}"
    print(f"{title}\n{found}")
    if plot:
        save_figure(plot_margins(found, title), plot)
        print(f"Wrote {plot}.")
