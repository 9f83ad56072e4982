"""Ansari, Siahi and Komareji (2020): sliding modes with Padé compensation of transport delays."""

import numpy as np

from tank_baselines.blocks.plumbing import Drive
from tank_baselines.blocks.twisting import SuperTwisting, integrate
from tank_baselines.law import NON_NEGATIVE, FullStateLaw, switch
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array, dot
from tank_gym.plant import FEED
from tank_gym.policies import Pade

_L1 = 50.0  # eq. 21; it only scales the switching gains


class _PadeSlidingMode(FullStateLaw):
    """The surface S = L1·e + L2·∫e and its equivalent control, where `slope` is L2/L1.

    Departures: eq. 17 inverts the Padé model, whose zero is unstable. Here the Padé states of eq. 11 and 13 give the
    delayed inflows and the water still in the pipes, and e is the error predicted one pump delay ahead (the present
    one, if `predict` is 0). The integral takes the measured error, so a wrong prediction leaves no offset. Flows
    follow eq. 4 and not its linearisation. The upper tanks get no target, since the paper's 0 cm cannot be held.
    With `anti_windup`, which the paper lacks, the integrals stop at a pump limit.
    """

    source = "Ansari 2020"

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        period = task.plant.spec.dt
        slope = Gain(0.01 / period, 1e-4 / period, 2 / period, limits=NON_NEGATIVE, unit="1/s")
        return {"slope": slope, "predict": switch(True), "anti_windup": switch(True)}

    def switching(self, S: Array) -> Array:
        raise NotImplementedError

    def advance(self, S: Array, excess: Array) -> None:
        """Move on any memory of the switching term."""

    def start(self, reading: Reading) -> None:
        plant, network = self.task.plant, self.task.plant.network
        self.drive = Drive.of(plant, plant.controlled)
        # [link, loop], as rises in cm of each controlled tank for a cm³
        enters, self.leaves = (
            side[:, plant.controlled] / network.area[plant.controlled] for side in (network.enters, network.leaves)
        )
        self.pumped = enters * (network.kind == FEED)[:, None]
        self.falling = enters - self.pumped
        self.lead = network.delay @ (self.pumped > 0)
        self.pade = Pade(network.delay, self.task.dt, network.link_flows(reading.levels, reading.pumps))
        self.integral = np.zeros_like(reading.errors)

    def control(self, reading: Reading) -> Array:
        plant, slope = self.task.plant, self.gains["slope"]
        flows = plant.network.link_flows(reading.levels, reading.pumps)
        self.pade.advance(flows)
        drift = dot(self.pade.delayed(flows), self.falling) - dot(flows, self.leaves) - reading.setpoint_rates
        e = -reading.errors + self.gains["predict"] * (dot(self.pade.in_transit(), self.pumped) + self.lead * drift)
        S = _L1 * (e + slope * self.integral)
        u = (slope * reading.errors - drift) / self.drive.rates + self.switching(S)
        excess = self.gains["anti_windup"] * self.drive.excess(u, plant)
        self.integral = integrate(self.integral, -self.task.dt * reading.errors, -excess)
        self.advance(S, excess)
        return self.drive.command(u, reading.pumps, plant)


def _spans(task: Task) -> Array:
    plant = task.plant
    return (plant.pump_max - plant.pump_min)[Drive.of(plant, plant.controlled).pumps]


class PadeSMC(_PadeSlidingMode):
    """Ansari 2020, the first-order law: u = u_eq - k·sgn(S). `_PadeSlidingMode` lists the departures."""

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        span = _spans(task)
        return super().own_gains(task) | {
            "k": Gain(0.3 * span, 0.01 * span, 2 * span, limits=NON_NEGATIVE, unit="pump")
        }

    def switching(self, S: Array) -> Array:
        return -self.gains["k"] * np.sign(S)


class PadeSOSMC(_PadeSlidingMode):
    """Ansari 2020, eq. 16: u = u_eq - α·|S|^½·sgn(S) - β·∫|S|^⅓·sgn(S). `_PadeSlidingMode` lists the departures."""

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        span, period = _spans(task), task.plant.spec.dt
        return super().own_gains(task) | {
            "alpha": Gain(0.03 * span, 0.001 * span, 0.5 * span, limits=NON_NEGATIVE, unit="pump/√cm"),
            "beta": Gain(
                3e-4 * span / period,
                1e-6 * span / period,
                0.05 * span / period,
                limits=NON_NEGATIVE,
                unit="pump/(s·∛cm)",
            ),
        }

    def start(self, reading: Reading) -> None:
        super().start(reading)
        self.twisting = SuperTwisting(self.gains["alpha"], self.gains["beta"], self.task.dt, exponent=1 / 3)

    def switching(self, S: Array) -> Array:
        return self.twisting.output(S)

    def advance(self, S: Array, excess: Array) -> None:
        self.twisting.advance(S, excess)
