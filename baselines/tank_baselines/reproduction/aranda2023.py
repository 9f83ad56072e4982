"""Aranda-Cetraro 2023, section 5."""

from functools import partial

import numpy as np

from tank_baselines.reproduction.judges import (
    Finding,
    all_under,
    first_is_lower,
    format_figure,
    metric,
    only_second_chatters,
)
from tank_baselines.reproduction.runs import Outcome, Run
from tank_baselines.reproduction.verdicts import Claim, Experiment, UncheckableClaim, Variant

ENV = "QuadTank-v0"

# Three settings of the super-twisting gains.
_TWISTING_OFF = {"lambda1": 0, "lambda2": 0}
_TWISTING_TABLE_6 = {"lambda1": 1.5, "lambda2": 1.1}
_TWISTING_HIGH = {"lambda1": 29.24, "lambda2": 418}

SMC = Run(ENV, "aranda2023-steps", "smc")
BSSTC = Run(ENV, "aranda2023-steps", "bsstc")
PI = Run(ENV, "aranda2023-steps", "pi@tuned")
BSSTC_WITHOUT_TWISTING = BSSTC.with_gains(**_TWISTING_OFF)
BSSTC_WOUND_UP = BSSTC.with_gains(lambda2=60)

NOISY_BSSTC = Run(ENV, "aranda2023-noise", "bsstc")
NOISY_MODULATED = Run(ENV, "aranda2023-noise", "mf-bsstc")

PUMP_LOSS = Run(ENV, "aranda2023-pump-loss", "mf-bsstc")
PUMP_LOSS_HIGH_GAINS = PUMP_LOSS.with_gains(**_TWISTING_HIGH)
PUMP_LOSS_WITHOUT_TWISTING = PUMP_LOSS.with_gains(**_TWISTING_OFF)

# Section 5.3 compares the modulated law with two others.
COMPARED = Run(ENV, "aranda2023-comparison", "mf-bsstc", {"c1": [1.7, 1.65], "c2": 1.05, **_TWISTING_HIGH})
RIVALS = [Run(ENV, "aranda2023-comparison", law) for law in ("mpc", "decoupled-pi")]

# Table 4 with its exponents restored: ITAE times 100 and ISE times 10.
COLUMNS = ("itae_h3", "itae_h4", "iae_h3", "iae_h4", "ise_h3", "ise_h4")
TABLE_4 = {
    "smc": (181380, 286430, 1267.9, 782.9, 25257, 10289),
    "bsstc": (191950, 320300, 1346.0, 861.1, 25492, 10503),
}
_TABLE_4_TOLERANCE = 0.02  # under half the gap between the two laws' IAE
_VISIBLE_OVERSHOOT = 0.05  # cm

_WINDUP_CAUSE = "The paper's: its figures need more overshoot than Table 3's λ2 gives in either reading. With λ2 = 60"
_TABLE_7_CAUSE = (
    "The paper's: its c1 and λ2 are each past the window's delay margin. With Table 6's, and for ITAE our estimate of ζ"
)


def _matches_table_4(law: str, outcome: Outcome) -> Finding:
    gaps = np.array([outcome.metrics[column] for column in COLUMNS]) / TABLE_4[law] - 1
    return Finding(f"{gaps.min():+.1%} to {gaps.max():+.1%}", holds=np.abs(gaps).max() <= _TABLE_4_TOLERANCE)


def _only_second_overshoots(smc: Outcome, bsstc: Outcome) -> Finding:
    first, second = smc.metrics["overshoot"], bsstc.metrics["overshoot"]
    return Finding(f"{format_figure(first)} against {format_figure(second)}", holds=first < _VISIBLE_OVERSHOOT < second)


def _in_rising_order(index: str, *outcomes: Outcome) -> Finding:
    figures = [outcome.metrics[index] for outcome in outcomes]
    return Finding("; ".join(map(format_figure, figures)), holds=figures == sorted(figures))


def _error_under_pump_loss(outcome: Outcome) -> float:
    return outcome.peak_error(start=700, end=1000).max()


def _microseconds_per_step(*outcomes: Outcome) -> str:
    return "; ".join(f"{1e6 * outcome.seconds_per_step:.0f}" for outcome in outcomes)


def _table_7_claim(index: str) -> Claim:
    stable = COMPARED.with_gains(c1=1.2, estimate=int(index == "itae"), **_TWISTING_TABLE_6)
    return Claim(
        subject=f"Table 7, {index.upper()} of mf-bsstc, mpc and decoupled-pi",
        published="in that order",
        judge=partial(_in_rising_order, index),
        runs=[COMPARED, *RIVALS],
        negative_control=Variant("λ = 0", [COMPARED.with_gains(**_TWISTING_OFF), *RIVALS]),
        cause=Variant(_TABLE_7_CAUSE, [stable, *RIVALS]),
    )


