"""Each law at home, and without its defining term."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tank_baselines.aranda2023.mpc import MPC
from tank_baselines.gouta2015 import NGPC
from tank_gym import Gain, Policy, Reading, Task
from tank_gym.arrays import Array
from tank_gym.policies import find

HOMES = {
    **dict.fromkeys(("smc", "bsstc", "mf-bsstc", "decoupled-pi", "mpc", "pid", "lqg", "nmpc"), "QuadTank-v0"),
    **dict.fromkeys(("pi", "pade-smc", "pade-sosmc"), "QuadTankDelay-v0"),
    **dict.fromkeys(("integral-backstepping", "dob-backstepping", "dob-smc"), "TwoTank-v0"),
    **dict.fromkeys(("ngpc", "backstepping"), "QuadTankStateCoupled-v0"),
    **dict.fromkeys(("cross-smc", "frsmc", "mls-smc", "mls-frsmc"), "QuadTankInteracting-v0"),
}


class UnboundedMPC(MPC):
    """It plans as if the pumps had no limits, and then saturates."""

    def start(self, reading: Reading) -> None:
        super().start(reading)
        self.bounds = np.zeros_like(self.bounds) + np.array([[-1e9], [1e9]])


class UnpredictiveNGPC(NGPC):
    """It acts on the present error, without the rate that predicts it."""

    def V(self, X1: Array, X2: Array, reading: Reading) -> Array:
        rate = self.phi(X1) + X2 - reading.setpoint_rates
        return super().V(X1, X2, reading) + 5 / (2 * self.gains["Tp"]) * rate


def fixed(law: str, gains: Mapping[str, float]) -> type[Policy]:
    """The law with these gains taken out of its tuning."""
    kind = find(law)

    def declare_gains(cls: type, task: Task) -> dict[str, Gain]:
        declared = kind.declare_gains(task)
        held = {name: Gain(np.full(declared[name].size, x), x, x, tuned=False) for name, x in gains.items()}
        return declared | held

    return type(law, (kind,), {"declare_gains": classmethod(declare_gains)})


class Ablation(NamedTuple):
    """`without` is another policy, or the gains that switch the term off. `beside` holds gains fixed on both sides."""

    law: str
    term: str
    without: str | type[Policy] | Mapping[str, float]
    beside: Mapping[str, float] = {}


_NEVER = 1e9  # s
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
