"""Aranda-Cetraro 2023, section 5."""

from functools import partial

import numpy as np

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import (
    CHATTER,
    Claim,
    Experiment,
    Finding,
    Unknowable,
    lower,
    metric,
    number,
    under,
)

_on = partial(Run, "QuadTank-v0")
_HIGH, _OFF = {"lambda1": 29.24, "lambda2": 418}, {"lambda1": 0, "lambda2": 0}
SMC, BSSTC, PI = (_on("aranda2023-steps", law) for law in ("smc", "bsstc", "pi@tuned"))
UNTWISTED = BSSTC.with_gains(**_OFF)
NOISY, MODULATED = (_on("aranda2023-noise", law) for law in ("bsstc", "mf-bsstc"))
LOSS = _on("aranda2023-pump-loss", "mf-bsstc")
HIGH = LOSS.with_gains(**_HIGH)
RIVALS = [
    _on("aranda2023-comparison", "mf-bsstc", {"c1": [1.7, 1.65], "c2": 1.05, **_HIGH}),
    *(_on("aranda2023-comparison", law) for law in ("mpc", "decoupled-pi")),
]

# Table 4 with its exponents restored: ITAE times 100 and ISE times 10.
COLUMNS = ("itae_h3", "itae_h4", "iae_h3", "iae_h4", "ise_h3", "ise_h4")
TABLE_4 = {"smc": (181380, 286430, 1267.9, 782.9, 25257, 10289), "bsstc": (191950, 320300, 1346.0, 861.1, 25492, 10503)}
_TOLERANCE = 0.02  # under half the gap between the two laws' IAE


def _table_4(law: str, outcome: Outcome) -> Finding:
    gaps = np.array([outcome.metrics[column] for column in COLUMNS]) / TABLE_4[law] - 1
    return Finding(f"{gaps.min():+.1%} to {gaps.max():+.1%}", np.abs(gaps).max() <= _TOLERANCE)


def _overshoots(smc: Outcome, bsstc: Outcome) -> Finding:
    first, second = smc.metrics["overshoot"], bsstc.metrics["overshoot"]
    return Finding(f"{number(first)} against {number(second)}", first < 0.05 < second)


def _in_order(index: str, *outcomes: Outcome) -> Finding:
    figures = [outcome.metrics[index] for outcome in outcomes]
    return Finding("; ".join(map(number, figures)), figures == sorted(figures))


def _error_under_loss(outcome: Outcome) -> float:
    return outcome.peak(700, 1000).max()


def _rivals(**gains: object) -> list[Run]:
    return [RIVALS[0].with_gains(**gains), *RIVALS[1:]]


_LOW = {"lambda1": 1.5, "lambda2": 1.1}
WOUND_UP = BSSTC.with_gains(lambda2=60)
_WINDUP = "The paper's: its figures need more overshoot than Table 3's λ2 gives in either reading. With λ2 = 60"
_TABLE_7 = (
    "The paper's: its c1 and λ2 are each past the window's delay margin. With Table 6's, and for ITAE our estimate of ζ"
)
CLAIMS = [
    Claim("Table 4, smc: six indices", "within 2%", partial(_table_4, "smc"), [SMC], ("tuned pi", [PI])),
    Claim(
        "Table 4, bsstc: six indices",
        "within 2%",
        partial(_table_4, "bsstc"),
        [BSSTC],
        ("tuned pi", [PI]),
        cause=(_WINDUP, [WOUND_UP]),
    ),
    Claim(
        "IAE, smc and bsstc",
        "smc is lower",
        lower(metric("iae")),
        [SMC, BSSTC],
        ("λ = 0", [SMC, UNTWISTED]),
        cause=(_WINDUP, [SMC, WOUND_UP]),
    ),
    Claim(
        "overshoot (cm), smc and bsstc", "only bsstc overshoots", _overshoots, [SMC, BSSTC], ("λ = 0", [SMC, UNTWISTED])
    ),
    Claim("pump travel, bsstc and smc", "only smc chatters", CHATTER, [BSSTC, SMC], ("tuned pi for smc", [BSSTC, PI])),
    Claim(
        "pump travel under noise, mf-bsstc and bsstc",
        "modulation filters the noise",
        CHATTER,
        [MODULATED, NOISY],
        ("a window of four samples", [MODULATED.with_gains(horizon=0.04), NOISY]),
    ),
    Claim(
        "steady error under noise (cm), mf-bsstc",
        "within the noise of 0.15",
        under(0.15, metric("steady_state_error")),
        [MODULATED],
        ("no modulation", [NOISY]),
    ),
    Claim(
        "largest error under the pump loss (cm), high gains and Table 6's",
        "high gains are more robust",
        lower(_error_under_loss),
        [HIGH, LOSS],
        ("λ = 0", [LOSS.with_gains(**_OFF), LOSS]),
        cause=(
            "The paper's: behind the window, λ2 = 418 is a limit cycle. At a hundredth of it",
            [LOSS.with_gains(lambda1=29.24, lambda2=4.18), LOSS],
        ),
    ),
    Claim(
        "pump travel, Table 6's and high gains",
        "high gains chatter",
        lower(metric("pump_travel"), by=2),
        [LOSS, HIGH],
        ("λ = 0", [LOSS, LOSS.with_gains(**_OFF)]),
    ),
    *(
        Claim(
            f"Table 7, {index.upper()} of mf-bsstc, mpc and decoupled-pi",
            "in that order",
            partial(_in_order, index),
            RIVALS,
            ("λ = 0", _rivals(**_OFF)),
            cause=(_TABLE_7, _rivals(c1=1.2, estimate=int(index == "itae"), **_LOW)),
        )
        for index in ("itae", "iae", "ise")
    ),
    Unknowable("Table 7, values", "18 numbers", "Its set-points and the MPC's weights are not printed."),
    Unknowable(
        "µs a step of mf-bsstc, mpc and decoupled-pi",
        "117; 29; 396",
        "Times belong to the code and the machine.",
        lambda *outcomes: "; ".join(f"{1e6 * outcome.seconds_per_step:.0f}" for outcome in outcomes),
        RIVALS,
    ),
]
EXPERIMENTS = [
    Experiment(
        "mf-bsstc's largest error under the pump loss (cm)",
        _error_under_loss,
        {
            "λ = 0": LOSS.with_gains(**_OFF),
            "Table 6": LOSS,
            "Table 6 and our estimator": LOSS.with_gains(estimate=1),
            "high gains": HIGH,
            "high gains and whole_u": HIGH.with_gains(whole_u=1),
        },
    ),
    Experiment(
        "mf-bsstc's IAE in section 5.3",
        metric("iae"),
        {
            "as printed": RIVALS[0],
            "Table 6's c1": RIVALS[0].with_gains(c1=1.2),
            "Table 6's λ": RIVALS[0].with_gains(**_LOW),
            "both": RIVALS[0].with_gains(c1=1.2, **_LOW),
        },
    ),
]
PLOTS = {
    "steps": {"smc": SMC, "bsstc": BSSTC},
    "noise": {"bsstc": NOISY, "mf-bsstc": MODULATED},
    "pump-loss": {"Table 6": LOSS, "high gains": HIGH},
    "comparison": {run.policy: run for run in RIVALS},
}
