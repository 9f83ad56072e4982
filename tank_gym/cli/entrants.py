"""Which policies `bench` plays on a table, and with which gains."""

from pathlib import Path

import typer

from tank_gym.cli.common import progress_bar
from tank_gym.environments import Setup
from tank_gym.errors import InputError, warn
from tank_gym.files import make_folder
from tank_gym.optimising.kept_gains import gains_folder, gains_path
from tank_gym.optimising.tuning import share_done, tune
from tank_gym.policies import Policy, find, obstacle, read_gains, registered
from tank_gym.policies.foreign import is_foreign
from tank_gym.policies.registry import STORED_GAINS, check_name, is_registered, split_gains
from tank_gym.results import Conditions

_UNFORESEEN = ("mismatch", "faults")  # they test how the gains for standard bear what they were not tuned for


def entrants(policies: list[str] | None, setup: Setup, may_skip: bool, suite: bool) -> dict[str, str]:
    """The policies to play. Over several tables, a baseline sits out those that it does not fit."""
    chosen = {}
    for name in policies or sorted(registered()):
        check_name(name)
        reason = obstacle(name, setup.task) if is_registered(name) and not (suite and policies) else None
        if reason is None:
            chosen[name] = name
        elif policies and not may_skip:
            raise InputError(f"{name} cannot run on {setup.plant.origin}: {reason}")
        elif policies:
            typer.echo(f"{name} sits out {setup.plant.origin}, {setup.scenario.name}: {reason}", err=True)
    # The user's own come first, so that a mistake in one shows at once.
    return dict(sorted(chosen.items(), key=lambda entry: is_registered(entry[0])))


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


class Tuner:
    """Gives the same search to every policy that declares gains and was given none, unless its gains are shipped."""

    def __init__(self, index: str, aids: bool) -> None:
        self.index, self.aids = index, aids
        self.folders: dict[Path, None] = {}
        self._fresh: set[Path] = set()

    def tuned(self, chosen: dict[str, str], setup: Setup) -> dict[str, str]:
        """The policies of one table, each with its gains."""
        are_shipped = self.index == "iae" and self.aids and Conditions.of(setup).are_in_the_suite()
        setup = (Setup(setup.base_plant) if setup.scenario.name in _UNFORESEEN else setup).rewarding(self.index)
        policies = {}
        for name, policy in chosen.items():
            keeps_its_gains = is_foreign(name) or split_gains(name)[1] or (are_shipped and is_registered(name))
            if keeps_its_gains or not _has_gains(kind := find(name), setup):
                policies[name] = policy
                continue
            try:
                policies[name] = f"{name}@{self._gains(name, kind, setup)}"
            except InputError as error:
                warn(f"{name} plays without tuning: {error}")
                policies[f"{name} (not tuned)"] = name
        return policies

    def _gains(self, name: str, kind: type[Policy], setup: Setup) -> Path:
        path = gains_path(name if self.aids else f"{name}-no-aids", setup)
        # A user's own code may have changed since an earlier run.
        if path not in self._fresh and not (is_registered(name) and path.is_file()):
            with progress_bar(f"tuning {name} on {setup.plant.name}, {setup.scenario.name}") as advance:
                found = tune(kind, setup, lambda best: advance(share_done(best)), name=name, aids=self.aids)
            make_folder(path.parent)
            found.save(path)
        self._fresh.add(path)
        self.folders[gains_folder(setup)] = None
        return path


def _has_gains(kind: object, setup: Setup) -> bool:
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        return False
    try:
        return any(gain.tuned for gain in kind.declare_gains(setup.task).values())
    except Exception:  # playing it reports that
        return False
