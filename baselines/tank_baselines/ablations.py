"""Each law on the plant that it was made for, and the same law without its defining term."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tank_baselines.aranda2023.mpc import MPC
from tank_baselines.gouta2015 import NGPC
from tank_gym import Gain, Policy, Reading, Task
from tank_gym.arrays import Array
from tank_gym.policies import find

# The environment of each law: that of its paper, or QuadTank-v0 for a law without one.
ENV_OF_LAW = {
    **dict.fromkeys(("smc", "bsstc", "mf-bsstc", "decoupled-pi", "mpc", "pid", "lqg", "nmpc"), "QuadTank-v0"),
    **dict.fromkeys(("pi", "pade-smc", "pade-sosmc"), "QuadTankDelay-v0"),
    **dict.fromkeys(("integral-backstepping", "dob-backstepping", "dob-smc"), "TwoTank-v0"),
    **dict.fromkeys(("ngpc", "backstepping"), "QuadTankStateCoupled-v0"),
    **dict.fromkeys(("cross-smc", "frsmc", "mls-smc", "mls-frsmc"), "QuadTankInteracting-v0"),
}
_NO_LIMIT = 1e9  # in shares of a pump's range
_NEVER = 1e9  # s


class UnboundedMPC(MPC):
    """It plans as if the pumps had no limits, and then saturates."""

    def start(self, reading: Reading) -> None:
        super().start(reading)
        self.bounds[:, 0] = -_NO_LIMIT
        self.bounds[:, 1] = _NO_LIMIT


class UnpredictiveNGPC(NGPC):
    """It acts on the present error, without the rate that predicts it."""

    def V(self, X1: Array, X2: Array, reading: Reading) -> Array:
        K2 = 5 / (2 * self.gains["Tp"])
        error_rate = self.phi(X1) + X2 - reading.setpoint_rates
        return super().V(X1, X2, reading) + K2 * error_rate  # cancels the law's term -K2·de/dt


def with_fixed_gains(law: str, gains: Mapping[str, float]) -> type[Policy]:
    """A subclass of the law in which these gains have these values, and are not tuned."""
    law_class = find(law)

    def declare_gains(cls: type, task: Task) -> dict[str, Gain]:
        declared = dict(law_class.declare_gains(task))
        for name, value in gains.items():
            declared[name] = Gain(np.full(declared[name].size, value), value, value, tuned=False)
        return declared

    return type(law, (law_class,), {"declare_gains": classmethod(declare_gains)})


class Ablation(NamedTuple):
    """A comparison of a law with and without one of its terms."""

    law: str
    term: str
    without: str | type[Policy] | Mapping[str, float]  # another policy, or the gains that switch the term off
    fixed_gains: Mapping[str, float] = {}  # which the whole law keeps too, so that only the term differs


ABLATIONS = (
    Ablation("pi", "the integral", {"ti": _NEVER, "tt": _NEVER}),
    Ablation("decoupled-pi", "the decoupler", "pi"),
    Ablation("mpc", "pump limits in the plan", UnboundedMPC),
    Ablation("smc", "the relay", "hold"),
    Ablation("bsstc", "super-twisting", {"lambda1": 0, "lambda2": 0}),
    Ablation("mf-bsstc", "modulation, with our estimator off", "bsstc", {"estimate": 0}),
    Ablation("mf-bsstc", "our estimator", {"estimate": 0}),
    Ablation("pade-smc", "the Padé prediction", {"predict": 0}),
    Ablation("pade-sosmc", "the Padé prediction", {"predict": 0}),
    Ablation("pade-sosmc", "the second-order integral", {"beta": 0}),
    Ablation("integral-backstepping", "the integral", {"c": 0}),
    Ablation("dob-backstepping", "the observer", "integral-backstepping"),
    Ablation("dob-smc", "switching", {"m": 0}),
    Ablation("ngpc", "the predicted error", UnpredictiveNGPC),
    Ablation("backstepping", "the virtual control", {"k1": 0}),
    Ablation("cross-smc", "switching", {"alpha": 0}),
    Ablation("frsmc", "the fractional order", "cross-smc"),
    Ablation("mls-smc", "multi-level switching", "cross-smc"),
    Ablation("mls-smc", "its levels alone, with S still smoothed", {"low": 1, "medium": 1}),
    Ablation("mls-frsmc", "the fractional order", "mls-smc"),
)
