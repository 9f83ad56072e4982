"""Gouta, Hadj Said and M'sahli (2015): two laws for controlled tanks that are fed only through upper tanks."""

import numpy as np

from tank_baselines.blocks.plumbing import Drive, orifice_sizes, pump_rates, require_no_coupling
from tank_baselines.law import POSITIVE, FullStateLaw
from tank_gym import Gain, NotApplicable, Plant, Reading, Task
from tank_gym.arrays import Array, dot

_FLOOR = 0.1  # cm; at 0 eq. 48 gives no flow, and an empty upper tank would stay empty


def _upper_drive(plant: Plant) -> Drive:
    if pump_rates(plant)[plant.controlled].any():
        raise NotApplicable(f"it steers through upper tanks alone, and on {plant.name} a pump feeds a controlled tank.")
    require_no_coupling(plant)
    sizes = orifice_sizes(plant)[plant.controlled]
    upper = np.flatnonzero((sizes > 0).any(axis=0))
    if len(upper) != len(sizes) or set(upper) & set(plant.controlled) or np.linalg.cond(sizes[:, upper]) > 1e6:
        raise NotApplicable(f"it needs as many independent upper tanks as controlled ones. {plant.name} differs.")
    return Drive.of(plant, upper)


class _StateCoupled(FullStateLaw):
    """Eq. 44 to 48: dX1/dt = φ(X1) + X2, and the pumps make dX2/dt = V. Departure: levels have a floor of 0.1 cm."""

    source = "Gouta 2015"

    def V(self, X1: Array, X2: Array, reading: Reading) -> Array:
        raise NotImplementedError

    def phi(self, levels: Array) -> Array:
        return self.A * np.sqrt(np.maximum(levels, _FLOOR))

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        self.drive = _upper_drive(plant)
        self.coefficients = orifice_sizes(plant) / plant.network.area[:, None]
        self.A = self.coefficients[plant.controlled, plant.controlled]
        self.B = self.coefficients[np.ix_(plant.controlled, self.drive.tanks)]
        self.B_inverse = np.linalg.inv(self.B)

    def control(self, reading: Reading) -> Array:
        plant, upper = self.task.plant, self.drive.tanks
        roots = np.sqrt(np.maximum(reading.levels, _FLOOR))
        V = self.V(reading.levels[..., plant.controlled], dot(roots[..., upper], self.B.T), reading)
        rise = 2 * roots[..., upper] * dot(V, self.B_inverse.T) - dot(roots, self.coefficients[upper].T)
        return self.drive.command(rise / self.drive.rates, reading.pumps, plant)


class NGPC(_StateCoupled):
    """Gouta 2015, eq. 28, which makes d²e/dt² = -K1·e - K2·de/dt with K1 = 10/(3·Tp²) and K2 = 5/(2·Tp).

    Departures: the set-points' second derivative is zero, as it is on steps and ramps; levels have a floor of 0.1 cm.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        _upper_drive(task.plant)
        period = task.plant.spec.dt
        return {"Tp": Gain(11 * max(task.dt, period), 1.5 * period, 200 * period, limits=POSITIVE, unit="s")}

    def V(self, X1: Array, X2: Array, reading: Reading) -> Array:
        Tp, rate = self.gains["Tp"], self.phi(X1) + X2
        phi_rate = self.A * rate / (2 * np.sqrt(np.maximum(X1, _FLOOR)))
        return 10 / (3 * Tp**2) * reading.errors - 5 / (2 * Tp) * (rate - reading.setpoint_rates) - phi_rate


class Backstepping(_StateCoupled):
    """Gouta 2015, eq. 46 and 48: V = -(k + k1)·(φ(R) + X2 + k1·(X1 - R)). Departure: levels have a floor of 0.1 cm."""

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        _upper_drive(task.plant)
        period = task.plant.spec.dt
        pace = 0.1 / max(task.dt, period)
        return dict.fromkeys(("k", "k1"), Gain(pace, 0.002 / period, 2 / period, limits=POSITIVE, unit="1/s"))

    def V(self, X1: Array, X2: Array, reading: Reading) -> Array:
        k, k1 = self.gains["k"], self.gains["k1"]
        return -(k + k1) * (self.phi(reading.setpoints) + X2 - k1 * reading.errors)
