"""An episode's truth, step by step. Only the optimum may see it."""

import math
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.scenario import Episodes, events, shapes

_WITHIN_A_STEP = np.linspace(-0.4, 0.4, 5)


class EpisodeTruth(NamedTuple):
    """One episode's truth. The first five have a row for each step."""

    size: Array
    gain: Array
    lost: Array
    inflow: Array
    setpoints: Array  # at the end of the step
    area: Array
    levels: Array
    pumps: Array
    pipes: Array
    response: Array  # the share of its gap that a pump's lag closes in a step
    lag: Array  # in steps
    waits: Array  # [age, pump]: the share of a step for which the command of that many steps ago arrives


def truth_of(setup: Setup, episodes: Episodes, lane: int) -> EpisodeTruth:
    network, dt = episodes.network, setup.dt
    middles = dt * (np.arange(setup.steps) + 0.5)
    size, gain, setpoints = (
        np.tile(x[lane], (setup.steps, 1)) for x in (network.size, network.gain, episodes.setpoints)
    )
    table, seed = episodes.events[lane], episodes.seeds[lane]
    lost, inflow = np.zeros_like(gain), np.zeros((setup.steps, network.tanks))
    for row, (kind, number, start, end, ramp, amount, pattern) in enumerate(table):
        target = int(number)
        times = middles + dt / 2 * (kind == events.SETPOINT)
        # The share of the period around each time that the event covers, by how far its ramp has come.
        covered = np.clip((np.minimum(times + dt / 2, end) - np.maximum(times - dt / 2, start)) / dt, 0, 1)
        effect = amount * covered * (np.clip((times - start) / ramp, 0, 1) if ramp else 1)
        if pattern:
            effect = amount * shapes.sample(table, seed, row, times[:, None] + dt * _WITHIN_A_STEP).mean(axis=1)
        if kind == events.SETPOINT:
            setpoints[:, target] += effect
        elif kind == events.PUMP_LOSS:
            gain[:, target] *= np.maximum(1 - effect, 0)
        elif kind == events.PUMP_FLOW_LOSS:
            lost[:, target] += effect
        elif kind == events.OUTLET:
            size[:, target] += effect
        elif kind in (events.INFLOW, events.RANDOM_INFLOW):
            inflow[:, target] += effect
        elif kind == events.POUR and start < setup.steps * dt:
            inflow[int(start / dt), target] += amount / dt
    delivered = setup.plant.network.pump_flows(episodes.drives[lane]) / setup.plant.network.gain
    first = network.area[lane], episodes.levels[lane], delivered, episodes.pipe_flows()[lane]
    lag, wait = network.lag[lane] / dt, episodes.hidden.delay[lane] / dt if episodes.hidden else np.zeros(network.pumps)
    ages = np.arange(math.ceil(setup.scenario.hidden.pump_delay[1] / dt) + 1)[:, None]
    rows = (row[None] for row in (*first, -np.expm1(-1 / np.maximum(lag, 1e-30)), lag))
    return EpisodeTruth(
        np.maximum(size, 0), gain, lost, inflow, setpoints, *rows, np.maximum(1 - np.abs(wait - ages), 0)
    )  # type: ignore[call-arg]
