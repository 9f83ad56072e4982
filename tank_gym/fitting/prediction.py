"""What the sensors of several plants would read under a log's pump settings."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Task
from tank_gym.plant import Plant
from tank_gym.scenario import Episodes, events
from tank_gym.simulation import Simulation

_SHARED = ("link_names", "wiring", "is_two_way", "falling_order")
_CHUNK = 2000  # steps simulated at once


class Predictor:
    """The simulator takes even steps. For an uneven log they are finer, and each carries the log's mean setting."""

    def __init__(self, template: Plant, time: Array, pumps: Array) -> None:
        self.template, self.first_pumps = template, pumps[0]
        gaps = np.diff(time)
        even = np.ptp(gaps) <= 1e-4 * gaps.mean()
        steps = len(gaps) if even else min(math.ceil(4 * time[-1] / np.median(gaps)), 10 * len(time))
        self.dt, grid = time[-1] / steps, np.linspace(0, time[-1], steps + 1)
        delivered = np.vstack([0 * pumps[:1], np.cumsum(pumps[:-1] * gaps[:, None], axis=0)])
        means = np.diff([np.interp(grid, time, column) for column in delivered.T]).T / self.dt
        self.actions = Task(template, self.dt).action(means)
        self.step = np.minimum((time / self.dt).astype(int), steps - 1)
        self.part = time / self.dt - self.step

    def levels(self, plants: Sequence[Plant], starts: Array, tanks: Array) -> Array:
        """`[row, tank, plant]`, from each plant's starting levels."""
        template, lanes = self.template, len(plants)
        varying = [field.name for field in fields(template.network) if field.name not in _SHARED]
        stacked: dict[str, Any] = {
            name: np.array([getattr(plant.network, name) for plant in plants]) for name in varying
        }
        network = replace(template.network, **stacked)
        starts = np.clip(starts, 0, network.height)
        pumps, nothing = np.tile(self.first_pumps, (lanes, 1)), np.zeros((lanes, 0, events.COLUMNS))
        simulation = Simulation(template, network, lanes, self.dt)
        simulation.load(
            Episodes(np.zeros(lanes, np.int64), network, starts, pumps, starts[:, template.controlled], nothing)
        )

        rows = simulation.level_rows.start + tanks
        readings, last = np.empty((len(self.step), len(rows), lanes)), starts[:, tanks].T
        for first in range(0, len(self.actions), _CHUNK):
            actions = self.actions[first : first + _CHUNK, None].repeat(lanes, axis=1)
            levels = np.concatenate([last[None], simulation.play(actions)[:, rows]])
            here = slice(*np.searchsorted(self.step, [first, first + _CHUNK]))
            before, part = self.step[here] - first, self.part[here, None, None]
            readings[here], last = (1 - part) * levels[before] + part * levels[before + 1], levels[-1]
        return readings

    def __call__(self, plants: Sequence[Plant], starts: Array) -> Array:
        """`[row, sensor, plant]`, as signal over gain."""
        return self.sensed(plants, self.levels(plants, starts, self.template.measured))

    def sensed(self, plants: Sequence[Plant], readings: Array) -> Array:
        """Turn the levels of the measured tanks into what their sensors read, in place."""
        template, heights = self.template, np.array([plant.heights for plant in plants])
        for number, (tank, name) in enumerate(zip(template.measured, template.measured_names, strict=True)):
            sensor, own_sensors = template.spec.sensors[name], [plant.spec.sensors[name] for plant in plants]
            offsets, curvatures = np.transpose([(own.offset, own.curvature) for own in own_sensors])
            readings[:, number] *= 1 - curvatures * (1 - readings[:, number] / heights[:, tank])
            readings[:, number] += offsets / sensor.gain
            if sensor.range:
                np.clip(readings[:, number], *sorted(np.divide(sensor.range, sensor.gain)), out=readings[:, number])
        return readings
