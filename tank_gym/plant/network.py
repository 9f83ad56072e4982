"""A plant as arrays. Its feeds, orifices, couplings and overflows all become links between the tanks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array, dot
from tank_gym.plant import links
from tank_gym.plant.links import FEED, ORIFICE, OVERFLOW, HeadLaw, Quantity
from tank_gym.plant.schema import BASIN, PlantFile


class _Link(NamedTuple):
    name: str
    kind: int
    source: int  # a pump for a feed, and a tank for any other link
    target: int  # the basin, the reservoir below the tanks, is numbered after the tanks
    size: float
    delay: float = 0.0
    is_two_way: bool = False


def _links_of(spec: PlantFile) -> Iterator[_Link]:
    tank_number = {name: number for number, name in enumerate([*spec.tanks, BASIN])}
    for pump_number, (name, pump) in enumerate(spec.pumps.items()):
        for tank, feed in pump.feeds.items():
            yield _Link(f"{name}.{tank}", FEED, pump_number, tank_number[tank], feed.share, feed.delay)
    for table, name, part in spec.links():
        kind = links.kind_in(table)
        source, target = part.ends
        size = links.level_driven(kind).size(part)
        yield _Link(name, kind, tank_number[source], tank_number[target], size, part.travel_time, part.is_two_way)
    # An overflow passes on its tank's net inflow, which must be complete first. So they come last, from the top down.
    for name in spec.falling_order():
        spill = spec.tanks[name].spill
        if spill and spill.to != BASIN:
            yield _Link(f"{name}.spill", OVERFLOW, tank_number[name], tank_number[spill.to], spill.share)


@dataclass(frozen=True)
class Network:
    """The tanks, links and pumps of a plant, and its equations for NumPy arrays.

    The arrays from `size` on may have a leading axis, with one plant in each row.
    """

    link_names: tuple[str, ...]
    wiring: Array  # [link, 3]: kind, source, target
    is_two_way: Array  # for each link
    falling_order: Array  # the tanks, each before those that it drains or spills into

    # For each link.
    size: Array  # a share for feeds and overflows; cm³/s per √cm for orifices and couplings
    delay: Array  # s

    # For each tank.
    area: Array  # cm²
    height: Array  # cm

    # For each pump.
    gain: Array  # cm³/s for a setting of 1
    dead_zone: Array
    stall: Array  # the setting below which the pump gives no flow
    lag: Array  # s
    rate_limit: Array  # in the setting's units a second; infinite where there is none

    @classmethod
    def of(cls, spec: PlantFile) -> "Network":
        all_links = list(_links_of(spec))
        tank_names = list(spec.tanks)
        pumps = spec.pumps.values()
        return cls(
            link_names=tuple(link.name for link in all_links),
            wiring=np.array([(link.kind, link.source, link.target) for link in all_links], np.int64),
            is_two_way=np.array([link.is_two_way for link in all_links]),
            falling_order=np.array([tank_names.index(name) for name in spec.falling_order()], np.int64),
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

    @classmethod
    def stack(cls, networks: Sequence["Network"]) -> "Network":
        """One network with a row for each of these, which must have the same wiring."""
        names = [field.name for field in fields(cls)]
        per_plant = names[names.index("size") :]
        rows: dict[str, Any] = {name: np.array([getattr(one, name) for one in networks]) for name in per_plant}
        return replace(networks[0], **rows)

    @property
    def tanks(self) -> int:
        """The number of tanks. As the target of a link, this number means the basin."""
        return self.area.shape[-1]

    @property
    def pumps(self) -> int:
        """The number of pumps."""
        return self.gain.shape[-1]

    @property
    def kind(self) -> Array:
        """The kind of each link."""
        return self.wiring[:, 0]

    @property
    def source(self) -> Array:
        """For each link, the pump or the tank that its water comes from."""
        return self.wiring[:, 1]

    @property
    def target(self) -> Array:
        """For each link, the tank or the basin that its water goes to."""
        return self.wiring[:, 2]

    def with_leak(self, tank: int, name: str) -> "Network":
        """A copy with one more orifice from a tank to the basin. It is closed until a disturbance opens it."""
        index = int(np.sum(self.kind != OVERFLOW))  # the overflows must stay last
        return replace(
            self,
            link_names=(*self.link_names[:index], name, *self.link_names[index:]),
            wiring=np.insert(self.wiring, index, (ORIFICE, tank, self.tanks), axis=0),
            is_two_way=np.insert(self.is_two_way, index, False),
            size=np.insert(self.size, index, 0.0, axis=-1),
            delay=np.insert(self.delay, index, 0.0, axis=-1),
        )

    @cached_property
    def is_level_driven(self) -> Array:
        return (self.kind != FEED) & (self.kind != OVERFLOW)

    @cached_property
    def leaves(self) -> Array:
        """`[link, tank]`: 1 where a link takes water from a tank."""
        is_source = self.source[:, None] == np.arange(self.tanks)
        return (is_source & (self.kind != FEED)[:, None]).astype(float)

    @cached_property
    def enters(self) -> Array:
        """`[link, tank]`: 1 where a link brings water to a tank."""
        is_target = self.target[:, None] == np.arange(self.tanks)
        return is_target.astype(float)

    @cached_property
    def pumped_by(self) -> Array:
        """`[link, pump]`: 1 where a link is a branch of a pump."""
        is_source = self.source[:, None] == np.arange(self.pumps)
        return (is_source & (self.kind == FEED)[:, None]).astype(float)

    @cached_property
    def _sizes_by_kind(self) -> list[tuple[links.LevelDriven, Array]]:
        """For each level-driven kind: its physics, and the size of every link, with 0 for links of other kinds."""
        kinds = np.unique(self.kind[self.is_level_driven]).tolist()
        return [(links.level_driven(kind), self.size * (self.kind == kind)) for kind in kinds]

    @cached_property
    def _pumps_are_linear(self) -> bool:
        return not (self.dead_zone.any() or self.stall.any())

    def pump_flows(self, settings: Array) -> Array:
        """The flow of each pump in cm³/s, after its dead zone and its stall."""
        if self._pumps_are_linear:
            return self.gain * settings
        return self.gain * links.effective_setting(settings, self.dead_zone, self.stall)

    def pump_settings(self, flows: Array) -> Array:
        """The inverse of `pump_flows`, without the stall."""
        return flows / self.gain + np.sign(flows) * self.dead_zone

    def flows_between(self, sources: Quantity, targets: Quantity, law: HeadLaw = links.torricelli) -> Quantity:
        """The flows of the level-driven links, from the levels `[..., link]` at their ends. Other links get 0."""
        flows_by_kind = [physics.flow(sizes, sources, targets, law) for physics, sizes in self._sizes_by_kind]
        return sum(flows_by_kind[1:], start=flows_by_kind[0])

    def level_driven_flows(self, levels: Array) -> Array:
        """The flow that enters each link while the pumps are off, in cm³/s."""
        levels = np.maximum(levels, 0)
        return self.flows_between(dot(levels, self.leaves.T), dot(levels, self.enters.T))

    def link_flows(self, levels: Array, settings: Array) -> Array:
        """The flow that enters each link, in cm³/s. It is 0 for overflows."""
        return self.level_driven_flows(levels) + self.size * dot(self.pump_flows(settings), self.pumped_by.T)

    def net_inflows(self, into_links: Array, out_of_links: Array | None = None) -> Array:
        """The mass balance `[..., tank]`, from the flows that enter the links and, after any delay, leave them."""
        if out_of_links is None:
            out_of_links = into_links
        return dot(out_of_links, self.enters) - dot(into_links, self.leaves)

    def through_flows(self, levels: Array, settings: Array) -> Array:
        """The total flow into each tank in cm³/s, without any flow that runs backwards through a link."""
        return np.maximum(self.link_flows(levels, settings), 0) @ self.enters

    def level_rates(self, levels: Array, settings: Array, inflow: Array | float = 0.0) -> Array:
        """The rate of each level in cm/s, with overflows and any extra `inflow`. Delays and lags are left out."""
        flows = self.link_flows(np.minimum(levels, self.height), settings)
        net = self.net_inflows(flows) + inflow
        is_full = levels >= self.height
        for link in np.flatnonzero(self.kind == OVERFLOW):
            _, source, target = self.wiring[link]
            net[..., target] += self.size[link] * np.maximum(net[..., source], 0) * is_full[..., source]
        net = np.where(is_full, np.minimum(net, 0), net)  # a full tank cannot rise
        net = np.where(levels <= 0, np.maximum(net, 0), net)  # an empty tank cannot fall
        return net / self.area
