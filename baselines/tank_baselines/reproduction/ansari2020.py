"""Ansari 2020, section 4."""

from collections.abc import Iterator, Mapping

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import Check, claim, lower, number, unknowable

ENV = "QuadTankDelay-v0"
_LAWS = ("pi", "pade-smc", "pade-sosmc")
# With the areas as the controller knows them, half the volume is the same 10 cm.
_NOMINAL = {"mismatch": 0, "disturbances": 0.5}
EXPERIMENTS = {
    "step": {law: Run("ansari2020-step", law) for law in _LAWS},
    "uncertain": {law: Run("ansari2020-uncertain", law) for law in _LAWS},
    "pour": {
        **{law: Run("ansari2020-uncertain", law, keywords=_NOMINAL) for law in _LAWS},
        "pade-sosmc, no prediction": Run("ansari2020-uncertain", "pade-sosmc", {"predict": 0}, _NOMINAL),
    },
}


def checks(outcomes: Mapping[str, Mapping[str, Outcome]]) -> Iterator[Check]:
    step, uncertain, pour = (outcomes[name] for name in EXPERIMENTS)
    settling = {law: run.time_within(0.2).max() for law, run in step.items()}
    for law in _LAWS[1:]:
        yield lower(f"time to within 2%, {law} and pi", f"{law} is sooner", settling[law], settling["pi"])
    travel = {law: run.metrics["pump_travel"] for law, run in step.items()}
    yield lower(
        "pump travel, pade-sosmc and pade-smc", "only pade-smc chatters", travel["pade-sosmc"], travel["pade-smc"]
    )
    for law in ("pi", "pade-sosmc"):
        highest = step[law].pumps.max()
        yield claim(f"highest pump voltage, {law}", "under 5 V", f"{number(highest)} V", highest < 5)
    for title, runs in (("the pour", pour), ("the pour with doubled areas", uncertain)):
        iae = {law: run.iae_after(200) for law, run in runs.items()}
        yield lower(f"IAE after {title}, pade-smc and pi", "pade-smc is lower", iae["pade-smc"], iae["pi"])
        yield lower(
            f"IAE after {title}, pade-sosmc and pade-smc", "pade-sosmc is lower", iae["pade-sosmc"], iae["pade-smc"]
        )
    with_it, without = (pour[law].iae_after(200) for law in ("pade-sosmc", "pade-sosmc, no prediction"))
    yield lower("IAE after the pour, with and without prediction", "compensation helps", with_it, without)
    yield unknowable("upper tanks", "held at 0 cm", "no pump setting holds them empty while the lower tanks are not")
    yield unknowable("Figures 5 to 10", "curves", "our copy lacks the tables of parameters and gains")
