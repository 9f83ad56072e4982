"""Aranda-Cetraro 2023, section 5."""

from collections.abc import Iterator, Mapping

import numpy as np

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import Check, claim, lower, number, unknowable, value

ENV = "QuadTank-v0"
_HIGH = {"lambda1": 29.24, "lambda2": 418}
EXPERIMENTS = {
    "steps": {law: Run("aranda2023-steps", law) for law in ("smc", "bsstc")},
    "noise": {law: Run("aranda2023-noise", law) for law in ("bsstc", "mf-bsstc")},
    "pump-loss": {
        "mf-bsstc": Run("aranda2023-pump-loss", "mf-bsstc", probe="zeta"),
        "mf-bsstc, high gains": Run("aranda2023-pump-loss", "mf-bsstc", _HIGH),
    },
    "comparison": {
        "mf-bsstc": Run("aranda2023-comparison", "mf-bsstc", {"c1": [1.7, 1.65], "c2": 1.05, **_HIGH}),
        "decoupled-pi": Run("aranda2023-comparison", "decoupled-pi"),
        "mpc": Run("aranda2023-comparison", "mpc"),
    },
}

# Table 4 with its exponents restored: ITAE times 100 and ISE times 10.
_COLUMNS = ("itae_h3", "itae_h4", "iae_h3", "iae_h4", "ise_h3", "ise_h4")
_TABLE_4 = {
    "smc": ((181380, 286430, 1267.9, 782.9, 25257, 10289), 0.02),
    "bsstc": ((191950, 320300, 1346.0, 861.1, 25492, 10503), 0.12),
}


def checks(outcomes: Mapping[str, Mapping[str, Outcome]]) -> Iterator[Check]:
    steps, noise, loss, rivals = (outcomes[name] for name in EXPERIMENTS)
    for law, (printed, tolerance) in _TABLE_4.items():
        for column, published in zip(_COLUMNS, printed, strict=True):
            index, tank = column.split("_")
            yield value(f"Table 4, {law}: {index.upper()} of {tank}", published, steps[law].metrics[column], tolerance)
    smc, bsstc = steps["smc"].metrics, steps["bsstc"].metrics
    yield lower("IAE, smc and bsstc", "smc is lower", smc["iae"], bsstc["iae"])
    yield lower("pump travel, bsstc and smc", "only smc chatters", bsstc["pump_travel"], smc["pump_travel"])

    modulated, plain = noise["mf-bsstc"].metrics, noise["bsstc"].metrics
    yield lower(
        "pump travel under noise, mf-bsstc and bsstc",
        "mf-bsstc filters the noise",
        modulated["pump_travel"],
        plain["pump_travel"],
    )
    settled = modulated["steady_state_error"]
    yield claim("mf-bsstc under noise", "tracks (within the noise, 0.15 cm)", f"{number(settled)} cm", settled < 0.15)

    run = loss["mf-bsstc"]
    area, share = run.plant.spec.tanks["h3"].area, run.plant.spec.pumps["u2"].feeds["h3"].share
    yield value(
        "the pump loss, by our estimator in mf-bsstc",
        300,
        -run.probed[run.during(720, 900), 0].mean() * area / share,
        0.1,
    )
    high = loss["mf-bsstc, high gains"]
    peak = np.abs(high.errors[high.during(700, 1000)]).max()
    yield claim(
        "high gains under the pump loss", "almost insensitive (under 1 cm)", f"{number(peak)} cm at most", peak < 1
    )
    yield lower(
        "pump travel, Table 6's and high gains",
        "high gains chatter",
        run.metrics["pump_travel"],
        high.metrics["pump_travel"],
    )

    for index in ("itae", "iae", "ise"):
        ours = {law: outcome.metrics[index] for law, outcome in rivals.items()}
        order = sorted(ours, key=ours.__getitem__)
        ranking = ", ".join(f"{law} {number(ours[law])}" for law in order)
        printed_order = ["mf-bsstc", "mpc", "decoupled-pi"]
        yield claim(f"Table 7, order by {index.upper()}", ", ".join(printed_order), ranking, order == printed_order)
    yield unknowable("Table 7, values", "18 numbers", "its set-points and the MPC's weights are not printed")
