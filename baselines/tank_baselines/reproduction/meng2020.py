"""Meng 2020, sections 4 and 5."""

from collections.abc import Iterator, Mapping

import numpy as np

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import Check, claim, lower, number, unknowable, value
from tank_gym import load_scenario

ENV = "TwoTank-v0"
_LAWS = ("integral-backstepping", "dob-backstepping", "dob-smc")
_LIMITED = load_scenario("meng2020-step", ENV).model_copy(update={"plant": {}})
EXPERIMENTS = {
    "step": {law: Run("meng2020-step", law) for law in _LAWS},
    "disturbance": {law: Run("meng2020-disturbance", law) for law in _LAWS},
    "limited-pumps": {"dob-backstepping": Run(_LIMITED, "dob-backstepping")},
}


def checks(outcomes: Mapping[str, Mapping[str, Outcome]]) -> Iterator[Check]:
    step, disturbed, limited = (outcomes[name] for name in EXPERIMENTS)
    backstepping, sliding = step["dob-backstepping"], step["dob-smc"]
    band = 0.02 * backstepping.setpoints[-1]
    rise = backstepping.time_within(band).max()
    yield claim("dob-backstepping, time to within 2%", "10 s or less", f"{number(rise)} s", rise <= 10)
    for law, run in (("dob-backstepping", backstepping), ("dob-smc", sliding)):
        overshoot = run.errors.max(axis=0)
        ours = " and ".join(map(number, overshoot)) + " cm"
        yield claim(f"{law}, overshoot", "almost none (under 0.1%)", ours, np.all(overshoot < band / 20))
    yield lower(
        "time to within 2%, dob-backstepping and dob-smc",
        "backstepping is sooner",
        rise,
        sliding.time_within(band).max(),
    )

    added = {law: np.abs(disturbed[law].errors - step[law].errors) for law in _LAWS}
    time = backstepping.time
    back = np.max((added["dob-backstepping"].max(axis=1) > 0.02) * (time - 100))
    yield claim(
        "dob-backstepping, back within 0.02 cm",
        "10 s",
        f"{number(back)} s" if back < 100 else "not in 100 s",
        back <= 11,
    )
    iae = [np.trapezoid(added[law].sum(axis=1), time) for law in ("dob-backstepping", "dob-smc")]
    yield lower("IAE that the disturbance adds, dob-backstepping and dob-smc", "backstepping rejects it better", *iae)
    with_it, without = (disturbed[law].iae_after(100) for law in ("dob-backstepping", "integral-backstepping"))
    yield lower("IAE after the disturbance, with and without the observer", "the observer helps", with_it, without)
    travel = [disturbed[law].metrics["pump_travel"] for law in ("dob-backstepping", "dob-smc")]
    yield lower("pump travel, dob-backstepping and dob-smc", "only dob-smc chatters", *travel)

    times = limited["dob-backstepping"].time_within(band)
    for tank, published, ours in zip(("h1", "h2"), (30, 40), times, strict=True):
        yield value(f"rise time of {tank} on the real rig (our pump limit is chosen from these)", published, ours, 0.1)
    yield unknowable("Figures 16 to 25", "the real rig", "its noise and the poured volumes are not printed")
