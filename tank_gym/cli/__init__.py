"""The `tank-gym` command. Other packages add commands through the `tank_gym.commands` entry-point group."""

import functools
import sys
import warnings
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

import typer

from tank_gym.cli import bench, fit, leaderboard, listing, run, stress, tune, verify
from tank_gym.cli.common import Env, ScenarioOption, keep_old, progress_bar
from tank_gym.errors import InputError, InputWarning, MissingExtra

__all__ = ["Env", "ScenarioOption", "keep_old", "main", "progress_bar"]


def build() -> typer.Typer:
    app = typer.Typer(
        help="Compare controllers on coupled tanks.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.command("list")(listing.list_all)
    app.command()(bench.bench)
    app.command()(run.run)
    app.command()(tune.tune)
    app.command()(stress.stress)
    app.command()(leaderboard.leaderboard)
    app.command()(verify.verify)
    app.command()(fit.fit)
    for entry in entry_points(group="tank_gym.commands"):
        app.command(entry.name)(entry.load())
    return app


def main() -> None:
    # A console that cannot show a character should not cost anyone a finished run.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.showwarning = functools.partial(_show_warning, warnings.showwarning)
    try:
        build()(prog_name="tank-gym")
    except (InputError, MissingExtra) as error:
        print(f"tank-gym: {error}", file=sys.stderr)
        sys.exit(2)


def _show_warning(otherwise: Callable[..., None], message: Warning | str, *details: Any, **keywords: Any) -> None:
    if isinstance(message, InputWarning):
        print(f"tank-gym: warning: {message}", file=sys.stderr)
    else:
        otherwise(message, *details, **keywords)