CLAIMS = [
    Claim(
        subject="Table 4, smc: six indices",
        published="within 2%",
        judge=partial(_matches_table_4, "smc"),
        runs=[SMC],
        negative_control=Variant("tuned pi", [PI]),
    ),
    Claim(
        subject="Table 4, bsstc: six indices",
        published="within 2%",
        judge=partial(_matches_table_4, "bsstc"),
        runs=[BSSTC],
        negative_control=Variant("tuned pi", [PI]),
        cause=Variant(_WINDUP_CAUSE, [BSSTC_WOUND_UP]),
    ),
    Claim(
        subject="IAE, smc and bsstc",
        published="smc is lower",
        judge=first_is_lower(metric("iae")),
        runs=[SMC, BSSTC],
        negative_control=Variant("λ = 0", [SMC, BSSTC_WITHOUT_TWISTING]),
        cause=Variant(_WINDUP_CAUSE, [SMC, BSSTC_WOUND_UP]),
    ),
    Claim(
        subject="overshoot (cm), smc and bsstc",
        published="only bsstc overshoots",
        judge=_only_second_overshoots,
        runs=[SMC, BSSTC],
        negative_control=Variant("λ = 0", [SMC, BSSTC_WITHOUT_TWISTING]),
    ),
    Claim(
        subject="pump travel, bsstc and smc",
        published="only smc chatters",
        judge=only_second_chatters,
        runs=[BSSTC, SMC],
        negative_control=Variant("tuned pi for smc", [BSSTC, PI]),
    ),
    Claim(
        subject="pump travel under noise, mf-bsstc and bsstc",
        published="modulation filters the noise",
        judge=only_second_chatters,
        runs=[NOISY_MODULATED, NOISY_BSSTC],
        negative_control=Variant("a window of four samples", [NOISY_MODULATED.with_gains(horizon=0.04), NOISY_BSSTC]),
    ),
    Claim(
        subject="steady error under noise (cm), mf-bsstc",
        published="within the noise of 0.15",
        judge=all_under(0.15, metric("steady_state_error")),
        runs=[NOISY_MODULATED],
        negative_control=Variant("no modulation", [NOISY_BSSTC]),
    ),
    Claim(
        subject="largest error under the pump loss (cm), high gains and Table 6's",
        published="high gains are more robust",
        judge=first_is_lower(_error_under_pump_loss),
        runs=[PUMP_LOSS_HIGH_GAINS, PUMP_LOSS],
        negative_control=Variant("λ = 0", [PUMP_LOSS_WITHOUT_TWISTING, PUMP_LOSS]),
        cause=Variant(
            "The paper's: behind the window, λ2 = 418 is a limit cycle. At a hundredth of it",
            [PUMP_LOSS_HIGH_GAINS.with_gains(lambda2=4.18), PUMP_LOSS],
        ),
    ),
    Claim(
        subject="pump travel, Table 6's and high gains",
        published="high gains chatter",
        judge=first_is_lower(metric("pump_travel"), by=2),
        runs=[PUMP_LOSS, PUMP_LOSS_HIGH_GAINS],
        negative_control=Variant("λ = 0", [PUMP_LOSS, PUMP_LOSS_WITHOUT_TWISTING]),
    ),
    _table_7_claim("itae"),
    _table_7_claim("iae"),
    _table_7_claim("ise"),
    UncheckableClaim(
        subject="Table 7, values",
        published="18 numbers",
        reason="Its set-points and the MPC's weights are not printed.",
    ),
    UncheckableClaim(
        subject="µs a step of mf-bsstc, mpc and decoupled-pi",
        published="117; 29; 396",
        reason="Times belong to the code and the machine.",
        describe=_microseconds_per_step,
        runs=[COMPARED, *RIVALS],
    ),
]
EXPERIMENTS = [
    Experiment(
        subject="mf-bsstc's largest error under the pump loss (cm)",
        measure=_error_under_pump_loss,
        runs={
            "λ = 0": PUMP_LOSS_WITHOUT_TWISTING,
            "Table 6": PUMP_LOSS,
            "Table 6 and our estimator": PUMP_LOSS.with_gains(estimate=1),
            "high gains": PUMP_LOSS_HIGH_GAINS,
            "high gains and whole_u": PUMP_LOSS_HIGH_GAINS.with_gains(whole_u=1),
        },
    ),
    Experiment(
        subject="mf-bsstc's IAE in section 5.3",
        measure=metric("iae"),
        runs={
            "as printed": COMPARED,
            "Table 6's c1": COMPARED.with_gains(c1=1.2),
            "Table 6's λ": COMPARED.with_gains(**_TWISTING_TABLE_6),
            "both": COMPARED.with_gains(c1=1.2, **_TWISTING_TABLE_6),
        },
    ),
]
PLOTS = {
    "steps": {"smc": SMC, "bsstc": BSSTC},
    "noise": {"bsstc": NOISY_BSSTC, "mf-bsstc": NOISY_MODULATED},
    "pump-loss": {"Table 6": PUMP_LOSS, "high gains": PUMP_LOSS_HIGH_GAINS},
    "comparison": {run.policy: run for run in (COMPARED, *RIVALS)},
}
