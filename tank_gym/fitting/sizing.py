"""Adapting a template to a log that came without a plant: the log's names and units, and roughly its scale."""

from typing import Any

import numpy as np

from tank_gym.arrays import Array, rounded
from tank_gym.fitting.layouts import Layout
from tank_gym.fitting.time_constant import slowest_time_constant
from tank_gym.logs import Log
from tank_gym.plant import Plant, load_plant

_TANK_NAMES = ("h1", "h2", "h3", "h4")
_HEIGHT_FACTOR = 3  # times the highest reading, so that no tank overflows while the search runs
_MIN_READING = 1e-3  # cm; a tank that stays empty needs a height too
_MIN_OPERATING_SHARE = 0.05  # of a tank's height or of a pump's highest setting, to keep the operating point above 0
_USUAL_FULL_SCALES = (1, 5, 10, 12, 24, 100, 255, 1023, 4095)  # of a pump's setting: volts, percent and counts
_MAX_HEADROOM = 1.5  # a pump's limit is at most this many times its highest logged setting


def size_template(template: Plant, layout: Layout, log: Log, rows: int, time_constant: float) -> Plant:
    """The template of `layout`, at about the mean level of the log's first `rows`, and with this time constant."""
    readings = log.readings[:rows]
    height = _HEIGHT_FACTOR * max(float(np.nanmax(np.abs(readings))), _MIN_READING)
    plant = _ideal_plant(template, layout, log, height)
    mean_level = max(float(np.nanmean(readings)), _MIN_OPERATING_SHARE * height)
    level_factor = mean_level / float(plant.equilibrium().levels[plant.measured].mean())
    speed_factor = slowest_time_constant(plant) / time_constant
    return _rescaled(plant, level_factor, speed_factor)


def _ideal_plant(template: Plant, layout: Layout, log: Log, height: float) -> Plant:
    """The template's plumbing with the log's pumps and sensors, and without delays or other imperfections."""
    new_names = _new_tank_names(template, layout, log.level_names)
    measured = [new_names[f"h{number}"] for number in layout.tanks]
    data = _renamed(template.spec.as_data(), new_names)

    data["tanks"] = {name: {"area": data["tanks"][name]["area"], "height": height} for name in sorted(data["tanks"])}
    data["sensors"] = {name: {"unit": log.units[level]} for name, level in zip(measured, log.level_names, strict=True)}
    for orifice in data["orifices"].values():
        orifice["delay"] = 0.0

    if layout.pumps == (1,) and len(measured) > 1:
        data["controlled"] = [new_names["h2"]]  # the tank that is farthest from the pump
    else:
        controllable = [name for name in data["controlled"] if name in measured] or measured
        data["controlled"] = controllable[-len(log.pump_names) :]  # no more tanks than pumps

    operating_flows = template.network.pump_flows(template.operating_pumps)
    pump_numbers = layout.pumps or range(1, len(template.pump_names) + 1)
    pumps = {}
    for name, number, settings in zip(log.pump_names, pump_numbers, log.pumps.T, strict=True):
        feeds = data["pumps"][template.pump_names[number - 1]]["feeds"]
        pumps[name] = _pump_data(log.units[name], settings, feeds, operating_flows[number - 1])
    data["pumps"] = pumps
    return load_plant(data)


def _new_tank_names(template: Plant, layout: Layout, level_names: list[str]) -> dict[str, str]:
    """By the template's name. A measured tank takes the name of its column, and the others take unused names."""
    measured = [f"h{number}" for number in layout.tanks]
    if level_names == ["h"]:  # a level without a number keeps the template's name
        level_names = measured
    new_names = dict(zip(measured, level_names, strict=True))
    unused_names = [name for name in _TANK_NAMES if name not in level_names]
    for name in template.tank_names:
        if name not in new_names:
            new_names[name] = unused_names.pop(0)
    return new_names


def _renamed(content: Any, new_names: dict[str, str]) -> Any:
    """A copy of nested data, with these names replaced in both keys and values."""
    if isinstance(content, dict):
        return {new_names.get(key, key): _renamed(value, new_names) for key, value in content.items()}
    if isinstance(content, list):
        return [_renamed(value, new_names) for value in content]
    if isinstance(content, str):
        return new_names.get(content, content)
    return content


def _pump_data(unit: str, settings: Array, feeds: dict[str, Any], operating_flow: float) -> dict[str, Any]:
    """The keys of a pump that gives `operating_flow` at its mean logged setting."""
    highest = float(np.abs(settings).max()) or 1.0
    operating = max(float(settings.mean()), _MIN_OPERATING_SHARE * highest)
    return {
        "unit": unit,
        "gain": operating_flow / operating,
        "min": min(float(settings.min()), 0.0),
        "max": _guess_pump_limit(highest, unit),
        "operating": operating,
        "feeds": feeds,
    }


def _guess_pump_limit(highest_setting: float, unit: str) -> float:
    largest_limit = _MAX_HEADROOM * highest_setting
    full_scales = [scale for scale in _USUAL_FULL_SCALES if highest_setting <= scale <= largest_limit]
    limit = full_scales[0] if full_scales else rounded(largest_limit, 3)
    if unit == "%":  # not above 100%, unless the log is
        return min(limit, max(highest_setting, 100))
    return limit


def _rescaled(plant: Plant, level_factor: float, speed_factor: float) -> Plant:
    """For k times the levels and s times the speed, the pump flows grow by s·k and the flow areas by s·√k."""
    changes = {}
    for name, pump in plant.spec.pumps.items():
        changes[f"pumps.{name}.gain"] = pump.gain * speed_factor * level_factor
    for name, orifice in plant.spec.orifices.items():
        changes[f"orifices.{name}.area"] = orifice.area * speed_factor * level_factor**0.5
    for name, coupling in plant.spec.couplings.items():
        changes[f"couplings.{name}.area"] = coupling.area * speed_factor * level_factor**0.5
    return plant.replace(changes)
