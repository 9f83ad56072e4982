"""A paper's verdicts as tables on the screen, and as a Markdown page with plots."""

from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

import rich.console
import rich.table

from tank_baselines.reproduction.runs import OutcomeOf
from tank_baselines.reproduction.verdicts import Check
from tank_gym.files import write_text
from tank_gym.reports import plot_trajectories, save_figure

_EXPERIMENTS_HEADER = ("our own experiment", "result")
_WIDTH_WITHOUT_TERMINAL = 200  # characters, when the output goes to a file or a pipe


def report_paper(name: str, paper: ModuleType, outcome_of: OutcomeOf, folder: Path) -> None:
    checks = [claim.check(outcome_of) for claim in paper.CLAIMS]
    results = [(experiment.subject, experiment.result(outcome_of)) for experiment in paper.EXPERIMENTS]
    _print_table(name, Check._fields, checks)
    _print_table(name, _EXPERIMENTS_HEADER, results)

    paragraphs = [
        f"<!-- format_version 1 -->\n# {name}",
        _markdown_table(Check._fields, checks),
        _markdown_table(_EXPERIMENTS_HEADER, results),
    ]
    for title, runs in paper.PLOTS.items():
        outcomes = {label: outcome_of(run) for label, run in runs.items()}
        image = f"{name}-{title}.png"
        save_figure(plot_trajectories(outcomes, f"{name}: {title}"), folder / image)
        paragraphs.append(f"![{title}]({image})")
    write_text(folder / f"{name}.md", "\n\n".join(paragraphs) + "\n")


def _print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = rich.table.Table(*header, title=title)
    for row in rows:
        table.add_row(*row)
    console = rich.console.Console(markup=False)
    if not console.is_terminal:
        console.width = _WIDTH_WITHOUT_TERMINAL
    console.print(table)


def _markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    rule = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])
