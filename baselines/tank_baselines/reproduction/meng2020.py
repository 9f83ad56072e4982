"""Meng 2020, sections 4 and 5."""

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

ENV = "TwoTank-v0"
_H1, _H2 = 0, 1  # the numbers of the tanks
_TANK_AREA = 196  # cm²
_SETTLING_BAND = np.array([0.4, 0.32])  # cm; 2% of the set-points
_MAX_OVERSHOOT = 0.016  # cm; 0.1% of the lower set-point
_DISTURBANCE_TIME = 20  # s
_RIPPLE_START = 80  # s; the second half of the time after the disturbance

BACKSTEPPING = Run(ENV, "meng2020-step", "dob-backstepping")
SMC = Run(ENV, "meng2020-step", "dob-smc")
PI = Run(ENV, "meng2020-step", "pi@tuned")
_WITHOUT_OBSERVER = BACKSTEPPING.with_gains(l2=0)
_WITHOUT_SWITCHING = SMC.with_gains(m=0)
_WITH_INTEGRAL_SURFACE = SMC.with_gains(integral_surface=1)
_SURFACE_WAS_FITTED = "We chose s = e, which the paper leaves undefined, to meet this."

# The real rig, with the gains of Tables 5 to 7. An empty `plant` brings back the pump limits that the scenario lifts.
_RIG_OBSERVER = {"l1": 1, "l2": 0.01}
_ON_THE_RIG = {"plant": {}, "dt": 0.1, "noise": 1}
RIG_BACKSTEPPING = BACKSTEPPING.with_gains(k=[0.08, 0.12], c=[10, 1], **_RIG_OBSERVER).with_changes(**_ON_THE_RIG)
RIG_SMC = SMC.with_gains(m=100, n=10, b=0.01, **_RIG_OBSERVER).with_changes(**_ON_THE_RIG)
_RIG_RUNS = (RIG_BACKSTEPPING, RIG_SMC)


def _disturbed_at_rest(run: Run, kind: str, tank: int, size: float) -> Run:
    """The run from its set-points, with one disturbance. `size` is in cm, or in cm/s, of that tank's level."""
    event = {"kind": kind, "target": f"h{tank + 1}", "time": _DISTURBANCE_TIME, "size": size * _TANK_AREA}
    return run.with_changes(start={"equilibrium": {"h1": 20, "h2": 16}}, disturbances=[event], duration=140)


def with_inflow(run: Run, tank: int, size: float = 0.1) -> Run:
    return _disturbed_at_rest(run, "inflow", tank, size)


def with_pour(run: Run, tank: int, size: float = 4) -> Run:
    return _disturbed_at_rest(run, "pour", tank, size)


def _undisturbed(run: Run) -> Run:
    return with_pour(run, _H1, size=0)


def _idealised(run: Run) -> Run:
    """A run on the rig, without the effects of our period and our pump limit."""
    return run.with_changes(dt=0.01).with_gains(anti_windup=1)


def _settling_times(outcome: Outcome) -> str:
    return " and ".join(map(format_figure, outcome.settling_time(_SETTLING_BAND)))


def _h2_is_much_slower(outcome: Outcome) -> Finding:
    h1_time, h2_time = outcome.settling_time(_SETTLING_BAND)
    return Finding(_settling_times(outcome), holds=h2_time > 3 * h1_time)


def _interaction(outcome: Outcome) -> float:
    """The peak error of h2 as a share of that of the disturbed h1."""
    h1_error, h2_error = outcome.peak_error(start=_DISTURBANCE_TIME)
    return h2_error / h1_error


def _recovery_time(tank: int, outcome: Outcome) -> float:
    """The time until the error has fallen to 1/e of its peak."""
    peak = outcome.peak_error(start=_DISTURBANCE_TIME).max()
    return outcome.settling_time(peak / np.e, start=_DISTURBANCE_TIME)[tank]


def _ripple(outcome: Outcome) -> float:
    return outcome.peak_error(start=_RIPPLE_START).max()


def _recovery_claim(tank: int) -> Claim:
    return Claim(
        subject=f"dob-backstepping, time constant of h{tank + 1}'s recovery (s)",
        published="10 (under 15)",
        judge=all_under(15, partial(_recovery_time, tank)),
        runs=[with_inflow(BACKSTEPPING, tank)],
        negative_control=Variant("no observer", [with_inflow(_WITHOUT_OBSERVER, tank)]),
        alternatives={"a tenfold disturbance": [with_inflow(BACKSTEPPING, tank, size=1)]},
        cause=Variant(
            "The paper's: Table 4 makes l1/l2 100 s for tank 2. With tank 1's observer gains",
            [with_inflow(BACKSTEPPING.with_gains(l1=10, l2=1), tank)],
        ),
    )


def _rig_pour_claim(tank: int) -> Claim:
    without_integral = RIG_BACKSTEPPING.with_gains(c=0)
    return Claim(
        subject=f"rig: IAE after a pour into h{tank + 1}, dob-backstepping and dob-smc",
        published="backstepping is lower",
        judge=first_is_lower(Outcome.iae),
        runs=[with_pour(run, tank) for run in _RIG_RUNS],
        negative_control=Variant("c = 0", [with_pour(without_integral, tank), with_pour(RIG_SMC, tank)]),
        alternatives={
            "a pour of 1 cm for our 4": [with_pour(run, tank, size=1) for run in _RIG_RUNS],
            "anti-windup and a period of 0.01 s for our 0.1": [with_pour(_idealised(run), tank) for run in _RIG_RUNS],
        },
    )


