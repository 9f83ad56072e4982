"""A plant as arrays: tanks joined by links, whatever parts those came from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array, dot
from tank_gym.plant import links
from tank_gym.plant.links import FEED, ORIFICE, OVERFLOW, HeadLaw, Quantity
from tank_gym.plant.schema import BASIN, PlantFile


class _Link(NamedTuple):
    name: str
    kind: int
    source: int  # a feed's is a pump, and any other's a tank
    target: int  # the basin is numbered after the tanks
    size: float
    delay: float = 0.0
    is_two_way: bool = False


def _links_of(spec: PlantFile) -> Iterator[_Link]:
    number = {name: i for i, name in enumerate([*spec.tanks, BASIN])}
    for pump_number, (name, pump) in enumerate(spec.pumps.items()):
        for tank, feed in pump.feeds.items():
            yield _Link(f"{name}.{tank}", FEED, pump_number, number[tank], feed.share, feed.delay)
    for table, name, part in spec.links():
        kind = links.kind_in(table)
        source, target = (number[end] for end in part.ends)
        yield _Link(name, kind, source, target, links.level_driven(kind).size(part), part.travel_time, part.is_two_way)
    # Last and from the top down, since an overflow passes on its tank's net inflow.
    for name in spec.falling_order():
        spill = spec.tanks[name].spill
        if spill and spill.to != BASIN:
            yield _Link(f"{name}.spill", OVERFLOW, number[name], number[spill.to], spill.share)


@dataclass(frozen=True)
class Network:
    """The arrays from `size` on may have a leading axis, with one plant in each row."""

    link_names: tuple[str, ...]
    wiring: Array  # [link, 3]: kind, source, target
    is_two_way: Array  # of each link
    falling_order: Array  # the tanks from the top down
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
        all_links, pumps = list(_links_of(spec)), spec.pumps.values()
        return cls(
            link_names=tuple(link.name for link in all_links),
            wiring=np.array([(link.kind, link.source, link.target) for link in all_links], np.int64),
            is_two_way=np.array([link.is_two_way for link in all_links]),
            falling_order=np.array([list(spec.tanks).index(name) for name in spec.falling_order()], np.int64),
            size=np.array([link.size for link in all_links]),
            delay=np.array([link.delay for link in all_links]),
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
        place = int(np.sum(self.kind != OVERFLOW))
        return replace(
            self,
            link_names=(*self.link_names[:place], name, *self.link_names[place:]),
            wiring=np.insert(self.wiring, place, (ORIFICE, tank, self.tanks), axis=0),
            is_two_way=np.insert(self.is_two_way, place, False),
            size=np.insert(self.size, place, 0.0, axis=-1),
            delay=np.insert(self.delay, place, 0.0, axis=-1),
        )

    @cached_property
    def is_level_driven(self) -> Array:
        return (self.kind != FEED) & (self.kind != OVERFLOW)

    @cached_property
    def leaves(self) -> Array:
        """`[link, tank]`: 1 where a link takes water from a tank."""
        return ((self.wiring[:, 1:2] == np.arange(self.tanks)) & (self.kind != FEED)[:, None]) * 1.0

    @cached_property
    def enters(self) -> Array:
        """`[link, tank]`: 1 where a link brings water to a tank."""
        return (self.wiring[:, 2:3] == np.arange(self.tanks)) * 1.0

    @cached_property
    def pumped_by(self) -> Array:
        """`[link, pump]`: 1 where a link is a branch of a pump."""
        return ((self.wiring[:, 1:2] == np.arange(self.pumps)) & (self.kind == FEED)[:, None]) * 1.0

    @cached_property
    def _sizes_by_kind(self) -> list[tuple[links.LevelDriven, Array]]:
        """For each level-driven kind, the sizes with those of all other links at 0."""
        kinds = np.unique(self.kind[self.is_level_driven]).tolist()
        return [(links.level_driven(kind), self.size * (self.kind == kind)) for kind in kinds]

    @cached_property
    def _pumps_are_linear(self) -> bool:
        return not (self.dead_zone.any() or self.stall.any())

    def pump_flows(self, settings: Array) -> Array:
        if self._pumps_are_linear:
            return self.gain * settings
        return self.gain * links.effective_setting(settings, self.dead_zone, self.stall)

    def pump_settings(self, flows: Array) -> Array:
        """The inverse of `pump_flows`, without the stall."""
        return flows / self.gain + np.sign(flows) * self.dead_zone

    def flows_between(self, sources: Quantity, targets: Quantity, law: HeadLaw = links.torricelli) -> Quantity:
        """The flows of the level-driven links, from the levels `[..., link]` at their ends. Other links get 0."""
        first, *others = (physics.flow(sizes, sources, targets, law) for physics, sizes in self._sizes_by_kind)
        return sum(others, first)

    def level_driven_flows(self, levels: Array) -> Array:
        """The flow that enters each link while the pumps are off, in cm³/s."""
        levels = np.maximum(levels, 0)
        return self.flows_between(dot(levels, self.leaves.T), dot(levels, self.enters.T))

    def link_flows(self, levels: Array, settings: Array) -> Array:
        """The flow that enters each link, in cm³/s. Overflows carry none."""
        return self.level_driven_flows(levels) + self.size * dot(self.pump_flows(settings), self.pumped_by.T)

    def net_inflows(self, entering: Array, leaving: Array | None = None) -> Array:
        """The mass balance `[..., tank]`, from the flows that enter the links and, after any delay, leave them."""
        return dot(entering if leaving is None else leaving, self.enters) - dot(entering, self.leaves)

    def through_flows(self, levels: Array, settings: Array) -> Array:
        """All that flows forwards into each tank, in cm³/s."""
        return np.maximum(self.link_flows(levels, settings), 0) @ self.enters

    def level_rates(self, levels: Array, settings: Array, inflow: Array | float = 0.0) -> Array:
        """In cm/s, with floors, rims and overflows, and any extra inflow. Pumps and pipes act at once."""
        net = self.net_inflows(self.link_flows(np.minimum(levels, self.height), settings)) + inflow
        is_full = levels >= self.height
        for link in np.flatnonzero(self.kind == OVERFLOW):
            _, source, target = self.wiring[link]
            net[..., target] += self.size[link] * np.maximum(net[..., source], 0) * is_full[..., source]
        net = np.where(is_full, np.minimum(net, 0), net)
        return np.where(levels <= 0, np.maximum(net, 0), net) / self.area
