"""Gouta 2015, section 5."""

from collections.abc import Iterator, Mapping

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import Check, claim, lower, number, unknowable
from tank_gym import Scenario, load_scenario

ENV = "QuadTankStateCoupled-v0"
_LAWS = ("ngpc", "backstepping")
_TRAPEZOID = load_scenario("gouta2015-trapezoid", ENV).as_data()
_WIDER = Scenario.model_validate(_TRAPEZOID | {"mismatch": {"outlets": 1.1}})
EXPERIMENTS = {
    "trapezoid": {law: Run("gouta2015-trapezoid", law) for law in _LAWS},
    "wider-outlets": {law: Run(_WIDER, law) for law in _LAWS},
    "dead-zone": {law: Run("gouta2015-dead-zone", law) for law in _LAWS},
}


def checks(outcomes: Mapping[str, Mapping[str, Outcome]]) -> Iterator[Check]:
    plain, wider, stalling = ({law: run.metrics for law, run in outcomes[name].items()} for name in EXPERIMENTS)
    ngpc, backstepping = plain["ngpc"], plain["backstepping"]
    yield lower("IAE, ngpc and backstepping (section 5.3)", "ngpc is more precise", ngpc["iae"], backstepping["iae"])
    yield lower(
        "IAE, backstepping and ngpc (section 5.1)", "backstepping tracks better", backstepping["iae"], ngpc["iae"]
    )
    yield lower(
        "pump travel, backstepping and ngpc",
        "backstepping is gentler",
        backstepping["pump_travel"],
        ngpc["pump_travel"],
    )
    saturated = backstepping["time_saturated"], ngpc["time_saturated"]
    yield claim(
        "time saturated, backstepping and ngpc",
        "only ngpc saturates",
        "{:g} s against {:g} s".format(*saturated),
        saturated[0] == 0 < saturated[1],
    )
    for law in _LAWS:
        settled, spilled = plain[law]["steady_state_error"], plain[law]["spilled_volume"]
        yield claim(f"{law}, steady error", "negligible (under 0.1 cm)", f"{number(settled)} cm", settled < 0.1)
        yield claim(f"{law}, upper tanks", "stay under 30 cm", f"{number(spilled)} cm³ spilled", spilled == 0)
    added = {law: wider[law]["iae"] - plain[law]["iae"] for law in _LAWS}
    yield lower(
        "IAE added by outlets 10% wider, backstepping and ngpc",
        "backstepping is more robust",
        added["backstepping"],
        added["ngpc"],
    )
    for law in _LAWS:
        yield lower(
            f"{law}, IAE without and with the stall",
            "the stall harms tracking",
            plain[law]["iae"],
            stalling[law]["iae"],
        )
    yield unknowable("Figures 12 to 17", "the real rig", "its re-identified coefficients are not printed")
