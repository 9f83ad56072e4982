"""Single loops on a linearised plant: their pairing, and PI gains that keep a safe margin."""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from tank_baselines.blocks.linear_model import StateSpace
from tank_gym import Plant, Task
from tank_gym.arrays import Array

_PEAK_SENSITIVITY = 1.6
_SPEEDS = 0.05 * 4000 ** (
    np.arange(120) / 37
)  # closed loop over open loop, in steps of a quarter, up to an integrator's


def pair_by_relative_gain(plant: Plant) -> Array:
    """For each controlled tank, the pump whose relative gain is positive and nearest to 1."""
    relative = plant.linearize().relative_gain()
    return linear_sum_assignment(np.abs(np.log(np.maximum(relative, 1e-9))))[1]


def loop_responses(plant: Plant) -> tuple[Array, Array]:
    """The steady gain and the mean residence time from each pump (columns) to each controlled tank (rows)."""
    A, B = StateSpace.of(plant, plant.equilibrium().levels)
    steady = -np.linalg.solve(A, B)
    gain, moment = steady[plant.controlled], -np.linalg.solve(A, steady)[plant.controlled]
    return gain, np.divide(moment, gain, out=np.zeros_like(gain), where=np.abs(gain) > 1e-12)


def slowest_response(plant: Plant) -> float:
    """The longest mean residence time in s. A nearly integrating plant's counts only as far as an episode shows it."""
    return min(loop_responses(plant)[1].max(), plant.spec.duration / 4)


def design_pi(task: Task, routing: Array) -> tuple[Array, Array]:
    """Gains and integral times for loops whose outputs reach the pumps through `routing[pump, loop]`.

    Each integral time starts at its loop's mean residence time. All loops then speed up together, as in
    Skogestad's SIMC rule, until the peak of the sensitivity would pass 1.6, at the operating point or with any
    one pump 30% lower.
    """
    frequencies = np.append(np.geomspace(1e-14, 1e-8, 40), np.geomspace(1e-7, np.pi, 240)) / task.dt
    plant, count = task.plant, len(routing)
    points = plant.operating_pumps - 0.3 * np.eye(count + 1, count, -1) * (plant.operating_pumps - plant.pump_onset)
    models = [StateSpace.of(plant, levels) for levels in plant.equilibrium(points).levels]
    sampling = np.exp(-0.5j * task.dt * frequencies)[:, None, None]
    response = np.array([model.response(frequencies)[:, plant.controlled] @ routing * sampling for model in models])
    slowest = np.diagonal(response[0, 0])
    slowest = np.where(np.abs(slowest) > 1e-9, slowest, 1.0)
    gain, residence = np.abs(slowest), np.clip(-np.angle(slowest) / frequencies[0], task.dt, 1e12 * task.dt)

    def gains(speed: float) -> tuple[Array, Array]:
        return speed / gain, residence * min(1, 4 / speed)

    def is_safe(speed: float) -> bool:
        kp, ti = gains(speed)
        loop = response * (kp * (1 + 1 / (1j * frequencies[:, None] * ti)))[:, None, :]
        # Eigenvalues, since loops that only differ in scale should not count as fragile.
        return np.abs(np.linalg.eigvals(np.eye(len(gain)) + loop)).min() * _PEAK_SENSITIVITY >= 1

    return gains(max(itertools.takewhile(is_safe, _SPEEDS), default=0.05))
