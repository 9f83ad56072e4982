"""What several commands share."""

import os
import shlex
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from tank_gym.files import keep_copy

Env = Annotated[str, typer.Argument(metavar="ENV", help="An environment id or a plant file.", show_default=False)]
Envs = Annotated[
    list[str] | None,
    typer.Argument(metavar="[ENV]...", help="Environment ids or plant files.", show_default=False),
]
ScenarioOption = Annotated[str, typer.Option("--scenario", help="A scenario's name or file.")]
TimeLimit = Annotated[float, typer.Option(help="Seconds that an exec: or tcp: controller may spend on one step.")]
Aids = Annotated[bool, typer.Option(help="Tune the aids too: anticipation, filter, gap and slack.")]
RankBy = Annotated[str, typer.Option(help="The index in the objective that ranks: iae, itae or ise.")]


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work done. The bar shows only on a terminal."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(description, total=1.0)
        yield lambda done: bar.update(task, completed=done)


def keep_old(path: Path) -> None:
    """Call this before an output replaces earlier work."""
    if copy := keep_copy(path):
        typer.echo(f"{path} was there already. The old file is kept as {copy}.", err=True)


def shell_line(*words: object) -> str:
    """A command to paste into this system's shell."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(list(map(str, words)))
