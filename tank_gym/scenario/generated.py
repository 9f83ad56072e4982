"""The scenarios that every plant has, sized from its operating point. Times are shares of its duration."""

from typing import Any

import numpy as np

from tank_gym.arrays import rounded
from tank_gym.plant import Plant
from tank_gym.plant.links import TORRICELLI, torricelli
from tank_gym.scenario.episodes import EpisodeSource
from tank_gym.scenario.schema import Scenario

GENERATED = ("standard", "mismatch", "faults", "hardware", "regulation", "tracking", "limits")

# Moving a pump through its range costs as much as an error of this share of a tank's height for one period.
_TRAVEL_PRICE = 0.2
_VIOLATION_PRICE = 10  # a cm outside the limits counts as ten of error
_RESOLUTION = 1 / 500  # of a tank's height
_PREVIEW_PERIODS = 40
_CHANGES = ((0.0, 0.0), (0.2, 0.3), (0.45, 0.55), (0.7, 0.8))
# Holding the levels against wandering inflows takes at most these shares of a pump's room and of a tank's height.
_WANDER_OF_PUMP_ROOM, _WANDER_OF_HEIGHT, _MOST_WANDER = 0.6, 0.3, 0.3
_BEYOND_LIMITS = 0.15  # the share of a plant's steady states that lies past each limit

Keys = dict[str, Any]


def generate(name: str, plant: Plant) -> Scenario:
    sizing = _Sizing(plant)
    prices = {"prices": {"travel": _TRAVEL_PRICE}} if name in GENERATED[3:] else {}
    return Scenario.model_validate({"name": name} | sizing.standard() | prices | getattr(sizing, name)())


def _between(low: float, high: float, whole: float) -> list[float]:
    # Rounded, so that the last bits of a platform's arithmetic never change a scenario.
    return [rounded(low * whole, 4), rounded(high * whole, 4)]


def _mismatch(share: float) -> Keys:
    return dict.fromkeys(("outlets", "pump_gains"), (round(1 - share, 2), round(1 + share, 2)))


