"""Sutha 2015, section 4."""

from collections.abc import Iterator, Mapping

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import Check, claim, lower, number, unknowable

ENV = "QuadTankInteracting-v0"
_LAWS = ("cross-smc", "mls-smc", "frsmc", "mls-frsmc")
# One switching gain for all four, so that only the surface and the switching differ.
EXPERIMENTS = {
    name: {law: Run(f"sutha2015-{name}", law, {"alpha": 0.006}) for law in _LAWS}
    for name in ("servo", "regulation", "valve")
}


def checks(outcomes: Mapping[str, Mapping[str, Outcome]]) -> Iterator[Check]:
    servo = outcomes["servo"]
    for plain, switched in (("cross-smc", "mls-smc"), ("frsmc", "mls-frsmc")):
        travel = servo[switched].metrics["pump_travel"], servo[plain].metrics["pump_travel"]
        yield lower(f"pump travel, {switched} and {plain}", "switching levels cut chattering", *travel)
    fractional, whole = servo["mls-frsmc"], servo["mls-smc"]
    settling = [run.time_within(0.15, 600, 1200).max() for run in (fractional, whole)]
    yield lower("settling after the upward step, mls-frsmc and mls-smc", "the fractional surface is sooner", *settling)
    overshoot = [max(run.errors[run.during(600, 1200)].max(), 0) for run in (whole, fractional)]
    ours = " against ".join(map(number, overshoot)) + " cm"
    published = "the fractional surface has more (by 1% of the step)"
    yield claim("overshoot of that step, mls-smc and mls-frsmc", published, ours, overshoot[1] > overshoot[0] + 0.03)
    for name, runs in outcomes.items():
        for index in ("itae", "iae", "ise"):
            both = runs["mls-frsmc"].metrics[index], runs["mls-smc"].metrics[index]
            yield lower(f"{name}: {index.upper()}, mls-frsmc and mls-smc", "the fractional surface is lower", *both)
    yield unknowable(
        "response times; Table 4", "98 s and 97 s", "our copy lacks the tables of parameters, gains and results"
    )
