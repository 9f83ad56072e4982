"""What a law needs of a plant's plumbing, read from the plant or refused with the reason."""

from typing import NamedTuple

import numpy as np

from tank_gym import NotApplicable, Plant
from tank_gym.arrays import Array
from tank_gym.plant import COUPLING, ORIFICE


def require_no_coupling(plant: Plant) -> None:
    if plant.network.is_two_way.any():
        raise NotApplicable(f"its model has no flow both ways between tanks, and {plant.name} has a coupling.")


def pump_rates(plant: Plant) -> Array:
    """`[tank, pump]`: the rise in cm/s that one unit of a pump gives a tank directly."""
    network = plant.network
    return (network.enters.T * network.size) @ network.pumped_by * network.gain / network.area[:, None]


def orifice_sizes(plant: Plant) -> Array:
    """`[to, from]`: the flow per √cm from one tank into another. The diagonal is minus a tank's whole outflow."""
    network = plant.network
    if not np.isin(network.kind[network.is_level_driven], (ORIFICE, COUPLING)).all():
        raise NotApplicable(f"its model has orifices and couplings alone, and {plant.name} has another kind of link.")
    return ((network.enters - network.leaves).T * network.size * (network.kind == ORIFICE)) @ network.leaves


def rates_without_pumps(plant: Plant, levels: Array) -> Array:
    """f in dh/dt = f(h) + g·u, without rims."""
    network = plant.network
    return network.net_inflows(network.level_driven_flows(levels)) / network.area


class Drive(NamedTuple):
    """For each loop: a tank, the pump that alone feeds it, and the rise in cm/s per unit of that pump."""

    tanks: Array
    pumps: Array
    rates: Array

    @classmethod
    def of(cls, plant: Plant, tanks: Array) -> "Drive":
        rates = pump_rates(plant)[tanks]
        for tank, row in zip(tanks, rates, strict=True):
            if (count := np.count_nonzero(row)) != 1:
                raise NotApplicable(
                    f"it needs one pump that feeds {plant.tank_names[tank]} directly, and {plant.name} has {count}."
                )
        pumps = rates.argmax(axis=1)
        if len(set(pumps)) < len(pumps):
            raise NotApplicable(f"it needs a pump of its own for each loop, and on {plant.name} two share one.")
        return cls(tanks, pumps, rates.max(axis=1))

    def _past_dead_zone(self, settings: Array, plant: Plant) -> Array:
        return settings + np.sign(settings) * plant.network.dead_zone[self.pumps]

    def command(self, settings: Array, present: Array, plant: Plant) -> Array:
        """All the pumps' settings, given those of the loops. Spare pumps stay as they are."""
        commands = present.copy(order="K")
        commands[..., self.pumps] = self._past_dead_zone(settings, plant)
        return commands

    def excess(self, settings: Array, plant: Plant) -> Array:
        """How far the loops' settings lie beyond their pumps' limits."""
        commands = self._past_dead_zone(settings, plant)
        return commands - np.minimum(np.maximum(commands, plant.pump_min[self.pumps]), plant.pump_max[self.pumps])

    def delivered(self, pumps: Array, plant: Plant) -> Array:
        """The loops' settings, less what dead zones and stalls swallow."""
        return (plant.network.pump_flows(pumps) / plant.network.gain)[..., self.pumps]

    def authority(self, plant: Plant) -> Array:
        """The rise in cm/s that each loop's pump gives between its limits."""
        return self.rates * (plant.pump_max - plant.pump_min)[self.pumps]


def upper_tanks(plant: Plant) -> Array:
    """For each controlled tank, the one uncontrolled tank that drains into it."""
    feeds = orifice_sizes(plant)[plant.controlled] > 0
    for name, row in zip(plant.controlled_names, feeds, strict=True):
        if row.sum() != 1 or row[plant.controlled].any():
            raise NotApplicable(
                f"it needs exactly one upper tank, itself not controlled, above {name}. {plant.name} differs."
            )
    return feeds.argmax(axis=1)
