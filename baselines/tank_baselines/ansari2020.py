"""Ansari, Siahi and Komareji (2020): sliding modes with Padé compensation of transport delays."""

import numpy as np

from tank_baselines.blocks.anti_windup import integrate_conditionally
from tank_baselines.blocks.plumbing import Actuators
from tank_baselines.blocks.twisting import SuperTwisting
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
        """The switching term, which is added to the equivalent control."""
        raise NotImplementedError

    def advance(self, S: Array, excess: Array) -> None:
        """Advance any integral in the switching term by one period."""

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        network = plant.network
        self.actuators = Actuators.of(plant, plant.controlled)
        # [link, loop]: by how many cm a controlled tank's level changes for each cm³ through a link
        area = network.area[plant.controlled]
        inlets = network.enters[:, plant.controlled] / area
        self.outlets = network.leaves[:, plant.controlled] / area
        self.pump_inlets = inlets * (network.kind == FEED)[:, None]
        self.tank_inlets = inlets - self.pump_inlets
        self.pump_delay = network.delay @ (self.pump_inlets > 0)
        self.pade = Pade(network.delay, self.task.dt, network.link_flows(reading.levels, reading.pumps))
        self.integral = np.zeros_like(reading.errors)

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        slope = self.gains["slope"]
        flows = plant.network.link_flows(reading.levels, reading.pumps)
        self.pade.advance(flows)

        # The paper's e is the level less the set-point. `drift` is its rate without the pumps.
        drift = dot(self.pade.delayed(flows), self.tank_inlets) - dot(flows, self.outlets) - reading.setpoint_rates
        predicted_change = dot(self.pade.in_transit(), self.pump_inlets) + self.pump_delay * drift
        e = -reading.errors + self.gains["predict"] * predicted_change
        S = _L1 * (e + slope * self.integral)
        u_eq = (slope * reading.errors - drift) / self.actuators.input_gain
        u = u_eq + self.switching(S)

        excess = self.gains["anti_windup"] * self.actuators.excess(u, plant)
        # A larger integral lowers u, so the excess changes its sign.
        self.integral = integrate_conditionally(self.integral, -self.task.dt * reading.errors, -excess)
        self.advance(S, excess)
        return self.actuators.command(u, reading.pumps, plant)


def _pump_ranges(task: Task) -> Array:
    plant = task.plant
    return Actuators.of(plant, plant.controlled).pump_ranges(plant)


class PadeSMC(_PadeSlidingMode):
    """Ansari 2020, the first-order law: u = u_eq - k·sgn(S). `_PadeSlidingMode` lists the departures."""

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        span = _pump_ranges(task)
        return super().own_gains(task) | {
            "k": Gain(0.3 * span, 0.01 * span, 2 * span, limits=NON_NEGATIVE, unit="pump")
        }

    def switching(self, S: Array) -> Array:
        return -self.gains["k"] * np.sign(S)


class PadeSOSMC(_PadeSlidingMode):
    """Ansari 2020, eq. 16: u = u_eq - α·|S|^½·sgn(S) - β·∫|S|^⅓·sgn(S). `_PadeSlidingMode` lists the departures."""

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        span = _pump_ranges(task)
        period = task.plant.spec.dt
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
