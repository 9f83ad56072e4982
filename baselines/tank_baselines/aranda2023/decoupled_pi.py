"""PI control behind a simplified decoupler."""

import numpy as np

from tank_baselines.blocks.loops import loop_responses
from tank_baselines.pi import PILoops
from tank_gym import Reading, Task
from tank_gym.arrays import Array

_NO_LAG = 1e-9  # s; the time constant of a static term


class DecoupledPI(PILoops):
    """Aranda-Cetraro 2023, section 5.3: `PILoops`, with a decoupler that has ones on its diagonal.

    The paper does not print its decoupler. Each cross term here has the steady gain of -Gij/Gii at the operating
    point, and a lag by which the residence time of Gij exceeds that of Gii. That is exact on the paper's rig. Where
    the exact term would have to lead, it is static. Anti-windup is our addition.
    """

    source = "Aranda-Cetraro 2023"

    @classmethod
    def steady_routing(cls, task: Task, loop_pumps: Array) -> Array:
        steady_gain, _ = loop_responses(task.plant)
        inverse = np.linalg.pinv(steady_gain[:, loop_pumps])
        diagonal = np.diagonal(inverse)
        decoupler = inverse / np.where(np.abs(diagonal) > 1e-12, diagonal, 1.0)  # a zero there cannot be scaled to 1
        return super().steady_routing(task, loop_pumps) @ decoupler

    def start(self, reading: Reading) -> None:
        super().start(reading)
        self.decoupler = self.steady_routing(self.task, self.loop_pumps)[self.loop_pumps]
        _, residence_time = loop_responses(self.task.plant)
        residence_time = residence_time[:, self.loop_pumps]
        lag = np.maximum(residence_time - np.diagonal(residence_time)[:, None], _NO_LAG)
        self.lag_step = -np.expm1(-self.task.dt / lag)  # the share of the way that each lag goes in a period
        self.lagged_outputs = np.zeros((*reading.errors.shape, len(self.loop_pumps)), order="F")

    def route(self, outputs: Array) -> Array:
        self.lagged_outputs = self.lagged_outputs + self.lag_step * (outputs[..., None, :] - self.lagged_outputs)
        decoupled = (self.decoupler * self.lagged_outputs).sum(axis=-1)
        return super().route(decoupled)
