"""Version 1 of the features."""

import copy

import gymnasium as gym
import numpy as np

from tank_baselines.blocks.observer import DisturbanceObserver
from tank_gym import Reading, Task
from tank_gym.arrays import Array
from tank_gym.policies import Pade

BOUND = 5.0
# The natural frequencies of a slow and a fast observer, in radians for each default period of the plant.
_OBSERVERS = np.array([0.09, 0.3])[:, None, None]
FINE = 0.02  # the share of a tank's height at which the fine features saturate


class Features:
    """The features of a batch, with a row for each lane.

    Two observers on the nominal plant estimate the levels and a stray inflow into each measured tank. With the slow
    one's inflows, the model gives the steady state that holds the set-points. The features are the estimated levels,
    their distances from that steady state on a coarse and a fine scale, that state's pump setting, where the fast
    observer differs, the set-points' rates, a leaky integral of the errors, and the water in any delayed pipes.
    """

    version = 1

    def __init__(self, task: Task) -> None:
        self.task, plant, network = task, task.plant, task.plant.network
        self._delayed = np.flatnonzero(network.delay)
        self._sluggish = np.flatnonzero((network.lag > 0) | np.isfinite(network.rate_limit))
        self._seen = np.isin(np.arange(network.tanks), plant.measured)
        self._pipe_scale = network.enters[self._delayed] @ (1 / (network.area * plant.heights))
        tanks, goals = network.tanks, len(plant.controlled)
        self.size = (
            3 * tanks + 2 * len(plant.measured) + 2 * goals + network.pumps + len(self._delayed) + len(self._sluggish)
        )

    @property
    def space(self) -> gym.spaces.Box:
        return gym.spaces.Box(-BOUND, BOUND, (self.size,), np.float32)

    def reset(self, observations: Array) -> Array:
        """Start new episodes, taking the plant to be at rest."""
        plant, dt, reading = self.task.plant, self.task.dt, self.task.read(observations)
        levels = np.clip(plant.equilibrium(reading.pumps).levels, 0, plant.heights)
        levels[:, plant.measured] = reading.levels
        flows = plant.network.link_flows(levels, reading.pumps)
        pace = _OBSERVERS / plant.spec.dt * self._seen
        self._observer = DisturbanceObserver(np.array([levels, levels]), 1.6 * pace, pace**2, dt)
        self._observer.disturbance[:] = np.where(self._seen, -self._rates(flows, flows), 0)
        self._pipes = Pade(plant.network.delay, dt, flows)
        self._integral = np.zeros_like(reading.errors)
        return self._describe(reading)

    def restart(self, lanes: Array, observations: Array) -> Array:
        """Like `reset`, for these lanes alone."""
        fresh = copy.copy(self)
        features = fresh.reset(observations)
        for ours, theirs in zip(self._memory(), fresh._memory(), strict=True):
            ours[..., lanes, :] = theirs
        return features

    def _memory(self) -> list[Array]:
        return [self._observer.state, self._observer.disturbance, self._pipes.state, self._integral]

    def step(self, observations: Array) -> Array:
        plant, dt, reading = self.task.plant, self.task.dt, self.task.read(observations)
        levels = np.minimum(self._observer.state, plant.heights)
        measured = levels[0].copy()
        measured[:, plant.measured] = reading.levels
        flows = plant.network.link_flows((levels + measured) / 2, reading.pumps)
        arriving = flows
        if len(self._delayed):
            before = self._pipes.in_transit()
            self._pipes.advance(flows[0])
            arriving = flows - (self._pipes.in_transit() - before) / dt
        rates = self._rates(flows, arriving)
        room = (plant.heights - levels) / dt - self._observer.disturbance
        self._observer.update(np.minimum(rates, room), measured)
        self._observer.state = np.maximum(self._observer.state, 0)
        share = dt / plant.spec.dt
        near = reading.errors / (FINE * plant.heights[plant.controlled])
        self._integral = self._integral * 0.97**share + 0.1 * share * near * np.exp(-near * near / 4)
        return self._describe(reading)

    def are_intact(self, features: Array) -> bool:
        """Whether these features' coarse and fine distances still agree, as they do until something rescales them."""
        _, coarse, fine = np.split(features[:, : 3 * self.task.plant.network.tanks], 3, axis=1)
        return np.allclose(fine, np.tanh(coarse / (5 * FINE)), atol=1e-4)

    def _rates(self, entering: Array, arriving: Array) -> Array:
        network = self.task.plant.network
        return network.net_inflows(entering, arriving) / network.area

    def _describe(self, reading: Reading) -> Array:
        features = np.concatenate(self._parts(reading), axis=1)
        return np.minimum(np.maximum(features, -BOUND), BOUND).astype(np.float32)

    def _parts(self, reading: Reading) -> list[Array]:
        plant, network, seen = self.task.plant, self.task.plant.network, self.task.plant.measured
        (slow, fast), (slow_inflow, fast_inflow) = self._observer.state, self._observer.disturbance
        steady, pumps = (
            np.nan_to_num(part) for part in plant.steady_state_at(reading.setpoints, slow_inflow * network.area)
        )
        steady = np.minimum(np.maximum(steady, 0), plant.heights)
        fine = FINE * plant.heights
        distance = steady - (slow + fast) / 2
        self._steady_action = action = self.task.action(pumps)
        parts = [
            2 * fast / plant.heights - 1,
            5 * distance / plant.heights,
            np.tanh(distance / fine),
            np.tanh((fast - slow) / fine)[:, seen],
            np.tanh((fast_inflow - slow_inflow) * 5 * plant.spec.dt / fine)[:, seen],
            reading.setpoint_rates * 100 * plant.spec.dt / plant.heights[plant.controlled],
            self._integral,
            2 * action,
            (self.task.action(reading.pumps) - action)[:, self._sluggish],
        ]
        if len(self._delayed):
            resting = network.link_flows(steady, self.task.pumps(action)) * network.delay
            parts.append(20 * (self._pipes.in_transit() - resting)[:, self._delayed] * self._pipe_scale)
        return parts
