"""The backstepping super-twisting controller, plain and modulated."""

import numpy as np

from tank_baselines.blocks.filters import DerivativeFilter, difference_kernels, modulating_kernels
from tank_baselines.blocks.plumbing import Actuators, orifice_sizes, require_no_coupling, upper_tanks
from tank_baselines.blocks.twisting import SuperTwisting
from tank_baselines.law import NON_NEGATIVE, POSITIVE, FullStateLaw, switch
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array

_MIN_LEVEL = 0.01  # cm; eq. 42 divides by √h
# The last axis of a filtered signal holds its value and its first two derivatives.
_VALUE, _RATE, _ACCELERATION = 0, 1, 2


class BSSTC(FullStateLaw):
    """Aranda-Cetraro 2023, eq. 16 to 42: z2 + dσ/dt = -c3·σ with σ = c2·z2 + dz2/dt + (B/2)·Φ3.

    That is solved for the second derivative of u and integrated twice, and the super-twisting terms are added.
    The model is dh/dt = A·x1 + B·x2 + C·u, where x1 = √h and x2 is the root of the upper tank's level.

    Departures: eq. 32, 39, 40 and 42 each lack a derivative's dot in print, which is restored here. Levels have a
    floor of 0.01 cm. The paper takes the levels' derivatives as known; here they are backward differences of the
    measurements. The double integrator takes backward Euler steps, which keeps it stable at any period. With
    `anti_windup`, which the paper lacks, the super-twisting integral stops at a pump limit.

    The paper leaves open which u stands in eq. 24. Here it is the double integrator alone. With `whole_u` it includes
    the super-twisting integral, which the double integrator then cancels, and a proportional law is left.
    """

    source = "Aranda-Cetraro 2023"

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        plant = task.plant
        # Each of these three refuses a plant that the model does not fit.
        actuators = Actuators.of(plant, plant.controlled)
        upper_tanks(plant)
        require_no_coupling(plant)

        span = actuators.pump_ranges(plant)
        period = plant.spec.dt
        per_loop = np.ones(len(plant.controlled))
        bandwidth = per_loop / (6 * task.dt + 4 * plant.network.delay.max())  # low enough for sampling and delays
        return {
            "c1": Gain(bandwidth, 0.01 / period, 3 / period, limits=POSITIVE, unit="1/s"),
            "c2": Gain(1.2 * per_loop, 0.03, 100, limits=POSITIVE, unit="1/s"),
            "c3": Gain(1.0, 0.03, 100, limits=POSITIVE, unit="1/s"),
            "lambda1": Gain(1e-3 * span, 1e-5 * span, 0.5 * span, limits=NON_NEGATIVE, unit="pump/√σ"),
            "lambda2": Gain(
                1e-4 * span / period, 1e-6 * span / period, 0.1 * span / period, limits=NON_NEGATIVE, unit="pump/s"
            ),
            "anti_windup": switch(True),
            "whole_u": switch(False),
        }

    def remarks(self) -> list[str]:
        if self.is_on("whole_u"):
            return ["with whole_u, under which its super-twisting integral cancels"]
        return []

    def kernels(self) -> Array:
        """The kernels of the filter that differentiates the measured signals."""
        return difference_kernels(self.task.dt)

    def disturbance(self, h: Array, model_rate: Array) -> Array | float:
        """ζ in eq. 24, from the filtered level and the filtered rate that the model gives."""
        return 0.0

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        self.actuators = Actuators.of(plant, plant.controlled)
        self.upper_tanks = upper_tanks(plant)
        sizes = orifice_sizes(plant)
        area = plant.network.area[plant.controlled]
        self.A = sizes[plant.controlled, plant.controlled] / area
        self.B = sizes[plant.controlled, self.upper_tanks] / area
        self.C = self.actuators.input_gain
        self.filter = DerivativeFilter(self.kernels(), self._measured_signals(reading))
        self.twisting = SuperTwisting(self.gains["lambda1"], self.gains["lambda2"], self.task.dt)
        # The double integrator.
        self.u = self.actuators.inputs(reading.pumps, plant)
        self.u_rate = np.zeros_like(self.u)

    def _measured_signals(self, reading: Reading) -> Array:
        """`[..., loop, signal]`: all that the law differentiates.

        z2 and Φ3 are linear in these signals, which hold no set-point. So a set-point step is never differentiated.
        """
        roots = np.sqrt(np.maximum(reading.levels, _MIN_LEVEL))
        x1 = roots[..., self.actuators.tanks]
        x2 = roots[..., self.upper_tanks]
        drift = self.A * x1 + self.B * x2
        model_rate = drift + self.C * self.actuators.inputs(reading.pumps, self.task.plant)
        signals = (drift, x1, x1 * x1, 1 / x1, model_rate)
        # Like np.stack on the last axis, but the lanes stay next to each other in memory.
        return np.array([signal.T for signal in signals]).T

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        dt = self.task.dt
        B = self.B
        C_over_B = self.C / B
        c1, c2, c3 = self.gains["c1"], self.gains["c2"], self.gains["c3"]
        filtered = self.filter(self._measured_signals(reading))
        drift, x1, h, x1_inverse, model_rate = np.moveaxis(filtered, -2, 0)
        x1_ref = np.sqrt(np.maximum(reading.setpoints, _MIN_LEVEL))
        x1_ref_rate = reading.setpoint_rates / (2 * x1_ref)

        # z2 = p + (C/B)·u by eq. 24. Like the filtered signals, `p` holds a value and two derivatives.
        p = (drift + 2 * c1[..., None] * h - 2 * (c1 * x1_ref + x1_ref_rate)[..., None] * x1) / B[:, None]
        zeta = self.disturbance(h, model_rate)
        p_value = p[..., _VALUE] + zeta / B + self.gains["whole_u"] * C_over_B * self.twisting.integral
        p_rate = p[..., _RATE] - 2 * c1 * x1_ref_rate * x1[..., _VALUE] / B
        phi3 = 1 - x1_ref * x1_inverse[..., _VALUE]
        phi3_rate = -x1_ref * x1_inverse[..., _RATE] - x1_ref_rate * x1_inverse[..., _VALUE]

        # Eq. 40 is a mass, spring and damper in u. The step takes z2 and its rate at the end of the period.
        stiffness = 1 + c2 * c3
        damping = c2 + c3
        z2 = p_value + C_over_B * self.u
        force = stiffness * z2 + damping * p_rate + p[..., _ACCELERATION] + B / 2 * (c3 * phi3 + phi3_rate)
        self.u_rate = (self.u_rate - dt * force / C_over_B) / (1 + dt * damping + dt**2 * stiffness)
        self.u = self.u + dt * self.u_rate

        z2 = p_value + C_over_B * self.u
        sigma = c2 * z2 + p_rate + C_over_B * self.u_rate + B / 2 * phi3
        u = self.u + self.twisting.output(sigma)
        excess = self.gains["anti_windup"] * self.actuators.excess(u, plant)
        self.twisting.advance(sigma, excess)
        return self.actuators.command(u, reading.pumps, plant)


class ModulatedBSSTC(BSSTC):
    """Aranda-Cetraro 2023, eq. 43 to 55: `BSSTC` with modulating functions in place of differences.

    Departures, beyond those of `BSSTC`: the kernel is τ²(T-τ)² over `horizon` seconds, and at least four periods.
    Only what comes from the sensors is modulated; passing the law's own integrators through the window, as eq. 51
    and 53 print, gives a limit cycle. Eq. 52 has 2/B before Φ1, like eq. 24. With `estimate`, ζ in eq. 24 is
    M¹[h] - M⁰[the model's rate]. The paper gives no estimator, so its `paper` gains turn that off.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        return super().own_gains(task) | {"horizon": Gain(3.0, 1e-3, 1e5, tuned=False), "estimate": switch(True)}

    def remarks(self) -> list[str]:
        remarks = super().remarks()
        if self.is_on("estimate"):
            remarks.append("with a disturbance estimator of ours")
        return remarks

    def kernels(self) -> Array:
        return modulating_kernels(self.gains["horizon"].item(), self.task.dt)

    def disturbance(self, h: Array, model_rate: Array) -> Array:
        zeta = h[..., _RATE] - model_rate[..., _VALUE]
        return self.gains["estimate"] * zeta
