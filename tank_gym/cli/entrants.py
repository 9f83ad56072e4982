"""Which policies `bench` plays on a table, and with which gains."""

from pathlib import Path
from typing import NamedTuple

import typer

from tank_gym.cli.common import progress_bar
from tank_gym.environments import Setup
from tank_gym.errors import InputError, warn
from tank_gym.files import make_folder
from tank_gym.optimising.kept_gains import gains_folder, gains_path
from tank_gym.optimising.tuning import share_done, tune
from tank_gym.policies import GainsFile, Policy, find, obstacle, read_gains, registered
from tank_gym.policies.foreign import is_foreign
from tank_gym.policies.registry import STORED_GAINS, check_name, is_registered, split_gains
from tank_gym.results import Conditions
from tank_gym.workers import Report, Worker, WorkerLost, over_workers, pack

_UNFORESEEN = ("mismatch", "faults")  # they test how the gains for standard bear what they were not tuned for


def entrants(policies: list[str] | None, setup: Setup) -> dict[str, str]:
    """The policies that were asked for, or else every installed one that fits the table."""
    for name in policies or []:
        check_name(name)
    names = policies or [name for name in sorted(registered()) if not obstacle(name, setup.task)]
    # The user's own come first, so that a mistake in one shows at once.
    return {name: name for name in sorted(names, key=is_registered)}


def refuse_gains_of_one_rig(policies: list[str]) -> None:
    """On the other rigs of the suite they would be far off, and the card would not be the policy's."""
    for name in policies:
        check_name(name)
        gains = split_gains(name)[1]
        if gains and gains not in STORED_GAINS and (tuning := read_gains(gains).tuning):
            raise InputError(
                f"{gains}: holds gains for one rig, {tuning.environment}, and --suite plays seven. "
                f"To tune for each, give: --tune --policy {split_gains(name)[0]}"
            )


class _Search(NamedTuple):
    policy: str
    setup: Setup


def with_tuned_gains(
    tables: list[tuple[Setup, dict[str, str]]], index: str, aids: bool, workers: int
) -> list[dict[str, str]]:
    """The policies of each table. One that declares gains and was given none is tuned, unless they are shipped."""
    searches: dict[Path, _Search] = {}
    paths: list[dict[str, Path]] = []
    for setup, chosen in tables:
        are_shipped = index == "iae" and aids and Conditions.of(setup).are_in_the_suite()
        setup = (Setup(setup.base_plant) if setup.scenario.name in _UNFORESEEN else setup).rewarding(index)
        paths.append({})
        for name in chosen:
            keeps_its_gains = is_foreign(name) or split_gains(name)[1] or (are_shipped and is_registered(name))
            if not keeps_its_gains and _has_gains(find(name), setup):
                paths[-1][name] = path = gains_path(name if aids else f"{name}-no-aids", setup)
                searches[path] = _Search(name, setup)
    # A user's own code may have changed since an earlier run.
    due = {path: each for path, each in searches.items() if not (is_registered(each.policy) and path.is_file())}
    failed = _search_all(due, aids, workers)
    for folder in dict.fromkeys(gains_folder(search.setup) for search in searches.values()):
        typer.echo(f"The tuned gains are in {folder}.", err=True)

    def entrant(name: str, path: Path | None) -> tuple[str, str]:
        if path is None:
            return name, name
        return (f"{name} (not tuned)", name) if path in failed else (name, f"{name}@{path}")

    return [
        dict(entrant(name, own.get(name)) for name in chosen) for (_, chosen), own in zip(tables, paths, strict=True)
    ]


def _search_all(searches: dict[Path, _Search], aids: bool, workers: int) -> set[Path]:
    """Write each search's gains to its path, and return the paths of those that failed."""
    paths, failed = list(searches), set()
    shares_done = [0.0] * len(paths)

    def search(worker: Worker, number: int) -> GainsFile | str:
        def show(share: float) -> None:
            shares_done[number] = share
            advance(sum(shares_done) / len(paths))

        try:
            worker.submit(pack(_search_here, searches[paths[number]], aids, max(workers // len(paths), 1)))
            return worker.result(on_report=show)
        except WorkerLost as loss:
            return f"it ended its process (exit code {loss.exit_code})."
        except InputError as error:
            return str(error)
        finally:
            show(1)

    with progress_bar("tuning") as advance:
        for number, outcome in over_workers(search, len(paths), workers):
            if isinstance(outcome, str):
                warn(f"{searches[paths[number]].policy} plays without tuning: {outcome}")
                failed.add(paths[number])
            else:
                make_folder(paths[number].parent)
                outcome.save(paths[number])
    return failed


def _search_here(report: Report, search: _Search, aids: bool, workers: int) -> GainsFile:
    name, setup = search
    return tune(find(name), setup, lambda best: report(share_done(best)), name=name, aids=aids, workers=workers)


def _has_gains(kind: object, setup: Setup) -> bool:
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        return False
    try:
        return any(gain.tuned for gain in kind.declare_gains(setup.task).values())
    except Exception:  # playing it reports that
        return False
