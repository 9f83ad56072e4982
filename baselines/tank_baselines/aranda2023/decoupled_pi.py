"""PI control behind a simplified decoupler."""

import numpy as np

from tank_baselines.blocks.loops import loop_responses
from tank_baselines.pi import PILoops
from tank_gym import Reading, Task
from tank_gym.arrays import Array


class DecoupledPI(PILoops):
    """Aranda-Cetraro 2023, section 5.3: `PILoops`, with a decoupler that has ones on its diagonal.

    The paper does not print its decoupler. Each cross term here has the steady gain of -Gij/Gii at the operating
    point, and a lag by which the residence time of Gij exceeds that of Gii. That is exact on the paper's rig. Where
    the exact term would have to lead, it is static. Anti-windup is our addition.
    """

    source = "Aranda-Cetraro 2023"

    @classmethod
    def steady_routing(cls, task: Task, pumps: Array) -> Array:
        inverse = np.linalg.pinv(loop_responses(task.plant)[0][:, pumps])
        own = np.diagonal(inverse)
        return super().steady_routing(task, pumps) @ (inverse / np.where(np.abs(own) > 1e-12, own, 1.0))

    def start(self, reading: Reading) -> None:
        super().start(reading)
        self.decoupler = self.steady_routing(self.task, self.pumps)[self.pumps]
        residence = loop_responses(self.task.plant)[1][:, self.pumps]
        lag = np.maximum(residence - np.diagonal(residence)[:, None], 1e-9)
        self.response = -np.expm1(-self.task.dt / lag)
        self.lagged = np.zeros((*reading.errors.shape, len(self.pumps)), order="F")

    def route(self, outputs: Array) -> Array:
        self.lagged = self.lagged + self.response * (outputs[..., None, :] - self.lagged)
        return super().route((self.decoupler * self.lagged).sum(axis=-1))
