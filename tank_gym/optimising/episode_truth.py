"""The true plant, disturbances and set-points of an episode, step by step. Only the optimum may see them."""

import math
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.scenario import Episodes, events, shapes

# An event with a pattern is averaged over these times around the middle of a step, in periods.
_SAMPLES_IN_A_STEP = np.linspace(-0.4, 0.4, 5)
_SHORTEST_LAG = 1e-30  # stands for no lag, to avoid a division by zero


class EpisodeTruth(NamedTuple):
    """All that decides one episode. Each field has two axes, as CasADi needs."""

    # With a row for each step:
    link_sizes: Array
    pump_gains: Array
    lost_flows: Array  # of each pump
    inflows: Array  # disturbances, into each tank
    setpoints: Array  # at the end of the step
    # With one row:
    areas: Array
    start_levels: Array
    start_drives: Array  # each pump's flow, divided by its nominal gain
    start_pipe_flows: Array
    lag_responses: Array  # the share of a step change that a pump's lag covers in one period
    lags: Array  # in periods
    # [age, pump]: the share of a step during which the pump gets the setting of `age` steps ago.
    delay_weights: Array


def truth_of(setup: Setup, episodes: Episodes, lane: int) -> EpisodeTruth:
    network = episodes.network
    nominal = setup.plant.network
    dt = setup.dt
    link_sizes = np.tile(network.size[lane], (setup.steps, 1))
    pump_gains = np.tile(network.gain[lane], (setup.steps, 1))
    setpoints = np.tile(episodes.setpoints[lane], (setup.steps, 1))
    lost_flows = np.zeros_like(pump_gains)
    inflows = np.zeros((setup.steps, network.tanks))
    for row, event in enumerate(episodes.events[lane]):
        kind = event[events.KIND]
        target = int(event[events.TARGET])
        effect = _effect_in_each_step(setup, episodes, lane, row)
        if kind == events.SETPOINT:
            setpoints[:, target] += effect
        elif kind == events.PUMP_LOSS:
            pump_gains[:, target] *= np.maximum(1 - effect, 0)
        elif kind == events.PUMP_FLOW_LOSS:
            lost_flows[:, target] += effect
        elif kind == events.OUTLET:
            link_sizes[:, target] += effect
        elif kind in (events.INFLOW, events.RANDOM_INFLOW):
            inflows[:, target] += effect
        elif kind == events.POUR and event[events.START] < setup.steps * dt:
            step = int(event[events.START] / dt)
            inflows[step, target] += event[events.SIZE] / dt

    start_drives = nominal.pump_flows(episodes.drives[lane]) / nominal.gain
    lags = network.lag[lane] / dt
    lag_responses = -np.expm1(-1 / np.maximum(lags, _SHORTEST_LAG))
    return EpisodeTruth(
        link_sizes=np.maximum(link_sizes, 0),
        pump_gains=pump_gains,
        lost_flows=lost_flows,
        inflows=inflows,
        setpoints=setpoints,
        areas=network.area[lane][None],
        start_levels=episodes.levels[lane][None],
        start_drives=start_drives[None],
        start_pipe_flows=episodes.pipe_flows()[lane][None],
        lag_responses=lag_responses[None],
        lags=lags[None],
        delay_weights=_delay_weights(setup, episodes, lane),
    )


def _effect_in_each_step(setup: Setup, episodes: Episodes, lane: int, row: int) -> Array:
    """The size of one event, as a mean over a period: around each step's middle, or its end for a set-point."""
    dt = setup.dt
    table = episodes.events[lane]
    kind, _, start, end, ramp, size, pattern = table[row]
    times = dt * (np.arange(setup.steps) + 0.5)
    if kind == events.SETPOINT:
        times = times + dt / 2
    if pattern:
        sample_times = times[:, None] + dt * _SAMPLES_IN_A_STEP
        return size * shapes.sample(table, episodes.seeds[lane], row, sample_times).mean(axis=1)
    overlap = np.minimum(times + dt / 2, end) - np.maximum(times - dt / 2, start)
    share_of_period = np.clip(overlap / dt, 0, 1)
    share_of_ramp = np.clip((times - start) / ramp, 0, 1) if ramp else 1
    return size * share_of_period * share_of_ramp


def _delay_weights(setup: Setup, episodes: Episodes, lane: int) -> Array:
    """Each pump's hidden delay, as a linear interpolation between two whole numbers of steps."""
    delays = episodes.hidden.delay[lane] / setup.dt if episodes.hidden else np.zeros(episodes.network.pumps)
    longest = math.ceil(setup.scenario.hidden.pump_delay[1] / setup.dt)
    ages = np.arange(longest + 1)[:, None]
    return np.maximum(1 - np.abs(delays - ages), 0)
