"""Episodes with a hidden delay, a wrong pump gain or more noise."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.scenario import VALIDATION, Episodes
from tank_gym.scenario.hidden import HiddenDraw, curved, uncurved


class Stress(NamedTuple):
    """A change to the plant that the policy is not told of. The defaults change nothing."""

    delay: float = 0.0  # added to each pump, in s
    gain: float = 1.0  # a factor on each pump's gain
    noise: float = 1.0  # a factor on the sensors' noise


class StressedSetup(Setup):
    """A setup in which each stress has the same `count` validation episodes.

    Its seed n stands for validation episode `n % count` under the stress `stresses[n // count]`.
    """

    def __init__(self, setup: Setup, stresses: Sequence[Stress], count: int) -> None:
        vars(self).update(vars(setup))
        self.count = count
        self.delays, self.gains, self.noises = np.array(stresses, float).T
        # The simulator sizes its delay lines for the longest delay that the scenario allows.
        hidden = setup.scenario.hidden
        longest_delay = hidden.pump_delay[1] + self.delays.max()
        hidden = hidden.model_copy(update={"pump_delay": (0, longest_delay)})
        self.scenario = setup.scenario.model_copy(update={"hidden": hidden})
        self.source = copy.copy(setup.source)
        self.source.has_hidden = True

    def episodes(
        self, seeds: Array | list[int], options: Mapping[str, Any] | None = None, threads: int = 1
    ) -> Episodes:
        stress_numbers, episode_numbers = np.divmod(seeds, self.count)
        delay = self.delays[stress_numbers, None]
        gain = self.gains[stress_numbers, None]
        noise = self.noises[stress_numbers, None]
        drawn = self.source.draw(VALIDATION + episode_numbers)
        assert drawn.hidden is not None
        hidden = HiddenDraw(drawn.hidden.delay + delay, drawn.hidden.curve, drawn.hidden.sensor_lag, noise)
        network = replace(drawn.network, gain=drawn.network.gain * gain)
        # The pumps start at the setting that gives the same flow, as far as their limits allow.
        drives = network.pump_settings(drawn.network.pump_flows(drawn.drives))
        pumps = np.where(gain == 1, drawn.pumps, uncurved(drives, hidden.curve, self.plant))
        pumps = np.clip(pumps, self.plant.pump_min, self.plant.pump_max)
        effective = curved(pumps, hidden.curve, self.plant)
        return replace(drawn, network=network, hidden=hidden, pumps=pumps, effective=effective)
