"""Sutha 2015, section 4."""

from collections.abc import Callable
from functools import partial

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import (
    CHATTER,
    Claim,
    Experiment,
    Finding,
    Judge,
    Unknowable,
    lower,
    metric,
    number,
)

_on = partial(Run, "QuadTankInteracting-v0")
_SCENARIOS = ("servo", "regulation", "valve")
SERVO = {law: _on("sutha2015-servo", law) for law in ("cross-smc", "mls-smc", "frsmc", "mls-frsmc")}
_SIGN = {"magnitude": 0, "alpha": 0.006}
_PLAIN = {**_SIGN, "low": 1, "medium": 1, "g0": 1e-3}  # which makes a multi-level law the plain one


def _against_whole_order(subject: str, published: str, judge: Judge, scenario: str) -> Claim:
    """Our copy lacks the gains. Eq. 23 gives a positive time only for an order above 1, so only such are tried."""
    fractional, whole = (_on(f"sutha2015-{scenario}", law) for law in ("mls-frsmc", "mls-smc"))
    choices = {f"an order of {order} for our 1.1": [fractional.with_gains(order=order), whole] for order in (1.05, 1.2)}
    choices |= {f"m = {m} for our 0.05": [run.with_gains(m=m) for run in (fractional, whole)] for m in (0.025, 0.1)}
    choices |= {
        f"alpha = {a} for our 0.1": [run.with_gains(alpha=a) for run in (fractional, whole)] for a in (0.05, 0.3)
    }
    foil = "an order of 0.9", [fractional.with_gains(order=0.9), whole]
    return Claim(
        f"{subject}, mls-frsmc and mls-smc",
        published,
        judge,
        [fractional, whole],
        foil,
        choices,
        cause=(
            "Ours: it depends on how eq. 24 is read. Switching on the sign alone",
            [run.with_gains(**_SIGN) for run in (fractional, whole)],
        ),
    )


def _higher(measure: Callable[[Outcome], float]) -> Judge:
    def judge(fractional: Outcome, whole: Outcome) -> Finding:
        more, less = measure(fractional), measure(whole)
        return Finding(f"{number(more)} against {number(less)}", more > less + 0.03)

    return judge


def _overshoot(outcome: Outcome) -> float:
    return max(outcome.errors[outcome.during(600, 1200)].max(), 0)


def _settling(outcome: Outcome) -> float:
    return outcome.time_within(0.15, 600, 1200).max()


def _recovery(outcome: Outcome) -> float:
    return outcome.time_within(0.15, 250, 500).max()


CLAIMS = [
    *(
        Claim(
            f"pump travel (V), {switched} and {plain}",
            "multi-level switching cuts chattering",
            CHATTER,
            [SERVO[switched], SERVO[plain]],
            ("the plain sign", [SERVO[switched].with_gains(**_PLAIN), SERVO[plain]]),
            {
                f"alpha = {alpha} for our 0.1": [SERVO[switched].with_gains(alpha=alpha), SERVO[plain]]
                for alpha in (0.05, 0.2)
            },
        )
        for plain, switched in (("cross-smc", "mls-smc"), ("frsmc", "mls-frsmc"))
    ),
    _against_whole_order(
        "settling after the upward step (s)", "the fractional law is sooner", lower(_settling), "servo"
    ),
    _against_whole_order(
        "overshoot of that step (cm)", "it has more (by 1% of the step)", _higher(_overshoot), "servo"
    ),
    _against_whole_order("recovery after the drain (s)", "it is sooner", lower(_recovery), "regulation"),
    _against_whole_order(
        "pump travel under the disturbances (V)", "it chatters less", lower(metric("pump_travel")), "regulation"
    ),
    *(
        _against_whole_order(f"{scenario}: {index.upper()}", "it is lower", lower(metric(index)), scenario)
        for scenario in _SCENARIOS
        for index in ("itae", "iae", "ise")
    ),
    Unknowable(
        "response times; Table 4", "98 s and 97 s", "Our copy lacks the tables of parameters, gains and results."
    ),
]
EXPERIMENTS = [
    Experiment(
        "mls-frsmc's servo IAE by its order",
        metric("iae"),
        {str(order): SERVO["mls-frsmc"].with_gains(order=order) for order in (0.9, 1, 1.1, 1.2, 1.4)},
    ),
    Experiment(
        "mls-smc's servo pump travel (V)",
        metric("pump_travel"),
        {
            "as read here": SERVO["mls-smc"],
            "all levels at 1": SERVO["mls-smc"].with_gains(low=1, medium=1),
            "on the sign alone": SERVO["mls-smc"].with_gains(**_SIGN),
        },
    ),
]
PLOTS = {name: {law: _on(f"sutha2015-{name}", law) for law in SERVO} for name in _SCENARIOS}