CLAIMS = [
    Claim(
        subject="dob-backstepping, time to within 2% (s)",
        published="10 at most",
        judge=all_under(10, lambda outcome: outcome.settling_time(_SETTLING_BAND).max()),
        runs=[BACKSTEPPING],
        negative_control=Variant("tuned pi", [PI]),
    ),
    Claim(
        subject="dob-backstepping, overshoot (cm)",
        published="under 0.1%",
        judge=all_under(_MAX_OVERSHOOT, metric("overshoot")),
        runs=[BACKSTEPPING],
        negative_control=Variant("tuned pi", [PI]),
    ),
    Claim(
        subject="dob-smc, time of h1 to within 2% (s)",
        published="10 at most",
        judge=all_under(10, lambda outcome: outcome.settling_time(_SETTLING_BAND)[_H1]),
        runs=[SMC],
        negative_control=Variant("m = 0", [_WITHOUT_SWITCHING]),
        fitted=_SURFACE_WAS_FITTED,
    ),
    Claim(
        subject="dob-smc, overshoot (cm)",
        published="under 0.1%",
        judge=all_under(_MAX_OVERSHOOT, metric("overshoot")),
        runs=[SMC],
        negative_control=Variant("m = 0", [_WITHOUT_SWITCHING]),
        fitted=_SURFACE_WAS_FITTED,
    ),
    Claim(
        subject="dob-smc, times of h1 and h2 to within 2% (s)",
        published="10 and 100",
        judge=_h2_is_much_slower,
        runs=[SMC],
        negative_control=Variant("m = 0", [_WITHOUT_SWITCHING]),
        alternatives={"s = e + b·∫e": [_WITH_INTEGRAL_SURFACE]},
        cause=Variant(
            "The paper's: Table 2 gives both tanks nearly the same gains. With no switching in tank 2",
            [SMC.with_gains(m=[1, 0])],
        ),
    ),
    Claim(
        subject="dob-backstepping, error of h2 over that of a disturbed h1",
        published="almost none (under 2%)",
        judge=all_under(0.02, _interaction),
        runs=[with_inflow(BACKSTEPPING, _H1)],
        negative_control=Variant("tuned pi", [with_inflow(PI, _H1)]),
    ),
    _recovery_claim(_H1),
    _recovery_claim(_H2),
    Claim(
        subject="IAE under a disturbance on h1, dob-backstepping and dob-smc",
        published="backstepping is lower",
        judge=first_is_lower(Outcome.iae),
        runs=[with_inflow(BACKSTEPPING, _H1), with_inflow(SMC, _H1)],
        negative_control=Variant("no observer", [with_inflow(_WITHOUT_OBSERVER, _H1), with_inflow(SMC, _H1)]),
        alternatives={
            "a disturbance of 3 cm/s for our 0.1": [with_inflow(run, _H1, size=3) for run in (BACKSTEPPING, SMC)]
        },
    ),
    Claim(
        subject="pump travel, dob-backstepping and dob-smc",
        published="only dob-smc chatters",
        judge=only_second_chatters,
        runs=[BACKSTEPPING, SMC],
        negative_control=Variant("m = 0", [BACKSTEPPING, _WITHOUT_SWITCHING]),
    ),
    UncheckableClaim(
        subject="rig: times of h1 and h2 to within 2% (s), with Table 3's gains",
        published="30 and 40",
        reason="Our pump limit was chosen from these.",
        describe=_settling_times,
        runs=[BACKSTEPPING.with_changes(plant={})],
    ),
    _rig_pour_claim(_H1),
    _rig_pour_claim(_H2),
    Claim(
        subject="rig: ripple of the levels (cm), dob-backstepping and dob-smc",
        published="only dob-smc's chatter",
        judge=first_is_lower(_ripple, by=2),
        runs=[_undisturbed(run) for run in _RIG_RUNS],
        negative_control=Variant("m = 0", [_undisturbed(RIG_BACKSTEPPING), _undisturbed(RIG_SMC.with_gains(m=0))]),
        alternatives={"a period of 1 s for our 0.1": [_undisturbed(run.with_changes(dt=1)) for run in _RIG_RUNS]},
        cause=Variant(
            "Ours, mostly: Table 6's damping ratio is under 0.07, and our period and pump limit keep it swinging. "
            "At 0.01 s with anti-windup",
            [_undisturbed(_idealised(run)) for run in _RIG_RUNS],
        ),
    ),
]
EXPERIMENTS = [
    Experiment(
        subject="IAE under a disturbance on h1",
        measure=Outcome.iae,
        runs={"dob-backstepping": with_inflow(BACKSTEPPING, _H1), "no observer": with_inflow(_WITHOUT_OBSERVER, _H1)},
    ),
    Experiment(
        subject="dob-smc's overshoot (cm)",
        measure=metric("overshoot"),
        runs={"s = e": SMC, "s = e + b·∫e": _WITH_INTEGRAL_SURFACE},
    ),
]
PLOTS = {
    "step": {run.policy: run for run in (BACKSTEPPING, SMC)},
    "disturbance": {run.policy: Run(ENV, "meng2020-disturbance", run.policy) for run in (BACKSTEPPING, SMC)},
    "pour": {run.policy: with_pour(run, _H1) for run in _RIG_RUNS},
}
