"""Each paper's experiments beside its published results.

A paper's module names its `ENV` and its `EXPERIMENTS`, and computes `checks` from their outcomes.
"""

import importlib
import multiprocessing
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from types import ModuleType

from rich.console import Console
from rich.table import Table

from tank_baselines.reproduction.experiment import Outcome
from tank_baselines.reproduction.verdicts import Check
from tank_gym.cli import progress_bar
from tank_gym.errors import InputError, unknown
from tank_gym.files import make_folder, write_text
from tank_gym.reports import plot_trajectories, save_figure

PAPERS = ("aranda2023", "ansari2020", "meng2020", "gouta2015", "sutha2015")


def load_paper(name: str) -> ModuleType:
    if name not in PAPERS:
        raise InputError(unknown("paper", name, PAPERS))
    return importlib.import_module(f"{__name__}.{name}")


def perform(paper: ModuleType, advance: Callable[[float], None]) -> dict[str, dict[str, Outcome]]:
    with ProcessPoolExecutor(min(multiprocessing.cpu_count(), 4), multiprocessing.get_context("spawn")) as pool:
        futures = {
            name: {label: pool.submit(run.perform, paper.ENV) for label, run in runs.items()}
            for name, runs in paper.EXPERIMENTS.items()
        }
        every = [future for runs in futures.values() for future in runs.values()]
        for done, _ in enumerate(as_completed(every), 1):
            advance(done / len(every))
    return {name: {label: future.result() for label, future in runs.items()} for name, runs in futures.items()}


def reproduce_papers(only: str | None, folder: Path) -> None:
    papers = {name: load_paper(name) for name in ([only] if only else PAPERS)}
    make_folder(folder)
    for name, paper in papers.items():
        with progress_bar(name) as advance:
            outcomes = perform(paper, advance)
        _report(name, list(paper.checks(outcomes)), outcomes, folder)
    print(f"The plots and these tables are in {folder}.")


def _report(name: str, checks: list[Check], outcomes: Mapping[str, Mapping[str, Outcome]], folder: Path) -> None:
    table = Table(*Check._fields, title=name)
    for check in checks:
        table.add_row(*check)
    console = Console()
    console.width = console.width if console.is_terminal else 180
    console.print(table)
    lines = ["| " + " | ".join(row) + " |" for row in (Check._fields, ["---"] * len(Check._fields), *checks)]
    for experiment, runs in outcomes.items():
        save_figure(plot_trajectories(runs, f"{name}: {experiment}"), folder / f"{name}-{experiment}.png")
        lines.append(f"\n![{experiment}]({name}-{experiment}.png)")
    write_text(folder / f"{name}.md", "\n".join([f"<!-- format_version 1 -->\n# {name}\n", *lines, ""]))
