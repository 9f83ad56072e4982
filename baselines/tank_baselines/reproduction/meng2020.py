"""Meng 2020, sections 4 and 5."""

from functools import partial
from typing import Any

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

_on = partial(Run, "TwoTank-v0")
_AREA, _BAND = 196, np.array([0.4, 0.32])  # cm², and 2% of the set-points
BACK, SLIDING, PI = (_on("meng2020-step", law) for law in ("dob-backstepping", "dob-smc", "pi@tuned"))
_SURFACE = "We chose s = e, which the paper leaves undefined, to meet this."

# Tables 5 to 7.
_OBSERVER = {"l1": 1, "l2": 0.01}
_ON_THE_RIG = {"plant": {}, "dt": 0.1, "noise": 1}
RIG_BACK = BACK.with_gains(k=[0.08, 0.12], c=[10, 1], **_OBSERVER).with_changes(**_ON_THE_RIG)
RIG_SLIDING = SLIDING.with_gains(m=100, n=10, b=0.01, **_OBSERVER).with_changes(**_ON_THE_RIG)


def _at_rest(run: Run, kind: str, tank: int, size: float) -> Run:
    """From the set-points, with a disturbance on one tank at 20 s."""
    event = {"kind": kind, "target": f"h{tank + 1}", "time": 20, "size": size * _AREA}
    return run.with_changes(start={"equilibrium": {"h1": 20, "h2": 16}}, disturbances=[event], duration=140)


def disturbed(run: Run, tank: int, size: float = 0.1) -> Run:
    return _at_rest(run, "inflow", tank, size)


def poured(run: Run, tank: int, size: float = 4, **gains: Any) -> Run:
    return _at_rest(run.with_gains(**gains), "pour", tank, size)


def _rise(tank: int, outcome: Outcome) -> float:
    return outcome.time_within(_BAND)[tank]


def _slower_in_tank_2(outcome: Outcome) -> Finding:
    first, second = outcome.time_within(_BAND)
    return Finding(f"{number(first)} and {number(second)}", second > 3 * first)


def _spill_over(outcome: Outcome) -> float:
    own, other = outcome.peak(20)
    return other / own


def _recovery(tank: int, outcome: Outcome) -> float:
    """Until the error has fallen to 1/e of its peak."""
    return outcome.time_within(outcome.peak(20).max() / np.e, 20)[tank]


def _ripple(outcome: Outcome) -> float:
    return outcome.peak(80).max()


def _eased(tank: int, size: float = 4) -> list[Run]:
    """Both laws on the rig, without what our period and our pump limit do to them."""
    return [poured(run.with_changes(dt=0.01), tank, size, anti_windup=1) for run in (RIG_BACK, RIG_SLIDING)]


