"""An observer for the levels that have no sensor."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.errors import NotApplicable
from tank_gym.plant import Plant
from tank_gym.policies.aids.aid import Aid
from tank_gym.policies.blocks.kalman import kalman_gain, per_lane, times
from tank_gym.policies.blocks.pade import Pade
from tank_gym.policies.gains import Gain

# Measured levels drift this much in a default period, relative to the sensors' noise, so the observer follows them.
_MEASURED_DRIFT = 0.3


def hidden_tanks(plant: Plant) -> list[str]:
    return [name for name in plant.tank_names if name not in plant.measured_names]


def require_observable(plant: Plant) -> None:
    from scipy.linalg import null_space  # slow to import, and few policies need it

    A = plant.linearize().A
    A = A / np.abs(A).sum(axis=1, keepdims=True).max()
    seen = np.eye(len(A))[plant.measured]
    for _ in A:  # the span of the observability matrix, kept orthonormal
        unseen = null_space(np.vstack([seen, seen @ A]), rcond=1e-9)
        seen = null_space(unseen.T).T if unseen.size else np.eye(len(A))
    if names := [name for name, row in zip(plant.tank_names, unseen, strict=True) if np.abs(row).sum() > 1e-6]:
        cause = "act alike on the measured levels, or not at all" if len(names) > 1 else "acts on no measured level"
        raise NotApplicable(
            f"it needs every level, and no observer can find those of {plant.name}: {', '.join(names)} {cause}. "
            "Add a sensor there."
        )


class LevelObserver(Aid):
    """The nominal plant, run beside the real one and corrected by the steady Kalman gain of its linear model.

    `observer_drift` is how far a hidden level may stray from the model in a default period, relative to the sensors'
    noise. It starts from the steady state of the first pump setting. Delays enter as first-order Padé approximations.
    """

    name = "observer"
    gain_name = "observer_drift"
    optional = False

    @classmethod
    def declare_gain(cls, task: Task) -> Gain | None:
        if not hidden_tanks(task.plant):
            return None
        require_observable(task.plant)
        return Gain(0.3, 0.01, 30, limits=(1e-9, 1e9))

    @classmethod
    def describe(cls, task: Task) -> str:
        return f"observer of {' and '.join(hidden_tanks(task.plant))}"

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        from scipy.linalg import expm

        self.plant, self.dt = plant, dt = task.plant, task.dt
        network, A = plant.network, expm(plant.linearize().A * dt)

        def design(hidden: float) -> list[Array]:
            drifts = np.where(np.isin(np.arange(len(A)), plant.measured), _MEASURED_DRIFT, hidden)
            return [kalman_gain(A, plant.measured, drifts**2 * dt / plant.spec.dt)]

        (self.gain,) = per_lane(design, gain)
        self.levels = np.asfortranarray(np.nan_to_num(plant.equilibrium(first.pumps).levels).clip(0, plant.heights))
        self.levels[..., plant.measured] = first.levels
        self.pipes = Pade(network.delay, dt, network.link_flows(self.levels, first.pumps))
        self.is_delayed = network.delay.any()
        # Euler steps stay stable if none is longer than the fastest tank's time constant.
        self.steps = int(np.clip(np.ceil(dt * np.abs(np.diagonal(plant.linearize().A)).max()), 1, 100))

    def reading(self, reading: Reading) -> Reading:
        return reading._replace(levels=self.update(reading))

    def update(self, reading: Reading) -> Array:
        """Every level: as measured where there is a sensor, and as estimated elsewhere."""
        plant, levels = self.plant, self.levels
        for _ in range(self.steps):
            flows = arriving = plant.network.link_flows(levels, reading.pumps)
            if self.is_delayed:
                arriving = self.pipes.delayed(flows)
            levels = levels + plant.network.net_inflows(flows, arriving) * (self.dt / self.steps / plant.network.area)
        if self.is_delayed:
            self.pipes.advance(flows)
        levels += times(self.gain, reading.levels - levels[..., plant.measured])
        self.levels = np.minimum(np.maximum(levels, 0), plant.heights)
        levels = self.levels.copy(order="F")
        levels[..., plant.measured] = reading.levels
        return levels
