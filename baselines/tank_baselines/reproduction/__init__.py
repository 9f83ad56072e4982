"""Each paper's experiments beside its published results.

A paper's module lists its `CLAIMS`, our own `EXPERIMENTS`, and the runs to draw as `PLOTS`.
"""

import importlib
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from types import ModuleType

from tank_baselines.reproduction.report import report_paper
from tank_baselines.reproduction.runs import Outcome, OutcomeOf, Run, perform
from tank_gym.cli import progress_bar
from tank_gym.errors import InputError, unknown
from tank_gym.files import make_folder
from tank_gym.optimising import usable_cores

PAPERS = ("aranda2023", "ansari2020", "meng2020", "gouta2015", "sutha2015")
_MAX_WORKERS = 4


def load_paper(name: str) -> ModuleType:
    if name not in PAPERS:
        raise InputError(unknown("paper", name, PAPERS))
    return importlib.import_module(f"{__name__}.{name}")


def _runs_of(paper: ModuleType) -> Iterator[Run]:
    """Every run that a paper's module needs. The same run may come several times."""
    for claim in paper.CLAIMS:
        yield from claim.all_runs()
    for experiment in paper.EXPERIMENTS:
        yield from experiment.runs.values()
    for plotted in paper.PLOTS.values():
        yield from plotted.values()


def perform_all(paper: ModuleType, advance: Callable[[float], None] = lambda done: None) -> OutcomeOf:
    """Play each of a paper's runs once, over the cores. `advance` is told the share that is done."""
    # A run holds dictionaries and so has no hash. Its repr serves as its key.
    batches: dict[str, dict[str, Run]] = {}
    for run in _runs_of(paper):
        batch = batches.setdefault(run.batch_key, {})
        batch[repr(run)] = run

    outcomes: dict[str, Outcome] = {}
    with ProcessPoolExecutor(min(usable_cores(), _MAX_WORKERS), multiprocessing.get_context("spawn")) as pool:
        run_keys = {pool.submit(perform, list(batch.values())): list(batch) for batch in batches.values()}
        for done, future in enumerate(as_completed(run_keys), start=1):
            outcomes.update(zip(run_keys[future], future.result(), strict=True))
            advance(done / len(run_keys))
    return lambda run: outcomes[repr(run)]


def reproduce_papers(only: str | None, folder: Path) -> None:
    """Run and report every paper, or `only` this one."""
    names = [only] if only else PAPERS
    papers = {name: load_paper(name) for name in names}
    make_folder(folder)
    for name, paper in papers.items():
        with progress_bar(name) as advance:
            outcome_of = perform_all(paper, advance)
        report_paper(name, paper, outcome_of, folder)
    print(f"The plots and these tables are in {folder}.")
