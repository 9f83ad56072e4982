"""Each paper's experiments beside its published results.

A paper's module lists its `CLAIMS`, our own `EXPERIMENTS`, and the runs to draw as `PLOTS`.
"""

import importlib
import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from types import ModuleType

from rich.console import Console
from rich.table import Table

from tank_baselines.reproduction.experiment import Outcome, Run, perform
from tank_baselines.reproduction.verdicts import Check, Lab
from tank_gym.cli import progress_bar
from tank_gym.errors import InputError, unknown
from tank_gym.files import make_folder, write_text
from tank_gym.optimising import usable_cores
from tank_gym.reports import plot_trajectories, save_figure

PAPERS = ("aranda2023", "ansari2020", "meng2020", "gouta2015", "sutha2015")
_OWN_HEADER = ("our own experiment", "result")


def load_paper(name: str) -> ModuleType:
    if name not in PAPERS:
        raise InputError(unknown("paper", name, PAPERS))
    return importlib.import_module(f"{__name__}.{name}")


def perform_all(paper: ModuleType, advance: Callable[[float], None] = lambda done: None) -> Lab:
    runs = [run for claim in paper.CLAIMS for run in claim.needs()]
    runs += [
        run for named in (*(own.runs for own in paper.EXPERIMENTS), *paper.PLOTS.values()) for run in named.values()
    ]
    batches: dict[str, dict[str, Run]] = {}
    for run in runs:
        batches.setdefault(run.batch, {})[repr(run)] = run
    outcomes: dict[str, Outcome] = {}
    with ProcessPoolExecutor(min(usable_cores(), 4), multiprocessing.get_context("spawn")) as pool:
        futures = {pool.submit(perform, list(batch.values())): batch for batch in batches.values()}
        for done, future in enumerate(as_completed(futures), 1):
            outcomes |= zip(futures[future], future.result(), strict=True)
            advance(done / len(futures))
    return lambda run: outcomes[repr(run)]


def reproduce_papers(only: str | None, folder: Path) -> None:
    papers = {name: load_paper(name) for name in ([only] if only else PAPERS)}
    make_folder(folder)
    for name, paper in papers.items():
        with progress_bar(name) as advance:
            lab = perform_all(paper, advance)
        _report(name, paper, lab, folder)
    print(f"The plots and these tables are in {folder}.")


def _report(name: str, paper: ModuleType, lab: Lab, folder: Path) -> None:
    console, lines = Console(markup=False), [f"<!-- format_version 1 -->\n# {name}"]
    console.width = console.width if console.is_terminal else 200
    for header, rows in (
        (Check._fields, [claim.check(lab) for claim in paper.CLAIMS]),
        (_OWN_HEADER, [(own.subject, own.result(lab)) for own in paper.EXPERIMENTS]),
    ):
        table = Table(*header, title=name)
        for row in rows:
            table.add_row(*row)
        console.print(table)
        lines.append(_markdown([header, ["---"] * len(header), *rows]))
    for title, runs in paper.PLOTS.items():
        figure = plot_trajectories({label: lab(run) for label, run in runs.items()}, f"{name}: {title}")
        save_figure(figure, folder / f"{name}-{title}.png")
        lines.append(f"![{title}]({name}-{title}.png)")
    write_text(folder / f"{name}.md", "\n\n".join(lines) + "\n")


def _markdown(rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
