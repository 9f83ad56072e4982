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
    """Without a `count`, the folder is the run's own."""
    present = run_folders(folder)
    if count is None:
        if seeds := [path for path in present if path.name.startswith("seed-")]:
            raise InputError(f"{folder}: holds {len(seeds)} seeds of one entry. Add --seeds, or choose another folder.")
        return [Run(folder, setup, algo, recipe, first_seed, overwrite)]
    if (folder / RUN_FILE).exists() or (folder / AGENT_FILE).exists():
        raise InputError(f"{folder}: holds a single run. Choose another folder for --seeds.")
    numbers = range(first_seed, first_seed + count)
    runs = [Run(folder / f"seed-{seed}", setup, algo, recipe, seed, overwrite) for seed in numbers]
    for other in set(present) - {run.folder for run in runs}:
        if key := runs[0].difference_from(read_record(other)):
            raise InputError(f"{other}: is a run with another {key}. Choose another folder, or move that run away.")
    return runs
