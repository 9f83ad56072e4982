"""A plant as arrays: tanks joined by links, whatever parts those came from."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tank_gym.arrays import Array, dot
from tank_gym.plant.schema import BASIN, PlantFile

GRAVITY = 981.0
TORRICELLI = math.sqrt(2 * GRAVITY)

# Kinds of link. A feed's source is a pump; any other's is a tank. The basin is numbered after the tanks.
FEED, ORIFICE, COUPLING, OVERFLOW = range(4)


@dataclass(frozen=True)
class Network:
    """Every array but `wiring` and `falling_order` may have a leading axis, with one plant in each row."""

    link_names: tuple[str, ...]
    wiring: Array  # (links, 3): kind, source, target
    falling_order: Array
    size: Array  # a share for feeds and overflows; flow per √cm for orifices and couplings
    delay: Array
    area: Array
    height: Array
    gain: Array
    dead_zone: Array
    stall: Array
    lag: Array
    rate_limit: Array

    @classmethod
    def of(cls, spec: PlantFile) -> "Network":
        number = {name: i for i, name in enumerate([*spec.tanks, BASIN])}
        order = spec.falling_order()
        links: list[tuple[str, int, int, str, float, float]] = []
        for p, (name, pump) in enumerate(spec.pumps.items()):
            links += [(f"{name}.{to}", FEED, p, to, feed.share, feed.delay) for to, feed in pump.feeds.items()]
        for name, hole in spec.orifices.items():
            size = hole.area * hole.opening * TORRICELLI
            links.append((name, ORIFICE, number[hole.source], hole.to, size, hole.delay))
        for name, pipe in spec.couplings.items():
            size = pipe.area * pipe.opening * TORRICELLI
            links.append((name, COUPLING, number[pipe.between[0]], pipe.between[1], size, 0.0))
        for name in order:  # last and from the top down, since an overflow passes on the net inflow
            spill = spec.tanks[name].spill
            if spill and spill.to != BASIN:
                links.append((f"{name}.spill", OVERFLOW, number[name], spill.to, spill.share, 0.0))
        pumps = spec.pumps.values()
        return cls(
            link_names=tuple(link[0] for link in links),
            wiring=np.array([(kind, source, number[to]) for _, kind, source, to, _, _ in links], np.int64),
            falling_order=np.array([number[name] for name in order], np.int64),
            size=np.array([link[4] for link in links]),
            delay=np.array([link[5] for link in links]),
            area=np.array([tank.area for tank in spec.tanks.values()]),
            height=np.array([tank.height for tank in spec.tanks.values()]),
            gain=np.array([pump.gain for pump in pumps]),
            dead_zone=np.array([pump.dead_zone for pump in pumps]),
            stall=np.array([pump.stall for pump in pumps]),
            lag=np.array([pump.lag for pump in pumps]),
            rate_limit=np.array([pump.rate_limit or math.inf for pump in pumps]),
        )

    @property
    def tanks(self) -> int:
        return self.area.shape[-1]

    @property
    def pumps(self) -> int:
        return self.gain.shape[-1]

    @property
    def kind(self) -> Array:
        return self.wiring[:, 0]

    def with_leak(self, tank: int, name: str) -> "Network":
        """Add a closed orifice from a tank to the basin."""
        at = int(np.sum(self.kind != OVERFLOW))
        return replace(
            self,
            link_names=(*self.link_names[:at], name, *self.link_names[at:]),
            wiring=np.insert(self.wiring, at, (ORIFICE, tank, self.tanks), axis=0),
            size=np.insert(self.size, at, 0.0, axis=-1),
            delay=np.insert(self.delay, at, 0.0, axis=-1),
        )

    @cached_property
    def leaves(self) -> Array:
        """(links, tanks): 1 where a link takes water from a tank."""
        return ((self.wiring[:, 1:2] == np.arange(self.tanks)) & (self.kind != FEED)[:, None]) * 1.0

    @cached_property
    def enters(self) -> Array:
        """(links, tanks): 1 where a link brings water to a tank."""
        return (self.wiring[:, 2:3] == np.arange(self.tanks)) * 1.0

    @cached_property
    def pumped_by(self) -> Array:
        """(links, pumps): 1 where a link is a branch of a pump."""
        return ((self.wiring[:, 1:2] == np.arange(self.pumps)) & (self.kind == FEED)[:, None]) * 1.0

    @cached_property
    def heads(self) -> Array:
        """(links, tanks): the weights of the levels in the head that drives a link."""
        orifice, coupling = (self.kind == ORIFICE)[:, None], (self.kind == COUPLING)[:, None]
        return orifice * self.leaves + coupling * (self.leaves - self.enters)

    @cached_property
    def _pumps_are_linear(self) -> bool:
        return not (self.dead_zone.any() or self.stall.any())

    def pump_flows(self, settings: Array) -> Array:
        if self._pumps_are_linear:
            return self.gain * settings
        running = np.abs(settings) >= self.stall
        return running * self.gain * np.sign(settings) * np.maximum(np.abs(settings) - self.dead_zone, 0)

    def pump_settings(self, flows: Array) -> Array:
        return flows / self.gain + np.sign(flows) * self.dead_zone

    def link_flows(self, levels: Array, settings: Array) -> Array:
        """The flow that enters each link, in cm³/s. Overflows carry none."""
        head = dot(np.maximum(levels, 0), self.heads.T)
        pumped = dot(self.pump_flows(settings), self.pumped_by.T)
        return self.size * (np.copysign(np.sqrt(np.abs(head)), head) + pumped)
