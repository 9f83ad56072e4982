"""`tank-gym list`"""

from tank_gym import ids
from tank_gym.cli.common import Envs


def list_all(envs: Envs = None) -> None:
    """Show the environments, their scenarios, and which policy runs on which."""
    from tank_gym.environments import Setup
    from tank_gym.policies.factory import obstacle
    from tank_gym.policies.registry import registered
    from tank_gym.scenario import scenario_names

    setups = [Setup(env) for env in envs or ids.BUILT_IN]
    print("Environments")
    for number, setup in enumerate(setups, 1):
        plant = setup.plant
        print(f"  {number}  {plant.origin}  ({plant.spec.source or plant.name}; {setup.steps} steps of {setup.dt:g} s)")
        print(f"     scenarios: {', '.join(scenario_names(plant))}")
    print(f'     {ids.CUSTOM} plays a plant file of your own: plant="rig.toml"')
    print(f"     or a template: {', '.join(ids.TEMPLATES)}\n")
    width = max(8, *map(len, registered())) + 2
    print(f"{'Policies':<{width + 2}}" + "".join(f"{number:<5}" for number in range(1, len(setups) + 1)).rstrip())
    for name in sorted(registered()):
        reasons = [obstacle(name, setup.task) for setup in setups]
        marks = "".join(f"{'-' if reason else 'yes':<5}" for reason in reasons)
        shown = reasons[0] if len(setups) == 1 or all(reasons) else None
        print(f"  {name:<{width}}{marks}{shown or ''}".rstrip())
    if len(setups) > 1:
        print("\nTo see why a policy does not run on an environment: tank-gym list ENV")
