"""`tank-gym list`"""

from typing import TYPE_CHECKING

from tank_gym import ids
from tank_gym.cli.common import Envs

if TYPE_CHECKING:
    from tank_gym.environments import Setup

_INDENT = "  "
_COLUMN_WIDTH = 5  # for each environment


def list_all(envs: Envs = None) -> None:
    """Show the environments, their scenarios, and which policy runs on which."""
    from tank_gym.environments import Setup

    setups = [Setup(env) for env in envs or ids.BUILT_IN]
    _print_environments(setups)
    print()
    _print_policies(setups)


def _print_environments(setups: "list[Setup]") -> None:
    from tank_gym.scenario import scenario_names

    print("Environments")
    for number, setup in enumerate(setups, 1):
        plant = setup.plant
        print(f"  {number}  {plant.origin}  ({plant.spec.source or plant.name}; {setup.steps} steps of {setup.dt:g} s)")
        print(f"     scenarios: {', '.join(scenario_names(plant))}")
    print(f'     {ids.CUSTOM} plays a plant file of your own: plant="rig.toml"')
    print(f"     or a template: {', '.join(ids.TEMPLATES)}")


def _print_policies(setups: "list[Setup]") -> None:
    """A row for each policy, with a column for each environment's number."""
    from tank_gym.policies import obstacle, registered

    heading = "Policies"
    name_width = max(len(name) for name in [heading, *registered()]) + 2

    def print_row(start: str, cells: list[str], end: str = "") -> None:
        columns = "".join(cell.ljust(_COLUMN_WIDTH) for cell in cells)
        print(f"{start.ljust(len(_INDENT) + name_width)}{columns}{end}".rstrip())

    print_row(heading, [str(number) for number in range(1, len(setups) + 1)])
    for name in sorted(registered()):
        reasons = [obstacle(name, setup.task) or "" for setup in setups]
        marks = ["-" if reason else "yes" for reason in reasons]
        runs_nowhere = all(reasons)
        print_row(_INDENT + name, marks, reasons[0] if runs_nowhere else "")
    if len(setups) > 1:
        print("\nTo see why a policy does not run on an environment: tank-gym list ENV")
