"""Which policies `bench` plays on a table, and with which gains."""

import typer

from tank_gym.cli.common import progress_bar
from tank_gym.environments import Setup
from tank_gym.errors import InputError, warn
from tank_gym.optimising.kept_gains import gains_folder, kept_gains
from tank_gym.policies import Policy, find, obstacle, registered
from tank_gym.policies.foreign import is_foreign
from tank_gym.policies.registry import check_name, is_registered, split_gains
from tank_gym.results import Conditions

_SURPRISES = ("mismatch", "faults")  # they test how the gains for standard bear what they were not tuned for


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


def with_tuned_gains(chosen: dict[str, str], setup: Setup, index: str) -> dict[str, str]:
    """Every policy that declares gains and was given none gets the same search, unless its gains are shipped."""
    are_shipped = index == "iae" and Conditions.of(setup).are_in_the_suite()
    setup = (Setup(setup.base_plant) if setup.scenario.name in _SURPRISES else setup).rewarding(index)
    kinds = {name: find(name) for name in chosen if not (is_foreign(name) or split_gains(name)[1])}
    laws = {name: kind for name, kind in kinds.items() if _has_gains(kind, setup)}
    laws = {name: kind for name, kind in laws.items() if not (are_shipped and is_registered(name))}
    tuned = {}
    for number, (name, kind) in enumerate(laws.items()):
        with progress_bar(f"tuning {name} for {setup.scenario.name}") as advance:
            advance(number / len(laws))
            try:  # a user's own code may have changed since the last time
                tuned[name] = f"{name}@{kept_gains(name, kind, setup, anew=not is_registered(name))}"
            except InputError as error:
                warn(f"{name} plays without tuning: {error}")
                tuned[f"{name} (not tuned)"] = name
    if laws:
        typer.echo(f"The gains are in {gains_folder(setup)}, where --tune finds them again.", err=True)
    return {name: policy for name, policy in chosen.items() if name not in laws} | tuned


def _has_gains(kind: object, setup: Setup) -> bool:
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        return False
    try:
        return any(gain.tuned for gain in kind.declare_gains(setup.task).values())
    except Exception:  # playing it reports that
        return False
