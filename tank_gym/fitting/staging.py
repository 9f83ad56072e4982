"""Making a fitted plant's episodes stay near what its log covered."""

import math
from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array, rounded
from tank_gym.environments import Setup
from tank_gym.errors import InputError
from tank_gym.logs import Log
from tank_gym.plant import Plant

# A pump may give from half the least logged flow to this much of the greatest, which covers the scenarios' losses.
_LEAST_FLOW, _MOST_FLOW = 0.5, 1.5
_MARGIN = 0.1  # set-points keep this share of the highest level from the floor, and of the height from the rim
_LEAST_SPAN = 0.1  # of the highest level


class Staged(NamedTuple):
    plant: Plant
    notes: list[str]
    cautions: list[str]
    refusal: str = ""


def staged(plant: Plant, template: Plant, log: Log, levels: Array) -> Staged:
    """The plant with its pace, ranges and operating point from the log."""
    paced, notes = _paced(plant.replace(_operating_point(plant, log, levels)), template, log)
    ranges, limits = _level_ranges(paced, levels), _pump_limits(paced, log)
    said = {
        key: f"random set-points of {key.split('.')[1]} stay from {a:g} to {b:g} cm" for key, (a, b) in ranges.items()
    }
    said |= {key: f"{key} is narrowed to {value:g}, near the logged settings" for key, value in limits.items()}
    for changes in (ranges | limits, ranges, {}):
        try:
            Setup(candidate := paced.replace(changes))
        except InputError as error:
            refusal = str(error)
            continue
        lost = ["episodes may leave the range that the log covered, since the pumps hold no two levels in it"]
        return Staged(candidate, notes + [said[key] for key in changes], [] if changes else lost)
    return Staged(paced, notes, [], refusal)


def _operating_point(plant: Plant, log: Log, levels: Array) -> dict[str, Any]:
    """The settings that hold the mean levels, if the log had such; or else its mean settings."""

    def keys(settings: Array | None) -> dict[str, Any]:
        names = [f"pumps.{name}.operating" for name in plant.pump_names]
        if settings is None:
            return dict.fromkeys(names)
        inside = np.clip([rounded(setting, 4) for setting in settings], plant.pump_min, plant.pump_max)
        return dict(zip(names, inside.tolist(), strict=True))

    def fits(settings: Array) -> bool:
        return bool(np.all(settings > plant.pump_onset) and np.all(plant.equilibrium(settings).levels < plant.heights))

    means = log.pumps.mean(axis=0)
    holding = plant.replace(keys(means)).steady_state_at(levels.mean(axis=0)[plant.controlled]).pumps
    slack = _MARGIN * np.abs(means)
    is_logged = np.all((holding >= log.pumps.min(axis=0) - slack) & (holding <= log.pumps.max(axis=0) + slack))
    choices = (holding, means) if is_logged else (means, holding)
    return keys(next(filter(fits, choices), None))  # with none, the plant finds its own


def _level_ranges(plant: Plant, levels: Array) -> dict[str, Any]:
    ranges = {}
    for name, tank in zip(plant.controlled_names, plant.controlled, strict=True):
        high = min(max(levels[:, tank].max(), 1e-3 * plant.heights[tank]), (1 - _MARGIN) * plant.heights[tank])
        low = min(max(levels[:, tank].min(), _MARGIN * high), (1 - _LEAST_SPAN) * high)
        ranges[f"tanks.{name}.range"] = [rounded(low, 4), rounded(high, 4)]
    return ranges


def _pump_limits(plant: Plant, log: Log) -> dict[str, float]:
    limits = {}
    for (name, pump), logged, usual in zip(plant.spec.pumps.items(), log.pumps.T, plant.operating_pumps, strict=True):
        least, most, onset = min(logged.min(), usual), max(logged.max(), usual), pump.dead_zone
        low = rounded(onset + _LEAST_FLOW * (least - onset), 4) if least > onset else least
        high = rounded(onset + _MOST_FLOW * (most - onset), 4)
        if pump.min < low <= least:
            limits[f"pumps.{name}.min"] = float(low)
        if max(most, pump.stall, onset) < high < pump.max:
            limits[f"pumps.{name}.max"] = high
    return limits


def slowest_lag(plant: Plant) -> float:
    return 1 / max(float(np.abs(np.linalg.eigvals(plant.linearize().A).real).min()), 1e-12)


def _paced(plant: Plant, template: Plant, log: Log) -> tuple[Plant, list[str]]:
    """The period follows the rig in steps of 1, 2 and 5, if that is over three times faster or slower."""
    # A log cannot show a lag that is much longer than itself.
    ratio = float(np.clip(min(slowest_lag(plant), 2 * log.time[-1]) / slowest_lag(template), 1e-3, 1e3))
    if 1 / 3 < ratio < 3 or (ratio < 1 < slowest_lag(plant) / log.time[-1]):
        return plant, []
    nice = [step * 10.0**power for power in range(-3, 4) for step in (1, 2, 5)]
    dt = float(np.clip(template.spec.dt * min(nice, key=lambda factor: abs(math.log(factor / ratio))), 1e-3, 1e3))
    paced = plant.replace({"dt": dt, "duration": min(template.spec.duration * dt / template.spec.dt, 1e7)})
    return paced, [f"the rig's pace differs from the template's, so its episodes have steps of {dt:g} s"]
