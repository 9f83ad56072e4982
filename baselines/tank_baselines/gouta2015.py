"""Gouta, Hadj Said and M'sahli (2015): two laws for controlled tanks that are fed only through upper tanks."""

import numpy as np

from tank_baselines.blocks.plumbing import Actuators, orifice_sizes, pump_rates, require_no_coupling
from tank_baselines.law import POSITIVE, FullStateLaw
from tank_gym import Gain, NotApplicable, Plant, Reading, Task
from tank_gym.arrays import Array, dot

_MIN_LEVEL = 0.1  # cm; at 0 eq. 48 gives no flow, and an empty upper tank would stay empty
_MAX_CONDITION_NUMBER = 1e6  # of the matrix B, which the laws invert


def _upper_actuators(plant: Plant) -> Actuators:
    """The pumps of the upper tanks. Raises `NotApplicable` on a plant that the laws do not fit."""
    if pump_rates(plant)[plant.controlled].any():
        raise NotApplicable(f"it steers through upper tanks alone, and on {plant.name} a pump feeds a controlled tank.")
    require_no_coupling(plant)
    sizes = orifice_sizes(plant)[plant.controlled]
    upper = np.flatnonzero((sizes > 0).any(axis=0))
    one_for_each = len(upper) == len(plant.controlled) and set(upper).isdisjoint(plant.controlled)
    if not one_for_each or np.linalg.cond(sizes[:, upper]) > _MAX_CONDITION_NUMBER:
        raise NotApplicable(f"it needs as many independent upper tanks as controlled ones. {plant.name} differs.")
    return Actuators.of(plant, upper)


class _StateCoupled(FullStateLaw):
    """Eq. 44 to 48: dX1/dt = φ(X1) + X2, and the pumps make dX2/dt = V.

    X1 holds the controlled levels. φ(X1) = A·√X1 is their outflow, and X2 = B·√(upper levels) their inflow.

    Departure: levels have a floor of 0.1 cm.
    """

    source = "Gouta 2015"

    def V(self, X1: Array, X2: Array, reading: Reading) -> Array:
        """The rate that the law asks of X2."""
        raise NotImplementedError

    def phi(self, levels: Array) -> Array:
        return self.A * np.sqrt(np.maximum(levels, _MIN_LEVEL))

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        self.actuators = _upper_actuators(plant)
        self.coefficients = orifice_sizes(plant) / plant.network.area[:, None]
        self.A = self.coefficients[plant.controlled, plant.controlled]
        self.B = self.coefficients[np.ix_(plant.controlled, self.actuators.tanks)]
        self.B_inverse = np.linalg.inv(self.B)

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        upper = self.actuators.tanks
        roots = np.sqrt(np.maximum(reading.levels, _MIN_LEVEL))
        X1 = reading.levels[..., plant.controlled]
        X2 = dot(roots[..., upper], self.B.T)
        V = self.V(X1, X2, reading)

        # The pumps supply the difference between the upper tanks' required rates and their rates without pumps.
        required_rates = 2 * roots[..., upper] * dot(V, self.B_inverse.T)
        drift = dot(roots, self.coefficients[upper].T)
        u = (required_rates - drift) / self.actuators.input_gain
        return self.actuators.command(u, reading.pumps, plant)


class NGPC(_StateCoupled):
    """Gouta 2015, eq. 28, which makes d²e/dt² = -K1·e - K2·de/dt with K1 = 10/(3·Tp²) and K2 = 5/(2·Tp).

    Departures: the set-points' second derivative is zero, as it is on steps and ramps; levels have a floor of 0.1 cm.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        _upper_actuators(task.plant)  # refuses a plant that does not fit
        period = task.plant.spec.dt
        return {"Tp": Gain(11 * max(task.dt, period), 1.5 * period, 200 * period, limits=POSITIVE, unit="s")}

    def V(self, X1: Array, X2: Array, reading: Reading) -> Array:
        Tp = self.gains["Tp"]
        K1 = 10 / (3 * Tp**2)
        K2 = 5 / (2 * Tp)
        X1_rate = self.phi(X1) + X2
        phi_rate = self.A * X1_rate / (2 * np.sqrt(np.maximum(X1, _MIN_LEVEL)))
        return K1 * reading.errors - K2 * (X1_rate - reading.setpoint_rates) - phi_rate


class Backstepping(_StateCoupled):
    """Gouta 2015, eq. 46 and 48: V = -(k + k1)·(φ(R) + X2 + k1·(X1 - R)). Departure: levels have a floor of 0.1 cm."""

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        _upper_actuators(task.plant)  # refuses a plant that does not fit
        period = task.plant.spec.dt
        bandwidth = Gain(0.1 / max(task.dt, period), 0.002 / period, 2 / period, limits=POSITIVE, unit="1/s")
        return {"k": bandwidth, "k1": bandwidth}

    def V(self, X1: Array, X2: Array, reading: Reading) -> Array:
        k, k1 = self.gains["k"], self.gains["k1"]
        return -(k + k1) * (self.phi(reading.setpoints) + X2 - k1 * reading.errors)
