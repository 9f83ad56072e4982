"""What happened in an episode, rebuilt from its actions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.plant import Plant
from tank_gym.simulation.layout import REPORT_TIME


@dataclass(frozen=True)
class Trajectory:
    """True signals, with a row for the start and one for the end of each step.

    A row of `pumps` is the setting over the step that ends there.
    """

    plant: Plant
    time: Array
    levels: Array
    setpoints: Array
    pumps: Array
    metrics: dict[str, float]

    @property
    def errors(self) -> Array:
        """Each controlled level minus its set-point."""
        return self.levels[:, self.plant.controlled] - self.setpoints


def replay(setup: Setup, seeds: Sequence[int], actions: Array) -> list[Trajectory]:
    """Play `actions[episode, step, pump]` through the simulator."""
    simulation = setup.simulation(len(seeds))
    _, first = simulation.load(setup.episodes(list(seeds)))
    report = np.concatenate([first[None], simulation.play(actions.transpose(1, 0, 2))])
    metrics = simulation.metrics()
    rows = REPORT_TIME, simulation.level_rows, simulation.setpoint_rows, simulation.pump_rows
    trajectories = []
    for lane in range(len(seeds)):
        time, levels, setpoints, pumps = (report[:, part, lane] for part in rows)
        scores = {name: float(values[lane]) for name, values in metrics.items()}
        trajectories.append(Trajectory(setup.plant, time, levels, setpoints, pumps, scores))
    return trajectories
