"""Single loops on a linearised plant: their pairing, and PI gains that keep a safe margin."""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from tank_gym import Plant, Task
from tank_gym.arrays import Array
from tank_gym.plant.linear import link_slopes

_PEAK_SENSITIVITY = 1.6


def pair_by_relative_gain(plant: Plant) -> Array:
    """For each controlled tank, the pump whose relative gain is positive and nearest to 1."""
    relative = plant.linearize().relative_gain()
    return linear_sum_assignment(np.abs(np.log(np.maximum(relative, 1e-9))))[1]


def frequency_response(task: Task, frequencies: Array, pumps: Array) -> Array:
    """`[frequency, controlled tank, pump]` about the steady state of `pumps`, with delays, lags and sampling."""
    plant, network, s = task.plant, task.plant.network, 1j * frequencies[:, None, None]
    by_level, by_pump = link_slopes(network, plant.equilibrium(pumps).levels)
    to_rates = (network.enters.T * np.exp(-s * network.delay) - network.leaves.T) / network.area[:, None]
    levels = np.linalg.solve(s * np.eye(network.tanks) - to_rates @ by_level, to_rates @ by_pump)
    return levels[:, plant.controlled] * np.exp(-s * task.dt / 2) / (1 + s * network.lag)


def design_pi(task: Task, routing: Array) -> tuple[Array, Array]:
    """Gains and integral times for loops whose outputs reach the pumps through `routing[pump, loop]`.

    Each integral time starts at its loop's mean residence time. All loops then speed up together, as in
    Skogestad's SIMC rule, until the peak of the sensitivity would pass 1.6, at the operating point or with any
    one pump 30% lower.
    """
    frequencies = np.geomspace(1e-7, np.pi, 240) / task.dt
    plant, count = task.plant, len(routing)
    points = plant.operating_pumps - 0.3 * np.eye(count + 1, count, -1) * (plant.operating_pumps - plant.pump_onset)
    response = np.array([frequency_response(task, frequencies, pumps) @ routing for pumps in points])
    slowest = np.diagonal(response[0, 0])
    slowest = np.where(np.abs(slowest) > 1e-9, slowest, 1.0)
    gain, residence = np.abs(slowest), np.clip(-np.angle(slowest) / frequencies[0], task.dt, 1e6 * task.dt)

    def gains(speed: float) -> tuple[Array, Array]:
        return speed / gain, residence * min(1, 4 / speed)

    def is_safe(speed: float) -> bool:
        kp, ti = gains(speed)
        loop = response * (kp * (1 + 1 / (1j * frequencies[:, None] * ti)))[:, None, :]
        # Eigenvalues, since loops that only differ in scale should not count as fragile.
        return np.abs(np.linalg.eigvals(np.eye(len(gain)) + loop)).min() * _PEAK_SENSITIVITY >= 1

    return gains(max(itertools.takewhile(is_safe, np.geomspace(0.05, 200, 38)), default=0.05))