_LIMITED = BACK.with_changes(plant={})
CLAIMS = [
    Claim(
        "dob-backstepping, time to within 2% (s)",
        "10 at most",
        under(10, lambda outcome: outcome.time_within(_BAND).max()),
        [BACK],
        ("tuned pi", [PI]),
    ),
    Claim(
        "dob-backstepping, overshoot (cm)", "under 0.1%", under(0.016, metric("overshoot")), [BACK], ("tuned pi", [PI])
    ),
    Claim(
        "dob-smc, time of h1 to within 2% (s)",
        "10 at most",
        under(10, partial(_rise, 0)),
        [SLIDING],
        ("m = 0", [SLIDING.with_gains(m=0)]),
        fitted=_SURFACE,
    ),
    Claim(
        "dob-smc, overshoot (cm)",
        "under 0.1%",
        under(0.016, metric("overshoot")),
        [SLIDING],
        ("m = 0", [SLIDING.with_gains(m=0)]),
        fitted=_SURFACE,
    ),
    Claim(
        "dob-smc, times of h1 and h2 to within 2% (s)",
        "10 and 100",
        _slower_in_tank_2,
        [SLIDING],
        ("m = 0", [SLIDING.with_gains(m=0)]),
        {"s = e + b·∫e": [SLIDING.with_gains(integral_surface=1)]},
        cause=(
            "The paper's: Table 2 gives both tanks nearly the same gains. With no switching in tank 2",
            [SLIDING.with_gains(m=[1, 0])],
        ),
    ),
    Claim(
        "dob-backstepping, error of h2 over that of a disturbed h1",
        "almost none (under 2%)",
        under(0.02, _spill_over),
        [disturbed(BACK, 0)],
        ("tuned pi", [disturbed(PI, 0)]),
    ),
    *(
        Claim(
            f"dob-backstepping, time constant of h{tank + 1}'s recovery (s)",
            "10 (under 15)",
            under(15, partial(_recovery, tank)),
            [disturbed(BACK, tank)],
            ("no observer", [disturbed(BACK.with_gains(l2=0), tank)]),
            {"a tenfold disturbance": [disturbed(BACK, tank, 1)]},
            cause=(
                "The paper's: Table 4 makes l1/l2 100 s for tank 2. With tank 1's observer gains",
                [disturbed(BACK.with_gains(l1=10, l2=1), tank)],
            ),
        )
        for tank in (0, 1)
    ),
    Claim(
        "IAE under a disturbance on h1, dob-backstepping and dob-smc",
        "backstepping is lower",
        lower(Outcome.iae),
        [disturbed(BACK, 0), disturbed(SLIDING, 0)],
        ("no observer", [disturbed(BACK.with_gains(l2=0), 0), disturbed(SLIDING, 0)]),
        {"a disturbance of 3 cm/s for our 0.1": [disturbed(BACK, 0, 3), disturbed(SLIDING, 0, 3)]},
    ),
    Claim(
        "pump travel, dob-backstepping and dob-smc",
        "only dob-smc chatters",
        CHATTER,
        [BACK, SLIDING],
        ("m = 0", [BACK, SLIDING.with_gains(m=0)]),
    ),
    Unknowable(
        "rig: times of h1 and h2 to within 2% (s), with Table 3's gains",
        "30 and 40",
        "Our pump limit was chosen from these.",
        lambda outcome: " and ".join(map(number, outcome.time_within(_BAND))),
        [_LIMITED],
    ),
    *(
        Claim(
            f"rig: IAE after a pour into h{tank + 1}, dob-backstepping and dob-smc",
            "backstepping is lower",
            lower(Outcome.iae),
            [poured(RIG_BACK, tank), poured(RIG_SLIDING, tank)],
            ("c = 0", [poured(RIG_BACK, tank, c=0), poured(RIG_SLIDING, tank)]),
            {
                "a pour of 1 cm for our 4": [poured(run, tank, 1) for run in (RIG_BACK, RIG_SLIDING)],
                "anti-windup and a period of 0.01 s for our 0.1": _eased(tank),
            },
        )
        for tank in (0, 1)
    ),
    Claim(
        "rig: ripple of the levels (cm), dob-backstepping and dob-smc",
        "only dob-smc's chatter",
        lower(_ripple, by=2),
        [poured(run, 0, 0) for run in (RIG_BACK, RIG_SLIDING)],
        ("m = 0", [poured(RIG_BACK, 0, 0), poured(RIG_SLIDING, 0, 0, m=0)]),
        {"a period of 1 s for our 0.1": [poured(run.with_changes(dt=1), 0, 0) for run in (RIG_BACK, RIG_SLIDING)]},
        cause=(
            "Ours, mostly: Table 6's damping ratio is under 0.07, and our period and pump limit keep it swinging. "
            "At 0.01 s with anti-windup",
            _eased(0, 0),
        ),
    ),
]
EXPERIMENTS = [
    Experiment(
        "IAE under a disturbance on h1",
        Outcome.iae,
        {"dob-backstepping": disturbed(BACK, 0), "no observer": disturbed(BACK.with_gains(l2=0), 0)},
    ),
    Experiment(
        "dob-smc's overshoot (cm)",
        metric("overshoot"),
        {"s = e": SLIDING, "s = e + b·∫e": SLIDING.with_gains(integral_surface=1)},
    ),
]
PLOTS = {
    "step": {run.policy: run for run in (BACK, SLIDING)},
    "disturbance": {run.policy: _on("meng2020-disturbance", run.policy) for run in (BACK, SLIDING)},
    "pour": {run.policy: poured(run, 0) for run in (RIG_BACK, RIG_SLIDING)},
}
