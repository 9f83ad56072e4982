"""Making a template's limits and rims agree with a log."""

from collections.abc import Collection
from typing import Any

import numpy as np

from tank_gym.arrays import rounded
from tank_gym.fitting import search
from tank_gym.fitting.problem import Problem, Solution
from tank_gym.fitting.residuals import typical_error
from tank_gym.logs import Log
from tank_gym.plant import Plant

_TOLERANCE = 0.03  # a log may pass a height or a sensor's range by this share, through noise
_FREEBOARD = 1.25  # an unknown rim is put this much above the highest level
_EARNED = 1.03  # a rim that the levels touch is real if the error is this much larger without it


def with_room_for(log: Log, template: Plant) -> tuple[Plant, list[str]]:
    """The template, with its pump limits, heights and sensor ranges widened where the log goes beyond them."""
    changes: dict[str, Any] = {}
    for (name, pump), settings in zip(template.spec.pumps.items(), log.pumps.T, strict=True):
        if settings.min() < pump.min:
            changes[f"pumps.{name}.min"] = float(settings.min())
        if settings.max() > pump.max:
            changes[f"pumps.{name}.max"] = float(settings.max())
    for name, readings in zip(template.measured_names, log.readings.T, strict=True):
        if not len(known := readings[np.isfinite(readings)]):
            continue
        sensor, ends = template.spec.sensors[name], np.quantile(known, [0.005, 0.995])
        if (highest := ends[1] - sensor.offset / sensor.gain) > (1 + _TOLERANCE) * template.spec.tanks[name].height:
            changes[f"tanks.{name}.height"] = rounded(1.1 * highest, 3)
        if sensor.range:
            (low, high), signals = sensor.range, np.sort(ends * sensor.gain)
            slack, more = _TOLERANCE * (high - low), np.ptp(signals) / 2
            wider = [
                rounded(signals[0] - more, 3) if signals[0] < low - slack else low,
                rounded(signals[1] + more, 3) if signals[1] > high + slack else high,
            ]
            changes |= {f"sensors.{name}.range": wider} if wider != [low, high] else {}
    # A tank without a sensor, whose rim is a guess, grows with the others.
    growth = max(changes.get(f"tanks.{name}.height", 0) / tank.height for name, tank in template.spec.tanks.items())
    for name, tank in template.spec.tanks.items() if growth else ():
        if tank.spill and name not in template.measured_names:
            changes[f"tanks.{name}.height"] = rounded(growth * tank.height, 3)
    notes = [f"the log goes beyond the template, so {key} is widened to {value}" for key, value in changes.items()]
    return template.replace(changes | {f"tanks.{name}.range": None for name in template.tank_names}), notes


def settle_rims(solution: Solution, tanks: Collection[str], always: bool = False) -> tuple[Solution, list[str]]:
    """Set the rims of these tanks from the levels, unless the log shows an overflow, and fit again."""
    notes = {}
    for name in (*tanks, *tanks):  # twice, since a sensor's curvature ties the scale of the levels to the rim
        problem, tank = solution.problem, solution.problem.template.tank_names.index(name)
        levels, rim = solution.whole_run()[1][:, tank], solution.plant.heights[tank]
        if name in notes and 1.1 < rim / max(levels.max(), 1e-9) < 1.6:
            continue
        is_touched = levels[: problem.rows].max() > 0.995 * rim
        height = rounded(_FREEBOARD * max(levels.max(), 1e-3), 3)
        kept = [p for p in problem.parameters if p.key not in (f"tanks.{name}.height", f"tanks.{name}.spill.share")]
        template = problem.template.replace({f"tanks.{name}.height": height})
        other = search.polish(Problem(template, kept, problem.log, problem.rows), solution.values)
        if always or not is_touched or typical_error(other.errors()) < _EARNED * typical_error(solution.errors()):
            solution = other
            notes[name] = f"the log does not show the rim of {name}, so it is put at {height:g} cm, above every level"
    return solution, list(notes.values())
