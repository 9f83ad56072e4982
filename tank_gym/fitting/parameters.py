"""The numbers of a plant that a fit may change."""

import fnmatch
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError, unknown
from tank_gym.plant import Plant
from tank_gym.plant.schema import BASIN, MAX_CURVATURE, MAX_DELAY, Pump

_TYPICAL_SHARE = 0.3  # the scale of a dead zone or an offset, as a share of the pump's or the sensor's range
_MAX_DEAD_ZONE = 0.95  # of the pump's limit, so that the pump can still deliver


@dataclass(frozen=True)
class Parameter:
    """One number of a plant, and the coordinate by which the search moves it.

    The coordinate is 0 at the initial value. Without a `scale` it is log(value / initial), which keeps the value
    positive. With a `scale` it is (value - initial) / scale, which suits a value that may be 0.
    """

    key: str  # as in the plant file
    initial: float
    free_by_default: bool
    scale: float | None = None
    low: float = -math.inf  # the bounds of a value with a scale
    high: float = math.inf
    max_factor: float = 1000.0  # a value without a scale stays within this factor of the initial one

    def value(self, coordinate: float) -> float:
        if self.scale is None:
            return self.initial * math.exp(coordinate)
        return min(max(self.initial + self.scale * coordinate, self.low), self.high)

    def coordinate(self, value: float) -> float:
        if self.scale is None:
            return math.log(value / self.initial)
        return (value - self.initial) / self.scale

    def bounds(self) -> tuple[float, float]:
        """The least and the greatest coordinate."""
        if self.scale is None:
            return -math.log(self.max_factor), math.log(self.max_factor)
        return self.coordinate(self.low), self.coordinate(self.high)


def select_parameters(plant: Plant, free: Sequence[str], fix: Sequence[str]) -> list[Parameter]:
    """The parameters that are free by default, less those in `fix`, plus those in `free`.

    Both lists may hold patterns. A key that both match is free, unless `fix` names it exactly.
    """
    parameters = {parameter.key: parameter for parameter in _all_parameters(plant)}
    freed = _matching_keys(free, parameters) - set(fix)
    fixed = _matching_keys(fix, parameters)
    return [
        parameter
        for key, parameter in parameters.items()
        if key in freed or (parameter.free_by_default and key not in fixed)
    ]


def _matching_keys(patterns: Sequence[str], keys: Collection[str]) -> set[str]:
    matching: set[str] = set()
    for pattern in patterns:
        matches = fnmatch.filter(keys, pattern)
        if not matches:
            raise InputError(unknown("parameter", pattern, keys))
        matching.update(matches)
    return matching


def _all_parameters(plant: Plant) -> Iterator[Parameter]:
    spec = plant.spec
    for name, tank in spec.tanks.items():
        yield Parameter(f"tanks.{name}.area", tank.area, free_by_default=False)
        yield Parameter(f"tanks.{name}.height", tank.height, free_by_default=tank.spill is not None)
        if tank.spill and tank.spill.to != BASIN:
            yield _share(f"tanks.{name}.spill.share", tank.spill.share, total=1)
    for name, orifice in spec.orifices.items():
        yield Parameter(f"orifices.{name}.area", orifice.area, free_by_default=True)
        yield _delay_or_lag(f"orifices.{name}.delay", orifice.delay, spec.dt)
    for name, coupling in spec.couplings.items():
        yield Parameter(f"couplings.{name}.area", coupling.area, free_by_default=True)
    for name, pump in spec.pumps.items():
        yield from _pump_parameters(name, pump, spec.dt)
    for name, sensor in spec.sensors.items():
        full_scale = abs(sensor.gain) * spec.tanks[name].height
        yield Parameter(
            f"sensors.{name}.offset",
            sensor.offset,
            free_by_default=sensor.offset != 0,
            scale=_TYPICAL_SHARE * full_scale,
        )
        yield Parameter(
            f"sensors.{name}.curvature",
            sensor.curvature,
            free_by_default=sensor.curvature != 0,
            scale=1,
            low=-MAX_CURVATURE,
            high=MAX_CURVATURE,
        )


def _pump_parameters(name: str, pump: Pump, dt: float) -> Iterator[Parameter]:
    yield Parameter(f"pumps.{name}.gain", pump.gain, free_by_default=True)
    yield Parameter(
        f"pumps.{name}.dead_zone",
        pump.dead_zone,
        free_by_default=pump.dead_zone > 0,
        scale=_TYPICAL_SHARE * pump.max,
        low=0,
        high=_MAX_DEAD_ZONE * pump.max,
    )
    yield _delay_or_lag(f"pumps.{name}.lag", pump.lag, dt)
    if pump.rate_limit:
        yield Parameter(f"pumps.{name}.rate_limit", pump.rate_limit, free_by_default=False)
    total_share = sum(feed.share for feed in pump.feeds.values())
    for number, (tank, feed) in enumerate(pump.feeds.items(), 1):
        if number < len(pump.feeds):  # the last branch takes the rest
            yield _share(f"pumps.{name}.feeds.{tank}.share", feed.share, total_share)
        yield _delay_or_lag(f"pumps.{name}.feeds.{tank}.delay", feed.delay, dt)


def _share(key: str, initial: float, total: float) -> Parameter:
    return Parameter(key, initial, free_by_default=True, scale=1, low=0, high=total)


def _delay_or_lag(key: str, seconds: float, dt: float) -> Parameter:
    # The template's value is often 0, so its sampling period also sets the scale and the bound.
    scale = max(seconds, 2 * dt)
    longest = min(5 * seconds + 50 * dt, MAX_DELAY)
    return Parameter(key, seconds, free_by_default=seconds > 0, scale=scale, low=0, high=longest)


def plant_at(template: Plant, parameters: Sequence[Parameter], coordinates: Array) -> Plant:
    """The template, with each parameter at its coordinate."""
    changes = {
        parameter.key: parameter.value(float(coordinate))
        for parameter, coordinate in zip(parameters, coordinates, strict=True)
    }
    for name, pump in template.spec.pumps.items():
        shares = {f"pumps.{name}.feeds.{tank}.share": feed.share for tank, feed in pump.feeds.items()}
        if any(key in changes for key in shares):
            changes |= _shares_with_same_total(shares, changes)
    return template.replace(changes)


def _shares_with_same_total(old_shares: dict[str, float], changes: dict[str, float]) -> dict[str, float]:
    """All the shares of one pump. The last branch takes the rest, and the others shrink if they exceed the total."""
    *first_keys, last_key = old_shares
    total = sum(old_shares.values())
    first_shares = np.array([changes.get(key, old_shares[key]) for key in first_keys])
    first_shares *= total / max(first_shares.sum(), total)
    shares = dict(zip(first_keys, first_shares.tolist(), strict=True))
    shares[last_key] = max(total - float(first_shares.sum()), 0.0)
    return shares
