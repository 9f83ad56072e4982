"""The gain and delay margins of any policy, found by simulation: where its loop first oscillates without end."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.playing.fairness import play_fairly
from tank_gym.playing.stressed import StressedSetup
from tank_gym.policies import Controller
from tank_gym.policies.policy import without_backlash
from tank_gym.scenario import Episodes, Scenario
from tank_gym.simulation import Outcome, Simulation

_STEPS_OF_9_PERCENT = 2 ** (np.arange(65) / 8)
DELAYS = np.append(0, 0.25 * _STEPS_OF_9_PERCENT)  # in periods, up to 64
GAINS = _STEPS_OF_9_PERCENT[:41]  # up to 32
# A small step keeps a loop linear. A large one wakes a policy that ignores small errors.
_SMALL_STEP, _LARGE_STEP = 0.001, 0.05  # of a tank's height
_SMALL_SWING, _LARGE_SWING = 0.01, 0.5  # of an action, whose range is 2
_LASTING = 0.7  # an oscillation that keeps this share of itself over half an episode does not die out


class Stability(NamedTuple):
    """The least factor on the loop's gain, and the least added delay in s, at which it oscillates without end.

    Either is None if it never does, as far as they were tried. They are 1 and 0 for a loop that never rests.
    """

    gain_margin: float | None
    delay_margin: float | None


def stability(setup: Setup, policy: Controller, on_step: Callable[[], object] | None = None) -> Stability:
    """Step a set-point of the nominal plant at its operating point, without noise, and see whether the pumps rest."""
    delays = setup.dt * DELAYS
    stresses = np.ones((len(delays) + len(GAINS), 3))
    stresses[:, 0] = np.append(delays, 0 * GAINS)
    stresses[len(delays) :, 1] = GAINS

    def pump_actions(policy: Controller, step: float) -> Array:
        quiet = _AmplifiedSetup(_quiet_setup(setup, step), stresses)
        actions = play_fairly(quiet, policy, range(len(stresses)), on_step).actions
        return _amplified(actions, setup.task.action(setup.plant.operating_pumps), stresses[:, 1, None, None])

    # Backlash hides a small oscillation, or causes one of its own. The linear loop decides what a large one does.
    lasts, travel, _ = _oscillation(pump_actions(without_backlash(policy), _SMALL_STEP))
    oscillates = lasts & (travel > _SMALL_SWING)
    lasts, travel, swing = _oscillation(pump_actions(policy, _LARGE_STEP))
    oscillates |= lasts & (travel > 2 * swing) & (swing > _LARGE_SWING)
    return Stability(_onset(GAINS, oscillates[len(delays) :]), _onset(delays, oscillates[: len(delays)]))


def _quiet_setup(setup: Setup, step: float) -> Setup:
    """With the scenario's hidden lags and delays at the middle of their ranges."""
    plant, hidden = setup.plant, setup.scenario.hidden
    tank, name = plant.controlled[0], plant.controlled_names[0]
    level = np.clip(plant.equilibrium().levels[tank], 0, plant.heights[tank])
    keys = {
        "duration": max(setup.steps, 8) * setup.dt,
        "preview": setup.scenario.preview,
        "noise": 0,
        "hidden": {key: float(np.mean(getattr(hidden, key))) for key in ("pump_lag", "pump_delay", "sensor_lag")},
        "plant": {f"sensors.{sensor}.resolution": 0 for sensor in plant.measured_names},
        "start": {"pumps": dict(zip(plant.pump_names, plant.operating_pumps.tolist(), strict=True))},
        "setpoints": [{"time": 0, "levels": {name: float(abs(level - step * plant.heights[tank]))}}],
    }
    return Setup(plant, Scenario.model_validate(keys), setup.dt)


def _oscillation(actions: Array) -> tuple[Array, Array, Array]:
    """For each episode: whether the pumps' travel back and forth lasts, and that travel and their swing at the end."""
    _, early, _, late = np.array_split(actions, 4, axis=1)

    def back_and_forth(part: Array) -> Array:
        drift = np.abs(part[:, -1] - part[:, 0])
        return (np.abs(np.diff(part, axis=1)).sum(axis=1) - drift).max(axis=1)

    travel = back_and_forth(late)
    return travel > _LASTING * back_and_forth(early), travel, np.ptp(late, axis=1).max(axis=1)


def _onset(amounts: Array, oscillates: Array) -> float | None:
    """Halfway between the first amount that oscillates and the one before it."""
    if not oscillates.any():
        return None
    first = oscillates.argmax()
    return float(amounts[max(first - 1, 0) : first + 1].mean())


def _amplified(actions: Array, operating: Array, gains: Array) -> Array:
    return np.clip(operating + gains * (actions - operating), -1, 1)


class _AmplifiedSetup(StressedSetup):
    """Its gain multiplies the pumps' distance from the operating point.

    A stronger pump would move that point instead, perhaps to a limit, where any loop rests.
    """

    def __init__(self, setup: Setup, stresses: Array) -> None:
        super().__init__(setup, stresses * [1, 0, 1] + [0, 1, 0], count=1)
        self.loop_gains = stresses[:, 1]

    def episodes(self, seeds: Any, *arguments: Any) -> Episodes:
        self.playing = np.asarray(seeds)
        return super().episodes(seeds, *arguments)

    def simulation(self, lanes: int, *arguments: Any) -> Any:
        return _AmplifiedSimulation(super().simulation(lanes, *arguments), self)


class _AmplifiedSimulation:
    """The policy sees its own last action, and not the amplified one."""

    def __init__(self, simulation: Simulation, setup: _AmplifiedSetup) -> None:
        self.simulation, self.setup = simulation, setup
        self.load, self.metrics = simulation.load, simulation.metrics
        self.operating = setup.task.action(setup.plant.operating_pumps)

    def step(self, actions: Array) -> Outcome:
        setup, plant = self.setup, self.setup.plant
        gains = setup.loop_gains[setup.playing, None]
        observations, report = self.simulation.step(_amplified(actions, self.operating, gains))
        first = len(plant.measured) + 3 * len(plant.controlled)
        observations[:, first : first + len(plant.pump_names)] = actions
        return observations, report
