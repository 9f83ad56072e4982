"""What a kernel is compiled for: a plant's wiring, and which effects occur at all. It holds no sizes or times."""

from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.plant import Network, Plant
from tank_gym.plant.links import FEED, OVERFLOW
from tank_gym.scenario import Scenario, events

# Lanes in a block: one AVX-512 register of float32. A block takes as many steps as its slowest lane.
WIDTH = 16


class Link(NamedTuple):
    number: int
    kind: int
    source: int
    target: int  # the basin is numbered after the tanks
    is_two_way: bool
    pipe: int | None  # its ring, if it has a delay
    is_prompt: bool  # some of its flow reaches a tank within the same inner step


class Pump(NamedTuple):
    is_ideal: bool  # free of dead zone, stall, lag and rate limit
    has_rate_limit: bool


class Sensor(NamedTuple):
    tank: int
    rounds: bool
    clips: bool


class Structure(NamedTuple):
    width: int
    falling: tuple[int, ...]  # the tanks from the top down
    links: tuple[Link, ...]
    pumps: tuple[Pump, ...]
    sensors: tuple[Sensor, ...]
    controlled: tuple[int, ...]
    reward: str  # the index that it follows
    limits: tuple[tuple[int, int], ...]  # (tank, 0 for its lowest level or 1 for its highest)
    disturbances: tuple[int, ...]  # their kinds
    has_ramps: bool  # in its set-points
    has_waves: bool
    has_preview: bool
    has_hidden: bool
    constants: np.dtype[Any]  # of the numbers that all lanes share

    @classmethod
    def of(cls, plant: Plant, network: Network, scenario: Scenario, reward: str, constants: Array) -> "Structure":
        pipes, span = piped_links(network).tolist(), constants["span"].item()
        links = []
        for number, (kind, source, target) in enumerate(network.wiring.tolist()):
            pipe = pipes.index(number) if number in pipes else None
            is_prompt = target < network.tanks and bool(np.any(network.delay[..., number] < span))
            links.append(Link(number, kind, source, target, bool(network.is_two_way[number]), pipe, is_prompt))
        limited = _in_any_lane(np.isfinite(network.rate_limit))
        flawed = limited | _in_any_lane(network.lag + network.dead_zone + network.stall + scenario.hidden.pump_lag[1])
        sensors = [plant.spec.sensors[name] for name in plant.measured_names]
        return cls(
            width=width_for(constants["lanes"].item()),
            falling=tuple(network.falling_order.tolist()),
            links=tuple(links),
            pumps=tuple(map(Pump, (~flawed).tolist(), limited.tolist())),
            sensors=tuple(
                Sensor(tank, sensor.resolution > 0, sensor.range is not None)
                for tank, sensor in zip(plant.measured.tolist(), sensors, strict=True)
            ),
            controlled=tuple(plant.controlled.tolist()),
            reward=reward,
            limits=tuple((i, side) for i, side in np.argwhere(np.isfinite(scenario.level_limits(plant).T)).tolist()),
            disturbances=tuple(sorted({events.OF_DISTURBANCE[event.kind] for event in scenario.disturbances})),
            has_ramps=any(setpoint.ramp[1] for setpoint in scenario.setpoints),
            has_waves=any(setpoint.waves for setpoint in scenario.setpoints),
            has_preview=bool(constants["preview_points"]),
            has_hidden=scenario.has_hidden,
            constants=constants.dtype,
        )

    @property
    def tanks(self) -> range:
        return range(len(self.falling))

    @property
    def feeds(self) -> list[Link]:
        return [link for link in self.links if link.kind == FEED]

    @property
    def drains(self) -> list[Link]:
        """The links that take their water from a tank. Overflows come last, and from the top down."""
        return [link for link in self.links if link.kind != FEED]

    @property
    def pipes(self) -> list[Link]:
        return [link for link in self.links if link.pipe is not None]

    @property
    def overflows(self) -> list[Link]:
        return [link for link in self.links if link.kind == OVERFLOW]

    @property
    def level_driven_links(self) -> list[Link]:
        return [link for link in self.drains if link.kind != OVERFLOW]

    @property
    def two_way_links(self) -> list[Link]:
        return [link for link in self.links if link.is_two_way]


def width_for(lanes: int) -> int:
    return 1 if lanes == 1 else WIDTH


def piped_links(network: Network) -> Array:
    """The numbers of the links whose water reaches a tank with a delay."""
    return np.flatnonzero(_in_any_lane(network.delay) & (network.wiring[:, 2] < network.tanks))


def _in_any_lane(values: Array) -> Array:
    return np.asarray(np.atleast_2d(values).any(axis=0))
