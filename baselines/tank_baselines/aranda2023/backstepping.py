"""The backstepping super-twisting controller, plain and modulated."""

import numpy as np

from tank_baselines.blocks.filters import DerivativeFilter, difference_kernels, modulating_kernels
from tank_baselines.blocks.plumbing import Drive, orifice_sizes, require_no_coupling, upper_tanks
from tank_baselines.blocks.twisting import SuperTwisting
from tank_baselines.law import NON_NEGATIVE, POSITIVE, FullStateLaw, switch
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array

_FLOOR = 0.01  # cm; eq. 42 divides by √h


class BSSTC(FullStateLaw):
    """Aranda-Cetraro 2023, eq. 16 to 42: z2 + dσ/dt = -c3·σ with σ = c2·z2 + dz2/dt + (B/2)·Φ3.

    That is solved for the second derivative of u and integrated twice, and the super-twisting terms are added.

    Departures: eq. 32, 39, 40 and 42 get back the dot that each loses. Levels have a floor of 0.01 cm. The paper
    takes the levels' derivatives as known; here they are backward differences of the measurements. The double
    integrator takes backward Euler steps, which keeps it stable at any period. With `anti_windup`, which the paper
    lacks, the super-twisting integral stops at a pump limit.

    The paper leaves open which u stands in eq. 24. Here it is the double integrator alone. With `whole_u` it includes
    the super-twisting integral, which the double integrator then cancels, and a proportional law is left.
    """

    source = "Aranda-Cetraro 2023"

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        plant = task.plant
        drive, each = Drive.of(plant, plant.controlled), np.ones(len(plant.controlled))
        upper_tanks(plant)
        require_no_coupling(plant)
        span, period = (plant.pump_max - plant.pump_min)[drive.pumps], plant.spec.dt
        pace = each / (6 * task.dt + 4 * plant.network.delay.max())
        return {
            "c1": Gain(pace, 0.01 / period, 3 / period, limits=POSITIVE, unit="1/s"),
            "c2": Gain(1.2 * each, 0.03, 100, limits=POSITIVE, unit="1/s"),
            "c3": Gain(1.0, 0.03, 100, limits=POSITIVE, unit="1/s"),
            "lambda1": Gain(1e-3 * span, 1e-5 * span, 0.5 * span, limits=NON_NEGATIVE, unit="pump/√σ"),
            "lambda2": Gain(
                1e-4 * span / period, 1e-6 * span / period, 0.1 * span / period, limits=NON_NEGATIVE, unit="pump/s"
            ),
            "anti_windup": switch(True),
            "whole_u": switch(False),
        }

    def remarks(self) -> list[str]:
        return ["with whole_u, under which its super-twisting integral cancels"] * self.is_on("whole_u")

    def kernels(self) -> Array:
        return difference_kernels(self.task.dt)

    def disturbance(self, h: Array, model_rate: Array) -> Array | float:
        """ζ in eq. 24, from the filtered level and the filtered rate that the model gives."""
        return 0.0

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        self.drive, self.upper = Drive.of(plant, plant.controlled), upper_tanks(plant)
        sizes, area = orifice_sizes(plant), plant.network.area[plant.controlled]
        self.A = sizes[plant.controlled, plant.controlled] / area
        self.B = sizes[plant.controlled, self.upper] / area
        self.C = self.drive.rates
        self.filter = DerivativeFilter(self.kernels(), self._signals(reading))
        self.twisting = SuperTwisting(self.gains["lambda1"], self.gains["lambda2"], self.task.dt)
        self.u = self.drive.delivered(reading.pumps, plant)
        self.w = np.zeros_like(self.u)

    def _signals(self, reading: Reading) -> Array:
        """All that comes from the sensors. z2 and Φ3 are linear in these, so a set-point step is never differenced."""
        roots = np.sqrt(np.maximum(reading.levels, _FLOOR))
        x1, x2 = roots[..., self.drive.tanks], roots[..., self.upper]
        drift = self.A * x1 + self.B * x2
        pumped = self.C * self.drive.delivered(reading.pumps, self.task.plant)
        return np.array([signal.T for signal in (drift, x1, x1 * x1, 1 / x1, drift + pumped)]).T

    def control(self, reading: Reading) -> Array:
        plant, dt, B, ratio = self.task.plant, self.task.dt, self.B, self.C / self.B
        c1, c2, c3 = self.gains["c1"], self.gains["c2"], self.gains["c3"]
        drift, x1, h, inverse, model_rate = np.moveaxis(self.filter(self._signals(reading)), -2, 0)
        x1_ref = np.sqrt(np.maximum(reading.setpoints, _FLOOR))
        x1_ref_rate = reading.setpoint_rates / (2 * x1_ref)

        # z2 = p + (C/B)·u by eq. 24. The last axis holds p and its first two derivatives.
        p = (drift + 2 * c1[..., None] * h - 2 * (c1 * x1_ref + x1_ref_rate)[..., None] * x1) / B[:, None]
        p_now = p[..., 0] + self.disturbance(h, model_rate) / B + self.gains["whole_u"] * ratio * self.twisting.integral
        p_rate = p[..., 1] - 2 * c1 * x1_ref_rate * x1[..., 0] / B
        phi3 = 1 - x1_ref * inverse[..., 0]
        phi3_rate = -x1_ref * inverse[..., 1] - x1_ref_rate * inverse[..., 0]

        # Eq. 40, with z2 and its rate taken at the end of the period.
        stiffness, damping = 1 + c2 * c3, c2 + c3
        push = stiffness * (p_now + ratio * self.u) + damping * p_rate + p[..., 2] + B / 2 * (c3 * phi3 + phi3_rate)
        self.w = (self.w - dt * push / ratio) / (1 + dt * damping + dt**2 * stiffness)
        self.u = self.u + dt * self.w

        sigma = c2 * (p_now + ratio * self.u) + p_rate + ratio * self.w + B / 2 * phi3
        u = self.u + self.twisting.output(sigma)
        self.twisting.advance(sigma, self.gains["anti_windup"] * self.drive.excess(u, plant))
        return self.drive.command(u, reading.pumps, plant)


class ModulatedBSSTC(BSSTC):
    """Aranda-Cetraro 2023, eq. 43 to 55: `BSSTC` with modulating functions in place of differences.

    Departures, beyond those of `BSSTC`: the kernel is τ²(T-τ)² over `horizon` seconds, and at least four periods.
    Only what comes from the sensors is modulated; passing the law's own integrators through the window, as eq. 51
    and 53 print, gives a limit cycle. Eq. 52 has 2/B before Φ1, like eq. 24. With `estimate`, ζ in eq. 24 is
    M¹[h] - M⁰[the model's rate], where the paper gives no estimator, so its `paper` gains turn that off.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        return super().own_gains(task) | {"horizon": Gain(3.0, 1e-3, 1e5, tuned=False), "estimate": switch(True)}

    def remarks(self) -> list[str]:
        return super().remarks() + ["with a disturbance estimator of ours"] * self.is_on("estimate")

    def kernels(self) -> Array:
        return modulating_kernels(self.gains["horizon"].item(), self.task.dt)

    def disturbance(self, h: Array, model_rate: Array) -> Array:
        self.zeta = h[..., 1] - model_rate[..., 0]
        return self.gains["estimate"] * self.zeta