class _Sizing:
    """A method for each scenario, which gives the keys in which it differs from `standard`."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.duration, self.period = plant, plant.spec.duration, plant.spec.dt
        self.levels, pumps = plant.equilibrium()
        self.arriving = plant.network.through_flows(self.levels, pumps)
        self.flow = float(self.arriving[plant.controlled].min())
        self.height = float(plant.heights[plant.controlled].min())

    def _time(self, earliest: float, latest: float | None = None) -> list[float]:
        return _between(earliest, earliest if latest is None else latest, self.duration)

    def _event(self, kind: str, size: list[float], earliest: float, latest: float, lasting: bool) -> Keys:
        return {
            "kind": kind,
            "target": self.plant.pump_names if kind == "pump_loss" else self.plant.controlled_names,
            "size": size,
            "time": self._time(earliest, latest),
            **({"keep_reachable": False} if lasting else {"duration": self._time(0.1, 0.2)}),
        }

    def standard(self) -> Keys:
        return {
            "mismatch": _mismatch(0.05),
            "setpoints": [{"time": self._time(*window)} for window in _CHANGES],
            "disturbances": [
                self._event("pump_loss", [0.15, 0.3], 0.1, 0.3, lasting=False),
                self._event("inflow", _between(0.1, 0.2, self.flow), 0.55, 0.8, lasting=False),
            ],
        }

    def mismatch(self) -> Keys:
        return {"mismatch": _mismatch(0.2)}

    def faults(self) -> Keys:
        head = max(float(self.levels[self.plant.controlled].max()), 1e-6)
        outlet = self.flow / float(torricelli(TORRICELLI, head))  # the area that would pass that flow
        faults = [
            self._event("pump_loss", [0.2, 0.35], 0.3, 0.5, lasting=True),
            self._event("leak", _between(0.1, 0.2, outlet), 0.4, 0.6, lasting=True),
            self._event("sensor_bias", _between(0.01, 0.03, self.height), 0.6, 0.8, lasting=True),
        ]
        return {"disturbances": self.standard()["disturbances"] + faults}

    def hardware(self) -> Keys:
        plant, resolutions = self.plant, {}
        for name, height in zip(plant.controlled_names, plant.heights[plant.controlled], strict=True):
            sensor = plant.spec.sensors[name]
            step = max(sensor.resolution, abs(sensor.gain) * height * _RESOLUTION)
            resolutions[f"sensors.{name}.resolution"] = _between(1, 1, step)[0]
        shares = [(0.05, 0.15), (0.05, 0.15), (0.2, 0.4), (0.05, 0.15), (0.05, 0.15)]
        times = [(0.0, 0.0), (0.15, 0.25), (0.35, 0.45), (0.6, 0.7), (0.8, 0.85)]
        return {
            "plant": resolutions,
            "sensors": plant.controlled_names,
            "hidden": {
                "pump_lag": _between(1, 3, self.period),
                "pump_delay": _between(0, 2, self.period),
                "pump_curve": [-0.3, 0.3],
                "sensor_lag": _between(0.5, 1.5, self.period),
            },
            "mismatch": _mismatch(0.15),
            "setpoints": [{"time": self._time(*at), "share": share} for at, share in zip(times, shares, strict=True)],
        }

    def regulation(self) -> Keys:
        """Each tank's inflow wanders by one share of its through-flow, small enough for the pumps to take up."""
        plant, steady = self.plant, self.plant.equilibrium()
        nudged = plant.steady_state_at(steady.levels[plant.controlled], 0.01 * np.diag(self.arriving))
        pumps, levels = (
            100 * np.linalg.norm(new - old, axis=0) for new, old in zip(nudged[::-1], steady[::-1], strict=True)
        )
        room = np.minimum(plant.pump_max - steady.pumps, steady.pumps - plant.pump_min)
        with np.errstate(all="ignore"):
            fitting = np.concatenate([_WANDER_OF_PUMP_ROOM * room / pumps, _WANDER_OF_HEIGHT * plant.heights / levels])
        share = min(_MOST_WANDER, *fitting[fitting > 0])
        period = _between(1, 1, max(self.duration / 25, self.period))
        wandering = [
            {
                "kind": "random_inflow",
                "target": name,
                "time": 0,
                "size": _between(0.8, 1.2, share * flow),
                "period": period,
            }
            for name, flow in zip(plant.tank_names, self.arriving, strict=True)
        ]
        # Near the operating point, where the tanks have room both ways, unless that lies outside them.
        near = zip(plant.pump_names, steady.pumps - 0.1 * room, steady.pumps + 0.1 * room, strict=True)
        start = {"pumps": {name: _between(low, high, 1) for name, low, high in near}}
        is_inside = np.all(steady.levels <= 0.75 * plant.heights) and np.all(room > 0)
        return {"start": start if is_inside else {}, "setpoints": [], "disturbances": wandering}

    def tracking(self) -> Keys:
        step, ramp, waves = {"share": [0.05, 0.15]}, {"share": [0.3, 0.6]}, {"share": [0.2, 0.4], "waves": 2}
        return {
            "preview": min(_between(1, 1, _PREVIEW_PERIODS * self.period)[0], self.duration),
            "setpoints": [
                step | {"time": self._time(0.05, 0.08)},
                waves | {"time": self._time(0.12, 0.15), "ramp": self._time(0.22, 0.28)},
                ramp | {"time": self._time(0.45, 0.48), "ramp": self._time(0.08, 0.12)},
                step | {"time": self._time(0.62, 0.66)},
                waves | {"time": self._time(0.7, 0.73), "ramp": self._time(0.15, 0.2), "waves": 1},
                step | {"time": self._time(0.94, 0.96)},
            ],
            "disturbances": [],
        }

    def limits(self) -> Keys:
        plant = self.plant
        steady = EpisodeSource(plant, Scenario(), wide_search=True).draw(np.arange(256)).levels
        low, high = np.quantile(steady, [_BEYOND_LIMITS, 1 - _BEYOND_LIMITS], axis=0)
        limits = {
            name: _between(low[i] * (i in plant.controlled), high[i], 1)
            for i, name in enumerate(plant.tank_names)
            if high[i] > low[i]
        }
        clearance = _between(0.001, 0.005, self.height)
        return {
            "limits": limits,
            "prices": {"travel": _TRAVEL_PRICE, "violation": _VIOLATION_PRICE},
            "setpoints": [setpoint | {"clearance": clearance} for setpoint in self.standard()["setpoints"]],
        }
