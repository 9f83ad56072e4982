"""Finding a scenario by its name or path, and checking it against a plant."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from tank_gym.errors import InputError, unknown
from tank_gym.files import PathLike
from tank_gym.formats import parse, read_toml
from tank_gym.plant import Plant, PlantLike, load_plant
from tank_gym.scenario import generated
from tank_gym.scenario.reachable import has_steady_state_within
from tank_gym.scenario.schema import KINDS, Scenario

ScenarioLike = PathLike | Scenario | Mapping[str, Any]

_BUILT_IN = Path(__file__).parent / "builtin"


def _paper_scenarios(plant: Plant) -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*/*.toml")) if path.parent.name == plant.origin}


def scenario_names(plant: Plant) -> list[str]:
    return [*generated.GENERATED, *_paper_scenarios(plant)]


def load_scenario(source: ScenarioLike, plant: PlantLike) -> Scenario:
    """The scenario with this name, path or keys, checked against a plant."""
    plant = load_plant(plant)
    if isinstance(source, Mapping):
        source = parse(Scenario, source, "scenario")
    if isinstance(source, Scenario):
        scenario, origin = source, f"scenario {source.name!r}"
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario must be a name, a path or a Scenario, not {source!r}.")
    elif source in generated.GENERATED:
        scenario, origin = generated.generate(str(source), plant), f"scenario {source!r}"
    else:
        path = _paper_scenarios(plant).get(str(source), Path(source))
        if not path.suffix and not path.is_file():
            refusal = unknown("scenario", os.fspath(source), scenario_names(plant))
            raise InputError(f"{refusal} Or give the path of a scenario file.")
        scenario, origin = read_toml(Scenario, path), str(path)
        if "name" not in scenario.model_fields_set:
            scenario = scenario.model_copy(update={"name": path.stem})
    try:
        _check(scenario, scenario.applied_to(plant))
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return scenario


def targets(kind: str, plant: Plant) -> tuple[str, ...]:
    """The parts that a kind of disturbance can strike."""
    return {
        "pump": plant.pump_names,
        "tank": plant.tank_names,
        "tank with a sensor": plant.measured_names,
        "orifice or coupling": tuple(name for _, name, _ in plant.spec.links()),
    }[KINDS[kind][0]]


def _check(scenario: Scenario, plant: Plant) -> None:
    tanks = {name: (0.0, tank.height) for name, tank in plant.spec.tanks.items()}
    controlled = {name: tanks[name] for name in plant.controlled_names}
    pumps = {name: (pump.min, pump.max) for name, pump in plant.spec.pumps.items()}
    _check_table("start.levels", scenario.start.levels, "tank", tanks)
    _check_table("start.pumps", scenario.start.pumps, "pump", pumps)
    _check_table("start.equilibrium", scenario.start.equilibrium, "controlled tank", controlled)
    for number, setpoint in enumerate(scenario.setpoints, 1):
        _check_table(f"setpoints[{number}].levels", setpoint.levels, "controlled tank", controlled, whole=False)
    for number, event in enumerate(scenario.disturbances, 1):
        key = f"disturbances[{number}].target"
        _check_names(key, event.target, KINDS[event.kind][0], targets(event.kind, plant))
    if scenario.preview > (duration := scenario.duration or plant.spec.duration):
        raise InputError(f"preview: is {scenario.preview:g} s, and the episode lasts {duration:g} s. Shorten it.")
    if scenario.hidden.pump_delay[1] > duration:
        raise InputError(f"hidden.pump_delay: is longer than the episode's {duration:g} s. Shorten it.")
    _check_table("limits", scenario.limits, "tank", tanks, whole=False)
    if scenario.limits:
        _check_limits(scenario, plant)


def _check_limits(scenario: Scenario, plant: Plant) -> None:
    for number, setpoint in enumerate(scenario.setpoints, 1):
        for name, (lowest, highest) in (setpoint.levels or {}).items():
            low, high = scenario.limits.get(name, (lowest, highest))
            if lowest < low or highest > high:
                raise InputError(
                    f"setpoints[{number}].levels.{name}: lies outside limits.{name}. "
                    f"Keep it from {low:g} to {high:g}, or widen the limits."
                )
    if not has_steady_state_within(plant, scenario.level_limits(plant)):
        raise InputError(
            "limits: the plant has no steady state within them, so no set-point satisfies them. Widen them, for "
            f"example around the operating levels {plant.equilibrium().levels.round(2)} cm."
        )


def _check_names(key: str, names: Collection[str], what: str, choices: Collection[str]) -> None:
    for name in names:
        if name not in choices:
            raise InputError(f"{key}: {unknown(what, name, choices)}")


def _check_table(
    key: str,
    table: Mapping[str, tuple[float, float]] | None,
    what: str,
    limits: Mapping[str, tuple[float, float]],
    whole: bool = True,
) -> None:
    if table is None:
        return
    _check_names(key, table, what, limits)
    for name, (low, high) in limits.items():
        if whole and name not in table:
            raise InputError(f"{key}.{name}: is missing. Give a value for every {what}.")
        if name in table and not low <= table[name][0] <= table[name][1] <= high:
            raise InputError(f"{key}.{name}: is outside the plant's limits. Keep it from {low:g} to {high:g}.")
