"""Gouta 2015, section 5."""

from dataclasses import replace

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import (
    LEAST_GAP,
    Claim,
    Experiment,
    Finding,
    Judge,
    Runs,
    Unknowable,
    lower,
    metric,
    number,
    under,
)
from tank_gym import load_plant, load_scenario

ENV = "QuadTankStateCoupled-v0"
NGPC, BACK, PI = (Run(ENV, "gouta2015-trapezoid", law) for law in ("ngpc", "backstepping", "pi@tuned"))
_SETPOINTS = load_scenario(NGPC.scenario, ENV).as_data()["setpoints"]
_UNLIMITED = {f"pumps.{pump}.{end}": limit for pump in ("u1", "u2") for end, limit in (("min", -100), ("max", 100))}
# The parts behind each coefficient that section 5.3 varies. Water is conserved, so c7 moves with c2 and c3.
_SWEEP = {"c1": ["s1"], "c2": ["s31"], "c3": ["s41"], "c7": ["s31", "s32"], "c8": []}


def _ramps(runs: Runs, seconds: float) -> Runs:
    return [run.with_changes(setpoints=[setpoint | {"ramp": seconds} for setpoint in _SETPOINTS]) for run in runs]


def _claim(subject: str, published: str, judge: Judge, runs: Runs, foil: tuple[str, Runs]) -> Claim:
    """The paper does not print how long its ramps last."""
    choices = {f"ramps of {seconds} s for our 60": _ramps(runs, seconds) for seconds in (30, 120)}
    return Claim(subject, published, judge, runs, foil, choices)


def _varied(run: Run, coefficient: str, factor: float) -> Run:
    spec = load_plant(ENV).spec
    areas = {f"orifices.{name}.area": factor * spec.orifices[name].area for name in _SWEEP[coefficient]}
    return replace(run, untold=areas or {"pumps.u1.gain": factor * spec.pumps["u1"].gain})


def _sweep(coefficient: str, first: Run = BACK, share: float = 0.1) -> Runs:
    return [r for run in (first, NGPC) for r in (run, *(_varied(run, coefficient, 1 + s) for s in (-share, share)))]


def _adds_less(*outcomes: Outcome) -> Finding:
    iae = [outcome.metrics["iae"] for outcome in outcomes]
    less, more = ((down + up) / 2 - nominal for nominal, down, up in (iae[:3], iae[3:]))
    return Finding(f"{number(less)} against {number(more)}", less * (1 + LEAST_GAP) < more)


def _only_the_second_degrades(*outcomes: Outcome) -> Finding:
    first, second = (outcomes[n].metrics["iae"] / outcomes[n + 1].metrics["iae"] - 1 for n in (0, 2))
    return Finding(f"{first:+.1%} against {second:+.1%}", first < LEAST_GAP < second)


def _with_and_without_limits(*runs: Run) -> Runs:
    return [other for run in runs for other in (run, run.with_changes(plant=_UNLIMITED))]


_FAST = BACK.with_gains(k=0.11, k1=0.12)
_NARROWER = {f"orifices.{name}.area": 0.154 for name in ("s1", "s2")}
_RIM = "The paper's: by Table 1 its set-points need 28.4 of the 30 cm. With the lower outlets 15% smaller"
CLAIMS = [
    _claim(
        "IAE, ngpc and backstepping",
        "ngpc is more precise",
        lower(metric("iae")),
        [NGPC, BACK],
        ("Tp = 60", [NGPC.with_gains(Tp=60), BACK]),
    ),
    _claim(
        "pump travel (V), backstepping and ngpc",
        "backstepping is gentler",
        lower(metric("pump_travel")),
        [BACK, NGPC],
        ("tuned pi for backstepping", [PI, NGPC]),
    ),
    _claim(
        "IAE that the pump limits add, backstepping and ngpc",
        "only ngpc degrades",
        _only_the_second_degrades,
        _with_and_without_limits(BACK, NGPC),
        ("tuned pi for backstepping", _with_and_without_limits(PI, NGPC)),
    ),
    _claim(
        "largest error of h1 when h2 moves at 270 s (cm), backstepping and ngpc",
        "backstepping decouples better",
        lower(lambda outcome: outcome.peak(270, 470)[0]),
        [BACK, NGPC],
        ("k1 = 0", [BACK.with_gains(k1=1e-9), NGPC]),
    ),
    _claim(
        "steady errors (cm)",
        "negligible (under 0.1)",
        under(0.1, metric("steady_state_error")),
        [NGPC, BACK],
        ("tuned pi", [PI]),
    ),
    replace(
        _claim("water spilled (cm³)", "none", under(1e-6, metric("spilled_volume")), [NGPC, BACK], ("tuned pi", [PI])),
        cause=(_RIM, [run.with_changes(plant=_NARROWER) for run in (NGPC, BACK)]),
    ),
    *(
        Claim(
            f"IAE that ±10% in {coefficient} adds, backstepping and ngpc",
            "backstepping is more robust",
            _adds_less,
            _sweep(coefficient),
            ("k1 = 0", _sweep(coefficient, BACK.with_gains(k1=1e-9))),
            {"±20% for our ±10%": _sweep(coefficient, share=0.2)},
            cause=(
                "The paper's: its backstepping has the slower loop, and so the larger offset. As fast as ngpc",
                _sweep(coefficient, _FAST),
            ),
        )
        for coefficient in _SWEEP
    ),
    Unknowable("Figures 12 to 17", "the real rig", "Its re-identified coefficients are not printed."),
]
_STALLING = {run.policy: replace(run, scenario="gouta2015-dead-zone") for run in (NGPC, BACK)}
EXPERIMENTS = [Experiment("IAE with pumps that stall below 3 V", metric("iae"), _STALLING)]
PLOTS = {"trapezoid": {run.policy: run for run in (NGPC, BACK)}, "dead-zone": _STALLING}
