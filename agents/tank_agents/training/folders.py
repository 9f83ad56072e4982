"""An output folder holds one run, or a run for each seed of one entry."""

from pathlib import Path

from tank_agents.training.recipe import Recipe
from tank_agents.training.record import read_record
from tank_agents.training.run import Run
from tank_gym.environments import Setup
from tank_gym.errors import InputError
from tank_gym.policies import AGENT_FILE, RUN_FILE, run_folders


def open_runs(
    folder: Path, setup: Setup, algo: str, recipe: Recipe, first_seed: int, count: int | None, overwrite: bool
) -> list[Run]:
    """The runs of `count` seeds, each in a subfolder. Without a `count`, one run in the folder itself."""
    subfolders = run_folders(folder)
    if count is None:
        present = sum(path.name.startswith("seed-") for path in subfolders)
        if present:
            raise InputError(f"{folder}: holds {present} seeds of one entry. Add --seeds, or choose another folder.")
        return [Run(folder, setup, algo, recipe, first_seed, overwrite)]
    if (folder / RUN_FILE).exists() or (folder / AGENT_FILE).exists():
        raise InputError(f"{folder}: holds a single run. Choose another folder for --seeds.")
    seeds = range(first_seed, first_seed + count)
    runs = [Run(folder / f"seed-{seed}", setup, algo, recipe, seed, overwrite) for seed in seeds]
    # The folder is scored as one entry, so the runs that stay in it must be like the new ones.
    for other in set(subfolders) - {run.folder for run in runs}:
        if setting := runs[0].difference_from(read_record(other)):
            raise InputError(f"{other}: is a run with another {setting}. Choose another folder, or move that run away.")
    return runs
