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
from tank_gym.ids import GENERATED

INTERRUPTED = 130  # the exit code that shells give a command that Ctrl-C ended
SCENARIO_HELP = f"A generated scenario ({', '.join(GENERATED)}), a paper's experiment (see tank-gym list), or a file."

Env = Annotated[str, typer.Argument(metavar="ENV", help="An environment id or a plant file.", show_default=False)]
Envs = Annotated[
    list[str] | None,
    typer.Argument(metavar="ENV", help="Environment ids or plant files.", show_default=False),
]
ScenarioOption = Annotated[str, typer.Option("--scenario", help=SCENARIO_HELP)]
TimeLimit = Annotated[
    float, typer.Option(metavar="SECONDS", help="Seconds that an exec: or tcp: controller may spend on one step.")
]
Aids = Annotated[bool, typer.Option(help="Tune the aids too: anticipation, filter, gap and slack.")]
RankBy = Annotated[str, typer.Option(metavar="INDEX", help="The index in the objective that ranks: iae, itae or ise.")]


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
    copy = keep_copy(path)
    if copy:
        typer.echo(f"{path} was there already. The old file is kept as {copy}.", err=True)


def shell_line(*words: object) -> str:
    """A command to paste into this system's shell."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)
