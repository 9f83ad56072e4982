"""The numbers of a plant that a fit may move."""

import fnmatch
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError, unknown
from tank_gym.plant import Plant
from tank_gym.plant.schema import BASIN, MAX_CURVATURE, MAX_DELAY


@dataclass(frozen=True)
class Parameter:
    """The search moves a coordinate: the logarithm of value/start, or with a `scale`, (value - start)/scale."""

    key: str
    start: float
    usual: bool  # whether a fit frees it unasked
    scale: float | None = None
    low: float = -math.inf
    high: float = math.inf
    widest: float = 1000.0  # without a scale, it stays within this factor of its start

    def value(self, coordinate: float) -> float:
        if self.scale is None:
            return self.start * math.exp(coordinate)
        return min(max(self.start + self.scale * coordinate, self.low), self.high)

    def coordinate(self, value: float) -> float:
        return math.log(value / self.start) if self.scale is None else (value - self.start) / self.scale

    def bounds(self) -> tuple[float, float]:
        if self.scale is None:
            return -math.log(self.widest), math.log(self.widest)
        return (self.low - self.start) / self.scale, (self.high - self.start) / self.scale


def _candidates(plant: Plant) -> Iterator[Parameter]:
    spec, period = plant.spec, plant.spec.dt

    def seconds(key: str, start: float) -> Parameter:
        return Parameter(key, start, start > 0, max(start, 2 * period), 0, min(5 * start + 50 * period, MAX_DELAY))

    for name, tank in spec.tanks.items():
        yield Parameter(f"tanks.{name}.area", tank.area, False)
        yield Parameter(f"tanks.{name}.height", tank.height, tank.spill is not None)
        if tank.spill and tank.spill.to != BASIN:
            yield Parameter(f"tanks.{name}.spill.share", tank.spill.share, True, 1, 0, 1)
    for name, orifice in spec.orifices.items():
        yield Parameter(f"orifices.{name}.area", orifice.area, True)
        yield seconds(f"orifices.{name}.delay", orifice.delay)
    for name, coupling in spec.couplings.items():
        yield Parameter(f"couplings.{name}.area", coupling.area, True)
    for name, pump in spec.pumps.items():
        yield Parameter(f"pumps.{name}.gain", pump.gain, True)
        yield Parameter(
            f"pumps.{name}.dead_zone", pump.dead_zone, pump.dead_zone > 0, 0.3 * pump.max, 0, 0.95 * pump.max
        )
        yield seconds(f"pumps.{name}.lag", pump.lag)
        if pump.rate_limit:
            yield Parameter(f"pumps.{name}.rate_limit", pump.rate_limit, False)
        total = sum(feed.share for feed in pump.feeds.values())
        for number, (tank_name, feed) in enumerate(pump.feeds.items(), 1):
            if number < len(pump.feeds):  # the last branch takes the rest
                yield Parameter(f"pumps.{name}.feeds.{tank_name}.share", feed.share, True, 1, 0, total)
            yield seconds(f"pumps.{name}.feeds.{tank_name}.delay", feed.delay)
    for name, sensor in spec.sensors.items():
        span = abs(sensor.gain) * spec.tanks[name].height
        yield Parameter(f"sensors.{name}.offset", sensor.offset, sensor.offset != 0, 0.3 * span)
        bend = sensor.curvature
        yield Parameter(f"sensors.{name}.curvature", bend, bend != 0, 1, -MAX_CURVATURE, MAX_CURVATURE)


def choose(plant: Plant, free: Sequence[str], fix: Sequence[str]) -> list[Parameter]:
    """The usual parameters, less those in `fix`, plus those in `free`. Both may hold patterns."""
    candidates = {parameter.key: parameter for parameter in _candidates(plant)}

    def matching(patterns: Sequence[str]) -> set[str]:
        matches = {pattern: fnmatch.filter(candidates, pattern) for pattern in patterns}
        for pattern, keys in matches.items():
            if not keys:
                raise InputError(unknown("parameter", pattern, candidates))
        return {key for keys in matches.values() for key in keys}

    freed, fixed = matching(free) - set(fix), matching(fix)
    return [
        parameter for key, parameter in candidates.items() if key in freed or (parameter.usual and key not in fixed)
    ]


def plant_at(template: Plant, parameters: Sequence[Parameter], coordinates: Array) -> Plant:
    changes = {parameter.key: parameter.value(float(x)) for parameter, x in zip(parameters, coordinates, strict=True)}
    for name, pump in template.spec.pumps.items():
        keys = {f"pumps.{name}.feeds.{tank}.share": feed.share for tank, feed in pump.feeds.items()}
        if changes.keys() & keys:
            *first, last = keys
            shares, total = np.array([changes.get(key, keys[key]) for key in first]), sum(keys.values())
            shares *= total / max(shares.sum(), total)
            changes |= dict(zip(first, shares.tolist(), strict=True)) | {last: max(total - float(shares.sum()), 0.0)}
    return template.replace(changes)
