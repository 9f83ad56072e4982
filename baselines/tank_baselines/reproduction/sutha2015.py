"""Sutha 2015, section 4."""

from tank_baselines.reproduction.judges import (
    Finding,
    Judge,
    first_is_lower,
    format_figure,
    metric,
    only_second_chatters,
)
from tank_baselines.reproduction.runs import Outcome, Run
from tank_baselines.reproduction.verdicts import Claim, Experiment, UncheckableClaim, Variant

ENV = "QuadTankInteracting-v0"
_LAWS = ("cross-smc", "mls-smc", "frsmc", "mls-frsmc")
_SCENARIOS = ("servo", "regulation", "valve")
SERVO = {law: Run(ENV, "sutha2015-servo", law) for law in _LAWS}

_SIGN_ALONE = {"magnitude": 0, "alpha": 0.006}  # the other reading of eq. 24
_PLAIN_SWITCHING = {**_SIGN_ALONE, "low": 1, "medium": 1, "g0": 1e-3}  # makes a multi-level law the plain one

_UPWARD_STEP = (600, 1200)  # s; the time after the upward step of the servo scenario
_DRAIN = (250, 500)  # s; the time after the drain of the regulation scenario
_SETTLING_BAND = 0.15  # cm
_VISIBLE_OVERSHOOT = 0.03  # cm; 1% of the step


def _overshoot(outcome: Outcome) -> float:
    return max(outcome.errors[outcome.during(*_UPWARD_STEP)].max(), 0)


def _first_overshoots_more(fractional: Outcome, integer_order: Outcome) -> Finding:
    first, second = _overshoot(fractional), _overshoot(integer_order)
    return Finding(f"{format_figure(first)} against {format_figure(second)}", holds=first > second + _VISIBLE_OVERSHOOT)


def _settling_time(outcome: Outcome) -> float:
    return outcome.settling_time(_SETTLING_BAND, *_UPWARD_STEP).max()


def _recovery_time(outcome: Outcome) -> float:
    return outcome.settling_time(_SETTLING_BAND, *_DRAIN).max()


def _chattering_claim(multi_level: Run, plain: Run) -> Claim:
    return Claim(
        subject=f"pump travel (V), {multi_level.policy} and {plain.policy}",
        published="multi-level switching cuts chattering",
        judge=only_second_chatters,
        runs=[multi_level, plain],
        negative_control=Variant("the plain sign", [multi_level.with_gains(**_PLAIN_SWITCHING), plain]),
        alternatives={
            f"alpha = {alpha} for our 0.1": [multi_level.with_gains(alpha=alpha), plain] for alpha in (0.05, 0.2)
        },
    )


def _fractional_claim(subject: str, published: str, judge: Judge, scenario: str) -> Claim:
    """A claim about the fractional law against that of integer order.

    Our copy of the paper lacks the gains, so others are tried too. Eq. 23 gives a positive time only for an order
    above 1, so only such orders are among them.
    """
    fractional = Run(ENV, f"sutha2015-{scenario}", "mls-frsmc")
    integer_order = Run(ENV, f"sutha2015-{scenario}", "mls-smc")
    runs = [fractional, integer_order]
    alternatives = {}
    for order in (1.05, 1.2):
        alternatives[f"an order of {order} for our 1.1"] = [fractional.with_gains(order=order), integer_order]
    for m in (0.025, 0.1):
        alternatives[f"m = {m} for our 0.05"] = [run.with_gains(m=m) for run in runs]
    for alpha in (0.05, 0.3):
        alternatives[f"alpha = {alpha} for our 0.1"] = [run.with_gains(alpha=alpha) for run in runs]
    return Claim(
        subject=f"{subject}, mls-frsmc and mls-smc",
        published=published,
        judge=judge,
        runs=runs,
        negative_control=Variant("an order of 0.9", [fractional.with_gains(order=0.9), integer_order]),
        alternatives=alternatives,
        cause=Variant(
            "Ours: it depends on how eq. 24 is read. Switching on the sign alone",
            [run.with_gains(**_SIGN_ALONE) for run in runs],
        ),
    )


_INDEX_CLAIMS = [
    _fractional_claim(f"{scenario}: {index.upper()}", "it is lower", first_is_lower(metric(index)), scenario)
    for scenario in _SCENARIOS
    for index in ("itae", "iae", "ise")
]
CLAIMS = [
    _chattering_claim(SERVO["mls-smc"], SERVO["cross-smc"]),
    _chattering_claim(SERVO["mls-frsmc"], SERVO["frsmc"]),
    _fractional_claim(
        subject="settling after the upward step (s)",
        published="the fractional law is sooner",
        judge=first_is_lower(_settling_time),
        scenario="servo",
    ),
    _fractional_claim(
        subject="overshoot of that step (cm)",
        published="it has more (by 1% of the step)",
        judge=_first_overshoots_more,
        scenario="servo",
    ),
    _fractional_claim(
        subject="recovery after the drain (s)",
        published="it is sooner",
        judge=first_is_lower(_recovery_time),
        scenario="regulation",
    ),
    _fractional_claim(
        subject="pump travel under the disturbances (V)",
        published="it chatters less",
        judge=first_is_lower(metric("pump_travel")),
        scenario="regulation",
    ),
    *_INDEX_CLAIMS,
    UncheckableClaim(
        subject="response times; Table 4",
        published="98 s and 97 s",
        reason="Our copy lacks the tables of parameters, gains and results.",
    ),
]
EXPERIMENTS = [
    Experiment(
        subject="mls-frsmc's servo IAE by its order",
        measure=metric("iae"),
        runs={str(order): SERVO["mls-frsmc"].with_gains(order=order) for order in (0.9, 1, 1.1, 1.2, 1.4)},
    ),
    Experiment(
        subject="mls-smc's servo pump travel (V)",
        measure=metric("pump_travel"),
        runs={
            "as read here": SERVO["mls-smc"],
            "all levels at 1": SERVO["mls-smc"].with_gains(low=1, medium=1),
            "on the sign alone": SERVO["mls-smc"].with_gains(**_SIGN_ALONE),
        },
    ),
]
PLOTS = {scenario: {law: Run(ENV, f"sutha2015-{scenario}", law) for law in _LAWS} for scenario in _SCENARIOS}
