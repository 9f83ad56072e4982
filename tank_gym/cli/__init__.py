"""The `tank-gym` command. Other packages add commands through the `tank_gym.commands` entry-point group."""

import functools
import sys
import warnings
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

import typer
from typer.core import TyperCommand

from tank_gym.cli import bench, fit, leaderboard, listing, run, stress, tune, verify
from tank_gym.cli.common import Env, ScenarioOption, keep_old, progress_bar
from tank_gym.errors import InputError, InputWarning, MissingExtra, warn

__all__ = ["Env", "ScenarioOption", "keep_old", "main", "progress_bar"]


class _Command(TyperCommand):
    """Left to itself, the parser keeps the last value of a repeated option, without a word."""

    def parse_args(self, context: Any, arguments: list[str]) -> list[str]:
        _, _, given = self.make_parser(context).parse_args(args=list(arguments))
        for option in self.params:
            if given.count(option) > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                if option.name == "policy":
                    raise InputError(
                        f"{self.name} takes one --policy. Run it once for each, or compare them with bench."
                    )
                warn(f"{option.opts[0]} is given {given.count(option)} times, and only the last counts.")
        return super().parse_args(context, arguments)


def build() -> typer.Typer:
    app = typer.Typer(
        help="Compare controllers on coupled tanks.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    own = bench.bench, run.run, tune.tune, stress.stress, leaderboard.leaderboard, verify.verify, fit.fit
    commands: dict[str, Any] = {"list": listing.list_all} | {function.__name__: function for function in own}
    commands |= {entry.name: entry.load() for entry in entry_points(group="tank_gym.commands")}
    for name, function in commands.items():
        app.command(name, cls=_Command)(function)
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
