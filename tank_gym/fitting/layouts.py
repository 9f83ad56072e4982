"""The ways in which a rig with so many pumps and sensors may be plumbed, each sized to a log."""

from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array, rounded
from tank_gym.fitting.staging import slowest_lag
from tank_gym.logs import Log
from tank_gym.plant import Plant, load_plant

_FULL_SCALES = (1, 5, 10, 12, 24, 100, 255, 1023, 4095)  # of a pump's setting
_NO_RIM = 3  # times the highest reading: out of reach while the search runs


class Layout(NamedTuple):
    template: str
    sensors: str  # the template's tank behind each level of the log, by its number
    pumps: str = ""  # likewise, where that is not all of them in order


# By the numbers of pumps and of levels, simplest first.
LAYOUTS = {
    (1, 1): [Layout("OneTank", "1"), Layout("CascadedTanks", "2"), *(Layout("CoupledTanks", s, "1") for s in "21")],
    (1, 2): [Layout(name, s, "1") for name in ("CascadedTanksTwoSensors", "CoupledTanks") for s in ("12", "21")],
    (1, 3): [Layout("ThreeTanks", sensors, "1") for sensors in ("123", "132", "231")],
    (2, 1): [Layout("CoupledTanks", sensor) for sensor in "21"],
    (2, 2): [
        Layout(name, sensors)
        for sensors in ("12", "21")
        for name in ("CoupledTanks", "TwoTank-v0", "QuadTankTwoSensors", "ThreeTanks")
    ],
    (2, 3): [Layout("ThreeTanks", sensors, pumps) for pumps in ("12", "21") for sensors in ("123", "132", "231")],
    (2, 4): [Layout("QuadTankMinPhase-v0", sensors) for sensors in ("1234", "3412", "3142", "4321")],
}


def sized(layout: Layout, log: Log, rows: int, lag: float) -> tuple[Plant, Plant]:
    """The template under the log's names, bare and at the scale of its first `rows`; and the template as it was."""
    template = load_plant(layout.template)
    pumps, levels = list(log.units)[: log.pumps.shape[1]], list(log.units)[log.pumps.shape[1] :]
    own_pumps = [template.pump_names[int(n) - 1] for n in layout.pumps] or list(template.pump_names)
    tanks = dict(zip((f"h{n}" for n in layout.sensors), levels, strict=True))
    if levels == ["h"]:  # a level without a number keeps the template's
        tanks = {name: name for name in tanks}
    spare = (name for name in ("h1", "h2", "h3", "h4") if name not in tanks.values())
    measured, tanks = (
        list(tanks.values()),
        tanks | {name: next(spare) for name in template.tank_names if name not in tanks},
    )
    data = _renamed(template.spec.as_data(), tanks)

    readings, height = log.readings[:rows], _NO_RIM * max(float(np.nanmax(np.abs(log.readings[:rows]))), 1e-3)
    data["tanks"] = {name: {"area": data["tanks"][name]["area"], "height": height} for name in sorted(data["tanks"])}
    data["sensors"] = {name: {"unit": log.units[level]} for name, level in zip(measured, levels, strict=True)}
    data["controlled"] = ([name for name in data["controlled"] if name in measured] or measured)[-len(pumps) :]
    if layout.pumps == "1" and len(measured) > 1:  # the far tank is the one to control
        data["controlled"] = [tanks["h2"]]
    flows = dict(zip(template.pump_names, template.network.pump_flows(template.operating_pumps), strict=True))
    data["pumps"] = {
        name: _pump(log.units[name], settings, data["pumps"][own]["feeds"], flows[own])
        for name, own, settings in zip(pumps, own_pumps, log.pumps.T, strict=True)
    }
    for orifice in data["orifices"].values():
        orifice["delay"] = 0.0
    bare = load_plant(data)

    # At k times the levels and s times the pace, outlets are s·√k times as large and flows s·k times.
    fill = max(float(np.nanmean(readings)), 0.05 * height) / float(bare.equilibrium().levels[bare.measured].mean())
    pace = slowest_lag(bare) / lag
    changes = {f"pumps.{name}.gain": pump.gain * pace * fill for name, pump in bare.spec.pumps.items()}
    for table in ("orifices", "couplings"):
        changes |= {f"{table}.{name}.area": part["area"] * pace * fill**0.5 for name, part in data[table].items()}
    return bare.replace(changes), template


def _pump(unit: str, settings: Array, feeds: dict[str, Any], flow: float) -> dict[str, Any]:
    most = float(np.abs(settings).max()) or 1.0
    top = next((scale for scale in _FULL_SCALES if most <= scale <= 1.5 * most), rounded(1.5 * most, 3))
    top, usual = min(top, max(most, 100)) if unit == "%" else top, max(float(settings.mean()), 0.05 * most)
    return {
        "unit": unit,
        "gain": flow / usual,
        "min": min(float(settings.min()), 0.0),
        "max": top,
        "operating": usual,
        "feeds": feeds,
    }


def _renamed(content: Any, names: dict[str, str]) -> Any:
    if isinstance(content, dict):
        return {names.get(key, key): _renamed(value, names) for key, value in content.items()}
    if isinstance(content, list):
        return [_renamed(value, names) for value in content]
    return names.get(content, content) if isinstance(content, str) else content
