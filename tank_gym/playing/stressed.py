"""Episodes with a hidden delay, a wrong pump gain or more noise."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.scenario import VALIDATION, Episodes
from tank_gym.scenario.hidden import HiddenDraw, curved, uncurved


class StressedSetup(Setup):
    """Its episode number n is episode `n % count` under the stress in row `n // count`: delay, gain and noise."""

    def __init__(self, setup: Setup, stresses: Array, count: int) -> None:
        vars(self).update(vars(setup))
        hidden = setup.scenario.hidden
        longest = hidden.model_copy(update={"pump_delay": (0, hidden.pump_delay[1] + stresses[:, 0].max())})
        self.scenario, self.source = setup.scenario.model_copy(update={"hidden": longest}), copy.copy(setup.source)
        self.source.has_hidden = True
        self.stresses, self.count = stresses, count

    def episodes(
        self, seeds: Array | list[int], options: Mapping[str, Any] | None = None, threads: int = 1
    ) -> Episodes:
        rows, numbers = np.divmod(seeds, self.count)
        drawn, (delay, gain, noise) = self.source.draw(VALIDATION + numbers), self.stresses[rows].T[..., None]
        assert drawn.hidden is not None
        hidden = HiddenDraw(drawn.hidden.delay + delay, drawn.hidden.curve, drawn.hidden.sensor_lag, noise)
        network = replace(drawn.network, gain=drawn.network.gain * gain)
        # The pumps start at the setting that gives the same flow, as far as their limits allow.
        drives = network.pump_settings(drawn.network.pump_flows(drawn.drives))
        pumps = np.where(gain == 1, drawn.pumps, uncurved(drives, hidden.curve, self.plant))
        pumps = np.clip(pumps, self.plant.pump_min, self.plant.pump_max)
        return replace(
            drawn, network=network, hidden=hidden, pumps=pumps, effective=curved(pumps, hidden.curve, self.plant)
        )
